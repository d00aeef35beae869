"""What the first pass notes down for the second, once a stride. Nothing here is learnt.

They are kept for the whole recording, so they are few. Levels are in dB over digital silence.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pitchssl.audio.grid import BANDWIDTH, BINS_PER_OCTAVE, N_BINS, bins_to_hz
from pitchssl.networks.cqt import SILENCE_DB, SILENT_POWER
from pitchssl.networks.memory import Memory
from pitchssl.networks.peaks import read_between
from pitchssl.networks.settings import FrontEndSettings
from pitchssl.networks.temporal.cues import COMPRESSION
from pitchssl.networks.temporal.networks import VOICING_WAIT_FRAMES
from pitchssl.networks.temporal.pitch import STRIDE_FRAMES

# As multiples of the pitch: its harmonics, those of the pitches below it, and places where neither has any.
HARMONICS = (1, 2, 3, 4, 5, 6, 8)
PARTIALS = (*HARMONICS, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 5 / 2, 7 / 2, 3 / 4, 5 / 4, 7 / 4)
RIVALS = (1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3)
BANDS = 4
WAIT_STRIDES = VOICING_WAIT_FRAMES // STRIDE_FRAMES


class WholeCues(NamedTuple):
    """Each is (batch, channels, strides)."""

    bins: Tensor  # the pitch of the stride's frames
    logits: Tensor  # of their voicing, onsets and certainty
    last_bin: Tensor  # of the frame before them
    own_db: Tensor  # the pitch's harmonics together
    all_db: Tensor
    other_db: Tensor  # all that lies between those harmonics, and then bands and the short windows
    partials_db: Tensor
    shape: Tensor  # the probabilities of the RIVALS, and where the sound lies

    @classmethod
    def of(cls, cues: Tensor) -> "WholeCues":
        return cls(
            *cues.split([STRIDE_FRAMES, 3 * STRIDE_FRAMES, 1, 1, 1, 5 + BANDS, len(PARTIALS), len(RIVALS) + 3], 1)
        )


class CueTaker(nn.Module):
    partials: Tensor
    rivals: Tensor
    hz: Tensor
    heights: Tensor
    bands: Tensor

    def __init__(self) -> None:
        super().__init__()
        bins = np.arange(N_BINS)
        bands = bins[:, None] * BANDS // N_BINS == np.arange(BANDS)
        tables = {
            "partials": BINS_PER_OCTAVE * np.log2(PARTIALS),
            "rivals": BINS_PER_OCTAVE * np.log2(RIVALS),
            "hz": bins_to_hz(bins),
            "heights": np.stack([np.ones(N_BINS), bins], axis=1),
            "bands": bands / bands.sum(0),
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table, dtype=torch.float32), persistent=False)

    def forward(self, first_pass: Tensor, probabilities: Tensor, spectra: Tensor, memory: Memory) -> Tensor:
        """(batch, strides, cues). `first_pass` is (batch, 4, frames): the pitch's bin, and the three logits."""
        by_stride = first_pass.reshape(first_pass.shape[0], 4, -1, STRIDE_FRAMES).transpose(1, 2).flatten(2)
        last_bin = memory.delayed(by_stride[..., STRIDE_FRAMES - 1], 1).unsqueeze(2)
        pitch = by_stride[..., 1:2]
        short = torch.cat([spectra[:, 1:].amax(2), spectra[:, 1:].mean(2)], dim=1)
        waited = memory.delayed(torch.cat([spectra[:, 0], short], dim=1), WAIT_STRIDES).transpose(1, 2)
        spectrum, short = waited.split([N_BINS, 4], dim=2)

        places = pitch + self.partials
        partials = _power(read_between(spectrum, places) * ((places > -1) & (places < N_BINS)))
        own = partials[..., : len(HARMONICS)].sum(2, keepdim=True)
        power, off = _power(spectrum), self._off_harmonics(bins_to_hz(pitch))
        total, moment = (power @ self.heights + SILENT_POWER).split(1, dim=2)
        other, other_moment = ((power * (off - 2).clamp(0, 1)) @ self.heights + SILENT_POWER).split(1, dim=2)
        powers = torch.cat([own, total, other, _power(spectrum @ self.bands), _power(short), partials], dim=2)
        levels_db = torch.log(powers + SILENT_POWER) * (10 / math.log(10)) - SILENCE_DB

        rivals = read_between(probabilities[:, 1::STRIDE_FRAMES], pitch + self.rivals)
        inharmonicity = (power * off.clamp(max=2)).sum(2, keepdim=True) / total
        centres = (torch.cat([moment / total, other_moment / other], dim=2) - pitch) / BINS_PER_OCTAVE
        shape = [torch.log(1 + 1e4 * rivals) / 3, 3 * inharmonicity, centres]
        return torch.cat([by_stride, last_bin, levels_db, *shape], dim=2)

    def _off_harmonics(self, f0_hz: Tensor) -> Tensor:
        """How far each bin lies from the nearest harmonic, in its own bandwidths."""
        nearest_hz = (self.hz / f0_hz).round().clamp(min=1) * f0_hz
        return (self.hz - nearest_hz).abs() / (BANDWIDTH * self.hz + FrontEndSettings().gamma)


def _power(compressed: Tensor) -> Tensor:
    for _ in range(round(math.log2(2 / COMPRESSION))):  # much quicker than one power
        compressed = compressed * compressed
    return compressed
