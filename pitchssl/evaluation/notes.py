"""Note labels, and mir_eval's scores for notes.

`note_F1` needs an onset within 50 ms and a pitch within 50 cents. `with_offsets` also needs the end within 50 ms or
a fifth of the note's length.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from mir_eval.transcription import match_notes

from pitchssl.audio.grid import midi_to_hz
from pitchssl.evaluation.audacity import audacity_notes
from pitchssl.evaluation.label_formats import check_units, is_impossible
from pitchssl.evaluation.tables import LabelError, Table, lines_of, read_table
from pitchssl.tracking.columns import Note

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


def read_notes(path: Path) -> np.ndarray:
    """Rows of start and end in seconds, and Hz, in order of time."""
    with lines_of(path, MOST_BYTES) as lines:
        notes = audacity_notes(lines)
        return _parsed(read_table(lines, "start,end,hz")) if notes is None else notes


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


def _parsed(table: Table) -> np.ndarray:
    columns = _columns(table)
    check_units(
        [name for index, name in enumerate(table.header) if index in columns.values()], "seconds, and Hz or MIDI"
    )
    values = {name: table.column(index) for name, index in columns.items()}
    start = values["start"]
    end = values["end"] if "end" in values else start + values["duration"]
    hz = midi_to_hz(values["midi"].clip(max=200)) if "midi" in values else values["hz"]
    table.refuse(
        ~((start >= 0) & (end > start) & (hz > 0)) | is_impossible(hz),
        "a note needs a start from 0 s up, a later end, and a pitch in Hz. "
        "For another order, name the columns start, end or duration, and frequency or midi",
    )
    is_named = "midi" in values or table.named(NAMES["hz"])
    if not is_named and len(np.unique(hz)) > 2 and hz.max() < 128 and (hz % 1 == 0).all():
        raise LabelError("its pitches could be Hz or MIDI numbers; name the columns start, end, and hz or midi")
    return np.c_[start, end, hz][np.argsort(start, kind="stable")]


def _columns(table: Table) -> dict[str, int]:
    """By their names if the header gives all three, or else in the order start, end, Hz."""
    named: dict[str, int] = {}
    for name, pattern in NAMES.items():
        if free := [index for index in table.named(pattern) if index not in named.values()]:
            named[name] = free[0]
    length = "end" if "end" in named or "duration" not in named else "duration"
    pitch = "midi" if "midi" in named and "hz" not in named else "hz"
    found = [named.get("start"), named.get(length), named.get(pitch, named.get("pitch"))]
    columns: list[Any] = table.numeric_columns() if None in found else found
    if len(columns) != 3:
        raise LabelError(
            f"has {len(columns)} columns of numbers, where notes need three: start, end and Hz. If it has more, name "
            "those three; if commas are both delimiters and decimal marks, save it with semicolons"
        )
    return dict(zip(("start", length, pitch), columns, strict=True))
