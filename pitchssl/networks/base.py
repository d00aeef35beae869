"""What every kind of model offers: one step from a chunk of audio and a state to frames and the next state."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from pitchssl.audio.grid import HOP_SAMPLES
from pitchssl.networks.cqt import CQT
from pitchssl.networks.memory import Memory
from pitchssl.tracking.engines import ONSET, OUTPUTS, Timing


class Networks(nn.Module, ABC):
    kind: str
    cqt: CQT
    outputs: tuple[str, ...] = OUTPUTS  # of `step`

    @property
    def has_onsets(self) -> bool:
        return ONSET in self.outputs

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

    def windows(self, audio: Tensor, memory: Memory) -> Tensor:
        """The chunk with enough of the past that the front end gives one frame for each hop."""
        return memory.extended(audio, 2 * self.cqt.reach + 1 - HOP_SAMPLES)
