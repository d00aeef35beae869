"""Views that earlier recipes had: other frames mixed in, and shifts that keep the strongest partial in range."""

from torch import Tensor

from pitchssl.audio.grid import N_BINS
from pitchssl.training.augmentation import mean_power_db
from pitchssl.training.departures.augmentation import HarderViews, summed

EDGE_BINS = 20
MIX_UNDER_DB = (6, 25)


class Augmenter(HarderViews):
    def coloured(self, patches: Tensor) -> Tensor:
        return self.mix(super().coloured(patches))

    def shift_limits(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        """A patch's strongest partial is never pushed off the edge."""
        lowest, highest = super().shift_limits(patches)
        if not self.settings.keep_peak:
            return lowest, highest
        peak = patches.amax(1).argmax(1)
        down, up = (EDGE_BINS - peak).clamp(max=0), (N_BINS - 1 - EDGE_BINS - peak).clamp(min=0)
        return down.maximum(lowest), up.minimum(highest)

    def mix(self, patches: Tensor) -> Tensor:
        """Another frame of the batch, more softly: the recording's own noise, or a note as bleed or a tail."""
        if not self.settings.mix_share:
            return patches
        others = patches.roll(1, 0)
        gain_db = mean_power_db(patches) - mean_power_db(others) - self._uniform(patches, *MIX_UNDER_DB)
        return summed(patches, others + gain_db, self._uniform(patches, 0, 1) < self.settings.mix_share)
