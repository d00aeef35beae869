"""From probabilities over pitch bins to a fractional bin."""

import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS
from pitchssl.tracking.decoding import PEAK_REACH_BINS

LEAST_NORMAL = torch.finfo(torch.float32).tiny  # anything smaller is a tie, whether or not the CPU flushes it to zero
LINK_FRAMES, JUMP_SHARE, LEAST_PROBABILITY = 2, 0.05, 1e-4  # neighbouring frames share most of their window


def refine(probabilities: Tensor, peaks: Tensor) -> tuple[Tensor, Tensor]:
    """The centre of mass around each peak, and that mass. (..., bins), (..., 1) -> 2 x (..., 1)."""
    steps = torch.arange(-PEAK_REACH_BINS, PEAK_REACH_BINS + 1, device=peaks.device)
    places = peaks + steps
    near = probabilities.gather(-1, places.clamp(0, N_BINS - 1)) * ((places >= 0) & (places < N_BINS))
    mass = near.sum(-1, keepdim=True) + 1e-30
    return peaks + (near * steps).sum(-1, keepdim=True) / mass, mass


def best_peak(probabilities: Tensor, span: Tensor | None = None, votes: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Position and mass of the highest peak, once scaled by `votes`. `span` is 1 at the bins to search, else 0."""
    heights = probabilities if votes is None else probabilities * votes
    heights = heights if span is None else heights.clamp(min=LEAST_NORMAL) + 2 * (span - 1)
    return refine(probabilities, heights.argmax(-1, keepdim=True))


def chain_vote(around: Tensor, reach: int) -> Tensor:
    """(batch, bins, reach + frames + reach) of probabilities -> (batch, frames, bins): what the neighbours expect.

    It is a forward-backward pass. At each link, the pitch moves by a bin at most, or jumps.
    """
    around = around.transpose(1, 2) + LEAST_PROBABILITY
    messages = around.new_ones(())
    for lag in range(reach, 0, -LINK_FRAMES):
        sides = [around[:, reach + offset : offset - reach or None] for offset in (-lag, lag)]
        belief = messages * torch.cat(sides)
        messages = F.avg_pool1d(belief / belief.sum(2, keepdim=True), 3, 1, 1) + JUMP_SHARE / N_BINS
    forward, backward = messages.chunk(2)
    return forward * backward


def mean_vote(around: Tensor, reach: int) -> Tensor:
    """As `chain_vote`, but the plain mean."""
    return F.avg_pool1d(around, 2 * reach + 1, 1).transpose(1, 2)


def read_between(values: Tensor, places: Tensor) -> Tensor:
    """At fractional places on the last axis. Rounding them would let a last-digit difference flip the result."""
    places = places.clamp(0, N_BINS - 1.001)
    below = places.long()
    return torch.lerp(values.gather(-1, below), values.gather(-1, below + 1), places - below)
