"""An example for each place where your own code can go. docs/framework.md says what each takes and gives.

make train INSTR=cello DATA=generated ARGS="em.score=examples/ideas.py:disagreement"
"""

import lightning as L
import numpy as np
import torch
from scipy.signal import stft
from torch import Tensor, nn

from pitchssl.framework import Views


class Dilated(nn.Sequential):
    """network.encoder: (frames, inputs, bins) -> (frames, width, bins). A convolution moves with the pitch."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__(nn.Conv1d(inputs, width, 9, padding="same"))
        for dilation in (12, 7, 1):
            self.extend([nn.GELU(), nn.Conv1d(width, width, 13, padding=6 * dilation, dilation=dilation)])


def tilt(patches: Tensor, generator: torch.Generator) -> Tensor:
    """augment.extra: a brighter or duller tone, by up to 6 dB at either end. Draw only from the generator."""
    slopes = 12 * torch.rand(len(patches), 1, 1, generator=generator, device=patches.device) - 6
    return patches + slopes * torch.linspace(-1, 1, patches.shape[2], device=patches.device)


def entropy(views: Views) -> Tensor:
    """loss.extra: rewards a sharp peak. One value for each frame, which is then multiplied by the frame's weight."""
    return -0.02 * (views.y.softmax(1) * views.y.log_softmax(1)).sum(1)


def disagreement(views: Views) -> Tensor:
    """em.score: the chance that the two views name different pitches. Unlike the SCE, it is bounded."""
    p, p_shifted = views.y_augmented.softmax(1), views.y_shifted.softmax(1)
    sources = (torch.arange(p.shape[1], device=p.device) - views.shifts.unsqueeze(1)) % p.shape[1]
    return 1 - (p.gather(1, sources) * p_shifted).sum(1)


def linear(epoch: int) -> float:
    """em.annealing: λ grows evenly."""
    return epoch / 300


def shrink(weights: np.ndarray, scores: np.ndarray, step: float, quantile: float = 0.05) -> np.ndarray:
    """em.update: a weight shrinks by a share of itself. `em.update.quantile=0.1` sets the last argument."""
    low, high = np.quantile(scores, [quantile, 1 - quantile])
    return weights * np.exp(-step * np.clip((scores - low) / (high - low + 1e-8), 0, 1))


class Loudest(nn.Module):
    """voicing.model: (..., bins) in dB -> (..., 1) logits, from the levels of the strongest bins alone."""

    def __init__(self) -> None:
        super().__init__()
        self.linear = nn.Linear(8, 1)

    def forward(self, levels: Tensor) -> Tensor:
        return self.linear((levels.topk(8).values + 60) / 20)


class TwoLayers(nn.Sequential):
    """voicing.model: a plain network on the whole frame."""

    def __init__(self, hidden: int = 8) -> None:
        super().__init__(nn.Linear(269, hidden), nn.Tanh(), nn.Linear(hidden, 1))


class Freeze(L.Callback):
    """trainer.callbacks: after so many epochs, only the head learns."""

    def __init__(self, after: int) -> None:
        self.after = after

    def on_train_epoch_start(self, trainer: L.Trainer, module: L.LightningModule) -> None:
        module.network.encoder.requires_grad_(trainer.current_epoch < self.after)


def strongest_partial(audio: np.ndarray, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of `make compare`: any tracker. It gives times and Hz, with 0 in rests, and may add a confidence."""
    hz, times, spectra = stft(audio, sample_rate, nperseg=1024, noverlap=864, nfft=8192)
    peaks = np.abs(spectra).max(0)
    return times, hz[np.abs(spectra).argmax(0)] * (peaks > peaks.max() / 30)
