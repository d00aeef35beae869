"""The optimiser and the learning-rate schedule of every stage, unless the config names others."""

from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig

from pitchssl.config.parts import Part, made
from pitchssl.config.schema import OptimizerSettings

WARM_UP_STEPS = 50
DECAYING_SHARE = 0.6


def new_optimizer(parameters: Any, settings: OptimizerSettings, usual: Callable[..., Any]) -> torch.optim.Optimizer:
    return made(settings.make, parameters, lr=settings.lr) if settings.make else usual(parameters, lr=settings.lr)


def scheduled(
    optimizer: torch.optim.Optimizer, total_steps: float, own: Part | None = None
) -> OptimizerLRSchedulerConfig:
    """A short warm-up, a plateau, and a linear fall to zero. Any schedule takes a step after each batch."""

    def factor(step: int) -> float:
        return max(0.0, min((step + 1) / WARM_UP_STEPS, 1.0, (1 - step / total_steps) / DECAYING_SHARE))

    scheduler = made(own, optimizer) if own else torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
