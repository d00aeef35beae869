"""From the pipeline's records on the 10 ms grid to the track that was asked for."""

from fractions import Fraction

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, N_BINS
from pitchssl.tracking.decoding import viterbi
from pitchssl.tracking.pipeline import Pipeline
from pitchssl.tracking.track import Track

LARGEST_GLIDE = 2 ** (1.5 / 12)  # between two frames; anything larger is a jump, and is not blended

Columns = dict[str, np.ndarray]


def whole_track(pipeline: Pipeline, records: np.ndarray, n_samples: int, sample_rate: int) -> Track:
    columns = columns_of(records)
    if pipeline.options.viterbi:
        path = viterbi(columns.pop("candidates"), columns.pop("masses"), columns["confidence"] > 0.5)
        columns["frequency"] = pipeline.within_range(pipeline.to_hz(path))
    rate = pipeline.options.frames_per_second(sample_rate)
    frames = np.arange(1 + n_samples * rate // sample_rate)
    if rate == FRAME_RATE:
        columns = {name: values[: len(frames)] for name, values in columns.items()}
    else:
        columns = regrid(columns, frames, rate)
    return make_track(pipeline, columns, frames * rate.denominator / rate.numerator)


def columns_of(records: np.ndarray) -> Columns:
    return {name: records[name].copy() for name in records.dtype.names or ()}


def make_track(pipeline: Pipeline, columns: Columns, time: np.ndarray, kind: type[Track] = Track) -> Track:
    options = pipeline.options
    if options.gate is not None:
        columns["confidence"] *= columns["level"] >= options.gate
    voiced = columns["confidence"] > 0.5
    if options.unvoiced in ("zero", "nan"):
        columns["frequency"][~voiced] = 0 if options.unvoiced == "zero" else np.nan
    elif options.unvoiced == "interpolate" and voiced.any():
        octaves = np.interp(time[~voiced], time[voiced], np.log2(columns["frequency"][voiced]))
        columns["frequency"][~voiced] = 2**octaves
    if options.activations:
        columns["bin_frequencies"] = pipeline.to_hz(np.arange(N_BINS, dtype=np.float32))
    return kind(time, voiced=voiced, **columns)


def regrid(columns: Columns, frames: np.ndarray, rate: Fraction, first: int = 0) -> Columns:
    """Columns on the 10 ms grid from its frame `first`, read at the times of another grid's `frames`."""
    before, ticks = np.divmod(frames * (rate.denominator * FRAME_RATE), rate.numerator)
    before -= first
    after, blend = np.minimum(before + 1, len(columns["frequency"]) - 1), (ticks / rate.numerator).astype(np.float32)
    regridded = {name: (one[before].T + (one[after] - one[before]).T * blend).T for name, one in columns.items()}
    for name in columns.keys() & {"onset", "flux"} if rate < FRAME_RATE else ():  # a peak must not fall between frames
        regridded[name] = np.maximum.reduceat(columns[name], (before - int(FRAME_RATE / rate / 2)).clip(min=0))
    left, ratio = columns["frequency"][before], columns["frequency"][after] / columns["frequency"][before]
    is_jump = (ratio > LARGEST_GLIDE) | (ratio < 1 / LARGEST_GLIDE)
    return regridded | {"frequency": left * ratio ** np.where(is_jump, blend.round(), blend)}
