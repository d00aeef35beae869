"""From probabilities over pitch bins to a smooth path, and what a search range leaves of a frame."""

import math
import sys
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pitchssl.audio.grid import BINS_PER_OCTAVE, CENTS_PER_BIN, LOWEST_HZ, N_BINS, bins_to_hz, hz_to_bins

PEAK_REACH_BINS = 3
RIGHT_BINS = 50 / CENTS_PER_BIN
CANDIDATES = 4
COST_PER_BIN = 0.25
DEAREST_JUMP = 4.0
PLAUSIBLE_MASS = 0.05  # with less inside the search range, the note is taken to lie outside it
EDGE_RATIO = 2 ** (30 / 1200)  # a note this far over the edge still counts as inside


def search_span(fmin: float | None, fmax: float | None) -> tuple[int, int]:
    """The bins [low, high) that cover a range in Hz."""
    lowest, highest = bins_to_hz(0.0), bins_to_hz(N_BINS - 1.0)
    low, high = (1e-9 if fmin is None else fmin), (math.inf if fmax is None else fmax)
    if not (0 <= low < high and low < highest and high > lowest):
        raise ValueError(
            f"fmin={fmin} and fmax={fmax} leave nothing to search: fmin must be under fmax, "
            f"and the model hears {lowest:.1f} to {highest:.0f} Hz"
        )
    first, last = hz_to_bins(max(low, lowest)), hz_to_bins(min(high, highest))
    return math.floor(first), min(math.ceil(last) + 1, N_BINS)


def share_in_range(probabilities: np.ndarray, hz: np.ndarray, fmin: float | None, fmax: float | None) -> np.ndarray:
    """What is left of each frame's confidence: all where the range holds a plausible pitch, else nothing."""
    inside = probabilities[..., slice(*search_span(fmin, fmax))].sum(-1)
    is_near = ((fmin or 0) < hz * EDGE_RATIO) & (hz / EDGE_RATIO < (fmax or math.inf))
    return np.asarray(np.minimum(inside / PLAUSIBLE_MASS, 1) * is_near)


def certainty_of(probabilities: Any, hz: Any, fraction_bins: float) -> Any:
    """For models that have not learnt it: the probability within 50 cents of the pitch. It takes tensors too."""
    library: Any = np if isinstance(hz, np.ndarray) else sys.modules["torch"]
    bins = BINS_PER_OCTAVE * library.log2(hz / LOWEST_HZ) - fraction_bins
    distances = abs(library.arange(N_BINS, dtype=hz.dtype, device=hz.device) - bins[..., None])
    return (probabilities * (RIGHT_BINS + 0.5 - distances).clip(0, 1)).sum(-1).clip(0, 1)


def candidates(probabilities: np.ndarray, low: int = 0, high: int = N_BINS) -> tuple[np.ndarray, np.ndarray]:
    """Positions and masses, both (frames, CANDIDATES), of the highest separate peaks in bins [low, high)."""
    steps, allowed = np.arange(-PEAK_REACH_BINS, PEAK_REACH_BINS + 1), probabilities[:, low:high]
    shifted = _neighbourhoods(allowed).transpose(2, 0, 1)
    heights = np.pad(allowed * (allowed == np.maximum.reduce(list(shifted))), ((0, 0), (0, CANDIDATES)))
    frames, peaks = np.arange(len(allowed))[:, None], np.zeros((len(allowed), CANDIDATES), int)
    for rank in range(CANDIDATES):
        best = heights.argmax(1)
        peaks[:, rank] = np.where(heights[frames[:, 0], best] > 0, best, peaks[:, 0])
        heights[frames[:, 0], best] = 0
    near = _neighbourhoods(probabilities)[frames, low + peaks]
    masses = near.sum(2) + np.float32(1e-30)
    return (low + peaks + near @ steps / masses).astype(np.float32), masses


def _neighbourhoods(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (PEAK_REACH_BINS, PEAK_REACH_BINS)))
    return sliding_window_view(padded, 2 * PEAK_REACH_BINS + 1, axis=1)


def viterbi(bins: np.ndarray, masses: np.ndarray, voiced: np.ndarray) -> np.ndarray:
    """The cheapest path through (frames, candidates). A jump costs nothing across a rest."""
    costs = -np.log(masses + 1e-12)
    came_from = np.zeros(bins.shape, np.int8)
    total = costs[0]
    for frame in range(1, len(bins)):
        jumps = np.minimum(COST_PER_BIN * np.abs(bins[frame, :, None] - bins[frame - 1]), DEAREST_JUMP)
        options = total + jumps * (voiced[frame] or voiced[frame - 1])
        came_from[frame] = options.argmin(1)
        total = options.min(1) - total.min() + costs[frame]
    path = np.empty(len(bins), int)
    choice = total.argmin()
    for frame in range(len(bins) - 1, -1, -1):
        path[frame], choice = choice, came_from[frame, choice]
    return np.asarray(bins[np.arange(len(bins)), path])
