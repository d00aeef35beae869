"""Whether adapting helped, judged without labels: on imitations of the place that training never heard."""

from dataclasses import dataclass

from pitchssl.adaptation.sequences import SequenceBatch
from pitchssl.adaptation.teacher import label_frames
from pitchssl.audio.grid import CENTS_PER_BIN
from pitchssl.networks.temporal.networks import TemporalNetworks

LEAST_SHARE = 0.05  # of the starting model's errors


@dataclass
class Improvement:
    """Pitch F1, in per cent."""

    before: float
    after: float

    @classmethod
    def on(cls, scenes: SequenceBatch, start: TemporalNetworks, adapted: TemporalNetworks) -> "Improvement":
        return cls(pitch_f1(start, scenes), pitch_f1(adapted, scenes))

    @property
    def is_shown(self) -> bool:
        return self.after - self.before > LEAST_SHARE * (100 - self.before)


def pitch_f1(networks: TemporalNetworks, scenes: SequenceBatch) -> float:
    labels, voiced = label_frames(networks, scenes.levels), scenes.voiced > 0
    right = voiced & (labels.voicing > 0.5) & ((labels.bins - scenes.bins).abs() * CENTS_PER_BIN < 50)
    return float(200 * right.sum() / (voiced.sum() + (labels.voicing > 0.5).sum()).clamp(min=1))
