"""The stretches of a track whose pitch is most likely to be wrong, for someone to check by ear."""

import csv
import io
from typing import NamedTuple

import numpy as np

from pitchssl.audio.grid import runs_of
from pitchssl.files import spreadsheet_text
from pitchssl.tracking.track import Track

SMOOTHING_SECONDS = 0.05
LEAST_DOUBT = 0.1


class Stretch(NamedTuple):
    doubt: float  # the share of its voiced frames that are expected to be over 50 cents off
    start: float  # seconds
    end: float


def doubtful_stretches(track: Track) -> list[Stretch]:
    """The worst first."""
    track = track.numpy()
    if len(track) < 2:
        return []
    hop, doubt = float(track.time[1] - track.time[0]), (1 - track.certainty) * track.voiced
    window = np.ones(min(round(SMOOTHING_SECONDS / hop), len(track) - 1) | 1)
    is_doubtful = np.convolve(doubt, window, "same") > LEAST_DOUBT * np.convolve(track.voiced, window, "same")
    spans = ((doubt[run].mean(), *track.time[run][[0, -1]]) for run in runs_of(is_doubtful & track.voiced))
    stretches = (Stretch(float(mean), max(first - hop / 2, 0.0), last + hop / 2) for mean, first, last in spans)
    return sorted(stretches, reverse=True)


def review_csv(stretches: dict[str, list[Stretch]]) -> str:
    """Those of all files in one list, the worst first."""
    rows = sorted(((name, one) for name, own in stretches.items() for one in own), key=lambda row: -row[1].doubt)
    text = io.StringIO()
    cells = ([spreadsheet_text(name), f"{one.start:.3f}", f"{one.end:.3f}", f"{one.doubt:.3f}"] for name, one in rows)
    csv.writer(text, lineterminator="\n").writerows([["file", "start", "end", "doubt"], *cells])
    return text.getvalue()
