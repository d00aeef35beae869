"""Spectral flux: by how many dB the sound rises over 30 ms. It stands in for an onset head."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE
from pitchssl.audio.loudness import REACH_SAMPLES

WINDOW_SAMPLES, LAG_FRAMES = 512, 3
BAND_EDGES_HZ = (30, 300, 600, 1000, 1500, 2200, 3200, 4500, 6000)  # wide, so that a vibrato stays within them
FLOOR = 10 ** (-35 / 10)  # under the strongest band

_WINDOW = np.hanning(WINDOW_SAMPLES).astype(np.float32)
_EDGES = np.round(np.array(BAND_EDGES_HZ) * WINDOW_SAMPLES / SAMPLE_RATE).astype(int)


def flux_db(audio: np.ndarray) -> np.ndarray:
    """For the same frames as `level_db`. Strong bands count most, and a falling one not at all."""
    margin = REACH_SAMPLES - (WINDOW_SAMPLES + LAG_FRAMES * HOP_SAMPLES) // 2
    spectra = np.fft.rfft(sliding_window_view(audio[margin:-margin], WINDOW_SAMPLES)[::HOP_SAMPLES] * _WINDOW)
    bands = np.add.reduceat(spectra.real**2 + spectra.imag**2, _EDGES, axis=1)[:, :-1].astype(float) + 1e-20
    before, after = bands[:-LAG_FRAMES], bands[LAG_FRAMES:]
    floor, weights = FLOOR * after.max(1, keepdims=True), after**0.25
    rises = 10 * np.log10((after + floor) / (before + floor)).clip(min=0)
    return np.asarray((weights * rises).sum(1) / weights.sum(1), np.float32)
