"""Audacity's labels: a start, an end and a text, which here is a note's name or its Hz."""

import re

import numpy as np

from pitchssl.audio.checks import LONGEST_HOURS
from pitchssl.audio.grid import midi_to_hz
from pitchssl.evaluation.tables import LabelError

LABEL = re.compile(r"(\d+[.,]\d{6})\t(\d+[.,]\d{6})\t(.*)")
NAME = re.compile(r"([A-G])([#♯]?)([b♭]?)(\d)")
HZ = re.compile(r"(0|[1-9]\d{1,3})([.,]\d*)? ?(?=(hz)?$)", re.IGNORECASE)
MOST_OVERLAP_SECONDS = 1


def audacity_notes(lines: list[str]) -> np.ndarray | None:
    """Rows of start, end and Hz. None for any other kind of file."""
    labels = []
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.startswith("\\"):  # which gives the label's band of frequencies
            if not (label := LABEL.fullmatch(line)):
                return None
            start, end = (float(time.replace(",", ".")) for time in label.groups()[:2])
            labels.append((start, end, number, label[3].strip()))
    starts, ends = np.reshape([label[:2] for label in labels], (-1, 2)).T
    latest_ends = np.r_[starts[1:] + MOST_OVERLAP_SECONDS, 3600 * LONGEST_HOURS]
    if not labels or (ends < starts).any() or (ends > latest_ends).any() or (np.diff(starts) < 0).any():
        return None
    return np.c_[starts, ends, [_hz(number, text) for _, _, number, text in labels]]


def _hz(line: int, text: str) -> float:
    if name := NAME.fullmatch(text):
        letter, sharp, flat, octave = name.groups()
        return midi_to_hz(12.0 * (int(octave) + 1) + "C D EF G A B".index(letter) + len(sharp) - len(flat))
    if hz := HZ.match(text):
        return float(hz[0].replace(",", "."))
    raise LabelError(f"line {line}: Audacity's label {text[:50]!r} is neither a note, such as A3, nor a pitch in Hz")
