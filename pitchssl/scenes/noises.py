"""Sounds that are nobody's note. Each takes a length in samples, and comes at any level."""

from collections.abc import Callable

import numpy as np
import soxr
from scipy.signal import oaconvolve

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.scenes.draws import Rng, Table, chance, draw, even, pick, scaled, sometimes
from pitchssl.scenes.machines import engine, fan, motor
from pitchssl.scenes.signals import (
    add_at,
    at_level,
    band_passed,
    coloured,
    coloured_noise,
    drifting_sine,
    from_db,
    resonant,
    slow_noise,
    swell,
)

HISS: Table = {"db_per_octave": even(-7, 0.5), "ripple_db": even(0, 4), "swell_db": sometimes(0.4, even(0, 2))}
GUST: Table = {
    "db_per_octave": even(-10, 2),
    "ripple_db": even(2, 9),
    "swell_db": even(1, 8),
    "swell_seconds": scaled(0.1, 3),
    "level_db": even(-12, 0),
}
WHISTLE: Table = {"hz": scaled(60, 3000), "width": scaled(0.01, 0.12), "drift": even(0, 0.12), "db": even(-22, -6)}
CRACKLE: Table = {"per_second": scaled(3, 800), "spread": even(0.5, 1.8), "ring_samples": scaled(8, 200)}
KNOCK: Table = {"seconds": scaled(0.02, 0.6), "db_per_octave": even(-9, 3), "ripple_db": even(3, 9)}
DRUM: Table = {
    "hz": scaled(45, 900),
    "seconds": sometimes(0.8, scaled(0.04, 0.45), scaled(0.4, 1.4)),
    "bend": sometimes(0.5, even(0.1, 1.5)),
    "noise_db": even(-25, 10),
    "modes": even(1, 6),
}
DRUMMER: Table = {"drums": even(2, 7), "beat_seconds": even(0.09, 0.3), "busy": even(0.1, 0.5)}
CLOCK: Table = {"seconds": scaled(0.15, 1), "hz": scaled(500, 4500), "ring_seconds": scaled(0.01, 0.12)}
# What the way to the microphone has done to any of them.
RECORDING: Table = {
    "is_narrow": chance(0.25),
    "low_hz": scaled(25, 300),
    "high_hz": scaled(900, 7800),
    "order": even(1, 6),
    "fine_ripple_db": sometimes(0.45, even(1, 6)),
}
REPLAY_SPEED = scaled(0.6, 1.3)
MEMBRANE_MODES = np.array([1, 1.59, 2.14, 2.3, 2.65, 2.92])
BAR_MODES = np.array([1, 1.5, 2.76, 3.9, 5.4, 6.8])


def hiss(rng: Rng, n: int) -> np.ndarray:
    one = draw(rng, HISS)
    return coloured_noise(rng, n, one.db_per_octave, one.ripple_db) * swell(rng, n, one.swell_db, 1)


def weather(rng: Rng, n: int) -> np.ndarray:
    """Wind, waves and traffic: layers that swell apart, and now and then a whistle."""
    sound = np.zeros(n, np.float32)
    for layer in (draw(rng, GUST) for _ in range(rng.integers(1, 4))):
        noise = coloured_noise(rng, n, layer.db_per_octave, layer.ripple_db)
        sound += at_level(noise * swell(rng, n, layer.swell_db, layer.swell_seconds), layer.level_db)
    if rng.random() < 0.3:
        one = draw(rng, WHISTLE)
        band = drifting_sine(rng, n, one.hz, one.drift) * slow_noise(rng, n, 1 / (one.hz * one.width))
        sound = at_level(sound, 0) + at_level(band * swell(rng, n, 6, 1), one.db)
    return sound


def crackle(rng: Rng, n: int) -> np.ndarray:
    """Rain, fire and applause."""
    one, clicks = draw(rng, CRACKLE), np.zeros(n, np.float32)
    places = rng.integers(n, size=1 + int(one.per_second * n / SAMPLE_RATE))
    clicks[places] = rng.lognormal(0, one.spread, len(places)) * rng.choice([-1, 1], len(places))
    ring = rng.standard_normal(600, dtype=np.float32) * np.exp(-np.arange(600, dtype=np.float32) / one.ring_samples)
    drops = coloured(rng, oaconvolve(clicks, ring)[:n], rng.uniform(-4, 2), 4)
    return at_level(drops, 0) + at_level(hiss(rng, n), rng.uniform(-20, 3))


def knock(rng: Rng) -> np.ndarray:
    """One burst of noise, which starts at unit power and dies away."""
    one = draw(rng, KNOCK)
    n = int(one.seconds * SAMPLE_RATE)
    return coloured_noise(rng, n, one.db_per_octave, one.ripple_db) * from_db(np.linspace(0, -40, n))


def knocks(rng: Rng, n: int) -> np.ndarray:
    """Keys, chairs, steps and dishes."""
    sound, kinds = np.zeros(n, np.float32), [knock(rng) for _ in range(6)]
    for start in rng.integers(0, n, 1 + int(n / SAMPLE_RATE * scaled(0.3, 10)(rng))):
        add_at(sound, start, kinds[rng.integers(len(kinds))] * from_db(rng.normal(0, 6)))
    return sound


def drums(rng: Rng, n: int) -> np.ndarray:
    drummer, sound = draw(rng, DRUMMER), np.zeros(n, np.float32)
    beats = np.arange(0, n, drummer.beat_seconds * SAMPLE_RATE).astype(int)
    for _ in range(int(drummer.drums)):
        hit = (_drum(rng) if rng.random() < 0.7 else knock(rng)) * from_db(rng.uniform(-12, 0))
        for start in [rng.choice(beats), *beats[np.resize(rng.random(16) < drummer.busy, len(beats))]]:
            add_at(sound, start, hit * from_db(rng.normal(0, 3)))
    return sound


def clock(rng: Rng, n: int) -> np.ndarray:
    one, sound = draw(rng, CLOCK), np.zeros(n, np.float32)
    time = np.linspace(0, one.ring_seconds, int(one.ring_seconds * SAMPLE_RATE), dtype=np.float32)
    modes = np.sin(2 * np.pi * one.hz * rng.uniform(0.4, 1.6, (5, 1)) * time).sum(0) + rng.standard_normal(len(time))
    for start in np.arange(0, n, one.seconds * SAMPLE_RATE).astype(int):
        add_at(sound, start, modes * from_db(-50 * time / one.ring_seconds + rng.normal(0, 2)))
    return at_level(sound, 0) + at_level(hiss(rng, n), rng.uniform(-25, -3))


NOISES: dict[str, Callable[[Rng, int], np.ndarray]] = {
    noise.__name__: noise for noise in (hiss, weather, crackle, engine, motor, fan, knocks, drums, clock)
}
NOISE_SHARES = {
    "hiss": 0.12,
    "weather": 0.23,
    "crackle": 0.15,
    "engine": 0.09,
    "motor": 0.04,
    "fan": 0.07,
    "knocks": 0.07,
    "drums": 0.18,
    "clock": 0.06,
}


def any_noise(rng: Rng, n: int) -> np.ndarray:
    return _at_a_microphone(rng, NOISES[pick(rng, NOISE_SHARES)](rng, n))


def replayed(rng: Rng, recording: np.ndarray) -> np.ndarray:
    """A recorded noise at another speed, and in another colour."""
    sound = soxr.resample(recording.astype(np.float32), REPLAY_SPEED(rng), 1, "LQ")
    return _at_a_microphone(rng, coloured(rng, sound, rng.uniform(-3, 1), 2))


def _at_a_microphone(rng: Rng, noise: np.ndarray) -> np.ndarray:
    one = draw(rng, RECORDING)
    if one.is_narrow:
        noise = band_passed(noise, one.low_hz, one.high_hz, int(one.order))
    if one.fine_ripple_db:
        noise = resonant(rng, noise, one.fine_ripple_db)
    return at_level(noise, 0)


def _drum(rng: Rng) -> np.ndarray:
    one = draw(rng, DRUM)
    n = int(one.seconds * SAMPLE_RATE)
    age = np.linspace(0, 1, n, dtype=np.float32)
    cycles = np.cumsum(one.hz * (1 + one.bend * np.exp(-8 * age))) / SAMPLE_RATE
    ratios = MEMBRANE_MODES if rng.random() < 0.7 else BAR_MODES
    modes = (ratios * rng.uniform(0.9, 1.1, len(ratios)))[: int(one.modes), None]
    tone = (np.sin(2 * np.pi * modes * cycles) * from_db(-45 * age * modes**0.7) / modes).sum(0)
    noise = coloured_noise(rng, n, rng.uniform(-4, 2), 4) * from_db(one.noise_db - rng.uniform(45, 200) * age)
    return np.asarray(tone + noise, np.float32)
