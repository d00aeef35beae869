"""Levels on the frame grid, in dB over 64 ms windows. A full-scale 1 kHz sine reads -3."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE

REACH_SAMPLES = 512
QUIETEST_DB = -120.0
ONSET_SAMPLES = 320
GRAIN = 8  # samples; a running sum over single ones would take a tenth of all tracking time

_ONES = np.ones(GRAIN)
_WINDOW = np.hanning(2 * REACH_SAMPLES + 1)[:-1].astype(np.float32)


def a_weighting(hz: np.ndarray) -> np.ndarray:
    """The power gain of IEC 61672's A curve."""
    f2 = np.asarray(hz, float) ** 2
    poles = (f2 + 20.6**2) * np.sqrt((f2 + 107.7**2) * (f2 + 737.9**2)) * (f2 + 12194**2)
    return np.asarray(10**0.2 * (12194**2 * f2**2 / poles) ** 2, np.float32)


_A_WEIGHTS = a_weighting(np.fft.rfftfreq(len(_WINDOW), 1 / SAMPLE_RATE)) * 2 / (len(_WINDOW) * _WINDOW @ _WINDOW)


def loudness_db(audio: np.ndarray) -> np.ndarray:
    """A-weighted, for the windows that lie wholly inside."""
    spectra = np.fft.rfft(_windows(audio) * _WINDOW)
    return _db((spectra.real**2 + spectra.imag**2) @ _A_WEIGHTS)


def level_db(audio: np.ndarray, f0_hz: np.ndarray) -> np.ndarray:
    """The same frames, unweighted and without DC. Each spans a whole number of periods, of 20 ms or more.

    That is short enough to show the dip between repeated notes, and does not ripple on low ones.
    """
    half_periods = (SAMPLE_RATE / GRAIN / 2) / f0_hz  # in grains, as are the reach and the centres
    whole = np.ceil((ONSET_SAMPLES / GRAIN / 2) / half_periods) * half_periods
    reach = np.rint(np.minimum(whole, REACH_SAMPLES / GRAIN)).astype(int)
    centres = np.arange(REACH_SAMPLES // GRAIN, len(audio) // GRAIN, HOP_SAMPLES // GRAIN)[: len(f0_hz)]
    grains = audio[:-1].astype(float).reshape(-1, GRAIN)
    sums = np.zeros((2, len(grains) + 1))
    sums[0, 1:], sums[1, 1:] = grains.dot(_ONES), (grains * grains).dot(_ONES)
    sums = sums.cumsum(1)
    mean, square = (sums.take(centres + reach, 1) - sums.take(centres - reach, 1)) / (2 * GRAIN * reach)
    return _db(square - mean * mean)


def usual_db(levels_db: np.ndarray) -> float:
    """The median level when each frame counts by its amplitude. However long the rests are, they hardly move it."""
    ordered = np.sort(levels_db.astype(float))
    amplitudes = np.cumsum(10 ** (ordered / 20))
    return float(ordered[np.searchsorted(amplitudes, amplitudes[-1] / 2)])


def _windows(audio: np.ndarray) -> np.ndarray:
    return sliding_window_view(audio[..., :-1], len(_WINDOW), axis=-1)[..., ::HOP_SAMPLES, :]


def _db(power: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(power, 10 ** (QUIETEST_DB / 10))), np.float32)
