"""The kinds of label file. Each reader gives rising times in seconds, Hz with 0 where unvoiced, and remarks."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pitchssl.audio.files import read_text
from pitchssl.audio.grid import midi_to_hz
from pitchssl.evaluation.cells import NUMBER, LabelError, Row, decimal_mark, number_in, plain_table, table

TIME_NAMES = re.compile(r"time|sec|^t$|^s$", re.IGNORECASE)
PITCH_NAMES = re.compile(r"freq|hz|f0|pitch", re.IGNORECASE)
CONFIDENCE_NAMES = re.compile(r"^(?!.*(aperiod|un_?voic|noise)).*(conf|prob|periodicity)", re.IGNORECASE)
VOICED_NAMES = re.compile(r"(?<!un)voic(ed|ing)|^v/?uv$", re.IGNORECASE)
OTHER_UNITS = re.compile(
    r"(?<![a-z])(ms|msec|millisec\w*|samples?|frames?|khz|"
    r"midi|cents?|semi_?tones?|(?<!\d)st|notes?|keys?|bins?|mels?|log\d*|lf0|periods?)(?![a-z])",
    re.IGNORECASE,
)
FLAGS = dict.fromkeys(("true", "t", "yes", "y", "v", "voiced"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "u", "uv", "unvoiced"), 0.0
)
MIR_1K_HOP_SECONDS = 0.02
PTDB_HOP_SECONDS, PTDB_START_SECONDS = 0.01, 0.0217

Contour = tuple[np.ndarray, np.ndarray, list[str]]


def parse(path: Path, text: str) -> Contour:
    if text.lstrip().startswith(("File type", '"ooTextFile')):
        return _pitch_tier(text)
    if text.startswith("ooBinaryFile"):
        raise LabelError("is one of Praat's binary files; save it as a text file")
    if path.suffix.lower() not in (".pv", ".f0") and (plain := plain_table(text)) is not None:
        time, hz = plain[:, 0], plain[:, -1]
        if plain.shape[1] == 2 and (np.diff(time) > 0).all():
            return time, hz.clip(min=0), []
    rows = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    widths = {len(cells) for _, cells in rows}
    if path.suffix.lower() == ".pv" and widths == {1} and all(NUMBER.fullmatch(cells[0]) for _, cells in rows):
        midi = _column(rows, 0)
        if midi.max() > 127:
            raise LabelError(f"line {rows[midi.argmax()][0]}: a .pv file holds MIDI numbers, which end at 127")
        time = (1 + np.arange(len(rows))) * MIR_1K_HOP_SECONDS
        return time, midi_to_hz(midi) * (midi > 0), ["read as MIR-1K's MIDI numbers, 20 ms apart"]
    if path.suffix.lower() == ".f0" and widths == {4}:
        time = PTDB_START_SECONDS + np.arange(len(rows)) * PTDB_HOP_SECONDS
        return time, np.nan_to_num(_column(rows, 0)).clip(min=0), ["read as PTDB-TUG's frames, 10 ms apart"]
    return _delimited(text)


def _delimited(text: str) -> Contour:
    header, rows = table(text)
    time_column, pitch_column, voicing_column = _columns(header, rows)
    decimal = decimal_mark(*([cells[column] for _, cells in rows] for column in (time_column, pitch_column)))
    time, hz = (np.array([number_in(row, column, decimal) for row in rows]) for column in (time_column, pitch_column))
    _check_rising(time, rows)
    if np.isnan(hz).all():
        raise LabelError("its frequency column is empty in every row")
    if voicing_column is None:
        return time, np.where(hz > 0, hz, 0.0), []
    is_voiced, remark = _voicing(header[voicing_column], rows, voicing_column)
    return time, np.where((hz > 0) & is_voiced, hz, 0.0), [remark]


def _columns(header: list[str], rows: list[Row]) -> tuple[int, int, int | None]:
    """Where time, pitch and the optional voicing are."""
    width = len(rows[0][1])
    filled = [column for column in range(width) if any(cells[column] for _, cells in rows)]
    times, pitches, confidences, flags = (
        [column for column, name in enumerate(header) if names.search(name)]
        for names in (TIME_NAMES, PITCH_NAMES, CONFIDENCE_NAMES, VOICED_NAMES)
    )
    pitches = [column for column in pitches if column not in confidences] or pitches
    pitches = [column for column in pitches if column not in flags] or pitches
    if (
        len(times) == len(pitches) == 1
        and times != pitches
        and filled[-1] < len(header)
        and max(times + pitches) < width
    ):
        _check_units(header[times[0]], header[pitches[0]])
        voicing = sorted(
            {*flags, *confidences} & set(filled) - {*times, *pitches}, key=lambda one: (one in confidences, one)
        )
        return times[0], pitches[0], voicing[0] if voicing else None
    # Tony adds a column of remarks.
    filled[2:] = [
        one
        for one in filled[2:]
        if any(NUMBER.fullmatch(cells[one]) or cells[one].lower() in FLAGS for _, cells in rows)
    ]
    if len(filled) > 2:
        number, cells = next(row for row in rows if sum(map(bool, row[1])) > 2 or row is rows[-1])
        raise LabelError(
            f"line {number} has more than two columns ({' | '.join(cells)[:200]}), which is ambiguous. "
            "If commas are both delimiters and decimal marks, save it with semicolons; "
            "otherwise name the columns time and frequency"
        )
    time_column, pitch_column = filled[0], filled[1] if len(filled) == 2 else min(filled[0] + 1, width - 1)
    if len(header) <= width or not any(header[width:]):  # a longer line is a title
        _check_units(*header[time_column : pitch_column + 1])
    return time_column, pitch_column, None


def _check_units(*names: str) -> None:
    for name in names:
        if (unit := OTHER_UNITS.search(name)) and not re.search(r"(?<![a-z])(hz|s|sec|seconds)(?![a-z])", name, re.I):
            raise LabelError(f"its header gives the unit {unit[0]!r}; labels must be in seconds and Hz")


def named_columns(path: Path, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those columns of a table that have exactly these names. Empty cells are NaN."""
    text, found = read_text(path), {}
    try:
        header, rows = table(text) if "confidence" in text[:10_000].lower() else ([], [])
        for column, name in enumerate(map(str.lower, header[: len(rows[0][1])] if rows else ())):
            if name in names and name != "voiced":
                found[name] = _column(rows, column)
    except LabelError as error:
        raise LabelError(f"{path}: {error}") from None
    return found


def _voicing(name: str, rows: list[Row], column: int) -> tuple[np.ndarray, str]:
    decimal = decimal_mark([cells[column] for _, cells in rows])
    words = ((row, row[1][column].lower()) for row in rows)
    values = np.array([FLAGS[word] if word in FLAGS else number_in(row, column, decimal) for row, word in words])
    if (wrong := (values < 0) | (values > 100)).any():
        raise LabelError(f"line {rows[wrong.argmax()][0]}: `{name}` must lie from 0 to 1, or be in per cent")
    threshold = 50 if (values > 1.5).any() else 0.5
    is_flag = np.isin(values[~np.isnan(values)], (0, 1)).all()
    return ~(values <= threshold), f"unvoiced where `{name}` is " + (
        "0 or false" if is_flag else f"{threshold} or less"
    )


def _pitch_tier(text: str) -> Contour:
    """Praat's long, short and spreadsheet forms are the same numbers, with or without names before them."""
    head, found, body = text.partition('PitchTier"')
    if not found or len(head) > 100:
        raise LabelError("is a Praat file, but no PitchTier; convert it with `Down to PitchTier`")
    lines = enumerate(body.split("\n"), 1 + head.count("\n"))
    rows = [
        (number, [word])
        for number, line in lines
        if "[" not in line
        for word in line.partition("!")[0].rpartition("=")[2].split()
    ]
    values = _column(rows, 0)
    if len(values) < 5 or len(values) != 3 + 2 * values[2]:
        raise LabelError("the PitchTier is empty or cut short")
    _check_rising(values[3::2], rows[3::2])
    return values[3::2], np.nan_to_num(values[4::2]).clip(min=0), []


def _column(rows: list[Row], column: int) -> np.ndarray:
    decimal = decimal_mark([cells[column] for _, cells in rows])
    return np.array([number_in(row, column, decimal) for row in rows])


def _check_rising(time: np.ndarray, rows: list[Row]) -> None:
    if (wrong := ~(np.diff(time, prepend=-1e-12) > 0)).any():
        raise LabelError(f"line {rows[wrong.argmax()][0]}: times must be seconds, from 0 up, that keep rising")
