"""The ResNeXt1D encoder: a stem and three stages of grouped convolutions along frequency.

Activations are (1, channels, positions, frames) with channels last in memory. Frames never mix,
so this is a batch of 1-D signals in the one layout that is fast in both oneDNN and ONNX Runtime.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS, interval_bins

# The harmonics of a candidate pitch, and the places where those of its rivals would lie.
PARTIAL_RATIOS = (1 / 2, 1, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 10)
CHANNELS_PER_PARTIAL = 6
BOTTLENECK = 16


def bin_conv(inputs: int, outputs: int, size: int = 1, stride: int = 1, groups: int = 1) -> nn.Conv2d:
    conv = nn.Conv2d(inputs, outputs, (size, 1), (stride, 1), (size // 2, 0), groups=groups)
    nn.init.kaiming_normal_(conv.weight)
    assert conv.bias is not None
    nn.init.zeros_(conv.bias)
    return conv


class ResNeXtBlock(nn.Module):
    def __init__(self, width: int, groups: int) -> None:
        super().__init__()
        self.split = bin_conv(width, BOTTLENECK)
        self.transform = bin_conv(BOTTLENECK, BOTTLENECK, 5, groups=groups)
        self.merge = bin_conv(BOTTLENECK, width)
        self.merge.weight.data *= 0.2  # start near the identity

    def forward(self, x: Tensor) -> Tensor:
        return F.relu_(self.merge(F.relu_(self.transform(F.relu_(self.split(x))))) + x)


class HarmonicConv(nn.Module):
    """A convolution whose taps lie at PARTIAL_RATIOS, so that a small network sees five octaves."""

    sources: Tensor

    def __init__(self, width: int, stride: int) -> None:
        super().__init__()
        taps = torch.tensor([round(interval_bins(ratio) / stride) for ratio in PARTIAL_RATIOS])
        self.margins = (0, 0, -int(taps[0]), int(taps[-1]))
        positions = torch.arange(0, N_BINS, stride) // stride
        self.register_buffer("sources", (positions.unsqueeze(1) + taps - taps[0]).flatten(), persistent=False)
        self.squeeze = bin_conv(BOTTLENECK, CHANNELS_PER_PARTIAL)
        self.mix = bin_conv(CHANNELS_PER_PARTIAL, width, len(taps), stride=len(taps))
        self.mix.padding = (0, 0)

    def forward(self, x: Tensor) -> Tensor:
        padded = F.pad(F.relu_(self.squeeze(x)), self.margins)
        if torch.jit.is_tracing():  # the same selection; each runtime is quick in its own memory order
            partials = padded.index_select(2, self.sources)
        else:
            partials = padded.permute(0, 2, 3, 1)[0].index_select(0, self.sources).unsqueeze(0).permute(0, 3, 1, 2)
        return F.relu_(self.mix(partials))


class ResNeXt1D(nn.Module):
    """With a stride of 3 it works on semitones, and unfolds them into bins again at the end."""

    def __init__(self, inputs: int, width: int, groups: int, stride: int, harmonic_taps: bool = True) -> None:
        super().__init__()
        first = BOTTLENECK if harmonic_taps else width
        self.stem = bin_conv(inputs, first, 9, stride)
        self.stages = nn.Sequential(
            ResNeXtBlock(first, groups),
            nn.Sequential(HarmonicConv(width, stride) if harmonic_taps else nn.Identity(), ResNeXtBlock(width, groups)),
            ResNeXtBlock(width, groups),
        )
        self.unfold = bin_conv(width, stride)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(frames, inputs, bins) -> salience (frames, bins), and the last stage's activations."""
        x = x.permute(1, 2, 0).unsqueeze(0)
        if not torch.jit.is_tracing():
            x = x.contiguous(memory_format=torch.channels_last)
        features = self.stages(F.relu_(self.stem(x)))
        salience = self.unfold(features).transpose(1, 2).flatten(0, 2)
        return salience[:N_BINS].T, features


class OwnEncoder(nn.Module):
    """Stands in for ResNeXt1D with any module from (frames, inputs, bins) to (frames, width, bins)."""

    def __init__(self, body: nn.Module, width: int) -> None:
        super().__init__()
        self.body, self.salience = body, nn.Conv1d(width, 1, 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        features = self.body(x)
        # Voicing takes the logarithm of the features.
        return self.salience(features)[:, 0], F.relu(features).permute(1, 2, 0).unsqueeze(0)
