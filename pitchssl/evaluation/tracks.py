"""Reading a track back: as pitchssl saved it, or as someone has corrected it and saved it like any label file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.reading import AudioFile
from pitchssl.evaluation.label_formats import is_impossible, read_contour
from pitchssl.evaluation.labels import check_not_midi, check_span, with_rests
from pitchssl.evaluation.tables import LabelError
from pitchssl.tracking.archive import ModelError, read_bytes, read_entries
from pitchssl.tracking.columns import COLUMNS
from pitchssl.tracking.finishing import blended_hz
from pitchssl.tracking.track import Track
from pitchssl.tracking.windows import within

SLACK_SECONDS, MOST_MISSING_SECONDS = 0.1, 1


def load_track(path: str | Path) -> Track:
    """From an `.npz`, or from a text file of seconds and Hz. Without a `confidence` column, it is 0 or 1."""
    return _read(Path(path), seconds=0)


def read_correction(path: Path, audio: Path) -> Track:
    """The track in that file, if it fits that recording."""
    with AudioFile(audio) as file:
        seconds = file.n_samples / file.sample_rate
    given = _read(path, seconds)
    check_span(path, given.time[-1], seconds)
    if given.time[-1] < seconds - max(MOST_MISSING_SECONDS, np.diff(given.time).max(initial=0)):
        raise LabelError(
            f"{path}: ends at {given.time[-1]:g} s, but {audio} lasts {seconds:g} s. If it is this recording's track, "
            "add a last row with that time and 0 Hz"
        )
    return given


def corrected(track: Track, given: Track, path: Path) -> Track:
    """`track` with the pitch and voicing that were `given` in that file, which are taken to be right."""
    check_not_midi(path, given.time, given.frequency * given.voiced, track)
    reach = 1.5 * np.diff(given.time).max(initial=SLACK_SECONDS / 10)
    is_covered = (given.time[0] - reach <= track.time) & (track.time <= given.time[-1] + reach)
    places = np.interp(track.time, given.time, np.arange(len(given)))
    before, after, nearest = (rounded(places).astype(int) for rounded in (np.floor, np.ceil, np.round))
    voiced = given.voiced[nearest] & is_covered
    left, right = (given.frequency[np.where(given.voiced[side], side, nearest)][voiced] for side in (before, after))
    frequency = track.frequency.copy()
    frequency[voiced] = blended_hz(left, right, (places - before)[voiced])
    sure = voiced.astype(np.float32)
    fixed = replace(track, frequency=frequency, confidence=sure, voiced=voiced, certainty=np.ones_like(sure))
    return fixed if track.onset is None else replace(fixed, onset=_onsets(track, fixed))


def _onsets(heard: Track, fixed: Track) -> np.ndarray:
    """The model's own, but for where the pitch was changed. There, a note begins at each step of the new pitch."""
    is_changed = fixed.voiced & (~heard.voiced | (np.abs(np.log2(fixed.frequency / heard.frequency)) > 1 / 24))
    reach = round(SLACK_SECONDS / 2 * (len(heard) - 1) / (heard.time[-1] or 1))
    starts = [note.start for note in replace(fixed, onset=None).notes()] if is_changed.any() else []
    steps = np.isin(np.arange(len(heard)), np.searchsorted(heard.time, np.array(starts) - 1e-6))
    return np.where(within(is_changed, reach, reach), steps, heard.onset)


def _read(path: Path, seconds: float) -> Track:
    if path.suffix.lower() == ".npz":
        return _from_arrays(path)
    if path.suffix.lower() == ".npy":
        raise LabelError(f"{path}: holds no times; save the track as .npz or .csv")
    contour = read_contour(path)
    time, hz = with_rests(path, contour.time, contour.hz, seconds)
    rows = np.searchsorted(time, contour.time)  # the others are rests that the file leaves out
    columns: dict[str, Any] = {"frequency": hz.astype(np.float32), "confidence": (hz > 0).astype(np.float32)}
    for name in contour.columns.keys() & {"frequency", "confidence", "loudness", "certainty"}:
        values = np.nan_to_num(contour.columns[name], nan=np.nan, posinf=np.nan)
        columns.setdefault(name, np.full(len(time), np.nan, np.float32))[rows] = values
    if np.nanmax(columns["confidence"], initial=0) > 1.5:  # in per cent
        columns["confidence"] /= 100
    columns["confidence"] = np.where(np.isnan(columns["confidence"]), hz > 0, columns["confidence"])
    return Track(time, voiced=hz > 0, **columns)


def _from_arrays(path: Path) -> Track:
    try:
        read_entries(path, read_bytes(path))  # which bounds what it unpacks to
        with np.load(path) as arrays:
            columns = {name: arrays[name] for name in COLUMNS if name in arrays}
    except ModelError as error:
        raise LabelError(str(error)) from error
    except (EOFError, MemoryError, ValueError) as error:
        raise LabelError(f"{path}: not a track ({error})") from error
    for name in {"time", "frequency"} - columns.keys():
        raise LabelError(f"{path}: has no array `{name}`")
    time, hz = columns["time"], columns["frequency"]
    for name, values in columns.items():
        by_frame = name == "bin_frequencies" or values.shape[: -1 if name == "activations" else None] == time.shape
        if values.dtype.kind not in "biuf" or not by_frame or time.ndim != 1 or not len(time):
            raise LabelError(f"{path}: `{name}` must hold one number for each of the frames in `time`")
    if not (np.diff(time, prepend=-1e-12) > 0).all() or np.isinf(hz).any() or np.isinf(time[-1]):
        raise LabelError(f"{path}: times must be seconds, from 0 up, that keep rising, and frequencies finite")
    confidence = columns.setdefault("confidence", (hz > 0).astype(np.float32))
    voiced = (columns.get("voiced", confidence) > 0.5) & (hz > 0)
    if is_impossible(hz * voiced).any():
        raise LabelError(f"{path}: it holds a voiced frequency that is no pitch in Hz")
    return Track(**columns | {"voiced": voiced})
