"""What a caller may ask of a track."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import TypedDict

from pitchssl.audio.grid import FRAME_RATE
from pitchssl.tracking.decoding import search_span

UNVOICED = ("guess", "zero", "nan", "interpolate")
HIGHEST_FRAME_RATE = 48_000


class LiveKeywords(TypedDict, total=False):
    fmin: float | None
    fmax: float | None
    gate: float | None
    unvoiced: str
    loudness: bool
    activations: bool
    threshold: float


class Keywords(LiveKeywords, total=False):
    hop_length: int | None
    frame_rate: float | None
    viterbi: bool


@dataclass(frozen=True)
class Options:
    fmin: float | None = None  # search only this range, in Hz
    fmax: float | None = None
    gate: float | None = None  # unvoiced under this level, in dBFS
    unvoiced: str | None = None  # what `frequency` holds in rests; by default a guess
    loudness: bool = False  # add A-weighted loudness
    activations: bool = False  # add the probabilities over pitch bins
    hop_length: int | None = None  # frames this many of the caller's samples apart, instead of 10 ms
    frame_rate: float | None = None  # or so many frames a second
    viterbi: bool = False  # smooth the pitch over the whole recording
    threshold: float = 0.5  # voiced where the confidence is above it

    def __post_init__(self) -> None:
        search_span(self.fmin, self.fmax)
        if self.hop_length is not None and not (isinstance(self.hop_length, Integral) and int(self.hop_length) > 0):
            raise ValueError(f"hop_length must be a positive whole number of samples, not {self.hop_length!r}")
        if self.frame_rate is not None and not (
            _is_number(self.frame_rate) and 1e-3 <= self.frame_rate <= HIGHEST_FRAME_RATE
        ):
            raise ValueError(f"frame_rate must be above 0 and at most {HIGHEST_FRAME_RATE}, not {self.frame_rate!r}")
        if self.frame_rate is not None and self.hop_length is not None:
            raise ValueError("give frame_rate or hop_length, not both")
        if self.gate is not None and not (_is_number(self.gate) and self.gate <= 0):
            raise ValueError(f"gate is a level in dBFS, such as -50, and cannot be {self.gate!r}")
        if not (_is_number(self.threshold) and 0 <= self.threshold <= 1):
            raise ValueError(f"threshold is a probability, from 0 to 1, and cannot be {self.threshold!r}")
        if self.unvoiced not in (None, *UNVOICED):
            raise ValueError(f"unvoiced must be one of {', '.join(UNVOICED)}, not {self.unvoiced!r}")

    def frames_per_second(self, sample_rate: int) -> Fraction:
        """Exact, so that an hour at 22,050 Hz has neither drift nor a spare frame."""
        if self.hop_length is not None:
            return Fraction(sample_rate, int(self.hop_length))
        return Fraction(float(self.frame_rate or FRAME_RATE)).limit_denominator(100_000)


class NoteKeywords(TypedDict, total=False):
    tuning: float | None
    transpose: int
    shortest_note: float


class StreamKeywords(LiveKeywords, NoteKeywords):
    pass


@dataclass(frozen=True)
class NoteOptions:
    tuning: float | None = None  # A4 in Hz; by default it is estimated, within a quarter tone of 440
    transpose: int = 0  # semitones from sounding to written pitch: 2 for a trumpet in B flat
    shortest_note: float = 0.05  # seconds

    def __post_init__(self) -> None:
        if self.tuning is not None and not (_is_number(self.tuning) and 220 <= self.tuning <= 880):
            raise ValueError(f"tuning is A4 in Hz, from 220 to 880, and cannot be {self.tuning!r}")
        if not (_is_number(self.transpose) and abs(self.transpose) <= 48 and self.transpose == int(self.transpose)):
            raise ValueError(f"transpose must be a whole number of semitones from -48 to 48, not {self.transpose!r}")
        if not (_is_number(self.shortest_note) and 0 <= self.shortest_note <= 10):
            raise ValueError(f"shortest_note is in seconds, from 0 to 10, and cannot be {self.shortest_note!r}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not math.isnan(value)
