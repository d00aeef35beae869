"""The time and pitch grids that the whole package shares.

Frame k is centred on sample k * HOP_SAMPLES. Bin b lies at LOWEST_HZ * 2 ** (b / BINS_PER_OCTAVE).
"""

import math
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor

SAMPLE_RATE = 16_000
HOP_SAMPLES = 160
FRAME_RATE = SAMPLE_RATE // HOP_SAMPLES
LOWEST_HZ = 27.5
BINS_PER_OCTAVE = 36
N_BINS = 269
BANDWIDTH = 2 ** (1 / BINS_PER_OCTAVE) - 1
CENTS_PER_BIN = 1200 / BINS_PER_OCTAVE

Values = TypeVar("Values", float, np.ndarray, "Tensor")


def bins_to_hz(bins: Values) -> Values:
    return LOWEST_HZ * 2.0 ** (bins / BINS_PER_OCTAVE)


def hz_to_bins(hz: np.ndarray | float) -> np.ndarray:
    return np.asarray(BINS_PER_OCTAVE * np.log2(hz / LOWEST_HZ))


def midi_to_hz(midi: Values) -> Values:
    return 440.0 * 2.0 ** ((midi - 69) / 12)


def window_samples(hz: np.ndarray, gamma: float) -> np.ndarray:
    """The length of a bin's window. With a gamma of 0 Hz, Q is constant."""
    return np.ceil(SAMPLE_RATE / (hz * BANDWIDTH + gamma))


def interval_bins(ratio: float) -> int:
    return round(BINS_PER_OCTAVE * math.log2(ratio))


def hz_to_midi(hz: np.ndarray | float) -> np.ndarray:
    return np.asarray(69 + 12 * np.log2(hz / 440))


def note_name(hz: float) -> str:
    octave, step = divmod(round(float(hz_to_midi(hz))), 12)
    names = ("C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B")
    return f"{names[step]}{octave - 1}"


def frame_count(n_samples: int, sample_rate: int, hop_length: int | None = None) -> int:
    """Integer arithmetic only, so that an hour at 22,050 Hz has neither drift nor a spare frame."""
    if hop_length is None:
        return 1 + n_samples * FRAME_RATE // sample_rate
    return 1 + n_samples // hop_length


def runs_of(mask: np.ndarray, shortest: int = 1) -> list[slice]:
    """The stretches in which `mask` holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [slice(start, stop) for start, stop in edges if stop - start >= shortest]


def near_sound(is_sounding: np.ndarray) -> np.ndarray:
    """Those frames, and the silences of up to a second between them."""
    kept = is_sounding.copy()
    for silence in runs_of(~is_sounding):
        kept[silence] = silence.stop - silence.start <= FRAME_RATE
    return kept
