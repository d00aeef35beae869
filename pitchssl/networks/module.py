"""A tracker as an nn.Module, for use inside a training loop."""

import copy
import math
from typing import NamedTuple

import numpy as np
import soxr
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.arrays import as_samples
from pitchssl.audio.checks import AudioError, check_format
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, N_BINS, SAMPLE_RATE
from pitchssl.networks.base import Networks
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.memory import Memory
from pitchssl.networks.precision import full_precision, usual_defaults
from pitchssl.tracking.finishing import blended_hz
from pitchssl.tracking.options import Options


class Tracks(NamedTuple):
    """(batch, frames), with zeros past a recording's end."""

    frequency: Tensor
    confidence: Tensor
    certainty: Tensor
    voiced: Tensor
    n_frames: Tensor  # (batch,)


class TrackerModule(nn.Module):
    """No gradient passes through it, and it has no parameters for an optimiser or a state_dict to pick up.

    It runs in 32 bits on the device of each batch, whatever the precision or mode of the module around it.
    """

    def __init__(self, networks: Networks, sample_rate: int, hop_length: int | None = None) -> None:
        super().__init__()
        check_format("audio", sample_rate)
        self.sample_rate = int(sample_rate)
        self.frame_rate = Options(hop_length=hop_length).frames_per_second(self.sample_rate)
        self._networks = [copy.deepcopy(networks).requires_grad_(False).eval()]  # in a list, so not a submodule

    @torch.no_grad()
    @usual_defaults()
    def forward(self, audio: Tensor, lengths: Tensor | None = None) -> Tracks:
        """`audio` is (batch, samples), and `lengths` says how many samples of each row are not padding."""
        if audio.ndim != 2 or 0 in audio.shape:
            raise AudioError(f"a batch has the shape (recordings, samples), not {tuple(audio.shape)}")
        counts = [audio.shape[1]] * len(audio) if lengths is None else torch.as_tensor(lengths).tolist()
        if np.shape(counts) != (len(audio),) or not all(type(n) is int and 0 < n <= audio.shape[1] for n in counts):
            raise AudioError(f"lengths must be {len(audio)} whole numbers of samples, from 1 to {audio.shape[1]}")
        networks = self._networks[0].to(audio.device)
        rate = self.frame_rate
        at_16k = [round(n * SAMPLE_RATE / self.sample_rate) for n in counts]
        with full_precision(audio):
            sound = _cut(_resampled(as_samples(_cut(audio, counts)), self.sample_rate), at_16k)
            if isinstance(networks, FramewiseNetworks) and len(set(at_16k)) > 1:  # they are told where the end is
                columns = torch.cat([_run(networks, row[None], [n]) for row, n in zip(sound, at_16k, strict=True)], 1)
            else:
                columns = _run(networks, sound, at_16k)
        frames = torch.arange(1 + audio.shape[1] * rate // self.sample_rate) * (rate.denominator * FRAME_RATE)
        last = torch.tensor(at_16k).unsqueeze(1) // HOP_SAMPLES
        before, after = (
            columns.gather(2, (frames // rate.numerator + step).minimum(last).to(audio.device).expand(3, -1, -1))
            for step in (0, 1)
        )
        blend = (frames % rate.numerator / rate.numerator).to(audio.device, torch.float32)
        n_frames = [1 + n * rate // self.sample_rate for n in counts]
        regridded = (blended_hz(before[0], after[0], blend), *before[1:].lerp(after[1:], blend))
        frequency, confidence, certainty = (_cut(column, n_frames) for column in regridded)
        return Tracks(frequency, confidence, certainty, confidence > 0.5, torch.tensor(n_frames, device=audio.device))


def _run(networks: Networks, audio: Tensor, lengths: list[int]) -> Tensor:
    """What `Pipeline` does, without leaving the device: (batch, samples) at 16 kHz -> (3, batch, frames)."""
    timing = networks.timing(False)
    n_frames = 1 + audio.shape[1] // HOP_SAMPLES
    n_fed = math.ceil((n_frames + timing.delay_frames) / timing.stride_frames) * timing.stride_frames
    audio = F.pad(audio, (timing.lead_samples, n_fed * HOP_SAMPLES - timing.lead_samples - audio.shape[1]))
    present = audio.new_zeros(n_fed)
    present[timing.lead_frames :][: 1 + max(lengths) // HOP_SAMPLES] = 1
    chunks = zip(audio.split(timing.chunk_frames * HOP_SAMPLES, 1), present.split(timing.chunk_frames), strict=True)
    memory = Memory()
    steps = []
    for chunk, flags in chunks:
        memory = Memory(memory.state)
        steps.append(networks.named(networks.step(chunk, audio.new_ones(N_BINS), flags, memory, False)))
    return networks.heard_whole(steps, [1 + length // HOP_SAMPLES for length in lengths], timing)[..., :n_frames]


def _resampled(audio: Tensor, rate: int) -> Tensor:
    """By FFT, with the response of soxr's filter, so that the networks hear what `predict` gives them."""
    if rate == SAMPLE_RATE:
        return audio
    period = rate // math.gcd(rate, SAMPLE_RATE)
    size = period * 2 ** math.ceil(math.log2(max((audio.shape[1] + rate // 10) / period, 1)))
    new_size = size * SAMPLE_RATE // rate
    impulse = np.zeros(rate)
    impulse[rate // 2] = 1
    gains = np.abs(np.fft.rfft(soxr.resample(impulse, rate, SAMPLE_RATE), SAMPLE_RATE))  # for each Hz
    spectrum = torch.fft.rfft(audio, size)[:, : new_size // 2 + 1]
    gains = np.interp(np.arange(spectrum.shape[1]) * rate / size, np.arange(len(gains)), gains)
    sound = torch.fft.irfft(spectrum * audio.new_tensor(gains), new_size)[:, : audio.shape[1] * SAMPLE_RATE // rate + 1]
    # An FFT spreads its rounding over digital silence, which some models tell from faint noise.
    has_sound = F.adaptive_max_pool1d(audio.abs(), 1 + audio.shape[1] * FRAME_RATE // rate)
    return sound * (F.interpolate(F.max_pool1d(has_sound, 3, 1, 1)[None], sound.shape[1])[0] > 0)


def _cut(values: Tensor, lengths: list[int]) -> Tensor:
    """With zeros from each row's length on."""
    ends = torch.tensor(lengths, device=values.device).unsqueeze(1)
    return values.masked_fill(torch.arange(values.shape[1], device=values.device) >= ends, 0)
