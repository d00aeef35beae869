"""The plain values of a track, and of a note."""

from dataclasses import dataclass, field, fields
from typing import Any

NAMES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")


@dataclass(frozen=True, eq=False)
class Columns:
    """One value a frame: NumPy arrays, or tensors on the model's device if the audio was a tensor."""

    time: Any  # seconds, float64
    frequency: Any  # Hz; by default the best guess even where unvoiced
    confidence: Any  # the probability of voicing
    voiced: Any  # confidence > threshold
    loudness: Any = None  # A-weighted dB, on request
    level: Any = None  # unweighted dBFS, which the gate and the notes read
    activations: Any = None  # (frames, bins): the probabilities over pitch bins, on request
    bin_frequencies: Any = None  # (bins,): their Hz
    onset: Any = None  # the probability that a note begins, from the models that have learnt it
    flux: Any = None  # from the others: the spectral flux in dB, which stands in for it
    certainty: Any = None  # the probability that the pitch is within 50 cents, if the frame is voiced
    rests_as: str | None = field(default=None, kw_only=True)  # what the caller chose for `frequency` in rests

    def __len__(self) -> int:
        return len(self.time)

    def columns(self) -> dict[str, Any]:
        """Those that it has."""
        return {name: values for name in COLUMNS if (values := getattr(self, name)) is not None}


COLUMNS = [one.name for one in fields(Columns) if not one.kw_only]


@dataclass(frozen=True)
class Note:
    start: float  # seconds
    end: float
    frequency: float  # Hz, as played
    midi: int  # in the player's own tuning, and as written if they transpose
    velocity: int

    @property
    def name(self) -> str:
        return f"{NAMES[self.midi % 12]}{self.midi // 12 - 1}"
