"""The temporal voicing network: a GRU over levels and over what the pitch network sees at its peak.

Values are (batch, channels, strides). Only `_hum` and `_distant` depend on the recording's gain.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS, hz_to_bins
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.networks.memory import Memory
from pitchssl.networks.onsetless import pitch as temporal_pitch
from pitchssl.networks.onsetless.pitch import NARROW, WIDE
from pitchssl.networks.temporal.cues import Belief
from pitchssl.networks.temporal.pitch import BINS_PER_SEMITONE, SEMITONES, STRIDE_FRAMES

COMPRESSION = 0.25  # spectra are magnitudes to this power
WIDTH, CONTEXT = 64, 80
BANDS, BAND_BINS = 9, 30
QUIETEST_PEAK_DB = -120
PEAK_FALLS_DB = (0.6, 0.09, 0.015)  # in a stride: 20, 3 and 0.5 dB a second
RECENT_STRIDES, HABIT_STRIDES = 16, 250
MAINS_HZ = (50, 60, 100, 120, 150, 180)
HUM_UNDER_DB = -33
DISTANT_DB, DISTANT_WIDTH_DB = 27, 11
AHEAD_DILATIONS = (1, 2, 2)
WAIT_STRIDES = sum(AHEAD_DILATIONS)
N_PLACE_FACTS = 4


class Levels(nn.Module):
    """A tail shows as a drop and a decay, and bleed as a level far under the recent peaks."""

    N_CUES = 2 * BANDS * (1 + STRIDE_FRAMES) + len(PEAK_FALLS_DB) + 3
    falls_db: Tensor
    band_means: Tensor

    def __init__(self) -> None:
        super().__init__()
        members = (torch.arange(N_BINS) // BAND_BINS == torch.arange(BANDS).unsqueeze(1)).float()
        self.register_buffer("band_means", members / members.sum(1, keepdim=True), persistent=False)
        self.register_buffer("falls_db", torch.tensor(PEAK_FALLS_DB), persistent=False)

    def forward(self, spectra: Tensor, memory: Memory) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The peak of the last three strides' spectra; the level and its slowest peak, in dB over silence; the cues."""
        maxima = F.max_pool2d(spectra, (BAND_BINS, 1), ceil_mode=True)
        tops = memory.extended(maxima.amax((1, 2)).unsqueeze(1), 2).clamp(min=_compressed(SILENCE_DB))
        peak = F.max_pool1d(tops, 3, 1).clamp(min=_compressed(QUIETEST_PEAK_DB))
        bands = torch.cat([maxima, self.band_means @ spectra], dim=1).flatten(1, 2)
        all_db = torch.log(tops) * (20 / COMPRESSION / math.log(10)) - SILENCE_DB
        db = all_db[..., 2:]
        before = torch.cat([memory.peak(db, self.falls_db), memory.average(db, RECENT_STRIDES)], dim=1)
        rises = db - torch.cat([all_db[..., 1:-1], all_db[..., :-2]], dim=1)
        cues = [
            2 * torch.log(bands / peak).clamp(min=-2.5) + 1,
            (before - db).clamp(-60, 60) / 12,
            torch.tanh(rises / 3),
        ]
        return peak, db, before[:, -2:-1], torch.cat(cues, dim=1)


class TemporalVoicing(nn.Module):
    mains: Tensor
    heights: Tensor

    def __init__(self) -> None:
        super().__init__()
        n_cues = (WIDE + 2) + WIDE + Levels.N_CUES + 3 + len(MAINS_HZ)
        self.inlet, self.gru = nn.Conv1d(n_cues, WIDTH, 1), nn.GRU(WIDTH, CONTEXT)
        self.early_head = nn.Sequential(nn.Conv1d(CONTEXT + WIDTH, 48, 1), nn.ReLU(), nn.Conv1d(48, STRIDE_FRAMES, 1))
        self.place_head = nn.Conv1d(CONTEXT, N_PLACE_FACTS, 1)
        self.join = nn.Conv1d(CONTEXT + WIDTH + NARROW + 2, WIDTH, 1)
        self.ahead = nn.ModuleList(nn.Conv1d(WIDTH, WIDTH, 3, dilation=dilation) for dilation in AHEAD_DILATIONS)
        self.late_head = nn.Conv1d(WIDTH, STRIDE_FRAMES, 1)
        bins = torch.arange(SEMITONES * BINS_PER_SEMITONE).view(SEMITONES, -1).T.flatten()
        offsets = bins - torch.tensor(hz_to_bins(np.array(MAINS_HZ)), dtype=torch.float32).unsqueeze(1)
        is_near = offsets.abs() < 2.5
        self.register_buffer("mains", torch.cat([is_near.float(), offsets * is_near]), persistent=False)
        self.register_buffer("heights", torch.linspace(-2, 2, SEMITONES).unsqueeze(0), persistent=False)
        self.usual_peak_db: float | None = None

    def expect(self, usual_peak_db: float) -> None:
        """Give it a cue for how loud one player is. The cue has no effect until it is trained."""
        if self.usual_peak_db is None:
            self.distant = nn.Parameter(torch.zeros(WIDTH), requires_grad=False)
        self.usual_peak_db = usual_peak_db

    def listen(
        self, features: Tensor, belief: Belief, db: Tensor, loudest_db: Tensor, levels: Tensor, memory: Memory
    ) -> tuple[Tensor, Tensor]:
        """The context, which sums up all that has been heard, and that together with the present."""
        everything = 2 * torch.log1p(features.mean(2))
        cues = [belief.cues, everything, levels, self._habits(belief, db, memory), self._hum(belief, db)]
        now = self.inlet(torch.cat(cues, dim=1))
        now = F.relu(now if self.usual_peak_db is None else now + self._distant(loudest_db, self.usual_peak_db))
        context, last = self.gru(now.permute(2, 0, 1), memory.recall(now, 1, now.shape[0], CONTEXT))
        memory.keep(last)
        context = context.permute(1, 2, 0)
        return context, torch.cat([context, now], dim=1)

    def late(self, heard: Tensor, belief_cues: Tensor, memory: Memory) -> Tensor:
        """The belief is the late one, so `heard` waits for it."""
        x = F.relu(self.join(torch.cat([memory.delayed(heard, temporal_pitch.WAIT_STRIDES), belief_cues], dim=1)))
        for layer, dilation in zip(self.ahead, AHEAD_DILATIONS, strict=True):
            window = memory.extended(x, 2 * dilation)
            x = window[..., dilation:-dilation] + F.leaky_relu(layer(window))
        return self.late_head(x)

    def heads(self) -> nn.Module:
        """The layers that pitch does not depend on."""
        return nn.ModuleList([self.early_head, self.join, self.ahead, self.late_head])

    def _habits(self, belief: Belief, db: Tensor, memory: Memory) -> Tensor:
        """The pitch, and how far it and the level lie from those of the loud, clear notes so far."""
        height = self.heights @ belief.semitones[:, 0]
        weight = torch.exp((db + SILENCE_DB) * (math.log(10) / 20)) * belief.semitones.amax(2)
        both = torch.cat([height, db], dim=1)
        sums = memory.average(torch.cat([both * weight, weight], dim=1), HABIT_STRIDES)
        distance = both - sums[:, :2] / sums[:, 2:]
        return torch.cat([height, 3 * distance[:, :1].abs(), (distance[:, 1:] / 8).clamp(-6, 6)], dim=1)

    def _distant(self, loudest_db: Tensor, usual_peak_db: float) -> Tensor:
        """Whether all so far has been about as far under the player's level as neighbours are."""
        under_db = usual_peak_db - SILENCE_DB - loudest_db
        return 20 * self.distant.unsqueeze(1) * torch.exp(-(((under_db - DISTANT_DB) / DISTANT_WIDTH_DB) ** 2))

    def _hum(self, belief: Belief, db: Tensor) -> Tensor:
        """How closely the pitch sits on the mains' first three harmonics, and the same only if it is quiet."""
        sums = self.mains @ belief.bins
        mass, moment = sums[:, : len(MAINS_HZ)], sums[:, len(MAINS_HZ) :]
        closeness = 2 * mass * torch.exp(-4 * (moment / (mass + 1e-6)) ** 2)
        closeness = closeness[:, ::2] + closeness[:, 1::2]
        return torch.cat([closeness, closeness * torch.sigmoid((HUM_UNDER_DB - SILENCE_DB - db) / 2.5)], dim=1)


def _compressed(db: float) -> float:
    return float(10 ** (COMPRESSION * db / 20))
