"""The recordings as training data: the teacher's labels stay, and the sound is made harder to hear."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter
from torch import Tensor

from pitchssl.adaptation.sequences import CHUNK_FRAMES, LEAST_FACTS, SequenceBatch
from pitchssl.adaptation.teacher import TeacherLabels, transposed
from pitchssl.audio.grid import FRAME_RATE
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.scenes.draws import Rng, Table, chance, draw, even, sometimes
from pitchssl.scenes.imitation import GAIN_DB
from pitchssl.training.frames import FrameStore

SURE = 0.85  # the teacher's voicing is a label only above this, or as far below
REST_UNDER, REST_MARGIN_FRAMES = 0.05, 4
AUGMENTATIONS: Table = {
    "gain_db": GAIN_DB,
    "shift_bins": even(-6.5, 6.5),
    "pause_seconds": sometimes(0.7, even(1, 10)),
    "opens_with_pause": chance(0.6),
    "tail_gain": sometimes(0.6, even(0.06, 1)),  # on powers, like the next
    "rests_gain": sometimes(0.7, even(0.1, 1.5)),
}


@dataclass
class RealFrames:
    store: FrameStore
    labels: TeacherLabels
    weights: np.ndarray
    rt60_seconds: float

    @cached_property
    def rests(self) -> np.ndarray:
        """The frames that hold only the place: its noise, and its neighbours."""
        rests = np.flatnonzero(maximum_filter1d(self.labels.voicing.numpy(), 2 * REST_MARGIN_FRAMES + 1) < REST_UNDER)
        return rests if len(rests) >= CHUNK_FRAMES else rests[:0]

    def row(self, rng: Rng, n_frames: int) -> SequenceBatch:
        one, first = draw(rng, AUGMENTATIONS), int(rng.integers(len(self.store)))
        frames = (first + np.arange(n_frames)) % len(self.store)
        if one.pause_seconds and len(self.rests):
            frames = self._with_pause(rng, frames, round(one.pause_seconds * FRAME_RATE), one.opens_with_pause)
        power = self._power(frames)
        if one.tail_gain:
            power = power + one.tail_gain * self._tail(power)
        if one.rests_gain and len(self.rests):
            power = power + one.rests_gain * self._power(self._some_rests(rng, n_frames))
        level_db = self.store.recording_power_db(np.array([first])) + one.gain_db
        levels = (10 * power.log10() + level_db).clamp(min=SILENCE_DB)
        shift, voicing = round(one.shift_bins), self.labels.voicing[frames]
        columns = (
            transposed(levels, shift).half(),
            (self.labels.bins[frames] + shift).masked_fill(voicing < 0.5, torch.nan),
            voicing.masked_fill((voicing > 1 - SURE) & (voicing < SURE), torch.nan),
            torch.full((len(LEAST_FACTS),), torch.nan),
            torch.from_numpy(self.weights[frames]),
        )
        return SequenceBatch(*(column.unsqueeze(0) for column in columns))

    def _power(self, frames: np.ndarray) -> Tensor:
        """Against each frame's own recording, so that recordings of any gain can be joined and mixed."""
        levels = self.store.levels(frames).float() - self.store.recording_power_db(frames).unsqueeze(1)
        return torch.exp(levels * (math.log(10) / 10))

    def _some_rests(self, rng: Rng, count: int) -> np.ndarray:
        return np.asarray(self.rests[(rng.integers(len(self.rests)) + np.arange(count)) % len(self.rests)])

    def _with_pause(self, rng: Rng, frames: np.ndarray, length: int, opens: bool) -> np.ndarray:
        """A long rest, where a short one was. That is when bleed is most easily taken for the player."""
        gaps = np.flatnonzero(self.labels.voicing[frames[: len(frames) // 2]] < REST_UNDER)
        if len(gaps) == 0:
            return frames
        before, after = np.split(frames, [rng.choice(gaps)])
        return np.resize(np.r_[before[:0] if opens else before, self._some_rests(rng, length), after], len(frames))

    def _tail(self, power: Tensor) -> Tensor:
        """The room's decay once more, two frames late."""
        decay = 10 ** (-6 / (self.rt60_seconds * FRAME_RATE))
        return torch.from_numpy(lfilter([0, 0, 1 - decay], [1, -decay], power.numpy(), axis=0)).float()
