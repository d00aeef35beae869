"""The three losses, one value for each frame. `y` are logits, (frames, bins); `shifts` are in bins."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.paper.augmentation import Views

CrossEntropy = Callable[[Tensor, Tensor], Tensor]


def cross_entropy(y: Tensor, target: Tensor, fixed_target: bool = True) -> Tensor:
    """CE(y, p). With the target fixed, any two equal outputs are a resting point; without, they sharpen."""
    return -((target.detach() if fixed_target else target) * y.log_softmax(1)).sum(1)


def equivariance(y: Tensor, y_shifted: Tensor, shifts: Tensor, alpha: float, huber_delta: float) -> Tensor:
    """(H(z'/z - a^d) + H(z/z' - a^-d)) / 2, where z = sum over k of a^k p_k."""
    powers = alpha ** (_bins(y) - y.shape[1] // 2)
    ratio = (y_shifted.softmax(1) * powers).sum(1) / (y.softmax(1) * powers).sum(1)
    expected = alpha ** shifts.to(ratio.dtype)
    up = F.huber_loss(ratio, expected, reduction="none", delta=huber_delta)
    down = F.huber_loss(1 / ratio, 1 / expected, reduction="none", delta=huber_delta)
    return (up + down) / 2


def invariance(y: Tensor, y_augmented: Tensor, ce: CrossEntropy) -> Tensor:
    """(CE(y, p') + CE(y', p)) / 2."""
    return (ce(y, y_augmented.softmax(1)) + ce(y_augmented, y.softmax(1))) / 2


def shift_cross_entropy(y: Tensor, y_shifted: Tensor, shifts: Tensor, ce: CrossEntropy) -> Tensor:
    """(CE(y', roll(p, d)) + CE(y, roll(p', -d))) / 2."""
    return (ce(y_shifted, roll(y.softmax(1), shifts)) + ce(y, roll(y_shifted.softmax(1), -shifts))) / 2


def frame_sce(views: Views) -> Tensor:
    """What the E-step scores a frame by."""
    return shift_cross_entropy(views.y_augmented, views.y_shifted, views.shifts, cross_entropy)


def roll(p: Tensor, shifts: Tensor) -> Tensor:
    return p.gather(1, (_bins(p) - shifts.unsqueeze(1)) % p.shape[1])


def _bins(like: Tensor) -> Tensor:
    return torch.arange(like.shape[1], device=like.device)
