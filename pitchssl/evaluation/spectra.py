"""A CQT for pictures. It needs no torch, and computes only the frames that are shown."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pitchssl.audio.grid import HOP_SAMPLES, N_BINS, SAMPLE_RATE, bins_to_hz, window_samples
from pitchssl.audio.sliding import Sliding

GAMMA = 7.0


def picture_levels(blocks: Iterable[np.ndarray], step: int = 1, gamma: float = GAMMA) -> np.ndarray:
    """(frames, bins) in dB, for every `step`-th frame of audio at 16 kHz."""
    kernels, shown, position = _kernels(gamma), [], 0
    for audio in Sliding(len(kernels) // 2, HOP_SAMPLES).over(blocks):
        windows = sliding_window_view(audio, len(kernels))[::HOP_SAMPLES]
        chosen = windows[-position % step :: step]
        parts = np.concatenate([np.array(some) @ kernels for some in np.array_split(chosen, 1 + len(chosen) // 500)])
        shown.append(10 * np.log10(parts[:, :N_BINS] ** 2 + parts[:, N_BINS:] ** 2 + 1e-16))
        position += len(windows)
    return np.concatenate(shown)


@cache
def _kernels(gamma: float) -> np.ndarray:
    hz = bins_to_hz(np.arange(N_BINS))
    lengths = window_samples(hz, gamma)
    samples = np.arange(-(lengths.max() // 2), lengths.max() // 2 + 1)[:, None]
    window = np.cos(np.pi * samples / lengths) ** 2 * (np.abs(samples) < lengths / 2) * 2 / lengths
    tones = np.exp(2j * np.pi * hz * samples / SAMPLE_RATE) * window
    return np.hstack([tones.real, tones.imag]).astype(np.float32)
