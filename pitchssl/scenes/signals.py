"""Small tools for generated sound. Envelopes and contours run at CONTROL_RATE."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfilt

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.scenes.draws import Rng, wander

CONTROL_SAMPLES = 40
CONTROL_RATE = SAMPLE_RATE // CONTROL_SAMPLES
LOWEST_COLOUR_HZ, COLOUR_STEPS_PER_OCTAVE = 20, 36


def from_db(db: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.exp(np.asarray(db, np.float32) * 0.11512925))


def at_level(sound: np.ndarray, db: float) -> np.ndarray:
    return np.asarray(sound * float(from_db(db) / (sound.std() + 1e-12)))


def fades(steps: int, fade_steps: float) -> np.ndarray:
    """A gain that rises linearly from 0 to 1 at the start, and falls again at the end."""
    from_edge = np.minimum(np.arange(steps), np.arange(steps)[::-1])
    return np.asarray(np.minimum(from_edge / fade_steps, 1), np.float32)


def smooth(control: np.ndarray, seconds: float) -> np.ndarray:
    return np.asarray(uniform_filter1d(control, 1 + 2 * round(seconds * CONTROL_RATE / 2), mode="nearest"))


def to_samples(control: np.ndarray) -> np.ndarray:
    control = control.astype(np.float32)
    ramp = np.arange(CONTROL_SAMPLES, dtype=np.float32) / CONTROL_SAMPLES
    return np.asarray(control[:, None] + np.diff(control, append=control[-1])[:, None] * ramp).ravel()


def swell(rng: Rng, n_samples: int, depth_db: float, seconds: float) -> np.ndarray:
    """A gain that wanders by about `depth_db`, and turns about every `seconds`."""
    db = depth_db * wander(rng, n_samples // CONTROL_SAMPLES + 1, seconds * CONTROL_RATE)[0]
    return to_samples(from_db(db))[:n_samples]


def colour(rng: Rng, size: int, db_per_octave: float, ripple_db: float) -> np.ndarray:
    """Gains for the bins of a real FFT, with the given slope and random ripple."""
    octaves = np.arange(0, 9, 1 / COLOUR_STEPS_PER_OCTAVE)
    ripple = np.interp(octaves, np.arange(0, 9.5, 0.75), rng.normal(0, ripple_db, 13))
    edges = np.minimum(LOWEST_COLOUR_HZ * 2**octaves * size / SAMPLE_RATE, size // 2).astype(int)
    return np.repeat(from_db(db_per_octave * octaves + ripple), np.diff(edges[1:], prepend=0, append=size // 2 + 1))


def coloured(rng: Rng, sound: np.ndarray, db_per_octave: float, ripple_db: float) -> np.ndarray:
    size = _fft_size(len(sound))
    return np.asarray(
        fft.irfft(fft.rfft(sound, size) * colour(rng, size, db_per_octave, ripple_db), size)[: len(sound)]
    )


def resonant(rng: Rng, sound: np.ndarray, ripple_db: float) -> np.ndarray:
    """With narrow peaks and notches, such as ducts, cabins and nearby walls make."""
    size = _fft_size(len(sound))
    octaves = np.log2(1 + fft.rfftfreq(size, 1 / SAMPLE_RATE) / 60).astype(np.float32)
    knots = np.arange(0, octaves[-1] + 0.2, rng.uniform(0.03, 0.15))
    gains = from_db(np.interp(octaves, knots, rng.normal(0, ripple_db, len(knots))))
    return np.asarray(fft.irfft(fft.rfft(sound, size) * gains, size)[: len(sound)])


def coloured_noise(rng: Rng, n_samples: int, db_per_octave: float, ripple_db: float = 0) -> np.ndarray:
    """Noise of unit power."""
    size = _fft_size(n_samples)
    spectrum = (rng.random(size + 2, np.float32) - 0.5).view(np.complex64)
    return at_level(fft.irfft(spectrum * colour(rng, size, db_per_octave, ripple_db)), 0)[:n_samples]


def looped(rng: Rng, sound: np.ndarray, n_samples: int) -> np.ndarray:
    """From a random place on."""
    return np.resize(np.roll(sound, rng.integers(len(sound))), n_samples)


def add_at(sound: np.ndarray, start: int, part: np.ndarray) -> None:
    """Whatever passes the end is dropped."""
    room = sound[start : start + len(part)]
    room += part[: len(room)]


def _fft_size(n_samples: int) -> int:
    """One of few sizes, so that the FFT's plans are reused."""
    size = 2 ** max(int(n_samples).bit_length(), 8)
    return int(size * 5 // 8 if size * 5 // 8 > n_samples else size)


def slow_noise(rng: Rng, n: int, seconds: float) -> np.ndarray:
    steps_per_knot = max(seconds * SAMPLE_RATE / CONTROL_SAMPLES, 1)
    return to_samples(wander(rng, n // CONTROL_SAMPLES + 1, steps_per_knot)[0])[:n]


def drifting_sine(rng: Rng, n: int, hz: float, drift: float) -> np.ndarray:
    cycles = np.cumsum(hz * (1 + drift * slow_noise(rng, n, 1.5)), dtype=np.float64) / SAMPLE_RATE
    return np.asarray(np.sin(2 * np.pi * (cycles % 1).astype(np.float32)))


def band_passed(sound: np.ndarray, low_hz: float, high_hz: float, order: int) -> np.ndarray:
    """A `low_hz` of 0 keeps all below."""
    edges, kind = ([low_hz, high_hz], "band") if low_hz else (high_hz, "low")
    return np.asarray(sosfilt(butter(order, edges, kind, fs=SAMPLE_RATE, output="sos"), sound), np.float32)
