"""A loader whose every batch is a function of its number, so that a resumed run sees the same data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

Batch = dict[str, Tensor]
MakeBatch = Callable[[np.random.Generator], Batch]


@dataclass
class _Steps(Dataset[Batch]):
    make_batch: MakeBatch
    steps: int
    seed: tuple[int, ...]

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, step: int) -> Batch:
        return self.make_batch(np.random.default_rng([*self.seed, step]))


def random_batches(make_batch: MakeBatch, steps: int, *seed: int, workers: int = 0) -> DataLoader[Batch]:
    return DataLoader(_Steps(make_batch, steps, seed), batch_size=None, num_workers=workers)
