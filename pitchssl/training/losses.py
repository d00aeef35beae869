"""The losses, one value for each frame. `y` are logits, (frames, bins); `shifts` are in bins."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.tracking.decoding import PEAK_REACH_BINS

ANCHOR_WIDTH_BINS = 0.6
PRECISION_WEIGHT, HOPELESS_MASS = 2.5, 0.01

CrossEntropy = Callable[[Tensor, Tensor], Tensor]


def cross_entropy(y: Tensor, target: Tensor, fixed_target: bool = True) -> Tensor:
    """CE(y, p). With the target fixed, any two equal outputs are a resting point; without, they sharpen."""
    return -((target.detach() if fixed_target else target) * y.log_softmax(1)).sum(1)


def bounded_cross_entropy(y: Tensor, target: Tensor, fixed_target: bool = True) -> Tensor:
    """Softmax applied twice, as in PESTO. A hopeless frame then costs little more than a good one."""
    return cross_entropy(y.softmax(1), target, fixed_target)


CROSS_ENTROPIES = {"bounded": bounded_cross_entropy, "log_softmax": cross_entropy}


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


def anchor(y: Tensor, known_bins: Tensor) -> Tensor:
    """Cross-entropy toward a narrow Gaussian around a generated note's pitch."""
    distance = (_bins(y) - known_bins.unsqueeze(1)) / ANCHOR_WIDTH_BINS
    return cross_entropy(y, (-(distance**2) / 2).softmax(1))


def known_pitch(
    y: Tensor, known_bins: Tensor, focus: float = 0, precision: Tensor | float = PRECISION_WEIGHT
) -> Tensor:
    """The anchor loss, plus the error of the decoded pitch, which that hardly feels. NaN bins cost nothing.

    With `focus`, hopeless frames count less, which leaves a small network free for those that it can get right.
    """
    known = known_bins.nan_to_num().unsqueeze(-1)
    near = known.round().long() + torch.arange(-PEAK_REACH_BINS, PEAK_REACH_BINS + 1, device=y.device)
    log_p, offsets = y.float().log_softmax(-1).gather(-1, near.clamp(0, y.shape[-1] - 1)), near - known
    target = (-((offsets / ANCHOR_WIDTH_BINS) ** 2) / 2).softmax(-1)
    mass = log_p.detach().exp().sum(-1)
    error = (log_p.softmax(-1) * offsets).sum(-1).abs() * mass
    loss = (precision * error - (target * log_p).sum(-1)) * known_bins.isfinite()
    return loss * (mass + HOPELESS_MASS) ** focus if focus else loss


def roll(p: Tensor, shifts: Tensor) -> Tensor:
    return p.gather(1, (_bins(p) - shifts.unsqueeze(1)) % p.shape[1])


def _bins(like: Tensor) -> Tensor:
    return torch.arange(like.shape[1], device=like.device)
