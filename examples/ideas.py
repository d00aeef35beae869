"""An example for each place where your own code can go. docs/framework.md says what each takes and gives.

make train INSTR=cello DATA=generated RECIPE=literal ARGS="em.score=examples/ideas.py:disagreement"
"""

import numpy as np
import torch
from torch import Tensor, nn

from pitchssl.framework import Views


class Dilated(nn.Sequential):
    """network.encoder: (frames, inputs, bins) -> (frames, width, bins). A convolution moves with the pitch."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__(nn.Conv1d(inputs, width, 9, padding="same"))
        for dilation in (12, 7, 1):
            self.extend([nn.GELU(), nn.Conv1d(width, width, 13, padding=6 * dilation, dilation=dilation)])


def tilt(patches: Tensor, generator: torch.Generator) -> Tensor:
    """augment.extra: a brighter or duller tone, by up to 6 dB at either end. Draw only from the generator."""
    slopes = 12 * torch.rand(len(patches), 1, 1, generator=generator, device=patches.device) - 6
    return patches + slopes * torch.linspace(-1, 1, patches.shape[2], device=patches.device)


def entropy(views: Views) -> Tensor:
    """loss.extra: rewards a sharp peak. One value for each frame, which is then multiplied by the frame's weight."""
    return -0.02 * (views.y.softmax(1) * views.y.log_softmax(1)).sum(1)


def disagreement(views: Views) -> Tensor:
    """em.score: the chance that the two views name different pitches. Unlike the SCE, it is bounded."""
    p, p_shifted = views.y_augmented.softmax(1), views.y_shifted.softmax(1)
    sources = (torch.arange(p.shape[1], device=p.device) - views.shifts.unsqueeze(1)) % p.shape[1]
    return 1 - (p.gather(1, sources) * p_shifted).sum(1)


def linear(epoch: int) -> float:
    """em.annealing: λ grows evenly."""
    return epoch / 300


def shrink(weights: np.ndarray, scores: np.ndarray, step: float) -> np.ndarray:
    """em.update: a weight shrinks by a share of itself, so it never quite reaches 0."""
    low, high = np.quantile(scores, [0.05, 0.95])
    return weights * np.exp(-step * np.clip((scores - low) / (high - low + 1e-8), 0, 1))


class Loudest(nn.Module):
    """voicing.model: (..., bins) in dB -> (..., 1) logits, from the levels of the strongest bins alone."""

    def __init__(self) -> None:
        super().__init__()
        self.linear = nn.Linear(8, 1)

    def forward(self, levels: Tensor) -> Tensor:
        return self.linear((levels.topk(8).values + 60) / 20)
