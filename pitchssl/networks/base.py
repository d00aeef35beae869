"""What every kind of model offers: one step from a chunk of audio and a state to frames and the next state."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from pitchssl.audio.grid import HOP_SAMPLES
from pitchssl.networks.cqt import CQT
from pitchssl.networks.memory import Memory
from pitchssl.tracking.decoding import certainty_of
from pitchssl.tracking.engines import CERTAINTY, CUES, OUTPUTS, Timing
from pitchssl.tracking.second_pass import COLUMNS, revised


class Networks(nn.Module, ABC):
    kind: str
    cqt: CQT

    def __init__(self) -> None:
        super().__init__()
        self.second_pass: Any = None  # a SecondPass, if they have one

    def outputs(self, low_latency: bool) -> tuple[str, ...]:
        """The names of what `step` gives."""
        return OUTPUTS

    @property
    def device(self) -> torch.device:
        return self.cqt.lowpass.device

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Plain values from which the model file rebuilds the modules."""

    @abstractmethod
    def timing(self, low_latency: bool) -> Timing: ...

    @abstractmethod
    def step(
        self, audio: Tensor, span: Tensor, present: Tensor, memory: Memory, low_latency: bool
    ) -> tuple[Tensor, ...]:
        """Hz and confidence, both (batch, frames), and probabilities, (batch, frames, bins); then any other `outputs`.

        `audio` is (batch, frames * hop). `span` is 1 at the bins to search, and `present` at those
        of the front end's frames that lie inside the recording.
        """

    def named(self, results: tuple[Tensor, ...]) -> dict[str, Tensor]:
        """A default step's outputs by name, with a certainty in place of the probabilities."""
        outputs = dict(zip(self.outputs(False), results, strict=True))
        probabilities = outputs.pop("probabilities")
        if CERTAINTY not in outputs:
            outputs[CERTAINTY] = certainty_of(probabilities, results[0], self.timing(False).fraction_bins)
        return outputs

    def heard_whole(self, steps: list[dict[str, Tensor]], n_frames: list[int], timing: Timing) -> Tensor:
        """(3, batch, frames) from time 0 on: Hz, confidence and certainty. Each row is revised alone, to its end."""
        outputs = {name: torch.cat([step[name] for step in steps], dim=1) for name in steps[0]}
        names = ("frequency", "confidence", CERTAINTY)
        columns = torch.stack([outputs[name] for name in names])[..., timing.delay_frames :]
        for row, cues in enumerate(outputs.get(CUES, ())):
            for frames, values in revised(self.second_pass, cues, timing, n_frames[row]):
                columns[:, row, frames] = values.T[[COLUMNS.index(name) for name in names]]
        return columns

    def move_toward(self, other: "Networks", share: float) -> None:
        """In the weights that both have. After training, it keeps what the start knew of other ways to play."""
        theirs = other.state_dict()
        for name, weights in self.state_dict().items():
            if name in theirs and weights.is_floating_point():
                weights.lerp_(theirs[name].to(weights.device), share)

    def windows(self, audio: Tensor, memory: Memory) -> Tensor:
        """The chunk with enough of the past that the front end gives one frame for each hop."""
        return memory.extended(audio, 2 * self.cqt.reach + 1 - HOP_SAMPLES)
