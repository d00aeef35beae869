"""A loader whose every batch is a function of its number, so that a resumed run sees the same data."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import lightning as L
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from pitchssl.config.schema import Config, DataSettings
from pitchssl.training.frames import FrameStore

Batch = dict[str, Tensor]
MakeBatch = Callable[[np.random.Generator], Batch]


@dataclass
class _Batches(Dataset[Batch]):
    make_batch: MakeBatch

    def __getitem__(self, seed: Any) -> Batch:
        return self.make_batch(np.random.default_rng(seed))


class _Seeds(DistributedSampler[Any]):
    """One for each step. Being a DistributedSampler keeps a Trainer from sharing the steps out a second time."""

    def __init__(self, steps: int, seed: Callable[[], Sequence[int]]) -> None:
        super().__init__(range(steps), num_replicas=1, rank=0)  # type: ignore[arg-type]
        self.prefix = seed

    def __iter__(self) -> Iterator[Any]:
        return ([*self.prefix(), step] for step in range(len(self)))


class FrameBatches:
    """Random frames of the store, with their indices. It holds no Trainer, so that it can be sent to a worker."""

    def __init__(self, store: FrameStore, offsets: Tensor, config: Config) -> None:
        self.store, self.offsets, self.config = store, offsets, config
        self.frames: np.ndarray | int = len(store)  # to draw from: those indices, or all under that one

    def __call__(self, rng: np.random.Generator) -> Batch:
        indices = rng.choice(self.frames, self.config.data.batch_size)
        return {"index": torch.from_numpy(indices), "patches": self.store.patches(indices, self.offsets)}

    def loader(self, trainer: L.Trainer | None) -> DataLoader[Batch]:
        """One epoch's batches. Each epoch and each rank draws its own."""

        def seed() -> tuple[int, ...]:
            return self.config.seed, *((trainer.current_epoch, trainer.global_rank) if trainer else (0, 0))

        steps = steps_per_epoch(self.config.data, len(self.store), trainer.world_size if trainer else 1)
        return seeded_batches(self, steps, seed, self.config.data.workers)


def random_batches(make_batch: MakeBatch, steps: int, *seed: int, workers: int = 0) -> DataLoader[Batch]:
    return seeded_batches(make_batch, steps, lambda: seed, workers)


def seeded_batches(
    make_batch: MakeBatch, steps: int, seed: Callable[[], Sequence[int]], workers: int
) -> DataLoader[Batch]:
    """`seed` is asked anew for each batch, so it can follow the epoch."""
    return DataLoader(_Batches(make_batch), batch_size=None, sampler=_Seeds(steps, seed), num_workers=workers)


def fixed_batches(make_batch: Callable[[Any], Batch], parts: Sequence[Any]) -> DataLoader[Batch]:
    """A batch for each part. Every rank sees all of them, since sharing them out would repeat some."""
    items: Any = parts
    sampler = DistributedSampler[int](items, num_replicas=1, rank=0, shuffle=False)
    return DataLoader(items, batch_size=None, sampler=sampler, collate_fn=make_batch)


def steps_per_epoch(settings: DataSettings, n_frames: int, ranks: int) -> int:
    """A pass over all frames is shared among the ranks. A budget is too, unless they are to keep its steps."""
    shares = 1 if settings.frames_per_epoch and settings.keep_steps else ranks
    return math.ceil((settings.frames_per_epoch or n_frames) / (settings.batch_size * shares))
