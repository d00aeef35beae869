"""Medians, peaks and maxima over stretches of frames."""

import numpy as np


def medians(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Of each span, leaving NaN out. They are sorted all at once, each lifted above the one before."""
    lengths = np.maximum(stop - first, 0)
    spans = np.repeat(np.arange(len(first)), lengths)
    inside = values[np.arange(len(spans)) + (first - np.cumsum(lengths) + lengths)[spans]]
    inside, spans = inside[np.isfinite(inside)], spans[np.isfinite(inside)]
    counts, ordered = np.bincount(spans, minlength=len(first)), np.r_[inside[np.argsort(inside + 1e3 * spans)], np.nan]
    return np.asarray(ordered[np.where(counts, np.cumsum(counts) - counts + counts // 2, -1)])


def peaks(values: np.ndarray, least: float, reach: int) -> np.ndarray:
    reach = max(reach, 1)
    return np.asarray((values >= least) & (values > within(values, reach, -1)) & (values >= within(values, -1, reach)))


def within(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """The largest from so many frames before each to so many after; of flags, whether there is any."""
    margin, width, covered = max(before, after, 0), before + after + 1, 1
    largest = np.pad(values, margin)[margin - before :]
    while covered < width:
        step = min(covered, width - covered)
        largest, covered = np.maximum(largest[step:], largest[:-step]), covered + step
    return largest[: len(values)]
