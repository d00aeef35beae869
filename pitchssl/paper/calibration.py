"""Absolute pitch without labels: measure the network's offset on generated tones, and shift the head's kernel by it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from pitchssl.audio.grid import BINS_PER_OCTAVE, CENTS_PER_BIN, SAMPLE_RATE, hz_to_bins, midi_to_hz
from pitchssl.audio.tones import harmonic_tone
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.networks.precision import full_precision

TONES_HZ = midi_to_hz(np.arange(40.0, 84.0, 0.7))
TILTS = (0.7, 1.0, 1.5)  # partial h has the amplitude h ** -tilt
TOLERANCE_BINS = 50 / CENTS_PER_BIN


@dataclass
class Calibration:
    """The shift that was made, and how the network does after it."""

    offset_bins: float
    agreement: float  # the share of tones within 50 cents
    chroma_agreement: float  # the same, forgiving octaves

    @classmethod
    def of(cls, errors_bins: np.ndarray, offset_bins: float = 0.0) -> "Calibration":
        return cls(offset_bins, agreement(errors_bins), agreement(chroma(errors_bins)))


def calibrate_on_tones(network: PitchNetwork, cqt: CQT, store: object = None) -> Calibration:
    """The paper's way has no use for the `store` of training frames."""
    return shifted_by(commonest(tone_offsets(network, cqt)), network, cqt)


def shifted_by(offset_bins: float, network: PitchNetwork, cqt: CQT) -> Calibration:
    network.head.shift(-offset_bins)
    return Calibration.of(tone_offsets(network, cqt), offset_bins)


def tones(seconds: float) -> np.ndarray:
    number = np.arange(1.0, 17)
    return np.stack([harmonic_tone(hz, seconds, number ** -TILTS[i % len(TILTS)]) for i, hz in enumerate(TONES_HZ)])


def tone_offsets(network: PitchNetwork, cqt: CQT) -> np.ndarray:
    """How many bins too high the network hears each tone."""
    frames = _tone_frames(cqt).expand(-1, len(network.settings.context), -1)
    return np.asarray(network.estimate_bins(frames) - hz_to_bins(TONES_HZ))


@lru_cache(maxsize=2)
def _tone_frames(cqt: CQT) -> Tensor:
    audio = torch.from_numpy(tones(0.02 + 2 * cqt.reach / SAMPLE_RATE)).to(cqt.lowpass.device)
    with full_precision(audio):
        return cqt.inner(audio)[:, :1]


def chroma(errors_bins: np.ndarray) -> np.ndarray:
    """With octaves forgiven."""
    return (errors_bins + BINS_PER_OCTAVE / 2) % BINS_PER_OCTAVE - BINS_PER_OCTAVE / 2


def commonest(offsets: np.ndarray) -> float:
    """The offset that most share. A median of all could fall between two octaves."""
    neighbours = np.abs(offsets - offsets[:, None]) < TOLERANCE_BINS
    return float(np.median(offsets[neighbours[neighbours.sum(1).argmax()]]))


def agreement(errors_bins: np.ndarray) -> float:
    return float((np.abs(errors_bins) < TOLERANCE_BINS).mean())
