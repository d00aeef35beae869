"""The fundamental of the clearest frames, read from their harmonics without any network.

Nothing in the paper's losses says which partial is the fundamental, and generated tones do not vouch
for another timbre. A sieve on the prime harmonics, after Camacho's SWIPE', does: it is often wrong
on a noisy frame, but seldom on the frames where one candidate stands far above all others.
"""

from functools import cache, lru_cache

import numpy as np
import torch
from scipy.ndimage import morphological_gradient
from torch import Tensor

from pitchssl.audio.grid import BANDWIDTH, BINS_PER_OCTAVE, N_BINS, bins_to_hz
from pitchssl.hashes import source_hash
from pitchssl.training.cache import SILENT_UNDER_DB
from pitchssl.training.frames import FrameStore

SIEVED_HARMONICS = (1, 2, 3, 5, 7, 11, 13)  # with no multiples, a subharmonic gains from one of them at most
TUNING_HARMONICS = (1, 2, 3, 4, 5, 6)
RIVAL_BINS, STEADY_FRAMES = 4, 7
BLOCK_FRAMES = 6000
FLOOR_QUANTILE, DEEPEST_SUBTRACTION_DB = 0.3, 10.0
LOUD_QUANTILE = 0.8
CLEAR_SHARE, LEAST_CLARITY = 0.3, 0.1


@lru_cache(maxsize=1)
def sieve_pitch(store: FrameStore, gamma: float) -> np.ndarray:
    """For each frame of the store, its fundamental as a fractional bin, or NaN unless it is among the clearest."""
    name = f"sieve-{gamma}-{source_hash('departures/sieve', 'torch')}"
    with torch.autocast("cpu", enabled=False):  # it may first be asked for within a step
        read = store.derived(
            name, lambda block: read_pitch(store.levels(block)[:, :N_BINS].float(), gamma), BLOCK_FRAMES
        )
    return clearest(*read.astype(np.float32))


def clearest(bins: np.ndarray, clarity: np.ndarray) -> np.ndarray:
    """A share of the sounding frames."""
    least = np.nanquantile(clarity, 1 - CLEAR_SHARE) if np.isfinite(clarity).any() else 0
    return np.where(clarity > max(least, LEAST_CLARITY), bins, np.nan)


def read_pitch(levels: Tensor, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """(frames, bins) in dB -> each frame's fundamental, and how far it stands above its rivals: NaN in silence."""
    (sieve, widths), sounds = _sieve(gamma), levels.amax(1) > SILENT_UNDER_DB
    if not sounds.any():
        return np.zeros(len(levels), np.float32), np.full(len(levels), np.nan, np.float32)
    floor = levels[sounds][::4].quantile(FLOOR_QUANTILE, dim=0).clamp(max=levels.max() - DEEPEST_SUBTRACTION_DB)
    loudness = (10 ** (levels / 40) - 10 ** (floor / 40)).clamp(min=0) * widths
    strengths, norms = loudness @ sieve, loudness.norm(dim=1)
    best, peaks = strengths.max(1)
    rivals = (strengths * ((torch.arange(N_BINS) - peaks.unsqueeze(1)).abs() > RIVAL_BINS)).amax(1)
    clarity = (best - rivals) / norms.clamp(min=norms[sounds].quantile(LOUD_QUANTILE) + 1e-9)
    bins = _tuned(levels, peaks.float(), gamma).numpy()
    is_steady = morphological_gradient(bins, STEADY_FRAMES) < RIVAL_BINS  # a gust can look like a note for a moment
    return bins, np.where(sounds, clarity.numpy() * is_steady, np.nan)


def _tuned(levels: Tensor, bins: Tensor, gamma: float) -> Tensor:
    """Move each pitch to where its partials peak. Strong and narrow peaks count most."""
    intervals = BINS_PER_OCTAVE * torch.tensor(TUNING_HARMONICS).log2()
    for _ in range(2):
        places = bins.unsqueeze(1) + intervals
        nearest = places.round().long().clamp(1, N_BINS - 2)
        below, here, above = (levels.gather(1, nearest + step) for step in (-1, 0, 1))
        curvature = (2 * here - below - above).clamp(min=1e-3)
        errors = nearest + (above - below) / (2 * curvature) - places
        weights = 10 ** ((here - here.amax(1, keepdim=True)) / 20) * _narrowness(gamma)[nearest] ** 2
        weights = weights * (errors.abs() < 1.5)
        bins = bins + (weights * errors).sum(1) / (weights.sum(1) + 1e-3)
    return bins.clamp(0, N_BINS - 1)


def _narrowness(gamma: float) -> Tensor:
    """A bin's spacing over its bandwidth: 1 at constant Q."""
    spacing_hz = BANDWIDTH * bins_to_hz(torch.arange(N_BINS))
    return spacing_hz / (spacing_hz + gamma)


@cache
def _sieve(gamma: float) -> tuple[Tensor, Tensor]:
    """(bins, candidates), and (bins,) gains that make a broad peak count no more than a narrow one."""
    hz, widths = bins_to_hz(torch.arange(N_BINS)), _narrowness(gamma).sqrt()
    ratios = hz.unsqueeze(1) / hz
    distances = (ratios.unsqueeze(2) - torch.tensor(SIEVED_HARMONICS)).abs()
    lobes = ((distances < 0.25).float() + (distances < 0.75)).sum(2) / 2
    sieve = lobes * torch.cos(2 * torch.pi * ratios) * ratios**0.25 * widths.unsqueeze(1)
    return sieve / sieve.clamp(min=0).norm(dim=0), widths
