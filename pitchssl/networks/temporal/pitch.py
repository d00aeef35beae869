"""The temporal pitch network: convolutions over pitch and time.

Activations are (batch, channels, semitones, strides), and a stride is three frames. The early
logits need no later stride; the late ones wait for WAIT_STRIDES more. Each half is one unbroken chain
of convolutions that remembers only its input, since ONNX Runtime changes the layout at every other operation.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS
from pitchssl.networks.memory import Memory

STRIDE_FRAMES = 3
BINS_PER_SEMITONE = 3
SEMITONES = -(-N_BINS // BINS_PER_SEMITONE)
N_INPUTS, NARROW, WIDE = 6, 16, 32
EARLY_PAST_STRIDES = 8
AHEAD_DILATIONS = (1, 2, 3)
WAIT_STRIDES = sum(AHEAD_DILATIONS)
HABIT_STRIDES = 80

# In semitones. Harmonics 4, 5, 6 and 7 lie about a minor third apart, and octaves repeat them from 1/2 to 14.
CHORD, OCTAVES = range(0, 10, 3), range(-12, 37, 12)


def conv(inputs: int, outputs: int, size: tuple[int, int] = (1, 1), gain: float = 1, **options: object) -> nn.Conv2d:
    """Padded along pitch. Along time, memory supplies the past."""
    layer = nn.Conv2d(inputs, outputs, size, **{"padding": (size[0] // 2, 0), **options})  # type: ignore[arg-type]
    nn.init.kaiming_normal_(layer.weight).data.mul_(gain)
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)
    return layer


class Intervals(nn.Module):
    """A layer whose taps lie at those intervals, so that a small network sees five octaves of harmonics."""

    def __init__(self, inputs: int, outputs: int, semitones: range) -> None:
        super().__init__()
        self.margins = (0, 0, -semitones[0], semitones[-1])
        self.conv = conv(inputs, outputs, (len(semitones), 1), padding=0, dilation=(semitones.step, 1))

    def forward(self, x: Tensor) -> Tensor:
        return F.relu_(self.conv(F.pad(x, self.margins, value=0.0)))  # with a value, ONNX Runtime fuses the two


class Residual(nn.Module):
    """A layer with its shortcut folded into the kernel, at the second tap in time or, if `is_causal`, the last."""

    shortcut: Tensor

    def __init__(self, size: tuple[int, int], dilation: int = 1, is_causal: bool = True) -> None:
        super().__init__()
        self.conv = conv(NARROW, NARROW, size, 0.3, dilation=(1, dilation))
        self.register_buffer("shortcut", torch.zeros_like(self.conv.weight), persistent=False)
        self.shortcut[:, :, size[0] // 2, -1 if is_causal else 1] = torch.eye(NARROW)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.conv.weight + self.shortcut
        return F.relu_(F.conv2d(x, weight, self.conv.bias, 1, self.conv.padding, self.conv.dilation))


class TemporalPitchNetwork(nn.Module):
    """Logits are (batch, frames in a stride * bins in a semitone, semitones, strides)."""

    in_bfloat16 = False  # the two chains alone, and only in a training step

    def __init__(self, n_context: int) -> None:
        super().__init__()
        self.behind = nn.Sequential(
            conv(N_INPUTS, NARROW, (5, 3), stride=(BINS_PER_SEMITONE, 1)),
            nn.ReLU(inplace=True),
            Residual((3, 2)),
            Intervals(NARROW, NARROW, CHORD),
            Intervals(NARROW, WIDE, OCTAVES),
            conv(WIDE, NARROW),
            nn.ReLU(inplace=True),
            Residual((3, 2)),
            Residual((1, 3), dilation=2),
        )
        self.context = nn.Conv1d(n_context, NARROW, 1)
        self.context.weight.data *= 0.2
        self.beliefs = conv(2, NARROW, bias=False)
        sizes = ((3, 3), (1, 3), (1, 3))
        self.ahead = nn.Sequential(*(Residual(*layer, False) for layer in zip(sizes, AHEAD_DILATIONS, strict=True)))
        self.early_head, self.late_head = (conv(NARROW, STRIDE_FRAMES * BINS_PER_SEMITONE, gain=0.3) for _ in range(2))

    def early(self, inputs: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """(batch, N_INPUTS, bins, strides) -> features and logits."""
        x = self._through(self.behind, memory.extended(inputs, EARLY_PAST_STRIDES))
        return x, self.early_head(x)

    def late(self, x: Tensor, belief: Tensor, context: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """Second thoughts, from the early features and probabilities, and the voicing network's context."""
        habit = memory.average(belief, HABIT_STRIDES)  # high where a pitch never rests, as an engine's
        x = x + self.context(context).unsqueeze(2) + self.beliefs((torch.cat([belief, habit], dim=1) + 1e-6).sqrt())
        x = self._through(self.ahead, memory.extended(x, 2 * WAIT_STRIDES))
        return x, self.late_head(x)

    def _through(self, chain: nn.Module, x: Tensor) -> Tensor:
        if not (self.in_bfloat16 or torch.jit.is_tracing()):
            x = x.contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.in_bfloat16):
            y: Tensor = chain(x)
        return y.float()


def by_frame(logits: Tensor) -> Tensor:
    """-> (batch, frames, bins)."""
    batch = logits.shape[0]  # two plain transpositions are several times quicker than one of five axes
    bins = logits.reshape(batch * STRIDE_FRAMES, BINS_PER_SEMITONE, SEMITONES, -1).transpose(1, 2)
    strides = bins.reshape(batch, STRIDE_FRAMES * SEMITONES * BINS_PER_SEMITONE, -1).transpose(1, 2)
    return strides.reshape(batch, -1, SEMITONES * BINS_PER_SEMITONE)[..., :N_BINS]
