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
    periods = (SAMPLE_RATE / GRAIN) / f0_hz  # in grains, as are the reach and the centres
    reach = np.rint(np.minimum(np.ceil(ONSET_SAMPLES / GRAIN / periods) * periods / 2, REACH_SAMPLES / GRAIN))
    centres = np.arange(REACH_SAMPLES, REACH_SAMPLES + HOP_SAMPLES * len(f0_hz), HOP_SAMPLES) // GRAIN
    first, stop = (centres - reach).astype(int), (centres + reach).astype(int)
    grains = audio[:-1].astype(float).reshape(-1, GRAIN)
    sums = np.zeros((2, len(grains) + 1))
    sums[0, 1:], sums[1, 1:] = grains @ _ONES, (grains * grains) @ _ONES
    sums = sums.cumsum(1)
    mean, square = (sums[:, stop] - sums[:, first]) / (2 * GRAIN * reach)
    return _db(square - mean * mean)


def _windows(audio: np.ndarray) -> np.ndarray:
    return sliding_window_view(audio[..., :-1], len(_WINDOW), axis=-1)[..., ::HOP_SAMPLES, :]


def _db(power: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(power, 10 ** (QUIETEST_DB / 10))), np.float32)
