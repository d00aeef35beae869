"""Absolute pitch without labels: measure the network's offset on generated tones, and shift the head's kernel by it."""

from dataclasses import dataclass

import numpy as np
import torch

from pitchssl.audio.grid import BINS_PER_OCTAVE, CENTS_PER_BIN, SAMPLE_RATE, hz_to_bins, midi_to_hz
from pitchssl.audio.tones import harmonic_tone
from pitchssl.networks.cqt import CQT
from pitchssl.networks.pitch import PitchNetwork

TONES_HZ = midi_to_hz(np.arange(40.0, 84.0, 0.7))
TILTS = (0.7, 1.0, 1.5)  # partial h has the amplitude h ** -tilt
TOLERANCE_BINS = 50 / CENTS_PER_BIN
LEAST_AGREEMENT, HEALTHY_AGREEMENT = 0.6, 0.9


@dataclass
class Calibration:
    offset_bins: float
    agreement: float  # the share of tones within 50 cents of that offset
    chroma_agreement: float  # the same, forgiving octaves
    own_agreement: float | None = None  # the share of the recordings' clear frames; None if there are too few

    @property
    def collapsed(self) -> bool:
        return (self.chroma_agreement if self.own_agreement is None else self.own_agreement) < LEAST_AGREEMENT

    def describe(self) -> str:
        if self.own_agreement is None:
            return f"only {self.chroma_agreement:.0%} of the calibration tones agree"
        return f"the network agrees with only {self.own_agreement:.0%} of the recordings' clearest frames"


def calibrate_on_tones(network: PitchNetwork, cqt: CQT, store: object = None) -> Calibration:
    calibration = measure_on_tones(network, cqt)
    network.head.shift(-calibration.offset_bins)
    return calibration


def measure_on_tones(network: PitchNetwork, cqt: CQT, store: object = None) -> Calibration:
    """The paper's way has no use for the `store` of training frames."""
    return consensus(tone_offsets(network, cqt))


def tones(seconds: float) -> np.ndarray:
    number = np.arange(1.0, 17)
    return np.stack([harmonic_tone(hz, seconds, number ** -TILTS[i % len(TILTS)]) for i, hz in enumerate(TONES_HZ)])


def tone_offsets(network: PitchNetwork, cqt: CQT) -> np.ndarray:
    """How many bins too high the network hears each tone."""
    frames = cqt.inner(torch.from_numpy(tones(0.02 + 2 * cqt.reach / SAMPLE_RATE)).to(cqt.lowpass.device))[:, :1]
    return np.asarray(
        network.estimate_bins(frames.expand(-1, len(network.settings.context), -1)) - hz_to_bins(TONES_HZ)
    )


def consensus(offsets: np.ndarray, own: np.ndarray | None = None, offset_bins: float | None = None) -> Calibration:
    """From the offsets on tones, and on the recordings if there are any, unless the offset is known."""
    own = np.empty(0) if own is None else own
    offset = commonest(own if len(own) else offsets) if offset_bins is None else offset_bins
    errors = offsets - offset
    own_agreement = agreement(own - offset) if len(own) else None
    return Calibration(offset, agreement(errors), agreement(chroma(errors)), own_agreement)


def chroma(errors_bins: np.ndarray) -> np.ndarray:
    """With octaves forgiven."""
    return (errors_bins + BINS_PER_OCTAVE / 2) % BINS_PER_OCTAVE - BINS_PER_OCTAVE / 2


def commonest(offsets: np.ndarray) -> float:
    """The offset that most share. A median of all could fall between two octaves."""
    neighbours = np.abs(offsets - offsets[:, None]) < TOLERANCE_BINS
    return float(np.median(offsets[neighbours[neighbours.sum(1).argmax()]]))


def agreement(errors_bins: np.ndarray) -> float:
    return float((np.abs(errors_bins) < TOLERANCE_BINS).mean())
