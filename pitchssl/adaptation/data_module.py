"""The LightningDataModule of adaptation: batches of generated scenes, and of real frames once they have labels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import lightning as L
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset
from tqdm import tqdm

from pitchssl.adaptation.e_step import Relabelling
from pitchssl.adaptation.real_frames import RealFrames
from pitchssl.adaptation.sequences import CHUNK_FRAMES, LEAST_FACTS, Chunk, SequenceBatch, interleaved
from pitchssl.audio.grid import FRAME_RATE
from pitchssl.config.schema import Config
from pitchssl.networks.cqt import CQT
from pitchssl.scenes.phrases import Acoustics, Take
from pitchssl.training.batches import steps_per_epoch

SEQUENCE_CHUNKS = 10
SEQUENCE_FRAMES = SEQUENCE_CHUNKS * CHUNK_FRAMES
SEQUENCE_SECONDS = SEQUENCE_FRAMES / FRAME_RATE
ROWS, REAL_ROWS, SLOTS = 6, 2, 6


def batch_of(scenes: Iterator[Take], count: int, cqt: CQT, progress: bool = False) -> SequenceBatch:
    def column() -> Tensor:
        return torch.empty(count, SEQUENCE_FRAMES)

    levels = torch.empty(count, SEQUENCE_FRAMES, cqt.width, dtype=torch.float16)
    batch = SequenceBatch(
        levels, column(), column(), torch.empty(count, len(LEAST_FACTS)), column(), column(), column()
    )
    for row in tqdm(range(count), "Generating scenes", leave=False, disable=not progress):
        for whole, one in zip(batch.columns(), SequenceBatch.of([next(scenes)], cqt).columns(), strict=True):
            whole[row] = one[0]
    return batch


class PlaceDataModule(L.LightningDataModule):
    """A step is one chunk of ROWS sequences side by side. An epoch has as many steps as the paper's would."""

    def __init__(self, scenes: SequenceBatch, e_step: Relabelling, place: Acoustics, config: Config) -> None:
        super().__init__()
        self.scenes = scenes
        self.e_step = e_step
        self.place = place
        self.config = config

    def train_dataloader(self) -> DataLoader[Chunk]:
        return DataLoader(_Epoch(self), None)

    def steps(self) -> int:
        assert self.trainer is not None
        return steps_per_epoch(self.config.data, len(self.e_step.store), self.trainer.world_size)

    def real_frames(self) -> RealFrames | None:
        store, labels, weights = self.e_step.store, self.e_step.labels, self.e_step.weights.values
        return None if labels is None else RealFrames(store, labels, weights, self.place.rt60_seconds)

    def chunks(self) -> Iterator[Chunk]:
        assert self.trainer is not None
        rng = np.random.default_rng([self.config.seed, self.trainer.current_epoch, self.trainer.global_rank])
        real = self.real_frames()
        batches = (self._batch(rng, real) for _ in range(math.ceil(self.steps() / SEQUENCE_CHUNKS)))
        yield from islice(interleaved(batches, SLOTS, rng), self.steps())

    def _batch(self, rng: np.random.Generator, real: RealFrames | None) -> SequenceBatch:
        n_scenes = len(self.scenes.levels)
        rows = [real.row(rng, SEQUENCE_FRAMES) for _ in range(REAL_ROWS if n_scenes else ROWS)] if real else []
        return SequenceBatch.joined([self.scenes.rows(rng.integers(max(n_scenes, 1), size=ROWS - len(rows))), *rows])


@dataclass(eq=False)
class _Epoch(IterableDataset[Chunk]):
    data: PlaceDataModule

    def __len__(self) -> int:
        return self.data.steps()

    def __iter__(self) -> Iterator[Chunk]:
        return self.data.chunks()
