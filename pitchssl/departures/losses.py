"""The double softmax, and the supervised losses: toward the sieve's pitch, and toward that of generated frames."""

import torch
from torch import Tensor

from pitchssl.audio.grid import N_BINS
from pitchssl.paper.augmentation import Views
from pitchssl.paper.losses import cross_entropy
from pitchssl.tracking.decoding import PEAK_REACH_BINS

ANCHOR_WIDTH_BINS = 0.6
PRECISION_WEIGHT, HOPELESS_MASS = 2.5, 0.01


def bounded_cross_entropy(y: Tensor, target: Tensor, fixed_target: bool = True) -> Tensor:
    """Softmax applied twice, as in PESTO. A hopeless frame then costs little more than a good one."""
    return cross_entropy(y.softmax(1), target, fixed_target)


def anchor(y: Tensor, known_bins: Tensor) -> Tensor:
    """Cross-entropy toward a narrow Gaussian around a generated note's pitch."""
    distance = (torch.arange(y.shape[1], device=y.device) - known_bins.unsqueeze(1)) / ANCHOR_WIDTH_BINS
    return cross_entropy(y, (-(distance**2) / 2).softmax(1))


def known_pitch(y: Tensor, known_bins: Tensor, focus: float = 0) -> Tensor:
    """The anchor loss, plus the error of the decoded pitch, which that hardly feels. NaN bins cost nothing.

    With `focus`, hopeless frames count less, which leaves a small network free for those that it can get right.
    """
    known = known_bins.nan_to_num().unsqueeze(-1)
    near = known.round().long() + torch.arange(-PEAK_REACH_BINS, PEAK_REACH_BINS + 1, device=y.device)
    log_p, offsets = y.float().log_softmax(-1).gather(-1, near.clamp(0, y.shape[-1] - 1)), near - known
    target = (-((offsets / ANCHOR_WIDTH_BINS) ** 2) / 2).softmax(-1)
    mass = log_p.detach().exp().sum(-1)
    error = (log_p.softmax(-1) * offsets).sum(-1).abs() * mass
    loss = (PRECISION_WEIGHT * error - (target * log_p).sum(-1)) * known_bins.isfinite()
    return loss * (mass + HOPELESS_MASS) ** focus if focus else loss


def periodicity_loss(views: Views) -> Tensor | None:
    """The fourth loss. It pulls both augmented views of the clearest frames toward the sieve's pitch."""
    if "index" not in views.batch:  # they are no training frames
        return None
    bins = views.batch["sieve_bins"] - views.fraction_bins
    moved = bins + views.shifts
    moved = moved.masked_fill((moved < 0) | (moved > N_BINS - 1), torch.nan)
    return (known_pitch(views.y_augmented, bins) + known_pitch(views.y_shifted, moved)) / 2


def anchor_loss(views: Views) -> Tensor | None:
    if views.y_others is None or "anchor_bins" not in views.batch:
        return None
    return anchor(views.y_others, views.batch["anchor_bins"] - views.fraction_bins).mean()
