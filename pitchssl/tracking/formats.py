"""Tracks and notes as CSV, and as NumPy's files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pitchssl.tracking.columns import Columns, Note

CSV_DECIMALS = {"time": 6, "frequency": 3, "confidence": 4, "voiced": 0, "loudness": 2, "certainty": 4}
ROWS_AT_ONCE = 10_000


def write_frames(track: Columns, path: Path, certainty: bool = False) -> None:
    """An `.npy` has no column for voicing, so its rests are 0 Hz unless the caller chose otherwise."""
    with path.open("wb") as file:
        match path.suffix.lower():
            case ".npz":
                np.savez(file, **track.columns())
            case ".npy":
                np.save(file, track.frequency if track.rests_as else np.where(track.voiced, track.frequency, 0))
            case _:
                file.writelines(csv_lines(track, certainty=certainty))


def csv_lines(track: Columns, header: bool = True, certainty: bool = False) -> Iterator[bytes]:
    columns = track.columns()
    names = [name for name in CSV_DECIMALS if name in columns and (certainty or name != "certainty")]
    if header:
        yield ",".join(names).encode() + b"\n"
    row = ",".join(f"%.{CSV_DECIMALS[name]}f" for name in names) + "\n"
    for start in range(0, len(track), ROWS_AT_ONCE):
        values = np.column_stack([columns[name][start : start + ROWS_AT_ONCE] for name in names])
        yield (row * len(values) % tuple(values.ravel().tolist())).encode()


def notes_csv(notes: list[Note], header: bool = True) -> bytes:
    rows = (f"{n.start:.3f},{n.end:.3f},{n.frequency:.3f},{n.midi},{n.name},{n.velocity}\n" for n in notes)
    names = "start,end,frequency,midi,name,velocity\n" if header else ""
    return (names + "".join(rows)).encode()
