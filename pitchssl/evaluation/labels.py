"""Reference tracks: a recording's labels, with the rests that its file leaves out."""

import csv
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pitchssl.audio.checks import Channel
from pitchssl.audio.files import read_text
from pitchssl.audio.grid import FRAME_RATE, hz_to_midi
from pitchssl.audio.reading import AudioFile
from pitchssl.evaluation.cells import LabelError
from pitchssl.evaluation.label_formats import Contour, parse
from pitchssl.evaluation.layouts import label_file
from pitchssl.tracking.track import Track

__all__ = ["LabelError", "Reference", "label_file", "read_labels", "reference_of"]

GAP_HOPS = 1.6
UNSCORED_SECONDS = 0.5
MOST_RESTS = 5_000_000


@dataclass
class Reference:
    audio: Path
    channel: Channel
    labels: Path
    time: np.ndarray
    hz: np.ndarray
    remarks: list[str]  # on how the file was read

    def until(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and Hz for a recording of that length."""
        check_span(self.labels, self.time[-1], seconds)
        time, hz = _with_rests(self.labels, self.time, self.hz, seconds)
        if len(time) > len(self.time) + 1 and (remark := "time without rows counts as rests") not in self.remarks:
            self.remarks.append(remark)
        if seconds - (time[-1] - time[0]) > max(UNSCORED_SECONDS, 2 * np.diff(time).max(initial=0)):
            scored = (
                f"the labels run from {time[0]:.1f} to {time[-1]:.1f} s of {seconds:.1f} s, and only that is scored"
            )
            self.remarks = list(dict.fromkeys([*self.remarks, scored]))
        return time, hz


def check_not_midi(labels: Path, time: np.ndarray, hz: np.ndarray, track: Track) -> None:
    """Without a header, only the recording can tell MIDI numbers from the Hz of a bass."""
    if 0 < hz.max() < 128:
        heard = hz_to_midi(np.interp(time[hz > 0], track.time, np.nan_to_num(track.frequency).clip(min=1)))
        as_hz, as_midi = ((np.abs(one - heard) < 1).mean() for one in (hz_to_midi(hz[hz > 0]), hz[hz > 0]))
        if as_midi > 0.5 and as_hz < 0.1:
            raise LabelError(f"{labels}: its pitches fit the recording as MIDI numbers; labels must be in Hz")


def check_span(labels: Path | None, last_time: float, seconds: float) -> None:
    if last_time > 1.5 * seconds + 1:
        raise LabelError(
            f"{labels}: runs to {last_time:g}, but the audio ends at {seconds:g} s; "
            "are its times in seconds, and is it for this recording?"
        )


def reference_of(audio: Path, channel: Channel = None) -> Reference:
    labels = label_file(audio)
    time, hz, remarks = _contour(labels)
    if channel is None and labels.suffix.lower() == ".pv" and AudioFile(audio).channels == 2:
        channel, remarks = "right", [*remarks, "scored on the right channel, which has MIR-1K's voice"]
    return Reference(audio, channel, labels, time, hz, remarks)


def read_labels(path: Path, seconds: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Times in seconds, and F0 in Hz with 0 where unvoiced. `seconds` is the recording's length, if it is known."""
    return _with_rests(path, *_contour(path)[:2], seconds)


def _contour(path: Path) -> Contour:
    """A process parses a file once for as long as it stays unchanged."""
    time, hz, remarks = _parsed(path, hash(read_text(path)))
    return time.copy(), hz.copy(), list(remarks)


@lru_cache(maxsize=128)  # the paper's matrix has 105
def _parsed(path: Path, text_hash: int) -> Contour:
    try:
        return parse(path, read_text(path))
    except (LabelError, csv.Error) as error:
        raise LabelError(f"{path}: {error}") from None


def _with_rests(path: Path, time: np.ndarray, hz: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """In a file of voiced rows only, all time without rows is rest. In others, only gaps beside an unvoiced row are."""
    steps = np.diff(time) if len(time) > 1 else np.array([1 / FRAME_RATE])
    hop = steps[steps <= GAP_HOPS * np.quantile(steps, 0.25)].mean()
    edges = np.concatenate([[-0.75 * hop], time, [max(seconds + hop / 2, time[-1])]])
    is_rest = np.r_[False, (hz[:-1] == 0) | (hz[1:] == 0), False] | hz.all()
    with np.errstate(over="ignore"):
        counts = np.where(is_rest & (np.diff(edges) > GAP_HOPS * hop), np.round(np.diff(edges) / hop) - 1, 0)
    if counts.sum() > MOST_RESTS:
        raise LabelError(f"{path}: its rows are {hop:g} s apart, but span {edges[-1]:g} s; are its times in seconds?")
    rests = [time[0] - hop * np.arange(1, counts[0] + 1)]
    rests += [edges[gap] + hop * np.arange(1, counts[gap] + 1) for gap in np.flatnonzero(counts[1:]) + 1]
    time, first = np.unique(np.concatenate([time, *rests]).clip(min=0), return_index=True)
    return time, np.pad(hz, (0, int(counts.sum())))[first]
