"""Voicing classifiers for a framewise pitch network. Each works in three steps on (batch, frames, values):

`cues` reads single frames, `describe` relates them to the frames before, and `step` turns
descriptions into logits, which come `future` frames late. Training fits `heads` instead, on windows
that hold `past` and `future` frames of context.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS, interval_bins
from pitchssl.networks.memory import Memory
from pitchssl.networks.peaks import read_between

KINDS = ("linear", "context")
LINEAR_GAIN = 4.0
LEVEL_RANGE_DB = 10.0  # how much louder or softer than the training audio a recording may be
WRONG_LABEL_SHARE = 0.3  # a little over the share of the faintest frames that EM keeps on training stems
LIFT_DB = 1000.0  # added to levels that are remembered, so that an empty memory lies under them all


class Voicing(nn.Module, ABC):
    kind = "own"
    past = future = n_features = 0
    label_noise = 0.0  # the share of its pseudo-labels that training takes to be wrong
    level_range_db = 0.0  # training hears each frame up to so much louder or softer

    @property
    def name(self) -> str:
        """For the model file. A subclass of one of ours cannot be rebuilt as that one."""
        return self.kind if type(self).__module__ == __name__ else type(self).__qualname__

    @abstractmethod
    def cues(self, levels: Tensor, bins: Tensor, mass: Tensor, features: Tensor) -> Tensor: ...

    def describe(self, cues: Tensor, present: Tensor, memory: Memory) -> Tensor:
        """`present` is (frames, 1): 1 inside the recording, and 0 before and after."""
        return cues

    def describe_whole(self, cues: Tensor) -> Tensor:
        """Descriptions of a whole recording, padded so that `forward` returns every frame."""
        described = self.describe(cues, torch.ones_like(cues[0, :, :1]), Memory())
        return F.pad(described, (0, 0, self.past, self.future))

    def step(self, described: Tensor, memory: Memory, low_latency: bool) -> Tensor:
        return self(described)

    def heads(self, described: Tensor) -> Tensor:
        """(batch, frames, heads): every logit that training must fit."""
        return self(described).unsqueeze(2)


class FrameVoicing(Voicing):
    """Reads one CQT frame, and nothing of the pitch network."""

    def cues(self, levels: Tensor, bins: Tensor, mass: Tensor, features: Tensor) -> Tensor:
        return self.of_levels(levels)

    def of_levels(self, levels: Tensor) -> Tensor:
        return levels


class OwnVoicing(FrameVoicing):
    """Any module from (..., bins) in dB to (..., 1) logits. The model file keeps only its name and its graph."""

    def __init__(self, body: nn.Module, name: str) -> None:
        super().__init__()
        self.body, self.kind = body, name

    def forward(self, described: Tensor) -> Tensor:
        return self.body(described).squeeze(2)


class LinearVoicing(FrameVoicing):
    """The paper's classifier: one linear layer on the CQT frame."""

    kind = "linear"
    inputs: Callable[[Tensor], Tensor] | None = None

    def __init__(self) -> None:
        super().__init__()
        self.linear = nn.Linear(N_BINS, 1)
        nn.init.zeros_(self.linear.weight)

    def follow_level(self, inputs: Callable[[Tensor], Tensor]) -> None:
        """For a pitch network that knows the level of the training audio, and gives frames over a floor under it."""
        self.inputs, self.label_noise, self.level_range_db = inputs, WRONG_LABEL_SHARE, LEVEL_RANGE_DB

    def of_levels(self, levels: Tensor) -> Tensor:
        return LINEAR_GAIN * self.inputs(levels) if self.inputs else (levels.clamp(min=-90) + 60) / 20

    def forward(self, described: Tensor) -> Tensor:
        return self.linear(described).squeeze(2)


class ContextVoicing(Voicing):
    """Dilated convolutions over the pitch network's view of the note and over relative levels.

    A tail shows as a sudden drop and a decay, and bleed as a level far under the recent peaks.
    No cue depends on absolute level.
    """

    kind = "context"
    PEAK_WINDOWS = (16, 64, 256, 1024, 4096)
    FLOOR_WINDOWS = (128, 2048)
    PAST_DILATIONS = (1, 2, 4, 8, 16, 32)
    FUTURE_DILATIONS = (1, 2, 4, 8)
    PARTIALS = (1, 2, 3, 4, 5, 6)
    BANDS = 9
    N_LEVELS = 3 + len(PARTIALS) + BANDS
    WIDTH = 48

    past = 2 * sum(PAST_DILATIONS)
    future = 2 * sum(FUTURE_DILATIONS)
    nothing: Tensor

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.n_features = n_features
        n_inputs = 2 * self.N_LEVELS + len(self.PEAK_WINDOWS) + len(self.FLOOR_WINDOWS) + 5 + n_features
        self.inlet = nn.Conv1d(n_inputs, self.WIDTH, 1)
        self.register_buffer("nothing", torch.zeros(1, n_inputs, 1), persistent=False)
        self.back, self.ahead = (
            nn.ModuleList(nn.Conv1d(self.WIDTH, self.WIDTH, 3, dilation=d) for d in dilations)
            for dilations in (self.PAST_DILATIONS, self.FUTURE_DILATIONS)
        )
        self.early, self.late = nn.Conv1d(self.WIDTH, 1, 1), nn.Conv1d(self.WIDTH, 1, 1)

    def cues(self, levels: Tensor, bins: Tensor, mass: Tensor, features: Tensor) -> Tensor:
        partials = read_between(levels, bins + levels.new_tensor([interval_bins(number) for number in self.PARTIALS]))
        bands = torch.cat([levels, levels[..., -1:]], dim=2).unflatten(2, (self.BANDS, -1)).amax(3)
        summary = [bands.amax(2, keepdim=True), bands.mean(2, keepdim=True), partials.amax(2, keepdim=True)]
        return torch.cat([*summary, partials, bands, bins, mass, features], dim=2)

    def describe(self, cues: Tensor, present: Tensor, memory: Memory) -> Tensor:
        n = self.N_LEVELS
        loudest, depth = ((LIFT_DB + one) * present.T for one in (cues[..., 0], -cues[..., 1]))
        peaks = _running_maxima(loudest, self.PEAK_WINDOWS, memory) - LIFT_DB
        floors = LIFT_DB - _running_maxima(depth, self.FLOOR_WINDOWS, memory)
        levels, bins, mass = cues[..., :n], cues[..., n : n + 1], cues[..., n + 1 : n + 2]
        relative = torch.cat([levels, peaks, floors], dim=2) - peaks[..., 2:3]
        before = memory.delayed(cues[..., : n + 1].transpose(1, 2), 1).transpose(1, 2)
        change = (cues[..., : n + 1] - before) * memory.delayed(present.T, 1).T
        pitch = [bins / 70 - 2, 4 * mass - 3, -torch.log(1.002 - mass) / 3 - 1]
        movement = [torch.tanh(change / 4), torch.tanh(change[..., n:].abs())]
        described = [relative.clamp(-70, 70) / 20, *movement, *pitch, torch.log1p(cues[..., n + 2 :])]
        return torch.cat(described, dim=2) * present

    def forward(self, described: Tensor) -> Tensor:
        return self._look_ahead(self._look_back(described))

    def step(self, described: Tensor, memory: Memory, low_latency: bool) -> Tensor:
        # Before the start, descriptions are zero and each layer is at rest. Memory holds the difference from that.
        state, rest = F.relu(self.inlet(described.transpose(1, 2))), F.relu(self.inlet(self.nothing))
        layers = [*self.back, *([] if low_latency else self.ahead)]
        for index, (conv, dilation) in enumerate(
            zip(layers, self.PAST_DILATIONS + self.FUTURE_DILATIONS, strict=False)
        ):
            window = memory.extended(state - rest, 2 * dilation) + rest
            state = (state if index < len(self.back) else window[..., : -2 * dilation]) + F.leaky_relu(conv(window))
            rest = rest + F.leaky_relu(conv(rest.repeat(1, 1, 2 * dilation + 1)))
        return (self.early if low_latency else self.late)(state)[:, 0]

    def heads(self, described: Tensor) -> Tensor:
        state = self._look_back(described)
        return torch.stack([self._look_ahead(state), self.early(state)[:, 0, : -self.future]], dim=2)

    def _look_back(self, described: Tensor) -> Tensor:
        state = F.relu(self.inlet(described.transpose(1, 2)))
        for conv, dilation in zip(self.back, self.PAST_DILATIONS, strict=True):
            state = state[..., 2 * dilation :] + F.leaky_relu(conv(state))
        return state

    def _look_ahead(self, state: Tensor) -> Tensor:
        for conv, dilation in zip(self.ahead, self.FUTURE_DILATIONS, strict=True):
            state = state[..., : -2 * dilation] + F.leaky_relu(conv(state))
        return self.late(state).squeeze(1)


def make_voicing(kind: str, n_features: int) -> Voicing:
    if kind not in KINDS:
        raise ValueError(f"unknown voicing model {kind!r}; choose linear or context")
    return LinearVoicing() if kind == "linear" else ContextVoicing(n_features)


def _running_maxima(values: Tensor, windows: tuple[int, ...], memory: Memory) -> Tensor:
    """(batch, frames) -> (batch, frames, windows). Windows are rising powers of two."""
    maxima, width = [], 1
    for window in windows:
        while width < window:
            values, width = torch.maximum(values, memory.delayed(values, width)), 2 * width
        maxima.append(values)
    return torch.stack(maxima, dim=2)
