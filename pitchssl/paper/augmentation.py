"""The paper's views of a batch of patches, (frames, offsets, bins) in dB. One draw serves a whole patch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from pitchssl.audio.grid import N_BINS
from pitchssl.config.schema import AugmentSettings
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.training.batches import Batch
from pitchssl.training.draws import Draws

PADDING_UNDER_MEDIAN_DB = 10.0
NEPERS_PER_DB = math.log(10) / 20


@dataclass
class Views:
    """A batch, and the network's logits, (frames, bins), for each of its three views."""

    patches: Tensor  # (frames, offsets, bins) in dB
    shifts: Tensor  # (frames,) in bins
    y: Tensor  # as recorded; in an E-step, the same as the next
    y_augmented: Tensor
    y_shifted: Tensor  # transposed, and augmented
    y_others: Tensor | None = None  # for any further frames that the augmenter adds
    batch: Batch = field(default_factory=dict)
    fraction_bins: Tensor | float = 0.0  # how far the network's bins lie above the grid's


class GainAndNoise:
    def __init__(
        self, settings: AugmentSettings, draws: Draws, extra: Callable[[Tensor], Tensor] | None = None
    ) -> None:
        """`extra` changes each view first."""
        self.settings = settings
        self.draws = draws
        self.extra = extra

    def __call__(self, patches: Tensor) -> Tensor:
        """The same pitch at another level, in noise."""
        magnitudes = self.gain(to_magnitudes(self.extra(patches.clone()) if self.extra else patches))
        rms = magnitudes.square().mean(dim=(1, 2), keepdim=True).sqrt()
        return to_db(self.add_noise(magnitudes, rms / to_magnitudes(self.draws.uniform(*self.settings.snr_db))))

    def views(self, batch: Batch) -> tuple[Tensor, list[Tensor]]:
        """The shifts; and the frames as they are, augmented, and transposed and augmented."""
        x = batch["patches"]
        shifts = self.draw_shifts(x, self.settings.max_shift_bins)
        return shifts, [x, self(x), self(transpose(x, shifts))]

    def draw_shifts(self, patches: Tensor, most_bins: int) -> Tensor:
        """A delta for each patch, in bins."""
        return self.draws.uniform(-most_bins, most_bins + 1).flatten().floor().long()

    def gain(self, magnitudes: Tensor) -> Tensor:
        return magnitudes * self.draws.uniform(*self.settings.gain)

    def add_noise(self, magnitudes: Tensor, noise_rms: Tensor) -> Tensor:
        return magnitudes.addcmul(noise_rms, self.draws.normal(*magnitudes.shape[1:]))


def transpose(patches: Tensor, shifts: Tensor) -> Tensor:
    """x'(b) = x(b - shift). What enters at the edge is a quiet floor, never the other edge."""
    sources = torch.arange(N_BINS, device=patches.device) - shifts.view(-1, 1, 1)
    inside = sources.clamp(0, N_BINS - 1)
    # On CUDA, `median` refuses to be deterministic.
    median = patches.topk(N_BINS // 2 + 1, sorted=False).values.amin(2, keepdim=True)
    floor = (median - PADDING_UNDER_MEDIAN_DB).clamp(min=SILENCE_DB)
    return torch.where(sources == inside, patches.gather(2, inside.expand_as(patches)), floor)


def to_magnitudes(levels_db: Tensor) -> Tensor:
    return torch.exp(levels_db * NEPERS_PER_DB)


def to_db(magnitudes: Tensor) -> Tensor:
    return magnitudes.clamp(min=10 ** (SILENCE_DB / 20)).log() / NEPERS_PER_DB
