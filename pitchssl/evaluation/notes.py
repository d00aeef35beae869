"""Note labels, and mir_eval's scores for notes.

`note_F1` needs an onset within 50 ms and a pitch within 50 cents. `with_offsets` also needs the end within 50 ms or
a fifth of the note's length.
"""

import csv
import re
import warnings
from pathlib import Path

import numpy as np
from mir_eval.transcription import match_notes

from pitchssl.audio.files import read_text
from pitchssl.audio.grid import midi_to_hz
from pitchssl.evaluation.cells import NUMBER, LabelError, Row, decimal_mark, number_in, table
from pitchssl.tracking.notes import Note

NOTE_METRICS = {"note_F1": None, "with_offsets": 0.2}
ONSET_SECONDS = 0.05
MOST_BYTES, NOTES_AT_ONCE = 16 << 20, 500
NAMES = {
    "start": r"start|onset|begin|^time|^on$",
    "end": r"end|offset|stop|^off$",
    "duration": r"dur|length",
    "hz": r"freq|hz|f0",
    "midi": r"midi|semi_?tone|^key$",
    "pitch": r"pitch",
}
OTHER_UNITS = re.compile(r"(?<![a-z])(ms|msec|millisec\w*|samples?|frames?|ticks?|beats?|cents?|khz)(?![a-z])", re.I)


def read_notes(path: Path) -> np.ndarray:
    """Rows of start and end in seconds, and Hz, in order of time."""
    try:
        return _parsed(*table(read_text(path, most_bytes=MOST_BYTES), "start,end,hz"))
    except (LabelError, csv.Error) as error:
        raise LabelError(f"{path}: {error}") from None


def score_notes(reference: np.ndarray, notes: list[Note]) -> dict[str, float | None]:
    found = np.reshape([(note.start, note.end, note.frequency) for note in notes], (-1, 3))
    # mir_eval compares every pair, so a long recording is cut where no match can cross.
    starts = np.sort(np.r_[reference[:, 0], found[:, 0]])
    cuts = starts[1:][np.diff(starts) > 1.01 * ONSET_SECONDS][NOTES_AT_ONCE::NOTES_AT_ONCE]
    parts = list(zip(*(np.split(one, np.searchsorted(one[:, 0], cuts)) for one in (reference, found)), strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            name: 200 * sum(_matches(true, ours, ratio) for true, ours in parts) / len(starts)
            for name, ratio in NOTE_METRICS.items()
        }


def _matches(reference: np.ndarray, found: np.ndarray, offset_ratio: float | None) -> int:
    columns = (reference[:, :2], reference[:, 2], found[:, :2], found[:, 2])
    return len(match_notes(*columns, ONSET_SECONDS, offset_ratio=offset_ratio))


def _parsed(header: list[str], rows: list[Row]) -> np.ndarray:
    columns = _columns(header, rows)
    decimal = decimal_mark(*([cells[column] for _, cells in rows] for column in columns.values()))
    values = {name: np.array([number_in(row, column, decimal) for row in rows]) for name, column in columns.items()}
    start = values["start"]
    end = values["end"] if "end" in values else start + values["duration"]
    hz = midi_to_hz(values["midi"].clip(max=200)) if "midi" in values else values["hz"]
    if (wrong := ~((start >= 0) & (end > start) & (hz >= 8) & (hz < 20_000))).any():
        raise LabelError(
            f"line {rows[wrong.argmax()][0]}: a note needs a start from 0 s up, a later end, and a pitch in Hz. "
            "For another order, name the columns start, end or duration, and frequency or midi"
        )
    is_named = "midi" in values or any(re.search(NAMES["hz"], name, re.I) for name in header)
    if not is_named and len(np.unique(hz)) > 2 and hz.max() < 128 and (hz % 1 == 0).all():
        raise LabelError("its pitches could be Hz or MIDI numbers; name the columns start, end, and hz or midi")
    return np.c_[start, end, hz][np.argsort(start, kind="stable")]


def _columns(header: list[str], rows: list[Row]) -> dict[str, int]:
    """By their names if the header gives all three, or else in the order start, end, Hz."""
    named: dict[str, int] = {}
    for column, title in enumerate(header[: len(rows[0][1])]):
        if name := next((name for name, pattern in NAMES.items() if re.search(pattern, title, re.I)), None):
            named.setdefault(name, column)
    length, pitch = (
        next((one for one in kind if one in named), "") for kind in (("end", "duration"), ("hz", "midi", "pitch"))
    )
    if "start" in named and length and pitch:
        if unit := OTHER_UNITS.search(" ".join(header[named[name]] for name in ("start", length, pitch))):
            raise LabelError(f"its header gives the unit {unit[0]!r}; notes must be in seconds, and Hz or MIDI numbers")
        return {"start": named["start"], length: named[length], "midi" if pitch == "midi" else "hz": named[pitch]}
    numeric = [one for one in range(len(rows[0][1])) if any(NUMBER.fullmatch(cells[one]) for _, cells in rows)]
    if len(numeric) != 3:
        raise LabelError(
            f"has {len(numeric)} columns of numbers, where notes need three: start, end and Hz. If it has more, name "
            "those three; if commas are both delimiters and decimal marks, save it with semicolons"
        )
    titles = [header[one] for one in numeric if one < len(header) <= len(rows[0][1])]
    if unit := OTHER_UNITS.search(" ".join(titles)):
        raise LabelError(f"its header gives the unit {unit[0]!r}; notes must be in seconds, and Hz or MIDI numbers")
    second = "duration" if named.get("duration") == numeric[1] else "end"
    return dict(zip(("start", second, "midi" if named.get("midi") == numeric[2] else "hz"), numeric, strict=True))
