"""From the pipeline's records on the 10 ms grid to the track that was asked for."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, N_BINS
from pitchssl.tracking.decoding import viterbi
from pitchssl.tracking.engines import CERTAINTY
from pitchssl.tracking.pipeline import Pipeline
from pitchssl.tracking.track import Track

LARGEST_GLIDE = 2 ** (1.5 / 12)  # between two frames; anything larger is a jump, and is not blended
MOST_ACTIVATION_FRAMES = 500_000  # on a grid finer than 10 ms

Columns = dict[str, Any]


def whole_track(pipeline: Pipeline, records: np.ndarray, n_samples: int, sample_rate: int) -> Track:
    columns = columns_of(records)
    if pipeline.options.viterbi:
        bins, masses = columns.pop("candidates"), columns.pop("masses")
        path = viterbi(bins, masses, columns["confidence"] > pipeline.options.threshold)
        rank = (bins == path[:, None]).argmax(1)  # `certainty` is that of the first candidate
        columns["certainty"][rank > 0] = masses[rank > 0, rank[rank > 0]].clip(max=1)
        is_sharpened = (rank == 0) & (CERTAINTY in pipeline.engine.outputs)  # by the note head, so finer than the path
        columns["frequency"] = np.where(is_sharpened, columns["frequency"], pipeline.within_range(pipeline.to_hz(path)))
    rate = pipeline.options.frames_per_second(sample_rate)
    count = 1 + n_samples * rate // sample_rate
    if pipeline.options.activations and count > max(len(records), MOST_ACTIVATION_FRAMES):
        size = f"{count} frames would take {count * N_BINS * 4 / 1e9:.1f} GB"
        raise ValueError(f"the activations of {size}; choose a longer hop, or a shorter recording")
    frames = np.arange(count)
    if rate == FRAME_RATE:
        columns = {name: values[: len(frames)] for name, values in columns.items()}
    else:
        columns = regrid(columns, frames, rate)
    return make_track(pipeline, columns, frames * rate.denominator / rate.numerator)


def columns_of(records: np.ndarray) -> Columns:
    columns = {name: records[name].copy() for name in records.dtype.names or ()}
    columns["confidence"] *= columns.pop("in_range", 1)
    return columns


def make_track(pipeline: Pipeline, columns: Columns, time: np.ndarray, kind: type[Track] = Track) -> Track:
    options = pipeline.options
    if options.gate is not None:
        columns["confidence"] *= columns["level"] >= options.gate
    if options.activations:
        columns["bin_frequencies"] = pipeline.to_hz(np.arange(N_BINS, dtype=np.float32))
    return with_rests_as(kind(time, voiced=columns["confidence"] > options.threshold, **columns), options.unvoiced)


def with_rests_as(track: Track, unvoiced: str | None) -> Track:
    """With nothing to interpolate between, the rests are 0 Hz."""
    if unvoiced in (None, "guess"):
        return replace(track, rests_as=unvoiced)
    frequency, voiced = track.frequency.copy(), track.voiced
    if unvoiced == "interpolate" and voiced.any():
        frequency[~voiced] = 2 ** np.interp(track.time[~voiced], track.time[voiced], np.log2(frequency[voiced]))
    else:
        frequency[~voiced] = np.nan if unvoiced == "nan" else 0
    return replace(track, frequency=frequency, rests_as=unvoiced)


def regrid(columns: Columns, frames: np.ndarray, rate: Fraction, first: int = 0) -> Columns:
    """Columns on the 10 ms grid from its frame `first`, read at the times of another grid's `frames`."""
    before, ticks = np.divmod(frames * (rate.denominator * FRAME_RATE), rate.numerator)
    before -= first
    after, blend = np.minimum(before + 1, len(columns["frequency"]) - 1), (ticks / rate.numerator).astype(np.float32)
    regridded = {name: (one[before].T + (one[after] - one[before]).T * blend).T for name, one in columns.items()}
    for name in columns.keys() & {"onset", "flux"} if rate < FRAME_RATE else ():  # a peak must not fall between frames
        regridded[name] = np.maximum.reduceat(columns[name], (before - int(FRAME_RATE / rate / 2)).clip(min=0))
    return regridded | {"frequency": blended_hz(columns["frequency"][before], columns["frequency"][after], blend)}


def blended_hz(left: Any, right: Any, blend: Any) -> Any:
    """Between two frames, as arrays or tensors. Across a jump, the nearer frame counts."""
    ratio = right / left
    is_jump = (ratio > LARGEST_GLIDE) | (ratio < 1 / LARGEST_GLIDE)
    return left * ratio ** (is_jump * blend.round() + ~is_jump * blend)
