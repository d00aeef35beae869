"""Further views of a patch, so that neither a partial nor the background can stand in for the pitch."""

from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.audio.grid import BANDWIDTH, BINS_PER_OCTAVE, N_BINS, bins_to_hz
from pitchssl.config.schema import AugmentSettings
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.networks.toeplitz import full_precision
from pitchssl.training.augmentation import GainAndNoise, mean_power_db, transpose
from pitchssl.training.departures.distortion import combination_tones

HANN_WIDTH_BINS = 0.58  # the standard deviation of a partial's peak in power, at constant Q
LOW_CUT_BINS, LOW_CUT_DB_PER_OCTAVE = (0, 60), (12, 36)
DISTORTION_DB = (-15, 10)
RUMBLE_UNDER_DB, RUMBLE_DB_PER_OCTAVE = (-4, 12), (-9, 0)


class HarderViews(GainAndNoise):
    def __init__(
        self, settings: AugmentSettings, device: torch.device, *seed: int, extra: Any = None, gamma: float = 0
    ) -> None:
        """`gamma` is the front end's."""
        super().__init__(settings, device, *seed, extra=extra)
        self.gamma = gamma

    def __call__(self, patches: Tensor) -> Tensor:
        return super().__call__(self.coloured(patches))

    def coloured(self, patches: Tensor) -> Tensor:
        return self.cut_low(self.equalise(patches))

    def views(self, batch: dict[str, Tensor]) -> tuple[Tensor, list[Tensor]]:
        x, gamma = batch["patches"], self.gamma
        shifts = self.draw_shifts(x)
        same, moved = (self.distort(self.flatten(x, batch.get("background")), gamma) for _ in range(2))
        moved = broaden(transpose(moved, shifts), shifts, gamma * self.settings.widen)
        views = [x, *(self.add_rumble(self(view), gamma) for view in (same, moved))]
        return shifts, [*views, self.equalise(batch["anchor_patches"])] if "anchor_patches" in batch else views

    def flatten(self, patches: Tensor, background: Tensor | None) -> Tensor:
        """Steady noise moves with every transposition, just as a note does. So in some views it is made flat."""
        if background is None or not self.settings.flatten_share:
            return patches
        is_flattened = (self._uniform(patches, 0, 1) < self.settings.flatten_share) & (patches > SILENCE_DB)
        return (patches - is_flattened * (background - background.mean(2, keepdim=True))).clamp(min=SILENCE_DB)

    def distort(self, patches: Tensor, gamma: float) -> Tensor:
        """Other harmonics of the same pitch. They tie a note that lacks its fundamental to one that has it."""
        if not self.settings.distortion_share:
            return patches
        tones = combination_tones(patches, gamma) + self._uniform(patches, *DISTORTION_DB)
        return summed(patches, tones, self._uniform(patches, 0, 1) < self.settings.distortion_share)

    def equalise(self, patches: Tensor) -> Tensor:
        """A random curve, fine enough to reorder the partials: no one of them can stand for the pitch."""
        knots = self._normal(len(patches), 1, self.settings.eq_knots) * self.settings.eq_db
        tilt = self._normal(len(patches), 1, 1) * self.settings.tilt_db_per_octave
        octaves = (torch.arange(N_BINS, device=self.device) - N_BINS // 2) / BINS_PER_OCTAVE
        curve = F.interpolate(knots, N_BINS, mode="linear", align_corners=True) + tilt * octaves
        return torch.where(patches > SILENCE_DB, patches + curve, patches)

    def cut_low(self, patches: Tensor) -> Tensor:
        """What a small microphone does: the lowest partials go, up to somewhere near the strongest."""
        if not self.settings.low_cut_share:
            return patches
        edge = patches.amax(1).argmax(1).view(-1, 1, 1) + self._uniform(patches, *LOW_CUT_BINS)
        octaves_under = (edge - torch.arange(N_BINS, device=self.device)).clamp(min=0) / BINS_PER_OCTAVE
        slope = self._uniform(patches, *LOW_CUT_DB_PER_OCTAVE)
        is_cut = self._uniform(patches, 0, 1) < self.settings.low_cut_share
        return (patches - slope * is_cut * octaves_under).clamp(min=SILENCE_DB)

    def add_rumble(self, patches: Tensor, gamma: float) -> Tensor:
        """Loud, dull noise, such as wind. Its peaks are as wide as partials, and would pass for a low fundamental."""
        if not self.settings.rumble_share:
            return patches
        with full_precision(patches):
            power = (self._normal(2, *patches.shape) @ _overlap(gamma, self.device)).square().mean(0)
        octaves = torch.arange(N_BINS, device=self.device) / BINS_PER_OCTAVE
        rumble = 10 * power.log10() + octaves * self._uniform(patches, *RUMBLE_DB_PER_OCTAVE)
        rumble += mean_power_db(patches) - mean_power_db(rumble) - self._uniform(patches, *RUMBLE_UNDER_DB)
        return summed(patches, rumble, self._uniform(patches, 0, 1) < self.settings.rumble_share)


def broaden(patches: Tensor, shifts: Tensor, gamma: float) -> Tensor:
    """Widen the peaks of transposed patches to what a variable Q gives at their new, lower bins.

    Without this, a network trained on a violin never sees what a bass looks like.
    """
    if gamma == 0:
        return patches
    blur = torch.stack([_blur(shift, gamma, patches.device) for shift in shifts.clamp(max=0).tolist()])
    with full_precision(patches):
        return 10 * (10 ** (patches / 10) @ blur).log10()


@cache
def _blur(shift: int, gamma: float, device: torch.device) -> Tensor:
    bins = torch.arange(N_BINS, device=device, dtype=torch.float32)
    here, there = _peak_variance(bins, gamma), _peak_variance(bins - shift, gamma)
    missing = (here - there).clamp(min=1e-3).unsqueeze(1)
    spread = (-((bins - bins.unsqueeze(1)) ** 2) / (2 * missing)).softmax(1)
    return spread * (here / there).sqrt().unsqueeze(1)  # peaks keep their height


@cache
def _overlap(gamma: float, device: torch.device) -> Tensor:
    """How much each bin hears of the noise at the others."""
    bins = torch.arange(N_BINS, device=device, dtype=torch.float32)
    return F.normalize((-((bins - bins.unsqueeze(1)) ** 2) / (4 * _peak_variance(bins, gamma))).exp(), dim=0)


def _peak_variance(bins: Tensor, gamma: float) -> Tensor:
    return (HANN_WIDTH_BINS * (1 + gamma / (BANDWIDTH * bins_to_hz(bins)))) ** 2


def summed(patches: Tensor, others: Tensor, is_added: Tensor) -> Tensor:
    return 10 * (10 ** (patches / 10) + is_added * 10 ** (others / 10)).log10()
