"""The paper's views of a batch of patches, (frames, offsets, bins) in dB. One draw serves a whole patch."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pitchssl.audio.grid import N_BINS
from pitchssl.config.schema import AugmentSettings
from pitchssl.networks.cqt import SILENCE_DB

PADDING_UNDER_MEDIAN_DB = 10.0


@dataclass
class Views:
    """A batch, and the network's logits, (frames, bins), for each of its three views."""

    patches: Tensor  # (frames, offsets, bins) in dB
    shifts: Tensor  # (frames,) in bins
    y: Tensor  # as recorded; in an E-step, the same as the next
    y_augmented: Tensor
    y_shifted: Tensor  # transposed, and augmented
    y_others: Tensor | None = None  # for any further frames that the augmenter adds
    batch: dict[str, Tensor] = field(default_factory=dict)
    module: Any = None  # the PitchModule, in an M-step
    indices: np.ndarray | None = None  # of the frames in the training store


class GainAndNoise:
    """Its draws depend only on `seed`, so a resumed or sharded run sees the same views, on any device."""

    def __init__(
        self, settings: AugmentSettings, device: torch.device, *seed: int, extra: Callable[..., Tensor] | None = None
    ) -> None:
        """`extra` changes each view first, and has a generator of its own, on the device."""
        own_seed, extra_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
        self.settings, self.device, self.extra = settings, device, extra
        self.generator = torch.Generator().manual_seed(own_seed)
        self.extra_generator = torch.Generator(device).manual_seed(extra_seed) if extra else None

    def __call__(self, patches: Tensor) -> Tensor:
        """The same pitch at another level, in noise."""
        louder = self.gain(self.extra(patches.clone(), self.extra_generator) if self.extra else patches)
        return self.add_noise(louder, mean_power_db(louder) - self._uniform(patches, *self.settings.snr_db))

    def views(self, batch: dict[str, Tensor]) -> tuple[Tensor, list[Tensor]]:
        """The shifts; and the frames as they are, augmented, and transposed and augmented."""
        x = batch["patches"]
        shifts = self.draw_shifts(x)
        return shifts, [x, self(x), self(transpose(x, shifts))]

    def draw_shifts(self, patches: Tensor) -> Tensor:
        """A delta for each patch, in bins."""
        lowest, highest = self.shift_limits(patches)
        return lowest + (self._uniform(patches, 0, 1).flatten() * (highest - lowest + 1)).long()

    def shift_limits(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        most = torch.full((len(patches),), self.settings.max_shift_bins, device=self.device)
        return -most, most

    def gain(self, patches: Tensor) -> Tensor:
        return patches + 20 * self._uniform(patches, *self.settings.gain).log10()

    def add_noise(self, patches: Tensor, noise_db: Tensor) -> Tensor:
        noise = 10 ** (noise_db / 20) * self._normal(*patches.shape)
        if self.settings.noise_on == "powers":  # which punches no holes down to epsilon
            return 10 * (10 ** (patches / 10) + noise**2).log10()
        return 20 * (10 ** (patches / 20) + noise).clamp(min=10 ** (SILENCE_DB / 20)).log10()

    def _uniform(self, patches: Tensor, low: float, high: float) -> Tensor:
        return low + (high - low) * torch.rand(len(patches), 1, 1, generator=self.generator).to(self.device)

    def _normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator).to(self.device)


def transpose(patches: Tensor, shifts: Tensor) -> Tensor:
    """x'(b) = x(b - shift). What enters at the edge is a quiet floor, never the other edge."""
    sources = torch.arange(N_BINS, device=patches.device) - shifts.view(-1, 1, 1)
    moved = patches.gather(2, sources.clamp(0, N_BINS - 1).expand_as(patches))
    # On CUDA, `median` refuses to be deterministic.
    median = patches.topk(N_BINS // 2 + 1, sorted=False).values.amin(2, keepdim=True)
    floor = (median - PADDING_UNDER_MEDIAN_DB).clamp(min=SILENCE_DB)
    return torch.where((sources >= 0) & (sources < N_BINS), moved, floor)


def mean_power_db(patches: Tensor) -> Tensor:
    return 10 * (10 ** (patches / 10)).mean(dim=(1, 2), keepdim=True).log10()
