"""Further views of a patch, so that neither a partial nor the background can stand in for the pitch."""

from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.audio.grid import BANDWIDTH, BINS_PER_OCTAVE, N_BINS, bins_to_hz
from pitchssl.config.schema import AugmentSettings
from pitchssl.departures.distortion import combination_tones
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.networks.precision import full_precision
from pitchssl.paper.augmentation import GainAndNoise, transpose
from pitchssl.training.batches import Batch
from pitchssl.training.draws import Draws

HANN_WIDTH_BINS = 0.58  # the standard deviation of a partial's peak in power, at constant Q
LOW_CUT_BINS, LOW_CUT_DB_PER_OCTAVE = (0, 60), (12, 36)
EDGE_BINS, MOST_SHIFT_BINS = 20, 120
MIX_UNDER_DB = (6, 25)
DISTORTION_DB = (-15, 10)
RUMBLE_UNDER_DB, RUMBLE_DB_PER_OCTAVE = (-4, 12), (-9, 0)


class HarderViews(GainAndNoise):
    def __init__(self, settings: AugmentSettings, draws: Draws, extra: Any = None, gamma: float = 0) -> None:
        """`gamma` is the front end's."""
        super().__init__(settings, draws, extra)
        self.gamma = gamma

    def __call__(self, patches: Tensor) -> Tensor:
        return super().__call__(self.mix(self.cut_low(self.equalise(patches, self.draws))))

    def views(self, batch: Batch) -> tuple[Tensor, list[Tensor]]:
        x = batch["patches"]
        shifts = self.draw_shifts(x, self.settings.max_shift_bins)
        same, moved = (self.distort(self.flatten(x, batch.get("background"))) for _ in range(2))
        moved = broaden(transpose(moved, shifts), shifts, self.gamma * self.settings.widen)
        views = [x, self.add_rumble(self(same)), self.add_rumble(self(moved))]
        if (anchors := batch.get("anchor_patches")) is not None:
            views.append(self.equalise(anchors, self.draws.for_rows(len(anchors))))
        return shifts, views

    def draw_shifts(self, patches: Tensor, most_bins: int) -> Tensor:
        """With `keep_peak`, a patch's strongest partial is never pushed off the edge."""
        if not self.settings.keep_peak:
            return super().draw_shifts(patches, most_bins)
        peak = patches.amax(1).argmax(1)
        lowest = (EDGE_BINS - peak).clamp(-most_bins, 0)
        highest = (N_BINS - 1 - EDGE_BINS - peak).clamp(0, most_bins)
        return lowest + (self.draws.uniform(0, 1).flatten() * (highest - lowest + 1)).long()

    def add_noise(self, magnitudes: Tensor, noise_rms: Tensor) -> Tensor:
        """On the powers, it punches no holes down to epsilon."""
        if self.settings.noise_on != "powers":
            return super().add_noise(magnitudes, noise_rms)
        return magnitudes.hypot(noise_rms * self.draws.normal(*magnitudes.shape[1:]))

    def mix(self, patches: Tensor) -> Tensor:
        """Another frame of the batch, more softly: the recording's own noise, or a note as bleed or a tail."""
        if not self.settings.mix_share:
            return patches
        return self.with_quieter(patches, patches.roll(1, 0), MIX_UNDER_DB, self.settings.mix_share)

    def with_quieter(self, patches: Tensor, others: Tensor, under_db: tuple[float, float], share: float) -> Tensor:
        gain_db = _mean_power_db(patches) - _mean_power_db(others) - self.draws.uniform(*under_db)
        return _summed(patches, others + gain_db, self.chance(share))

    def chance(self, share: float) -> Tensor:
        return self.draws.uniform(0, 1) < share

    def flatten(self, patches: Tensor, background: Tensor | None) -> Tensor:
        """Steady noise moves with every transposition, just as a note does. So in some views it is made flat."""
        if background is None or not self.settings.flatten_share:
            return patches
        is_flattened = self.chance(self.settings.flatten_share) & (patches > SILENCE_DB)
        return (patches - is_flattened * (background - background.mean(2, keepdim=True))).clamp(min=SILENCE_DB)

    def distort(self, patches: Tensor) -> Tensor:
        """Other harmonics of the same pitch. They tie a note that lacks its fundamental to one that has it."""
        if not self.settings.distortion_share:
            return patches
        tones = combination_tones(patches, self.gamma) + self.draws.uniform(*DISTORTION_DB)
        return _summed(patches, tones, self.chance(self.settings.distortion_share))

    def equalise(self, patches: Tensor, draws: Draws) -> Tensor:
        """A random curve, fine enough to reorder the partials: no one of them can stand for the pitch."""
        knots = draws.normal(1, self.settings.eq_knots) * self.settings.eq_db
        tilt = draws.normal(1, 1) * self.settings.tilt_db_per_octave
        octaves = (torch.arange(N_BINS, device=patches.device) - N_BINS // 2) / BINS_PER_OCTAVE
        curve = F.interpolate(knots, N_BINS, mode="linear", align_corners=True) + tilt * octaves
        return torch.where(patches > SILENCE_DB, patches + curve, patches)

    def cut_low(self, patches: Tensor) -> Tensor:
        """What a small microphone does: the lowest partials go, up to somewhere near the strongest."""
        if not self.settings.low_cut_share:
            return patches
        edge = patches.amax(1).argmax(1).view(-1, 1, 1) + self.draws.uniform(*LOW_CUT_BINS)
        octaves_under = (edge - torch.arange(N_BINS, device=patches.device)).clamp(min=0) / BINS_PER_OCTAVE
        slope = self.draws.uniform(*LOW_CUT_DB_PER_OCTAVE)
        is_cut = self.chance(self.settings.low_cut_share)
        return (patches - slope * is_cut * octaves_under).clamp(min=SILENCE_DB)

    def add_rumble(self, patches: Tensor) -> Tensor:
        """Loud, dull noise, such as wind. Its peaks are as wide as partials, and would pass for a low fundamental."""
        if not self.settings.rumble_share:
            return patches
        with full_precision(patches):
            overlap = _overlap(self.gamma, patches.device)
            power = torch.stack([self.draws.normal(*patches.shape[1:]) @ overlap for _ in range(2)]).square().mean(0)
        octaves = torch.arange(N_BINS, device=patches.device) / BINS_PER_OCTAVE
        rumble = 10 * power.log10() + octaves * self.draws.uniform(*RUMBLE_DB_PER_OCTAVE)
        return self.with_quieter(patches, rumble, RUMBLE_UNDER_DB, self.settings.rumble_share)


def broaden(patches: Tensor, shifts: Tensor, gamma: float) -> Tensor:
    """Widen the peaks of transposed patches to what a variable Q gives at their new, lower bins.

    Without this, a network trained on a violin never sees what a bass looks like.
    """
    if gamma == 0:
        return patches
    blur = _blurs(gamma, patches.device).index_select(0, -shifts.clamp(max=0))
    with full_precision(patches):
        return 10 * (10 ** (patches / 10) @ blur).log10()


@cache
def _blurs(gamma: float, device: torch.device) -> Tensor:
    """(bins shifted down, bins, bins)."""
    bins = torch.arange(N_BINS, device=device, dtype=torch.float32).unsqueeze(1)
    here = _peak_variance(bins, gamma)
    there = _peak_variance(bins + torch.arange(MOST_SHIFT_BINS + 1, device=device).view(-1, 1, 1), gamma)
    spread = (-((bins - bins.T) ** 2) / (2 * (here - there).clamp(min=1e-3))).softmax(2)
    return spread * (here / there).sqrt()  # peaks keep their height


@cache
def _overlap(gamma: float, device: torch.device) -> Tensor:
    """How much each bin hears of the noise at the others."""
    bins = torch.arange(N_BINS, device=device, dtype=torch.float32)
    return F.normalize((-((bins - bins.unsqueeze(1)) ** 2) / (4 * _peak_variance(bins, gamma))).exp(), dim=0)


def _peak_variance(bins: Tensor, gamma: float) -> Tensor:
    return (HANN_WIDTH_BINS * (1 + gamma / (BANDWIDTH * bins_to_hz(bins)))) ** 2


def _mean_power_db(patches: Tensor) -> Tensor:
    return 10 * (10 ** (patches / 10)).mean(dim=(1, 2), keepdim=True).log10()


def _summed(patches: Tensor, others: Tensor, is_added: Tensor) -> Tensor:
    return 10 * (10 ** (patches / 10) + is_added * 10 ** (others / 10)).log10()
