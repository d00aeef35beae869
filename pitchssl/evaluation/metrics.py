"""Scores, by mir_eval, on the reference's own time grid. Rates are in per cent.

`pitch_F1` is twice the frames that are voiced in both and within 50 cents, over the voiced frames of
both; `F1` judges voicing alone. RPA and RCA ignore the voicing decision. `cents` is the mean error
of the frames that RPA counts as right. `ECE` is the expected calibration error of `confidence` over
ten bins. A score that a reference cannot define, such as RPA where nothing is voiced, is None.
"""

import warnings
from collections.abc import Iterable

import numpy as np
from mir_eval import melody

from pitchssl.tracking.track import Track

METRICS = ("RPA", "RCA", "recall", "false_alarm", "F1", "OA", "cents", "ECE", "pitch_F1")
TITLES = {"F1": "voicing_F1"}

Scores = dict[str, float | None]


def align(ref_time: np.ndarray, ref_freq: np.ndarray, track: Track) -> np.ndarray:
    """Rows of reference voicing and cents, then estimated voicing, cents and confidence."""
    est_freq = np.where(track.voiced, track.frequency, -track.frequency).astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of time stamps that were rounded when saved
        rows = melody.to_cent_voicing(ref_time, ref_freq, track.time, est_freq)
    times = np.insert(ref_time, 0, 0) if ref_time[0] > 0 else ref_time  # as mir_eval does
    return np.stack([*rows, np.interp(times, track.time, track.confidence)])


def score(aligned: Iterable[np.ndarray]) -> Scores:
    """Pool the frames of any number of recordings."""
    *frames, confidence = np.hstack(list(aligned))
    ref_voiced, ref_cents, est_voiced, est_cents = frames
    any_voiced, either = ref_voiced.any(), ref_voiced.sum() + est_voiced.sum()
    errors = np.abs(ref_cents - est_cents)[ref_voiced > 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of tracks without voiced frames
        scores = {
            "RPA": 100 * melody.raw_pitch_accuracy(*frames) if any_voiced else None,
            "RCA": 100 * melody.raw_chroma_accuracy(*frames) if any_voiced else None,
            "recall": 100 * melody.voicing_recall(ref_voiced, est_voiced) if any_voiced else None,
            "false_alarm": None if ref_voiced.all() else 100 * melody.voicing_false_alarm(ref_voiced, est_voiced),
            "F1": 200 * (ref_voiced * est_voiced).sum() / either if either else None,
            "OA": 100 * melody.overall_accuracy(*frames),
            "cents": errors[errors < 50].mean() if (errors < 50).any() else None,
            "ECE": calibration_error(confidence, ref_voiced),
            "pitch_F1": 200 * est_voiced[ref_voiced > 0][errors < 50].sum() / either if either else None,
        }
    return {name: None if value is None else float(value) for name, value in scores.items()}


def calibration_error(confidence: np.ndarray, voiced: np.ndarray) -> float:
    bins = np.minimum((confidence * 10).astype(int), 9)
    return float(np.abs(np.bincount(bins, confidence - voiced)).sum() / len(voiced))


def mean_scores(rows: list[Scores]) -> Scores:
    names = dict.fromkeys(name for row in rows for name in row)
    defined = {name: [value for row in rows if (value := row.get(name)) is not None] for name in names}
    return {name: float(np.mean(values)) if values else None for name, values in defined.items()}


def format_score(name: str, value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}" if name == "ECE" else f"{value:.1f}"
