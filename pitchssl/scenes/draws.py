"""Randomness. What a model has and has not heard is written as tables of ranges, drawn from here."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace

import numpy as np

Rng = np.random.Generator
Draw = Callable[[Rng], float]
Table = dict[str, Draw]

OFF_DB = -200.0


def fixed(value: float) -> Draw:
    return lambda rng: value


def even(low: float, high: float) -> Draw:
    return lambda rng: rng.uniform(low, high)


def scaled(low: float, high: float) -> Draw:
    """Even in the logarithm."""
    return lambda rng: log_uniform(rng, low, high)


def normal(deviation: float, mean: float = 0) -> Draw:
    return lambda rng: rng.normal(mean, deviation)


def sometimes(share: float, value: Draw, otherwise: Draw | float = 0.0) -> Draw:
    return lambda rng: value(rng) if rng.random() < share else otherwise(rng) if callable(otherwise) else otherwise


def chance(share: float) -> Draw:
    return sometimes(share, fixed(1))


def draw(rng: Rng, table: Table) -> SimpleNamespace:
    return SimpleNamespace(**{name: value(rng) for name, value in table.items()})


def pick(rng: Rng, shares: Mapping[str, float]) -> str:
    edges = np.cumsum(list(shares.values()))
    return list(shares)[int(np.searchsorted(edges, rng.random() * edges[-1]))]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def wander(rng: Rng, steps: int, steps_per_knot: float, rows: int = 1) -> np.ndarray:
    """(rows, steps) of smooth noise with a standard deviation near 1."""
    position = np.arange(steps) / steps_per_knot + rng.random()
    knots = rng.standard_normal((rows, int(position[-1]) + 2), dtype=np.float32)
    left = position.astype(int)
    blend = np.sin((position - left).astype(np.float32) * (np.pi / 2)) ** 2
    return knots[:, left] * (1 - blend) + knots[:, left + 1] * blend
