"""The front end of training and prediction alike: a constant- or variable-Q transform in dB.

It is nnAudio's CQT1992v2 with the `convolutional` normalisation, and the tests hold it to that.
By default the low bins are computed from decimated audio. Unlike nnAudio, it exports as a small graph.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import BINS_PER_OCTAVE, HOP_SAMPLES, N_BINS, SAMPLE_RATE, bins_to_hz, window_samples
from pitchssl.audio.sliding import Sliding
from pitchssl.networks.precision import full_precision
from pitchssl.networks.settings import FrontEndSettings

SILENCE_DB = -160.0
SILENT_POWER = 10 ** (SILENCE_DB / 10)
DECIMATION = 4
LOWPASS_REACH, PHASES = 28, 16
BAND_EDGES_HZ = (1200.0, 300.0)  # each lies well inside the pass band of one more decimation
SHORT_LEAD_FRAMES = 4  # short windows can look this much further ahead and still end before the long ones


class CQT(nn.Module):
    """Levels in dB of audio at 16 kHz. `reach` is how far a frame sees each way, in samples.

    With `short_gamma`, a frame is twice as wide: the bins of shorter windows follow the usual ones.
    """

    lowpass: Tensor
    phases: Tensor

    def __init__(self, settings: FrontEndSettings, short_gamma: float | None = None) -> None:
        super().__init__()
        self.settings, self.short_gamma = settings, short_gamma
        windows = [(settings.gamma, 0), (short_gamma, SHORT_LEAD_FRAMES)][: 1 + bool(short_gamma)]
        hz = bins_to_hz(np.arange(N_BINS))
        depths = sum(hz < edge for edge in BAND_EDGES_HZ) * settings.multirate
        self.bands = nn.ModuleList(
            _Band(hz[depths == depth], gamma or 0.0, int(depth), lead, exact=not settings.multirate)
            for gamma, lead in windows
            for depth in np.unique(depths)[::-1]
        )
        self.register_buffer("lowpass", _lowpass(), persistent=False)
        shifted = [F.pad(self.lowpass, (DECIMATION * k, DECIMATION * (PHASES - 1 - k))) for k in range(PHASES)]
        self.register_buffer("phases", torch.cat(shifted), persistent=False)
        self.width, self.depth, self.reach = N_BINS * len(windows), int(np.max(depths)), 0
        for depth in range(self.depth, -1, -1):  # from the lowest rate up, in samples of each rate
            own = max(band.reach + band.lead for band in self.each_band() if band.depth == depth)
            self.reach = max(own, self.reach and self.reach * DECIMATION + LOWPASS_REACH)

    def facts(self) -> dict[str, Any]:
        """Plain values that tell it from any other front end, for model files and cache keys."""
        settings = asdict(self.settings)
        return {name: value for name, value in settings.items() if name != "nnaudio" or value} | {
            "short_gamma": self.short_gamma
        }

    @classmethod
    def from_facts(cls, short_gamma: float | None = None, **settings: Any) -> "CQT":
        return cls(FrontEndSettings(**settings), short_gamma)

    def trace_kernels(self) -> None:
        """Make a traced graph hold the recipe for the kernels, which is a thousandth of their size.

        The exporter would work out a recipe of constants, so each is given one stored number.
        """
        for band in self.each_band():
            band.register_buffer("origin", torch.zeros(()))

    def each_band(self) -> list["_Band"]:
        return [band for band in self.bands if isinstance(band, _Band)]

    def forward(self, audio: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1 + samples // hop, width), with silence all around."""
        with full_precision(audio):
            return self.inner(F.pad(audio, (self.reach, self.reach + 1)))

    def in_blocks(self, blocks: Iterable[np.ndarray]) -> Iterator[Tensor]:
        """The same frames as `forward`, (frames, width) at a time on the CPU, from mono audio of any length."""
        transform = NnAudioCQT().to(self.lowpass.device) if self.settings.nnaudio else self
        for windows in Sliding(transform.reach, HOP_SAMPLES).over(blocks):
            with full_precision(self.lowpass):
                levels = transform.inner(torch.from_numpy(windows).unsqueeze(0).to(self.lowpass.device))
            yield levels[0].cpu()

    def inner(self, audio: Tensor) -> Tensor:
        """Only the frames that lie wholly inside `audio`; the first is centred on `reach`."""
        power = self.powers(audio, [(window, 0) for window in range(self.width // N_BINS)], 1)
        return power.clamp_(min=SILENT_POWER).log_().mul_(10 / np.log(10)).transpose(1, 2)

    def powers(self, audio: Tensor, picks: Sequence[tuple[int, int]], stride: int) -> Tensor:
        """(batch, picks * bins, strides). A pick is a window, 0 or 1, and a frame within each stride of frames."""
        signals, reaches = [audio.unsqueeze(1)], [self.reach]
        for _ in range(self.depth):
            signals.append(self._decimated(signals[-1]))
            reaches.append((reaches[-1] - LOWPASS_REACH) // DECIMATION)
        bands, count = self.each_band(), self.depth + 1
        kernels = {band: band.current_kernels() for band in bands}
        parts = [
            band(signals[band.depth], kernels[band], reaches[band.depth], frame, stride)
            for window, frame in picks
            for band in bands[window * count : (window + 1) * count]
        ]
        return torch.cat(parts, dim=1)

    def _decimated(self, signal: Tensor) -> Tensor:
        """(batch, 1, samples). A convolution with one output channel is slow, so each gives one phase of a block."""
        if not torch.jit.is_tracing():
            return F.conv1d(signal, self.lowpass, stride=DECIMATION)
        spare = DECIMATION * (PHASES - 1)
        blocks = F.conv1d(F.pad(signal, (0, spare)), self.phases, stride=DECIMATION * PHASES)
        count = (signal.shape[2] - 2 * LOWPASS_REACH + DECIMATION - 1) // DECIMATION
        return blocks.transpose(1, 2).reshape(signal.shape[0], 1, -1)[..., :count]


class NnAudioCQT(nn.Module):
    """nnAudio's constant-Q transform, an octave at a time, since it pads all kernels to the length of the longest."""

    def __init__(self) -> None:
        from nnAudio.features import CQT1992v2

        super().__init__()
        options = {"bins_per_octave": BINS_PER_OCTAVE, "center": False, "verbose": False}
        self.octaves = nn.ModuleList(
            CQT1992v2(
                SAMPLE_RATE, HOP_SAMPLES, bins_to_hz(float(low)), n_bins=min(BINS_PER_OCTAVE, N_BINS - low), **options
            )
            for low in range(0, N_BINS, BINS_PER_OCTAVE)
        )
        self.reaches = [cast(int, octave.kernel_width) // 2 for octave in self.octaves]
        self.reach = max(self.reaches)

    def inner(self, audio: Tensor) -> Tensor:
        """As `CQT.inner`."""
        magnitudes = [
            octave(audio[:, self.reach - reach : reach - self.reach - 1], normalization_type="convolutional")
            for octave, reach in zip(self.octaves, self.reaches, strict=True)
        ]
        return (20 * torch.cat(magnitudes, dim=1).log10()).clamp(min=SILENCE_DB).transpose(1, 2)


class _Band(nn.Module):
    """The bins that are computed at one sample rate. `exact` places windows to the half sample as nnAudio does."""

    kernels: Tensor

    def __init__(self, hz: np.ndarray, gamma: float, depth: int, lead_frames: int, exact: bool) -> None:
        super().__init__()
        self.depth = depth
        self.step = DECIMATION**depth
        self.hop = HOP_SAMPLES // DECIMATION**depth
        self.hz, self.lengths = hz[:, None], window_samples(hz[:, None], gamma)
        self.centres = -(self.lengths % 2) / 2 * exact
        self.reach, self.lead = int(self.lengths.max()) // (2 * self.step) + exact, lead_frames * self.hop
        self.register_buffer("kernels", self._kernels(torch.zeros(()).double()), persistent=False)

    def current_kernels(self) -> Tensor:
        return self._kernels(self.get_buffer("origin")) if hasattr(self, "origin") else self.kernels

    def forward(self, signal: Tensor, kernels: Tensor, reach: int, frame: int, stride: int) -> Tensor:
        spare = reach - self.reach
        inside = signal[..., spare + self.lead + frame * self.hop : self.lead - spare or None]
        parts = F.conv1d(inside, kernels, stride=stride * self.hop)
        cosines, sines = (parts * parts).split(len(self.hz), dim=1)
        return cosines + sines

    def _kernels(self, origin: Tensor) -> Tensor:
        """Hann-windowed cosines, then sines, of unit L1 norm: (2 * bins, 1, taps).

        They are worked out in the precision of `origin`. Single is good to -120 dB, and makes a graph quick to load.
        """
        turn, spin, centres, phases = (
            torch.tensor(values, dtype=origin.dtype)
            for values in (
                np.pi / self.lengths,
                2 * np.pi * self.hz / SAMPLE_RATE,
                self.centres,
                [[[np.pi / 2]], [[0]]],
            )
        )
        samples = torch.arange(-self.reach, self.reach + 1) * self.step + origin
        samples = samples - centres if self.centres.any() else samples
        root = torch.sin((samples * turn + torch.pi / 2).clamp(0, torch.pi))
        window = root * root
        tones = torch.sin(samples * spin + phases) * (window / window.sum(1, keepdim=True))
        return tones.float().reshape(2 * len(self.hz), 1, -1)


def _lowpass() -> Tensor:
    taps = np.arange(-LOWPASS_REACH, LOWPASS_REACH + 1)
    kernel = np.sinc(taps / DECIMATION) * np.kaiser(len(taps), 7.9)
    return torch.from_numpy(kernel / kernel.sum()).float().view(1, 1, -1)
