"""The sum and difference tones of a frame's partials, as squaring its sound would give them.

They are all harmonics of the same pitch, and among them is the fundamental, even where a microphone has lost it.
"""

import torch
from torch import Tensor

from pitchssl.audio.grid import BANDWIDTH, BINS_PER_OCTAVE, LOWEST_HZ, N_BINS, SAMPLE_RATE, bins_to_hz

N_STEPS = 4096  # of an even grid up to the Nyquist frequency
STEP_HZ = SAMPLE_RATE / 2 / N_STEPS
FLOOR = 1e-7  # of the peak's power, where rounding begins


def combination_tones(patches: Tensor, gamma: float) -> Tensor:
    """(frames, offsets, bins) in dB, with the same peak as each patch."""
    peak_db = patches.amax((1, 2), keepdim=True)
    bins_hz = bins_to_hz(torch.arange(N_BINS, device=patches.device))
    grid_hz = torch.arange(N_STEPS + 1, device=patches.device) * STEP_HZ
    bandwidths_hz = gamma + BANDWIDTH * bins_hz
    density = 10 ** ((patches - peak_db) / 10) / bandwidths_hz
    autocorrelation = torch.fft.irfft(_read(density, BINS_PER_OCTAVE * (grid_hz / LOWEST_HZ).log2()))
    power = _read(torch.fft.rfft(autocorrelation.square()).real, bins_hz / STEP_HZ).clamp(min=0) * bandwidths_hz
    return peak_db + 10 * (power / power.amax((1, 2), keepdim=True) + FLOOR).log10()


def _read(values: Tensor, places: Tensor) -> Tensor:
    """Between the points of the last axis, and 0 outside it."""
    last = values.shape[-1] - 1
    inside = places.clamp(0, last)
    below = inside.long().clamp(max=last - 1)
    return torch.lerp(values[..., below], values[..., below + 1], inside - below) * (inside == places)
