"""Audio at any rate, chunk by chunk, into a pipeline."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pitchssl.audio.arrays import Array, as_samples, is_tensor, to_numpy
from pitchssl.audio.checks import AudioError, check_format
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE, frame_count
from pitchssl.audio.resampling import Resampler
from pitchssl.tracking.finishing import columns_of, make_track, regrid
from pitchssl.tracking.note_edges import REACH_FRAMES
from pitchssl.tracking.notes import LONGEST_RELEASE_FRAMES, NoteFinder, Notes
from pitchssl.tracking.options import NoteOptions
from pitchssl.tracking.pipeline import Pipeline
from pitchssl.tracking.track import Part, Track


class Stream:
    """Push mono chunks of any size; each call returns the frames that have become final."""

    def __init__(
        self, pipeline: Pipeline, sample_rate: int, low_latency: bool = False, device: Any = "cpu", batch: int = 1
    ) -> None:
        check_format("audio", sample_rate)
        self.pipeline, self.sample_rate, self.device = pipeline, int(sample_rate), device
        self.n_samples, self.frame_rate = 0, Fraction(FRAME_RATE)  # another rate is set before the first push
        self._unread, self._n_regridded = np.empty(0, pipeline.record), 0
        self._resamplers = [
            Resampler(self.sample_rate, low_latency) for _ in range(batch) if sample_rate != SAMPLE_RATE
        ]
        self._n_resampled = self._n_frames = 0
        self._gives_tensors = self._ended = False
        self.note_finder = NoteFinder(NoteOptions(), is_flux=pipeline.attacks == "flux")

    @property
    def lookahead(self) -> float:
        """The longest wait, in seconds of audio, between a frame's time and its return."""
        resampling = self._resamplers[0].longest_delay_seconds if self._resamplers else 0.0
        return self.pipeline.timing.lookahead_samples / SAMPLE_RATE + resampling

    @property
    def note_delay(self) -> float:
        """The longest wait, in seconds of audio, between a note's end and its return."""
        return self.lookahead + (REACH_FRAMES + LONGEST_RELEASE_FRAMES + 1) / FRAME_RATE

    def notes(self) -> Notes:
        """The notes that have ended since the last call, named in the tuning so far. After `flush`, all the rest."""
        return self.note_finder.take(max(self._n_frames - 1, 0) / FRAME_RATE if self._ended else None)

    def push(self, chunk: Array) -> Track:
        samples = to_numpy(as_samples(chunk))
        if samples.ndim > 2 or (samples.ndim == 2 and 1 not in samples.shape):
            raise AudioError(f"a stream takes mono chunks, not shape {samples.shape}; choose a channel")
        self._gives_tensors = is_tensor(chunk)
        records = self.records(samples.reshape(1, -1))[0]
        return self._track(records) if len(records) or self._gives_tensors else self._no_frames

    def flush(self) -> Track:
        """End the stream and return its remaining frames."""
        count = frame_count(self.n_samples, self.sample_rate) - self._n_frames if self.n_samples else 0
        records = self.records(np.zeros((1, 0), np.float32), last=True)[0]
        return self._track(records[:count], past_the_end=records[count:])

    def records(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """The pipeline's records for checked (batch, samples). The last call may add one past the end."""
        if self._ended:
            raise ValueError("this stream has been flushed; start another with model.stream()")
        self._ended = last
        self.n_samples += samples.shape[1]
        if self._resamplers:
            samples = np.stack([one.push(row, last) for one, row in zip(self._resamplers, samples, strict=True)])
        self._n_resampled += samples.shape[1]
        if last:  # the resampler may have rounded the length down
            needed = (frame_count(self.n_samples, self.sample_rate) - 1) * HOP_SAMPLES
            samples = np.pad(samples, ((0, 0), (0, max(needed - self._n_resampled, 0))))
        return self.pipeline.push(samples, last)

    @cached_property
    def _no_frames(self) -> Track:
        """What most pushes of small chunks give."""
        return make_track(self.pipeline, columns_of(np.empty(0, self.pipeline.record)), np.empty(0), Part)

    def _track(self, records: np.ndarray, past_the_end: np.ndarray | None = None) -> Track:
        time = np.arange(self._n_frames, self._n_frames + len(records)) / FRAME_RATE
        track = make_track(self.pipeline, columns_of(records), time, Part)
        if len(records):
            self.note_finder.push(track.frequency, track.voiced, track.level, records[self.pipeline.attacks])
        if self.frame_rate != FRAME_RATE:
            track = self._regridded(records if past_the_end is None else np.concatenate([records, past_the_end]))
        self._n_frames += len(records)
        return track.to(self.device) if self._gives_tensors else track

    def _regridded(self, records: np.ndarray) -> Track:
        """The frames of another rate that lie between the records so far."""
        rate, first = self.frame_rate, self._n_frames - len(self._unread)
        records = np.concatenate([self._unread, records])
        known = math.ceil(max(first + len(records) - 1, 0) * rate / FRAME_RATE)
        stop = 1 + self.n_samples * rate // self.sample_rate if self._ended and self.n_samples else known
        frames = np.arange(self._n_regridded, stop)
        self._n_regridded, self._unread = stop, records[-1:]
        columns = regrid(columns_of(records), frames, rate, first)
        return make_track(self.pipeline, columns, frames * rate.denominator / rate.numerator, Part)
