"""Fitting the synthesiser to one stretch of audio."""

from collections.abc import Callable
from typing import Any

import torch
from auraloss.freq import MultiResolutionSTFTLoss
from torch import Tensor
from torch.nn import functional as F

from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE
from pitchssl.paper.synthesis.synthesiser import HarmonicSynthesiser

SMOOTHNESS = 30.0  # large, as the mean runs over dozens of nearly silent harmonics
WINDOWS = [512, 1024, 2048]
FLOOR = 0.3  # of a magnitude, where the target has an RMS of 1: about 60 dB under a strong partial


class SpectralLoss:
    """The paper's pair: L1 on magnitudes and L2 on their logarithms. auraloss's default is another."""

    def __init__(self) -> None:
        shared: dict[str, Any] = {"fft_sizes": WINDOWS, "win_lengths": WINDOWS, "w_sc": 0, "eps": FLOOR**2}
        shared["hop_sizes"] = [window // 4 for window in WINDOWS]
        self.terms = [
            MultiResolutionSTFTLoss(w_lin_mag=1, w_log_mag=0, mag_distance="L1", **shared),
            MultiResolutionSTFTLoss(w_lin_mag=0, w_log_mag=1, mag_distance="L2", **shared),
        ]

    def __call__(self, prediction: Tensor, target: Tensor) -> Tensor:
        shortfall = max(max(WINDOWS) - len(target), 0)
        pair = [F.pad(audio, (0, shortfall)).view(1, 1, -1) for audio in (prediction, target)]
        return torch.stack([term(*pair) for term in self.terms]).sum()


def partial_amplitudes(audio: Tensor, f0_hz: Tensor, harmonics: int) -> Tensor:
    """(harmonics, frames): the target's own spectrum, read at the multiples of F0."""
    window = torch.hann_window(1024)
    spectra = torch.stft(audio, 4096, HOP_SAMPLES, len(window), window, pad_mode="constant", return_complex=True)
    places = (torch.arange(1, harmonics + 1).unsqueeze(1) * f0_hz * 4096 / SAMPLE_RATE).round().long()
    return spectra.abs().gather(0, places.clamp(max=2048)) * 2 / window.sum()


def fit(
    synthesiser: HarmonicSynthesiser, target: Tensor, steps: int, on_step: Callable[[], object] = lambda: None
) -> float:
    """Returns the final loss. Both signals are scaled by the target's RMS, so level does not matter."""
    spectral_loss, scale = SpectralLoss(), 1 / target.square().mean().sqrt().clamp(min=1e-7)

    def loss() -> Tensor:
        return spectral_loss(synthesiser() * scale, target * scale) + SMOOTHNESS * synthesiser.total_variation()

    groups: list[dict[str, Any]] = [
        {"params": [synthesiser.pre_gains, synthesiser.phase_offsets]},
        {"params": [synthesiser.log_master_gain], "lr": 2e-3},
    ]
    optimizer = torch.optim.Adam(groups, lr=0.08)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
        scheduler.step()
        on_step()
    return loss().item()
