"""Random numbers for the rows of a batch, read from a table on the rows' own device.

A row's numbers depend only on the seed and on its key. So they are the same on any device, in a chunk of any size, and
after a resume.
"""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

PLACES = 1_048_573  # a prime
LONGEST_DRAW = 1 << 18


class Draws:
    def __init__(self, keys: Tensor, *seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._uniform, self._normal = _tables(keys.device)
        self._places = keys * self._place() % PLACES

    def uniform(self, low: float, high: float) -> Tensor:
        """(rows, 1, 1)."""
        return self._read(self._uniform, 1, 1) * (high - low) + low

    def normal(self, *shape: int) -> Tensor:
        """(rows, *shape)."""
        return self._read(self._normal, *shape)

    def for_rows(self, count: int) -> "Draws":
        return Draws(torch.arange(count, device=self._places.device), self._place())

    def generator(self, first_key: int) -> torch.Generator:
        """For a researcher's own draws."""
        return torch.Generator(self._places.device).manual_seed(self._place() * PLACES + first_key)

    def _read(self, table: Tensor, *shape: int) -> Tensor:
        rows = table.as_strided(
            (PLACES, *shape), (1, *(math.prod(shape[k + 1 :]) for k in range(len(shape)))), self._place()
        )
        return rows.index_select(0, self._places)

    def _place(self) -> int:
        return int(self._rng.integers(1, PLACES))


@cache
def _tables(device: torch.device) -> tuple[Tensor, Tensor]:
    rng, size = np.random.default_rng(0), 2 * PLACES + LONGEST_DRAW
    with torch.inference_mode(False):
        return torch.tensor(rng.random(size, np.float32), device=device), torch.tensor(
            rng.standard_normal(size, np.float32), device=device
        )
