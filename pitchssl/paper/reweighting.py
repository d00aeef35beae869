"""The E-step's arithmetic: annealing, scaling and the weight update."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from pitchssl.config.schema import EMSettings
from pitchssl.training.errors import TrainingError

EPSILON = 1e-8

Bounds = Callable[[np.ndarray], tuple[float, float]]
Schedule = Callable[[int], float] | None  # from the epoch to lambda; by default `annealing`


def annealing(epoch: float, settings: EMSettings) -> float:
    """The paper's lambda(e) = exp(e ** 1.25 / 1000) - 1."""
    return math.expm1(min(epoch**settings.exponent / settings.scale, 50))


def step_size(epoch: int, last_e_step: int, max_epochs: int, settings: EMSettings, schedule: Schedule = None) -> float:
    """The lambda of an E-step after `epoch` epochs.

    With em.horizon_epochs, a run of any length gets the total lambda of a run of that many epochs: each E-step adds
    up the lambdas of its share of the longer run.
    """
    schedule = schedule or partial(annealing, settings=settings)
    if settings.horizon_epochs is None:
        return float(schedule(epoch))
    start, end = (e * settings.horizon_epochs // max_epochs for e in (last_e_step, epoch))
    return sum(float(schedule(e)) for e in range(start + 1, end + 1) if e % settings.every_epochs == 0)


def total_step(epoch: int, max_epochs: int, settings: EMSettings, schedule: Schedule = None) -> float:
    """The sum of the lambdas of all E-steps up to the one after `epoch` epochs."""
    ends = [*range(0, epoch, settings.every_epochs), epoch]
    return sum(step_size(end, start, max_epochs, settings, schedule) for start, end in pairwise(ends))


def extremes(scores: np.ndarray) -> tuple[float, float]:
    return scores.min(), scores.max()


def update(weights: np.ndarray, scores: np.ndarray, step: float, bounds: Bounds = extremes) -> np.ndarray:
    """w <- max(0, w - lambda * scaled score)."""
    return np.maximum(0, weights - step * rescaled(scores, bounds)).astype(np.float32)


def rescaled(scores: np.ndarray, bounds: Bounds = extremes) -> np.ndarray:
    """(score - min) / (max - min + epsilon). An infinite score sets no bound, and gets 1."""
    finite = scores[np.isfinite(scores)]
    if len(finite) == 0:
        return np.ones_like(scores)
    low, high = bounds(finite)
    return np.asarray(np.clip((scores - low) / (high - low + EPSILON), 0, 1))


def checked(weights: np.ndarray, n_frames: int) -> np.ndarray:
    if weights.shape != (n_frames,) or not 0 <= weights.min() <= weights.max() <= 1:
        raise TrainingError(f"em.update must give one weight from 0 to 1 for each of the {n_frames} frames")
    return weights
