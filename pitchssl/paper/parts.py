"""The places where a part of the paper can be replaced: by a researcher's own code, or by one of our departures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import lightning as L
import numpy as np
from torch import Tensor

from pitchssl.config.parts import as_function
from pitchssl.config.schema import AugmentSettings, Config
from pitchssl.paper import calibration, losses, reweighting, voicing_module
from pitchssl.paper.augmentation import GainAndNoise, Views
from pitchssl.training.batches import FrameBatches
from pitchssl.training.draws import Draws
from pitchssl.training.frames import FrameStore


def no_watchers(store: FrameStore) -> list[L.Callback]:
    return []


@dataclass
class Parts:
    """The paper's, until one is replaced. None stands for a step that the paper does not have."""

    # The M-step
    batches: Callable[[FrameStore, Tensor, Config], FrameBatches] = FrameBatches
    augmenter: Callable[..., GainAndNoise] = GainAndNoise
    extra_view: Callable[..., Tensor] | None = None  # augment.extra
    cross_entropy: Callable[..., Tensor] = losses.cross_entropy
    extra_losses: dict[str, Callable[[Views], Tensor | None]] = field(default_factory=dict)
    watchers: Callable[[FrameStore], list[L.Callback]] = no_watchers
    # The E-step
    perturbed: Callable[[GainAndNoise, Tensor, Tensor], Tensor] | None = None  # in place of the M-step's augmentation
    score: Callable[[Views], Tensor] = losses.frame_sce  # em.score
    smoothed: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    annealing: reweighting.Schedule = None  # em.annealing
    update: Callable[[np.ndarray, np.ndarray, float], np.ndarray] = reweighting.update  # em.update
    # After them
    calibrate: Callable[..., calibration.Calibration] = calibration.calibrate_on_tones
    pseudo_labelled: Callable[..., voicing_module.Examples] = voicing_module.PseudoLabels

    def new_augmenter(self, settings: AugmentSettings, draws: Draws, first_key: int = 0) -> GainAndNoise:
        if (extra_view := self.extra_view) is None:
            return self.augmenter(settings, draws)
        generator = draws.generator(first_key)
        return self.augmenter(settings, draws, lambda patches: extra_view(patches, generator))


def own_parts(config: Config) -> Parts:
    """The paper's parts, and over them those that the config names."""
    parts = Parts(extra_view=as_function(config.augment.extra), annealing=as_function(config.em.annealing))
    parts.score = as_function(config.em.score) or parts.score
    if update := as_function(config.em.update):
        parts.update = partial(_with_finite_scores, update)
    return parts


def _with_finite_scores(update: Any, weights: np.ndarray, scores: np.ndarray, step: float) -> np.ndarray:
    """Infinity marks digital silence. A researcher's rule gets the highest finite score there instead."""
    highest = scores[np.isfinite(scores)].max(initial=0)
    return np.asarray(update(np.array(weights), np.minimum(scores, highest), step), np.float32)
