"""The temporal pitch network: convolutions over pitch and time.

Activations are (batch, channels, semitones, strides), and a stride is three frames. The early
logits need no later stride; the late ones wait for WAIT_STRIDES more.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.networks.memory import Memory
from pitchssl.networks.temporal.pitch import BINS_PER_SEMITONE, SEMITONES, STRIDE_FRAMES, conv

NARROW, WIDE, PER_PARTIAL = 16, 32, 8
TRAIL_STRIDES = (7, 80)  # about a room's tail, and about the background
AHEAD_DILATIONS = (1, 2, 3)
WAIT_STRIDES = sum(AHEAD_DILATIONS)

# Where a candidate's harmonics and its rivals' lie, in semitones.
OCTAVES = range(-12, 37, 12)  # 1/2 1 2 4 8
FIFTHS = range(-5, 44, 12)  # 3/4 3/2 3 6 12
OTHERS = (-2, 16, 34, -7, 28, -19, 38)  # 8/9 5/2 7 2/3 5 1/3 9


class Stem(nn.Module):
    """From bins to semitones. Nothing that leaves it depends on the recording's gain."""

    def __init__(self) -> None:
        super().__init__()
        self.spectra = conv(1 + STRIDE_FRAMES, NARROW, (5, 3), stride=(BINS_PER_SEMITONE, 1), bias=False)
        self.contrasts = conv(len(TRAIL_STRIDES), NARROW, (5, 1), stride=(BINS_PER_SEMITONE, 1))
        self.register = nn.Parameter(torch.zeros(NARROW, SEMITONES, 1))

    def forward(self, spectra: Tensor, peak: Tensor, memory: Memory) -> Tensor:
        now = spectra[:, :1]
        trails = torch.cat([memory.average(now, strides) for strides in TRAIL_STRIDES], dim=1)
        contrasts = self.contrasts(_for_speed(8 * (now / (now + trails)) - 4))
        shapes = self.spectra(_for_speed(memory.extended(spectra, 2))) * (2 / peak).unsqueeze(2)
        return F.relu_(shapes + contrasts + self.register)


class Harmonics(nn.Module):
    """A convolution whose taps lie at harmonic intervals, so that a small network sees five octaves."""

    sources: Tensor

    def __init__(self) -> None:
        super().__init__()
        taps = torch.tensor([*OCTAVES, *FIFTHS, *OTHERS])
        self.margins = (0, 0, -int(taps.min()), int(taps.max()))
        sources = torch.arange(SEMITONES).unsqueeze(1) + taps - taps.min()
        self.register_buffer("sources", sources.flatten(), persistent=False)
        self.squeeze = conv(NARROW, PER_PARTIAL)
        self.mix = conv(PER_PARTIAL, WIDE, (len(taps), 1), stride=(len(taps), 1), padding=0)

    def forward(self, x: Tensor) -> Tensor:
        x = F.relu_(self.squeeze(x))
        if not torch.jit.is_tracing():
            partials = F.pad(x, self.margins).permute(0, 2, 3, 1).index_select(1, self.sources)
            return F.relu_(self.mix(partials.permute(0, 3, 1, 2)))
        # The same sum. ONNX Runtime is quickest with many channels, so shifted copies become channels.
        padded, weight, rungs = F.pad(x, self.margins), self.mix.weight, len(OCTAVES)
        pairs = weight[:, :, : 2 * rungs].reshape(WIDE, 2 * PER_PARTIAL, rungs, 1)
        ladders = self._shifted(padded, (OCTAVES[0], FIFTHS[0]), SEMITONES + OCTAVES[-1] - OCTAVES[0])
        others = F.conv2d(self._shifted(padded, OTHERS, SEMITONES), weight[:, :, 2 * rungs :].reshape(WIDE, -1, 1, 1))
        return F.relu(F.conv2d(ladders, pairs, self.mix.bias, dilation=(OCTAVES.step, 1)) + others)

    def _shifted(self, padded: Tensor, taps: tuple[int, ...], semitones: int) -> Tensor:
        sources = torch.tensor([self.margins[2] + tap + step for tap in taps for step in range(semitones)])
        return padded.index_select(2, sources).reshape(padded.shape[0], PER_PARTIAL * len(taps), semitones, -1)


class Bottleneck(nn.Module):
    """A residual block that looks back."""

    def __init__(self, size: tuple[int, int], dilation: int) -> None:
        super().__init__()
        self.past = (size[1] - 1) * dilation
        self.narrow, self.widen = conv(WIDE, NARROW), conv(NARROW, WIDE, size, 0.3, dilation=(1, dilation))

    def forward(self, x: Tensor, memory: Memory) -> Tensor:
        return F.relu_(self.widen(memory.extended(F.relu_(self.narrow(x)), self.past)) + x)


class Smoother(nn.Module):
    """A residual layer with its shortcut folded into the kernel. With three taps, it waits for `dilation` strides."""

    shortcut: Tensor

    def __init__(self, taps: int, dilation: int) -> None:
        super().__init__()
        self.past, self.conv = (taps - 1) * dilation, conv(NARROW, NARROW, (3, taps), 0.3, dilation=(1, dilation))
        self.register_buffer("shortcut", torch.zeros_like(self.conv.weight), persistent=False)
        self.shortcut[:, :, 1, 1] = torch.eye(NARROW)

    def forward(self, x: Tensor, memory: Memory) -> Tensor:
        weight, window = self.conv.weight + self.shortcut, memory.extended(x, self.past)
        return F.relu_(F.conv2d(window, weight, self.conv.bias, 1, self.conv.padding, self.conv.dilation))


class TemporalPitch(nn.Module):
    """Logits are (batch, frames in a stride * bins in a semitone, semitones, strides)."""

    def __init__(self, n_context: int) -> None:
        super().__init__()
        self.stem, self.partials, self.harmonics = Stem(), Smoother(2, 1), Harmonics()
        self.back = nn.ModuleList([Bottleneck((3, 2), 1), Bottleneck((1, 3), 2)])
        self.narrow, self.context = conv(WIDE, NARROW), nn.Conv1d(n_context, NARROW, 1)
        self.context.weight.data *= 0.2
        self.belief = nn.Parameter(torch.randn(NARROW, 1, 1))
        self.ahead = nn.ModuleList(Smoother(3, dilation) for dilation in AHEAD_DILATIONS)
        self.early_head, self.late_head = (conv(n, STRIDE_FRAMES * BINS_PER_SEMITONE, gain=0.3) for n in (WIDE, NARROW))

    def early(self, spectra: Tensor, peak: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """Features and logits."""
        x = self.harmonics(self.partials(self.stem(spectra, peak, memory), memory))
        for block in self.back:
            x = block(x, memory)
        return x, self.early_head(x)

    def late(self, x: Tensor, logits: Tensor, belief: Tensor, context: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """Second thoughts, from the early features, logits and probabilities, and the voicing network's context."""
        x = F.relu_(self.narrow(x) + self.context(context).unsqueeze(2) + self.belief * belief.sqrt())
        for layer in self.ahead:
            x = layer(x, memory)
        return x, self.late_head(x) + memory.delayed(logits, WAIT_STRIDES)


def _for_speed(x: Tensor) -> Tensor:
    return x if torch.jit.is_tracing() else x.contiguous(memory_format=torch.channels_last)
