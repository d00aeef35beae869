"""The places where a part of the paper can be replaced: by one of our departures, or by a researcher's own code."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pkgutil import resolve_name
from typing import Any

import lightning as L
import numpy as np
from torch import Tensor

from pitchssl.config.plugins import plugin
from pitchssl.config.schema import Config
from pitchssl.data.batches import FrameBatches
from pitchssl.data.frames import FrameStore
from pitchssl.training import calibration, losses, reweighting
from pitchssl.training.augmentation import GainAndNoise, Views

DEPARTURES = "pitchssl.training.departures:plugged_in"  # loaded by name, as a researcher's parts are


@dataclass
class Parts:
    """The paper's, until one is replaced."""

    # The M-step
    batches: Callable[[FrameStore, Tensor, Config], FrameBatches] = FrameBatches
    augmenter: Callable[..., GainAndNoise] = GainAndNoise
    extra_view: Callable[..., Tensor] | None = None  # augment.extra
    cross_entropy: Callable[..., Tensor] = losses.cross_entropy
    extra_losses: dict[str, Callable[[Views], Tensor | None]] = field(default_factory=dict)
    watchers: Callable[[FrameStore], list[L.Callback]] = lambda store: []
    # The E-step
    perturbed: Callable[[GainAndNoise, Tensor, Tensor], Tensor] = lambda augment, views, power_db: augment(views)
    score: Callable[[Views], Tensor] = losses.frame_sce  # em.score
    smoothed: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda scores, starts: scores
    annealing: Callable[[int], float] | None = (
        None  # em.annealing; by default the formula with em.exponent and em.scale
    )
    update: Callable[[np.ndarray, np.ndarray, float], np.ndarray] = reweighting.update  # em.update
    # After them
    measure: Callable[..., calibration.Calibration] = calibration.measure_on_tones
    calibrate: Callable[..., calibration.Calibration] = calibration.calibrate_on_tones
    voicing_clips: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] = lambda levels, labels: (levels, labels | True)


def recipe_parts(config: Config, **own: Any) -> Parts:
    """With the departures that the config switches on. It imports none of the user's code."""
    parts: Parts = resolve_name(DEPARTURES)(Parts(**own), config)
    return parts


def parts_of(config: Config) -> Parts:
    """The recipe's parts, and over them those that the config names."""
    own: dict[str, Any] = {
        "extra_view": plugin("augment.extra", config.augment.extra),
        "score": plugin("em.score", config.em.score),
        "annealing": plugin("em.annealing", config.em.annealing),
    }
    if update := plugin("em.update", config.em.update):
        own["update"] = partial(_with_finite_scores, update)
    return recipe_parts(config, **{name: part for name, part in own.items() if part})


def _with_finite_scores(update: Any, weights: np.ndarray, scores: np.ndarray, step: float) -> np.ndarray:
    """Infinity marks digital silence. A researcher's rule gets the highest finite score there instead."""
    highest = scores[np.isfinite(scores)].max(initial=0)
    return np.asarray(update(np.array(weights), np.minimum(scores, highest), step), np.float32)
