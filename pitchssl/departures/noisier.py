"""Clips for the voicing stage with more of the room's own noise, and the same labels.

The E-step keeps only the notes that stand clear of the noise. From those alone, voicing would learn to miss the rest.
"""

import numpy as np
import torch
from scipy.ndimage import binary_erosion
from torch import Tensor
from torch.nn import functional as F

GAIN_DB = (-3, 9)
AROUND_FRAMES = 100
MARGIN_FRAMES = 8  # around a rest, so that no note's edge is taken for noise


def noisier(levels: Tensor, labels: Tensor, share: float, seed: int) -> Tensor:
    """(clips, frames, bins) in dB, changed in place. A `share` of the clips get the rests of all laid over them."""
    rng, frames = np.random.default_rng(seed), levels.shape[1]
    rests = np.flatnonzero(binary_erosion(~labels.flatten().numpy(), iterations=MARGIN_FRAMES))
    if len(rests) == 0 or share == 0:
        return levels
    noises = levels.flatten(0, 1)[rests]
    for clip in rng.permutation(len(levels))[: int(np.ceil(share * len(levels)))]:
        noise = noises[(rng.integers(len(noises)) + np.arange(frames)) % len(noises)].float() + rng.uniform(*GAIN_DB)
        levels[clip] = 10 * torch.log10(10 ** (levels[clip].float() / 10) + 10 ** (noise / 10))
    return levels


def could_hide_a_note(levels: Tensor, labels: Tensor, masking_db: float) -> Tensor:
    """The rests that come within `masking_db` of the notes around them. EM drops a note under a gust too."""
    if masking_db == 0:
        return torch.zeros_like(labels)
    peaks_db = levels.amax(2).float()
    total_db, share = (
        F.avg_pool1d(one, 2 * AROUND_FRAMES + 1, 1, AROUND_FRAMES) for one in (peaks_db * labels, labels.float())
    )
    return ~labels & (share > 0) & (peaks_db > total_db / share - masking_db)
