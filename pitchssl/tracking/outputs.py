"""Where a track is written, and in which formats."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.checks import AudioError
from pitchssl.audio.files import atomic, write_bytes
from pitchssl.audio.finding import Tell, find_audio
from pitchssl.tracking.midi import BEATS_PER_MINUTE, midi_bytes
from pitchssl.tracking.notes import Note
from pitchssl.tracking.track import Track

SUFFIXES = {"csv": ".f0.csv", "npz": ".f0.npz", "png": ".f0.png", "notes": ".notes.csv", "mid": ".notes.mid"}
SUFFIXES |= {"npy": ".npy"}
FORMATS = tuple(SUFFIXES)
CSV_DECIMALS = {"time": 6, "frequency": 3, "confidence": 4, "voiced": 0, "loudness": 2, "certainty": 4}
CSV_CELLS = {name: f"%.{decimals}f" if decimals else "%d" for name, decimals in CSV_DECIMALS.items()}
ROWS_AT_ONCE = 10_000


def parse_formats(options: list[str]) -> list[str]:
    formats = list(dict.fromkeys(",".join(options).lower().split(",")))
    for unknown in set(formats) - set(FORMATS):
        raise ValueError(f"unknown format {unknown!r}; choose from {', '.join(FORMATS)}")
    return formats


def output_stems(
    inputs: Iterable[str], out: Path | None, tell: Tell | None = None
) -> tuple[dict[Path, Path], list[AudioError]]:
    """For each audio file, its outputs' path without a suffix; and the inputs that gave no files.

    Files that would share a name keep their folders, and if that is not enough, their extensions.
    """
    stems: dict[Path, Path] = {}
    problems: list[AudioError] = []
    for root in (Path(os.path.abspath(name)) for name in inputs):
        try:
            for file in find_audio([root], tell, problems.append):
                relative = file.relative_to(root if root.is_dir() else root.parent)
                stems.setdefault(file, (out / relative if out else file).with_suffix(""))
        except AudioError as error:
            problems.append(error)
    if out and (clashing := _clashing(stems)) and len({file.parent for file in clashing}) > 1:
        common = os.path.commonpath([file.parent for file in clashing])
        stems |= {file: out / file.relative_to(common).with_suffix("") for file in clashing}
    stems |= {file: stems[file].with_name(file.name) for file in _clashing(stems)}
    stems |= {file: Path(f"{stems[file]}-{number}") for number, file in enumerate(_clashing(stems), 1)}
    return stems, problems


def _clashing(stems: dict[Path, Path]) -> list[Path]:
    """Compared as macOS and Windows would compare them."""
    names = {file: unicodedata.normalize("NFC", str(stem)).casefold() for file, stem in stems.items()}
    counts = Counter(names.values())
    return [file for file, name in names.items() if counts[name] > 1]


def output_path(audio: Path, stem: Path, file_format: str) -> Path:
    """An `.npy` keeps the recording's whole name, as DDSP-SVC expects."""
    kept = audio.suffix if file_format == "npy" and audio.name not in stem.name else ""
    return Path(f"{stem}{kept}{SUFFIXES[file_format]}")


def write_track(
    track: Track,
    path: Path,
    notes: list[Note] | None = None,
    tempo: float = BEATS_PER_MINUTE,
    transpose: int = 0,
    certainty: bool = False,
) -> None:
    """In the format that the end of the name gives, or else as CSV. report/figures.py draws the PNG."""
    if path.name.endswith((".mid", SUFFIXES["notes"])):
        write_notes(track.notes(transpose=transpose) if notes is None else notes, path, track, tempo, transpose)
    else:
        write_frames(track, path, certainty, path.suffix if path.suffix in (".npz", ".npy") else ".csv")


def write_frames(track: Track, path: Path, certainty: bool = False, suffix: str | None = None) -> None:
    if (suffix := suffix or path.suffix.lower()) not in (".csv", ".npz", ".npy"):
        raise ValueError(f"{path}: a track is saved as .npz, .csv or .npy")
    with atomic(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npz":
            np.savez(file, **_columns(track, vars(track)))
        elif suffix == ".npy":
            np.save(file, track.frequency)
        else:
            file.writelines(csv_lines(track, certainty=certainty))


def write_notes(notes: list[Note], path: Path, track: Track | None, tempo: float, transpose: int) -> None:
    try:
        if path.suffix.lower() not in (".csv", ".mid", ".midi"):
            raise ValueError("notes are saved as .mid or .csv")
        content = notes_csv(notes) if path.suffix.lower() == ".csv" else midi_bytes(track, notes, tempo, transpose)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    write_bytes(path, content)


def notes_csv(notes: list[Note], header: bool = True) -> bytes:
    rows = (f"{n.start:.3f},{n.end:.3f},{n.frequency:.3f},{n.midi},{n.name},{n.velocity}\n" for n in notes)
    names = "start,end,frequency,midi,name,velocity\n" if header else ""
    return (names + "".join(rows)).encode()


def csv_lines(track: Track, header: bool = True, certainty: bool = False) -> Iterator[bytes]:
    columns = _columns(track, [name for name in CSV_CELLS if certainty or name != "certainty"])
    if header:
        yield ",".join(columns).encode() + b"\n"
    row = ",".join(CSV_CELLS[name] for name in columns) + "\n"
    for start in range(0, len(track), ROWS_AT_ONCE):
        values = np.column_stack([column[start : start + ROWS_AT_ONCE] for column in columns.values()])
        yield (row * len(values) % tuple(values.ravel().tolist())).encode()


def _columns(track: Track, names: Iterable[str]) -> dict[str, Any]:
    return {name: values for name in names if (values := getattr(track, name)) is not None}
