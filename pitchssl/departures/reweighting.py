"""Changes to the E-step: noise that drowns tails and bleed, smoothing over time, and a robust scale."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter
from torch import Tensor

from pitchssl.paper.augmentation import GainAndNoise, Views, to_db, to_magnitudes
from pitchssl.paper.reweighting import update
from pitchssl.training.cache import SILENT_UNDER_DB


def drowned(snr_db: float, augment: GainAndNoise, views: Tensor, power_db: Tensor) -> Tensor:
    """Tails and bleed have a pitch too. Noise that is set by the whole recording's power drowns them, and not notes."""
    return to_db(augment.add_noise(to_magnitudes(views), to_magnitudes(power_db - snr_db).view(-1, 1, 1)))


def with_silence_last(score: Callable[[Views], Tensor], centre: int, views: Views) -> Tensor:
    """Digital silence scores infinity, which sets no bound of the scale and gets all of λ."""
    return score(views).masked_fill(views.patches[:, centre].amax(1) <= SILENT_UNDER_DB, np.inf)


def smoothed(sce: np.ndarray, starts: np.ndarray, frames: int) -> np.ndarray:
    """A running median within each recording. One frame's SCE rests on one draw of noise and of shift."""
    return np.concatenate([median_filter(part, frames, mode="nearest") for part in np.split(sce, starts[1:-1])])


def robust_update(weights: np.ndarray, scores: np.ndarray, step: float) -> np.ndarray:
    return update(weights, scores, step, cluster_centres)


def cluster_centres(values: np.ndarray) -> tuple[float, float]:
    """The medians of a low and a high cluster. Unlike min and max, they ignore stray frames."""
    low, high = np.quantile(values, [0.1, 0.9])
    for _ in range(10):
        is_high = values > (low + high) / 2
        if not is_high.any():
            break
        low, high = np.median(values[~is_high]), np.median(values[is_high])
    return float(low), float(high)
