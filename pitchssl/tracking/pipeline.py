"""The one path from 16 kHz audio to pitch and voicing. Files, arrays and live streams all take it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pitchssl.audio.flux import flux_db
from pitchssl.audio.grid import HOP_SAMPLES, N_BINS, bins_to_hz
from pitchssl.audio.loudness import REACH_SAMPLES, level_db, loudness_db
from pitchssl.tracking import decoding
from pitchssl.tracking.engines import CERTAINTY, CUES, ONSET, Engine
from pitchssl.tracking.options import Options
from pitchssl.tracking.second_pass import revised


class Pipeline:
    """Turns (batch, samples) into records, (batch, frames). Unless it is live, it keeps the cues for `revise`.

    With `mutes_outside_range` off, a note outside fmin..fmax keeps its confidence.
    """

    def __init__(
        self, engine: Engine, options: Options, mutes_outside_range: bool, batch: int = 1, is_live: bool = True
    ) -> None:
        self.engine = engine
        self.timing = engine.timing
        self.options = options
        self.is_live = is_live
        self.attacks = ONSET if ONSET in engine.outputs else "flux"
        self._mutes = mutes_outside_range and (options.fmin is not None or options.fmax is not None)
        self.record = _record(self.attacks, options, self._mutes)
        self._bins = decoding.search_span(options.fmin, options.fmax)
        self._span = np.zeros(N_BINS, np.float32)
        self._span[slice(*self._bins)] = 1
        self._state: Sequence[Any] = ()
        self._waiting = np.zeros((batch, self.timing.lead_samples), np.float32)
        self._metered = np.zeros((batch, REACH_SAMPLES), np.float32)  # from the next record's window on
        self._n_samples = self._n_fed = 0
        self._cues = bytearray()  # (strides, batch, cues)

    def push(self, audio: np.ndarray, last: bool = False) -> np.ndarray:
        """The frames that are now final. The last push ends with the frame at the audio's end."""
        timing = self.timing
        self._n_samples += audio.shape[1]
        n_frames = 1 + self._n_samples // HOP_SAMPLES
        if last:
            audio = np.pad(audio, ((0, 0), (0, timing.lookahead_samples + REACH_SAMPLES)))
        self._waiting = np.concatenate([self._waiting, audio], 1)
        self._metered = np.concatenate([self._metered, audio], 1)
        pieces = [np.empty((len(audio), 0), self.record)]
        unit = timing.stride_frames if self.is_live or last else timing.chunk_frames  # whole chunks are quicker
        while ready := self._waiting.shape[1] // (HOP_SAMPLES * unit) * unit:
            pieces.append(self._step(min(ready, timing.chunk_frames), n_frames))
        return pieces[-1] if len(pieces) <= 2 else np.concatenate(pieces, axis=1)

    def revise(self, rows: np.ndarray) -> None:
        """Give all the records so far to the second pass, if the model has one. They are changed in place."""
        if not self._cues:
            return
        cues = np.frombuffer(self._cues, np.float32).reshape(self._n_fed // self.timing.stride_frames, len(rows), -1)
        self._cues = bytearray()
        for row, records in enumerate(rows):
            for frames, columns in revised(self.engine.second_pass, cues[:, row], self.timing, len(records)):
                part = records[frames]
                hz, part["confidence"], part[ONSET], certainty = columns.T
                is_in_range = self.within_range(hz) == hz
                part["frequency"][is_in_range] = hz[is_in_range]
                part[CERTAINTY][is_in_range] = certainty[is_in_range]

    def to_hz(self, bins: np.ndarray) -> np.ndarray:
        return bins_to_hz(bins + np.float32(self.timing.fraction_bins))

    def within_range(self, hz: np.ndarray) -> np.ndarray:
        fmin, fmax = self.options.fmin, self.options.fmax
        return np.minimum(np.maximum(hz, fmin or 0), fmax or np.inf) if fmin or fmax else hz

    def _step(self, count: int, n_frames: int) -> np.ndarray:
        chunk, self._waiting = self._waiting[:, : count * HOP_SAMPLES], self._waiting[:, count * HOP_SAMPLES :]
        first_heard = self._n_fed - self.timing.lead_frames
        present = np.zeros(count, np.float32)
        present[max(-first_heard, 0) : max(n_frames - first_heard, 0)] = 1
        results, self._state = self.engine.run(chunk, self._span, present, self._state)
        outputs = dict(zip(self.engine.outputs, results, strict=True))
        cues = outputs.pop(CUES, None)
        if cues is not None and not self.is_live:
            self._cues += cues.swapaxes(0, 1).tobytes()
        first = self._n_fed - self.timing.delay_frames
        self._n_fed += count
        inside = slice(max(-first, 0), max(n_frames - first, 0))
        return self._records({name: values[:, inside] for name, values in outputs.items()})

    def _records(self, outputs: dict[str, np.ndarray]) -> np.ndarray:
        hz, probabilities = outputs.pop("frequency"), outputs.pop("probabilities")
        records = np.empty(hz.shape, self.record)
        if not records.size:
            return records
        records["frequency"] = self.within_range(hz)
        for name, values in outputs.items():
            records[name] = values
        if CERTAINTY not in outputs:
            records[CERTAINTY] = decoding.certainty_of(probabilities, hz, self.timing.fraction_bins)
        if self._mutes:
            records["in_range"] = decoding.share_in_range(probabilities, hz, self.options.fmin, self.options.fmax)
        for row in zip(records, self._metered, probabilities, strict=True):
            self._add_columns(*row)
        self._metered = self._metered[:, hz.shape[1] * HOP_SAMPLES :]
        return records

    def _add_columns(self, records: np.ndarray, audio: np.ndarray, probabilities: np.ndarray) -> None:
        audio = audio[: (len(records) - 1) * HOP_SAMPLES + 2 * REACH_SAMPLES + 1]
        records["level"] = level_db(audio, records["frequency"])
        if self.attacks == "flux":
            records["flux"] = flux_db(audio)
        if self.options.loudness:
            records["loudness"] = loudness_db(audio)
        if self.options.viterbi:
            records["candidates"], records["masses"] = decoding.candidates(probabilities, *self._bins)
        if self.options.activations:
            records["activations"] = probabilities


def _record(attacks: str, options: Options, mutes: bool) -> np.dtype:
    shapes: dict[str, tuple[int, ...]] = {"frequency": (), "confidence": (), "level": (), CERTAINTY: (), attacks: ()}
    if mutes:
        shapes["in_range"] = ()
    if options.loudness:
        shapes["loudness"] = ()
    if options.viterbi:
        shapes["candidates"] = shapes["masses"] = (decoding.CANDIDATES,)
    if options.activations:
        shapes["activations"] = (N_BINS,)
    return np.dtype([(name, np.float32, shape) for name, shape in shapes.items()])
