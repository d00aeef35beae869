"""The learning-rate schedule of every stage."""

import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig

WARM_UP_STEPS = 50
DECAYING_SHARE = 0.6


def scheduled(optimizer: torch.optim.Optimizer, total_steps: float) -> OptimizerLRSchedulerConfig:
    """A short warm-up, a plateau, and a linear fall to zero."""

    def factor(step: int) -> float:
        return max(0.0, min((step + 1) / WARM_UP_STEPS, 1.0, (1 - step / total_steps) / DECAYING_SHARE))

    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
