"""The temporal voicing network, a GRU over the cues, and the heads for voicing and onsets that read it.

Values are (batch, channels, strides), and logits (batch, frames in a stride, strides).
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.networks.memory import Memory
from pitchssl.networks.temporal import pitch as temporal_pitch
from pitchssl.networks.temporal.cues import Cues
from pitchssl.networks.temporal.pitch import NARROW, STRIDE_FRAMES

WIDTH, CONTEXT, HEAD_WIDTH = 96, 80, 48
N_EARLY_CUES = CONTEXT + WIDTH + Cues.N_OF_FRAMES
N_LATE_CUES = NARROW + 2 + Cues.N_OF_PITCH
AHEAD_DILATIONS = (1, 2, 2)
WAIT_STRIDES = sum(AHEAD_DILATIONS)
# Of the mean level so far, under the usual peak. The player's own lies 5 to 12 dB under.
DISTANT_DB, DISTANT_WIDTH_DB = 32, 11
N_PLACE_FACTS = 4


class Head(nn.Module):
    """Logits for each kind of event: early ones at once, and late ones that have waited for the pitch and more."""

    def __init__(self, width: int = HEAD_WIDTH, n_late_cues: int = N_LATE_CUES, n_events: int = 1) -> None:
        super().__init__()
        self.inlet = nn.Conv1d(N_EARLY_CUES, width, 1)
        self.early_outlet = nn.Conv1d(width, n_events * STRIDE_FRAMES, 1)
        self.join = nn.Conv1d(2 * width + n_late_cues, width, 1)
        self.ahead = nn.ModuleList(nn.Conv1d(width, width, 3, dilation=step) for step in AHEAD_DILATIONS)
        self.late_outlet = nn.Conv1d(width, n_events * STRIDE_FRAMES, 1)

    def early(self, cues: Tensor) -> tuple[Tensor, Tensor]:
        """Features and logits."""
        x = F.relu(self.inlet(cues))
        return x, self.early_outlet(x)

    def joined(self, x: Tensor, cues: Tensor, memory: Memory) -> Tensor:
        """The cues are the late pitch network's. The early features are read both at their time and as they are now."""
        return F.relu(self.join(torch.cat([memory.delayed(x, temporal_pitch.WAIT_STRIDES), x, cues], dim=1)))

    def late(self, x: Tensor, cues: Tensor, memory: Memory) -> Tensor:
        x = memory.extended(self.joined(x, cues, memory), 2 * WAIT_STRIDES)
        for layer, dilation in zip(self.ahead, AHEAD_DILATIONS, strict=True):
            x = x[..., dilation:-dilation] + F.leaky_relu(layer(x))
        return self.late_outlet(x)

    def both(self, early_cues: Tensor, late_cues: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """The early and the late logits, by frame."""
        features, early = self.early(early_cues)
        return in_order(early), in_order(self.late(features, late_cues, memory))


def in_order(logits: Tensor) -> Tensor:
    """(batch, frames in a stride, strides) -> (batch, frames)."""
    return logits.transpose(1, 2).flatten(1)


class TemporalVoicingNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.inlet, self.gru = nn.Conv1d(Cues.N_OF_FRAMES + Cues.N_OF_STRIDES, WIDTH, 1), nn.GRU(WIDTH, CONTEXT)
        self.head, self.place_head = Head(), nn.Conv1d(CONTEXT, N_PLACE_FACTS, 1)
        self.usual_peak_db: float | None = None

    def expect(self, usual_peak_db: float) -> None:
        """Give it a cue for how loud one player is. The cue has no effect until it is trained."""
        if self.usual_peak_db is None:
            self.distant = nn.Parameter(torch.zeros(WIDTH), requires_grad=False)
        self.usual_peak_db = usual_peak_db

    def forward(self, of_frames: Tensor, of_strides: Tensor, take_db: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """The context, which sums up all that has been heard, and the early cues of the heads."""
        now = self.inlet(torch.cat([of_frames, of_strides], dim=1))
        now = F.relu(now if self.usual_peak_db is None else now + self._distant(self.usual_peak_db - take_db))
        context, last = self.gru(now.permute(2, 0, 1), memory.recall(now, 1, now.shape[0], CONTEXT))
        memory.keep(last)
        context = context.permute(1, 2, 0)
        return context, torch.cat([context, now, of_frames], dim=1)

    def heads(self) -> nn.Module:
        """The layers that neither pitch nor onsets depend on."""
        return self.head

    def _distant(self, under_db: Tensor) -> Tensor:
        """Whether all so far has been about as far under the player's level as neighbours are."""
        return 20 * self.distant.unsqueeze(1) * torch.exp(-(((under_db - DISTANT_DB) / DISTANT_WIDTH_DB) ** 2))
