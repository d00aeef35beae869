"""The paper's views of a batch of patches, (frames, offsets, bins) in dB. One draw serves a whole patch."""

import numpy as np
import torch
from torch import Tensor

from pitchssl.audio.grid import N_BINS
from pitchssl.config.schema import AugmentSettings
from pitchssl.networks.cqt import SILENCE_DB

PADDING_UNDER_MEDIAN_DB = 10.0


class GainAndNoise:
    """Its draws depend only on `seed`, so a resumed or sharded run sees the same views."""

    def __init__(self, settings: AugmentSettings, device: torch.device, *seed: int) -> None:
        self.settings, self.device = settings, device
        self.generator = torch.Generator(device).manual_seed(int(np.random.SeedSequence(seed).generate_state(1)[0]))

    def __call__(self, patches: Tensor) -> Tensor:
        """The same pitch at another level, in noise."""
        louder = self.gain(patches)
        return self.add_noise(louder, mean_power_db(louder) - self._uniform(patches, *self.settings.snr_db))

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
        return low + (high - low) * torch.rand(len(patches), 1, 1, generator=self.generator, device=self.device)

    def _normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, device=self.device)


def transpose(patches: Tensor, shifts: Tensor) -> Tensor:
    """x'(b) = x(b - shift). What enters at the edge is a quiet floor, never the other edge."""
    sources = torch.arange(N_BINS, device=patches.device) - shifts.view(-1, 1, 1)
    moved = patches.gather(2, sources.clamp(0, N_BINS - 1).expand_as(patches))
    median = patches.sort(2).values[..., N_BINS // 2, None]  # on CUDA, `median` refuses to be deterministic
    floor = (median - PADDING_UNDER_MEDIAN_DB).clamp(min=SILENCE_DB)
    return torch.where((sources >= 0) & (sources < N_BINS), moved, floor)


def mean_power_db(patches: Tensor) -> Tensor:
    return 10 * (10 ** (patches / 10)).mean(dim=(1, 2), keepdim=True).log10()
