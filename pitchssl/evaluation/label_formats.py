"""The kinds of file that hold a pitch contour."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, midi_to_hz
from pitchssl.evaluation.audacity import audacity_notes
from pitchssl.evaluation.tables import LabelError, Table, lines_of, read_table

TIME_NAMES, PITCH_NAMES = r"time|sec|^t$|^s$", r"freq|hz|f0|pitch"
CONFIDENCE_NAMES = r"^(?!.*(aperiod|un_?voic|noise)).*(conf|prob|periodicity)"
FLAG_NAMES = r"(?<!un)voic(ed|ing)|^v/?uv$"
OTHER_UNITS = r"ms|msec|millisec\w*|samples?|frames?|ticks?|beats?|khz|cents?"
OTHER_PITCHES = r"midi|semi_?tones?|(?<!\d)st|notes?|keys?|bins?|mels?|log\d*|lf0|periods?"
LOWEST_HZ, HIGHEST_HZ = 10, 10_000
MOST_REPEATED_TIMES = 0.1
MIR_1K_HOP_SECONDS = 0.02
PTDB_HOP_SECONDS, PTDB_START_SECONDS = 0.01, 0.0217


@dataclass
class Contour:
    time: np.ndarray  # rising, in seconds
    hz: np.ndarray  # 0 where unvoiced
    remarks: list[str] = field(default_factory=list)  # on how the file was read
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # those of a table, by their names


def read_contour(path: Path) -> Contour:
    with lines_of(path) as lines:
        first_line = next(filter(None, map(str.strip, lines)), "")
        if first_line.startswith("ooBinaryFile"):
            raise LabelError("is one of Praat's binary files; save it as a text file")
        if first_line.startswith(("File type", '"ooTextFile')):
            return _pitch_tier(lines)
        if (notes := audacity_notes(lines)) is not None:
            return _held(notes)
        table, suffix = read_table(lines), path.suffix.lower()
        frames, width = np.arange(len(table.values)), table.values.shape[1]
        if suffix == ".pv" and width == 1:
            midi = table.column(0)
            table.refuse(midi > 127, "a .pv file holds MIDI numbers, which end at 127")
            remark = "read as MIR-1K's MIDI numbers, 20 ms apart"
            return _checked(table, (1 + frames) * MIR_1K_HOP_SECONDS, midi_to_hz(midi) * (midi > 0), [remark])
        if suffix == ".f0" and width == 4 and not table.header:
            remark = (
                f"read as PTDB-TUG's frames, 10 ms apart; that they start at {PTDB_START_SECONDS} s is not confirmed"
            )
            return _checked(table, PTDB_START_SECONDS + frames * PTDB_HOP_SECONDS, table.column(0), [remark])
        return _delimited(table)


def check_units(names: list[str], wanted: str, others: str = OTHER_UNITS) -> None:
    for name in names:
        unit = re.search(rf"(?<![a-z])({others})(?![a-z])", name, re.I)
        if unit and not re.search(r"(?<![a-z])(hz|s|sec|seconds)(?![a-z])", name, re.I):
            raise LabelError(f"its header gives the unit {unit[0]!r}; it must be in {wanted}")


def _delimited(table: Table) -> Contour:
    time_column, pitch_column, voicing_column = _columns(table)
    if len(table.header) <= table.values.shape[1] or not any(table.header[table.values.shape[1] :]):  # else a title
        names = [name for index, name in enumerate(table.header) if index in (time_column, pitch_column)]
        check_units(names, "seconds and Hz", f"{OTHER_UNITS}|{OTHER_PITCHES}")
    time, hz = table.column(time_column), table.column(pitch_column)
    if np.isnan(hz).all():
        raise LabelError("its frequency column is empty in every row")
    if voicing_column is None:
        return _checked(table, time, hz)
    is_voiced, remark = _voicing(table, voicing_column, hz > 0)
    return _checked(table, time, hz * is_voiced, [remark])


def _columns(table: Table) -> tuple[int, int, int | None]:
    """Where time, pitch and the optional voicing are."""
    numeric, width = table.numeric_columns(), table.values.shape[1]
    if width == 1:
        raise LabelError("has one column; it needs rows of `seconds,hz`")
    times, confidences = table.named(TIME_NAMES), table.named(CONFIDENCE_NAMES)
    voicings = [*(one for one in table.named(FLAG_NAMES) if one not in confidences), *confidences]
    pitches = [one for one in table.named(PITCH_NAMES) if one not in voicings] or table.named(PITCH_NAMES)
    if len(times) == len(pitches) == 1 and times != pitches and max(numeric, default=0) < len(table.header):
        is_filled = ~np.isnan(table.values).all(0)
        return (
            times[0],
            pitches[0],
            next((one for one in voicings if is_filled[one] and one not in times + pitches), None),
        )
    if table.header == ["", "0", "1"]:  # pandas' index comes first
        return 1, 2, None
    if len(numeric) > 2:  # a column of remarks, as Tony adds, does not count
        raise LabelError(
            f"line {table.lines[np.isfinite(table.values).sum(1).argmax()]} has more than two columns, which is "
            "ambiguous. If commas are both delimiters and decimal marks, save it with semicolons; "
            "otherwise name the columns time and frequency"
        )
    time_column, *later = np.flatnonzero(~np.isnan(table.values).all(0)).tolist()
    return time_column, later[0] if later else min(time_column + 1, width - 1), None


def _voicing(table: Table, column: int, has_pitch: np.ndarray) -> tuple[np.ndarray, str]:
    name, values = table.header[column], table.column(column)
    table.refuse((values < 0) | (values > 100), f"`{name}` must lie from 0 to 1, or be in per cent")
    if column not in table.named(CONFIDENCE_NAMES):
        table.refuse(np.isnan(values) & has_pitch & (values == 0).any(), f"`{name}` is empty; give 0 or 1")
        return values > 0.5, f"unvoiced where `{name}` is 0, false or empty"
    threshold = 50 if (values > 1.5).any() else 0.5
    is_unsure = has_pitch & (values <= threshold)
    if has_pitch.all():
        return ~is_unsure, f"unvoiced where `{name}` is {threshold} or less"
    few_rests = is_unsure.sum() > 2 * (~has_pitch).sum()
    table.refuse(is_unsure & few_rests, f"`{name}` is low, but other rests have no pitch; add a column `voiced`")
    return has_pitch, f"its rests have no pitch, so `{name}` is not used"


def _pitch_tier(lines: list[str]) -> Contour:
    """Praat's long, short and spreadsheet forms are the same numbers, with or without names before them."""
    head, found, body = "\n".join(lines).partition('PitchTier"')
    if not found or len(head) > 100:
        raise LabelError("is a Praat file, but no PitchTier; convert it with `Down to PitchTier`")
    words = re.sub(r"!.*|.*\[.*|.*=", "", body).split()
    if len(words) < 5 or words[2] != f"{(len(words) - 3) / 2:.0f}" or len(words) % 2 == 0:
        raise LabelError("the PitchTier is empty or cut short")
    contour = _delimited(read_table([f"{time};{hz}" for time, hz in zip(words[3::2], words[4::2], strict=True)]))
    steps = np.diff(contour.time, prepend=0)[len(contour.time) > 1 :]
    if np.mean(np.isclose(steps, min(np.median(steps), 0.05), rtol=0.1)) < 0.5:
        raise LabelError(
            "the PitchTier is stylised, and so does not say where its rests are; save one with every frame"
        )
    return contour


def _held(notes: np.ndarray) -> Contour:
    """Rows of start, end and Hz, on the frame grid. Labels that have no length are frames already."""
    starts, ends, hz = notes.T
    if (starts == ends).all():
        return Contour(*notes[np.unique(starts, return_index=True)[1]][:, ::2].T)
    time = np.arange(int(ends.max() * FRAME_RATE) + 1) / FRAME_RATE
    latest = np.searchsorted(starts, time, side="right") - 1
    is_held = (latest >= 0) & (time < ends[latest]) & (hz[latest] > 0)
    if not is_held.any():
        raise LabelError("holds no label with a pitch that lasts a frame")
    return Contour(time[is_held], hz[latest[is_held]], ["read as Audacity's labels, each a held pitch"])


def _checked(table: Table, time: np.ndarray, hz: np.ndarray, remarks: list[str] | None = None) -> Contour:
    """Of a time that comes twice, the later row counts."""
    steps = np.diff(time, prepend=-1e-12)
    table.refuse(
        ~(steps >= 0) | (steps == 0) & (np.mean(steps == 0) > MOST_REPEATED_TIMES),
        "times must be seconds, from 0 up, that keep rising",
    )
    table.refuse(is_impossible(hz), f"a pitch must be in Hz, from {LOWEST_HZ} to {HIGHEST_HZ}, or 0 in a rest")
    kept = np.r_[steps[1:] > 0, True]
    columns = {
        name.lower(): table.values[kept, index] for index, name in enumerate(table.header[: table.values.shape[1]])
    }
    return Contour(time[kept], np.where(hz > 0, hz, 0.0)[kept], remarks or [], columns)


def is_impossible(hz: np.ndarray) -> np.ndarray:
    return (hz > 0) & ((hz < LOWEST_HZ) | (hz > HIGHEST_HZ))
