"""What the temporal networks read from the spectra and from each other. Nothing here is learnt.

Spectra are (batch, windows, bins, strides): a long window on each stride's middle frame, and short ones beside it.
Cues are (batch, channels, strides). Only `hum` depends on the recording's gain.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS, hz_to_bins
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.networks.memory import Memory
from pitchssl.networks.temporal.pitch import BINS_PER_SEMITONE, NARROW, SEMITONES, STRIDE_FRAMES

COMPRESSION = 0.25  # spectra are magnitudes to this power
WINDOWS, BANDS = 3, 9
TAIL_STRIDES, BACKGROUND_STRIDES, TAKE_STRIDES = 7, 80, 400  # the time constants of the averages
QUIETEST_PEAK_DB = -120
OVERTONES = (12, 19, 24, 28, 31)  # semitones
MAINS_HZ = (50, 60, 100, 120, 150, 180)
HUM_UNDER_DB, ALIASES_UNDER_DB = -33, -85


class Belief(NamedTuple):
    """The pitch network's view of a stride's middle frame."""

    bins: Tensor  # (batch, bins in a semitone * semitones, strides) of probabilities
    semitones: Tensor  # (batch, 1, semitones, strides) likewise
    cues: Tensor  # the features there, and how sharp the peak is

    @classmethod
    def of(cls, features: Tensor, logits: Tensor) -> "Belief":
        middle = logits[:, BINS_PER_SEMITONE : 2 * BINS_PER_SEMITONE].detach()
        bins = middle.reshape(middle.shape[0], BINS_PER_SEMITONE * SEMITONES, -1).softmax(1)
        semitones = bins.reshape(middle.shape[0], BINS_PER_SEMITONE, SEMITONES, -1).sum(1, keepdim=True)
        sharpness = [2 * semitones.amax(2), 2 * bins.amax(1, keepdim=True)]
        return cls(bins, semitones, torch.cat([torch.log1p((features * semitones).sum(2)), *sharpness], dim=1))


class Sound(NamedTuple):
    inputs: Tensor  # (batch, channels, bins, strides), for the pitch network
    semitones: Tensor  # (batch, windows, semitones, strides): the spectra's maxima, against their recent peak
    scale: Tensor  # (batch, 1, 1, strides): what made them so
    db: Tensor  # (batch, 1, strides): the strongest partial
    recent_db: Tensor  # (batch, 3, strides): its mean power, with each time constant
    age: Tensor  # (batch, 1, strides): from 0 at the start, toward 1 with the longest of them

    @property
    def take_db(self) -> Tensor:
        return self.recent_db[:, -1:]


class Cues(nn.Module):
    N_OF_FRAMES = WINDOWS * (2 * BANDS + 2) + (WINDOWS - 1) * BANDS
    N_OF_STRIDES = 2 * NARROW + 2 + 4 + 3 + 3 + 7
    N_OF_PITCH = 3 * STRIDE_FRAMES
    heights: Tensor
    bands: Tensor
    combs: Tensor
    mains: Tensor
    moments: Tensor

    def __init__(self) -> None:
        super().__init__()
        semitones = torch.arange(SEMITONES)
        bands = (semitones * BANDS // SEMITONES == torch.arange(BANDS).unsqueeze(1)).float()
        overtones = torch.isin(semitones.unsqueeze(1) - semitones, torch.tensor(OVERTONES)) / len(OVERTONES)
        bins = torch.arange(SEMITONES * BINS_PER_SEMITONE).view(SEMITONES, -1).T.flatten()  # in a belief's order
        offsets = bins - torch.tensor(hz_to_bins(np.array(MAINS_HZ)), dtype=torch.float32).unsqueeze(1)
        is_near = offsets.abs() < 2.5
        tables = {
            "heights": torch.linspace(-1.5, 1.5, N_BINS).view(1, 1, -1, 1),
            "bands": bands / bands.sum(1, keepdim=True),
            "combs": overtones,
            "mains": torch.cat([is_near.float(), offsets * is_near, (bins / 70 - 2).unsqueeze(0)]),
            "moments": torch.stack([torch.ones(N_BINS), torch.arange(N_BINS) - N_BINS // 2], dim=1),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def sound(self, spectra: Tensor, memory: Memory) -> Sound:
        maxima = F.max_pool2d(spectra, (BINS_PER_SEMITONE, 1), ceil_mode=True)
        power = maxima.flatten(1, 2).amax(1, keepdim=True) ** (2 / COMPRESSION)
        now = spectra[:, 0]
        rows = torch.cat([now, power], dim=1)
        (tail, tail_power), (background, background_power) = (
            memory.average(rows, strides).split([N_BINS, 1], dim=1) for strides in (TAIL_STRIDES, BACKGROUND_STRIDES)
        )
        take_power, age = memory.average(torch.cat([power, torch.ones_like(power)], dim=1), TAKE_STRIDES).split(1, 1)
        powers = torch.cat([power, tail_power, background_power, take_power / age], dim=1)
        db, recent_db = (torch.log(powers) * (10 / math.log(10))).split([1, 3], dim=1)
        # Against a peak that sinks by 20 dB a second, so that a tail looks softer than its note.
        scale = (2 * (power + tail_power + 10 ** (QUIETEST_PEAK_DB / 10)) ** (-COMPRESSION / 2)).unsqueeze(1)
        now, trails = now.unsqueeze(1), torch.stack([tail, background], dim=1)
        contrasts = 6 * now / (now + trails) - 3
        inputs = torch.cat([spectra * scale, contrasts, self.heights.expand_as(now)], dim=1)
        return Sound(inputs, maxima * scale, scale, db, recent_db, age)

    def of_frames(self, sound: Sound, belief: Belief, memory: Memory) -> Tensor:
        """Where the sound begins and ends, to the frame: the levels of bands and partials, and the spectral flux."""
        spectra, batch = sound.semitones, sound.semitones.shape[0]
        maxima = spectra.reshape(batch, WINDOWS, BANDS, SEMITONES // BANDS, -1).amax(3)
        combs = (belief.semitones, self.combs @ belief.semitones)
        partials = [(spectra * comb).sum(2, keepdim=True) for comb in combs]
        levels = torch.log(torch.cat([self.bands @ spectra, maxima, *partials], dim=2).clamp(min=0.1))
        # The scale is taken out again, as it changes from one stride to the next.
        short = levels[:, 1:, :BANDS] - torch.log(sound.scale)
        before = torch.cat([memory.delayed(short[:, -1:], 1), short[:, :-1]], dim=1)
        return torch.cat([2 * levels.flatten(1, 2), 2 * torch.tanh(6 * (short - before)).flatten(1, 2)], dim=1)

    def of_strides(self, sound: Sound, features: Tensor, belief: Belief, memory: Memory) -> Tensor:
        """Whose sound it is. A tail shows as a decay, and bleed as a level and a register unlike the player's."""
        mass, moment, height = (self.mains @ belief.bins).split([len(MAINS_HZ), len(MAINS_HZ), 1], dim=1)
        both = torch.cat([height, sound.db - SILENCE_DB], dim=1)
        weight = torch.exp(sound.db * (math.log(10) / 20)) * belief.semitones.amax(2)
        sums = memory.average(torch.cat([both * weight, weight], dim=1), TAKE_STRIDES)
        from_habit = both - sums[:, :2] / sums[:, 2:]  # against the loud, clear notes so far
        change = both - memory.delayed(both, 1)
        cues = [
            belief.cues,
            2 * torch.log1p(features.mean(2)),
            *(height, 3 * from_habit[:, :1].abs(), (from_habit[:, 1:] / 8).clamp(-6, 6), sound.age.sqrt()),
            ((sound.recent_db - sound.db) / 12).clamp(-5, 5),
            *(torch.tanh(change[:, :1] * 30), torch.tanh(change[:, :1].abs() * 5), torch.tanh(change[:, 1:] / 3)),
            hum(mass, moment, sound.db),
        ]
        return torch.cat(cues, dim=1)

    def of_pitch(self, probabilities: Tensor, memory: Memory) -> Tensor:
        """(batch, frames, bins) -> how sure each frame's pitch is, and how it moves."""
        sure, moment = (probabilities.detach().square() @ self.moments).transpose(1, 2).split(1, dim=1)
        bins = moment / sure
        step = bins - memory.delayed(bins, 1)
        cues = torch.cat([3 * sure, 2 * torch.tanh(step), 2 * torch.tanh(step.abs() / 6)], dim=1)
        return cues.reshape(cues.shape[0], 3, -1, STRIDE_FRAMES).transpose(2, 3).flatten(1, 2)


def hum(mass: Tensor, moment: Tensor, db: Tensor) -> Tensor:
    """How closely the pitch sits on the mains' first three harmonics, the same if it is quiet, and if it is faint."""
    closeness = 2 * mass * torch.exp(-4 * (moment / (mass + 1e-6)) ** 2)
    closeness = closeness[:, ::2] + closeness[:, 1::2]
    is_quiet, is_faint = (torch.sigmoid((limit - db) / 2.5) for limit in (HUM_UNDER_DB, ALIASES_UNDER_DB))
    return torch.cat([closeness, closeness * is_quiet, 2 * is_faint], dim=1)
