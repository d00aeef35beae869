"""Recordings side by side, cut into chunks, for networks that carry their state from one chunk to the next."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.audio.grid import HOP_SAMPLES, N_BINS
from pitchssl.departures.generated_scenes import held_bins
from pitchssl.networks.cqt import CQT, SILENCE_DB
from pitchssl.networks.temporal.networks import VOICING_WAIT_FRAMES
from pitchssl.scenes.phrases import Acoustics, Take

CHUNK_FRAMES = 144
EQ_SHARE, EQ_DB, EQ_KNOTS = 0.6, 2.5, 10

# A place as the networks give it: the logarithm of RT60 and the three levels, each limited and brought to -1..1.
LEAST_FACTS, MOST_FACTS = np.array([np.log(0.1), -25, -55, -40]), np.array([np.log(3), 15, 6, -10])
AUDIBLE_WET_DB = -18

Chunk = dict[str, Any]  # tensors, and the whole numbers `start` and `slot`


@dataclass
class SequenceBatch:
    """`levels` is (rows, frames, width), and the targets (rows, frames). NaN marks what is not known."""

    levels: Tensor
    bins: Tensor
    voiced: Tensor
    place: Tensor  # (rows, facts)
    importance: Tensor | None = None  # of each frame's pitch; 1 if there is none
    onsets: Tensor | None = None
    exact: Tensor | None = None  # 1 where `bins` made the sound, and was not read from it; 0 if there is none

    @classmethod
    def of(cls, takes: Sequence[Take], cqt: CQT) -> "SequenceBatch":
        """Takes of one length, a whole number of chunks. They begin as a stream does, after a little silence."""
        lead, n_frames, rows = cqt.reach // HOP_SAMPLES, len(takes[0].f0_hz) - 1, []
        for take in takes:
            levels = cqt(F.pad(torch.from_numpy(take.audio), (lead * HOP_SAMPLES, 0)).unsqueeze(0))[:, :n_frames]
            late = take.with_labels(lambda labels: np.pad(labels, (lead, 0))[:n_frames])
            targets = (held_bins(late.f0_hz), late.voicing, acoustic_facts(take.place), np.ones(n_frames), late.onsets)
            columns = (*targets, np.full(n_frames, take.is_exact))
            rows.append(cls(levels.half(), *(torch.tensor(one, dtype=torch.float32)[None] for one in columns)))
        return cls.joined(rows)

    @classmethod
    def joined(cls, batches: Sequence["SequenceBatch"]) -> "SequenceBatch":
        """The rows of all."""
        return cls(*map(torch.cat, zip(*(batch.columns() for batch in batches), strict=True)))

    def rows(self, rows: np.ndarray | slice) -> "SequenceBatch":
        return SequenceBatch(*(column[rows] for column in self.columns()))

    def columns(self) -> list[Tensor]:
        onsets = torch.full_like(self.voiced, torch.nan) if self.onsets is None else self.onsets
        exact = torch.zeros_like(self.voiced) if self.exact is None else self.exact
        return [self.levels, self.bins, self.voiced, self.place, self.importance_or_ones(), onsets, exact]

    def importance_or_ones(self) -> Tensor:
        return torch.ones_like(self.voiced) if self.importance is None else self.importance

    @property
    def n_chunks(self) -> int:
        return self.levels.shape[1] // CHUNK_FRAMES

    def chunks(self, rng: np.random.Generator) -> Iterator[Chunk]:
        """Coloured anew each time. Targets begin VOICING_WAIT_FRAMES early, for the outputs that lag."""
        rows = len(self.levels)
        knots = torch.tensor(rng.normal(0, EQ_DB, (rows, 1, EQ_KNOTS)) * (rng.random((rows, 1, 1)) < EQ_SHARE))
        colour = F.interpolate(knots.float(), N_BINS, mode="linear").repeat(1, 1, self.levels.shape[2] // N_BINS)
        _, bins, voiced, place, importance, onsets, exact = self.columns()
        bins, voiced, onsets = (F.pad(one, (VOICING_WAIT_FRAMES, 0), value=torch.nan) for one in (bins, voiced, onsets))
        importance = F.pad(importance, (VOICING_WAIT_FRAMES, 0))
        for start in range(0, self.n_chunks * CHUNK_FRAMES, CHUNK_FRAMES):
            levels = self.levels[:, start : start + CHUNK_FRAMES].float()
            targets = slice(start, start + VOICING_WAIT_FRAMES + CHUNK_FRAMES)
            yield {
                "levels": torch.where(levels > SILENCE_DB, (levels + colour).clamp(min=SILENCE_DB), levels),
                "bins": bins[:, targets],
                "voiced": voiced[:, targets],
                "importance": importance[:, targets],
                "onsets": onsets[:, targets],
                "exact": exact[:, :1],
                "place": place,
                "start": start,
            }


def interleaved(batches: Iterable[SequenceBatch], slots: int, rng: np.random.Generator) -> Iterator[Chunk]:
    """Several batches take turns, so that steps in a row hear different things. `slot` says whose state to use."""
    waiting = (batch.chunks(rng) for batch in batches)
    playing: dict[int, Iterator[Chunk]] = {slot: iter(()) for slot in range(slots)}
    while playing:
        for slot in list(playing):
            if (chunk := next(playing[slot], None)) is None:
                playing[slot] = next(waiting, iter(()))
                chunk = next(playing[slot], None)
            if chunk is None:
                del playing[slot]
            else:
                yield chunk | {"slot": slot}


def acoustic_facts(place: Acoustics | None) -> np.ndarray:
    if place is None:
        return np.full(len(LEAST_FACTS), np.nan)
    facts = np.array([np.log(place.rt60_seconds) if place.wet_db > AUDIBLE_WET_DB else np.nan, *place[1:]])
    return np.asarray(np.clip(2 * (facts - LEAST_FACTS) / (MOST_FACTS - LEAST_FACTS) - 1, -1, 1))


def acoustics_of(facts: np.ndarray) -> Acoustics:
    log_rt60, *levels_db = (LEAST_FACTS + (np.clip(facts, -1, 1) + 1) / 2 * (MOST_FACTS - LEAST_FACTS)).tolist()
    return Acoustics(float(np.exp(log_rt60)), *levels_db)
