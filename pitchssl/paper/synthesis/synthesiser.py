"""s(t) = 10 ** g_master * v(t) * sum over h of g_h(t) * sin(phi_h(t))."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE


class HarmonicSynthesiser(nn.Module):
    """Renders the samples from the first frame's centre up to the last's.

    F0 is fixed, so the oscillators are computed once. With sin(a + psi) = sin a cos psi +
    cos a sin psi, and gains that are linear within a hop, a step of the fit is then one product.
    """

    def __init__(self, f0_hz: Tensor, voiced: Tensor, gains: Tensor, start_cycles: float = 0.0) -> None:
        """`f0_hz` and `voiced` are (frames,). `gains`, (harmonics, frames), are where the fit starts."""
        super().__init__()
        self.ramp = torch.arange(HOP_SAMPLES) / HOP_SAMPLES
        hz = torch.lerp(f0_hz[:-1, None].double(), f0_hz[1:, None].double(), self.ramp.double())
        self.gate = torch.where(self.ramp < 0.5, voiced[:-1, None], voiced[1:, None])
        self.cycles = (start_cycles + hz.flatten().cumsum(0) / SAMPLE_RATE).view_as(hz) % 1
        numbers = torch.arange(1, len(gains) + 1)
        phases = 2 * math.pi * self.cycles.float().unsqueeze(2) * numbers
        audible = hz.float().unsqueeze(2) * numbers < SAMPLE_RATE / 2
        self.oscillators = torch.cat([phases.sin() * audible, phases.cos() * audible], dim=2)

        master = gains.max().clamp(min=1e-6)
        relative = (gains / master).clamp(min=1e-6)
        self.pre_gains = nn.Parameter(relative.expm1().log())
        self.phase_offsets = nn.Parameter(-math.pi * numbers * (numbers - 1) / len(gains))  # Schroeder's: low peaks
        self.log_master_gain = nn.Parameter(master.log10())

    @property
    def frame_gains(self) -> Tensor:
        return F.softplus(self.pre_gains)

    def forward(self) -> Tensor:
        return self.render(10**self.log_master_gain * self.frame_gains)

    def render(self, amplitudes: Tensor) -> Tensor:
        """(harmonics, frames), the master gain included -> (samples,)."""
        weights = torch.cat([amplitudes.T * self.phase_offsets.cos(), amplitudes.T * self.phase_offsets.sin()], dim=1)
        ends = torch.stack([weights[:-1], weights[1:]], dim=1) @ self.oscillators.transpose(1, 2)
        return (torch.lerp(ends[:, 0], ends[:, 1], self.ramp) * self.gate).flatten()

    def total_variation(self) -> Tensor:
        return self.frame_gains.diff(dim=1).abs().mean()
