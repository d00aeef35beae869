"""Reference tracks: a recording's labels, with the rests that its file leaves out."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import FRAME_RATE, hz_to_midi
from pitchssl.audio.reading import AudioFile
from pitchssl.evaluation.label_formats import Contour, read_contour
from pitchssl.evaluation.layouts import label_file
from pitchssl.evaluation.tables import LabelError
from pitchssl.hashes import state_of
from pitchssl.tracking.track import Track

GAP_HOPS = 1.6
SLACK_SECONDS = 0.5  # by which labels may outlast their audio, or fall short of it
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
        check_span(self.labels, self.time[self.hz > 0].max(initial=(self.time[-1] - 1) / 1.5), seconds)
        time, hz = with_rests(self.labels, self.time, self.hz, seconds)
        if len(time) > len(self.time) + 1:
            self.remarks.append("time without rows counts as rests")
        if seconds - (time[-1] - time[0]) > max(SLACK_SECONDS, 2 * np.diff(time).max(initial=0)):
            span = f"{time[0]:.1f} to {time[-1]:.1f} s of {seconds:.1f} s"
            self.remarks.append(f"the labels run from {span}, and only that is scored")
        return time, hz

    def on_frames(self, count: int) -> np.ndarray:
        """The Hz of so many frames: each one's nearest row's."""
        times = np.arange(count) / FRAME_RATE
        time, hz = self.until(times[-1])
        return hz[np.interp(times, time, np.arange(len(time))).round().astype(int)]


def reference_of(audio: Path, channel: Channel = None) -> Reference:
    labels = label_file(audio)
    contour = _contour(labels, state_of(labels))
    remarks = list(contour.remarks)
    if channel is None and labels.suffix.lower() == ".pv" and AudioFile(audio).channels == 2:
        channel = "right"
        remarks.append("scored on the right channel, which has MIR-1K's voice")
    return Reference(audio, channel, labels, contour.time, contour.hz, remarks)


def check_not_midi(labels: Path, time: np.ndarray, hz: np.ndarray, track: Track) -> None:
    """Without a header, only the recording can tell MIDI numbers from the Hz of a bass."""
    if 0 < hz.max() < 128:
        heard = hz_to_midi(np.interp(time[hz > 0], track.time, np.nan_to_num(track.frequency).clip(min=1)))
        as_hz, as_midi = ((np.abs(one - heard) < 1).mean() for one in (hz_to_midi(hz[hz > 0]), hz[hz > 0]))
        if as_midi > 0.5 and as_hz < 0.1:
            raise LabelError(f"{labels}: its pitches fit the recording as MIDI numbers; labels must be in Hz")


def check_span(labels: Path | None, last_time: float, seconds: float) -> None:
    if last_time > seconds + SLACK_SECONDS:
        raise LabelError(
            f"{labels}: runs past {last_time:.4g}, but the audio ends at {seconds:g} s; "
            "are its times in seconds, and is it for this recording?"
        )


def with_rests(path: Path, time: np.ndarray, hz: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """A gap between rows is a rest. In a file of voiced rows only, so is the time before and after them."""
    steps = np.diff(time) if len(time) > 1 else np.array([1 / FRAME_RATE])
    hop = steps[steps <= GAP_HOPS * np.quantile(steps, 0.25)].mean()
    edges = np.concatenate([[-0.75 * hop], time, [max(seconds + hop / 2, time[-1])]])
    is_rest = np.diff(edges) > GAP_HOPS * hop
    is_rest[[0, -1]] &= hz.all()
    with np.errstate(over="ignore"):
        counts = np.where(is_rest, np.round(np.diff(edges) / hop) - 1, 0)
    if counts.sum() > MOST_RESTS:
        raise LabelError(f"{path}: its rows are {hop:g} s apart, but span {edges[-1]:g} s; are its times in seconds?")
    rests = [time[0] - hop * np.arange(1, counts[0] + 1)]
    rests += [edges[gap] + hop * np.arange(1, counts[gap] + 1) for gap in np.flatnonzero(counts[1:]) + 1]
    time, first = np.unique(np.concatenate([time, *rests]).clip(min=0), return_index=True)
    return time, np.pad(hz, (0, int(counts.sum())))[first]


@lru_cache(maxsize=128)  # the paper's matrix has 105
def _contour(path: Path, state: tuple[int, ...]) -> Contour:
    contour = read_contour(path)
    return Contour(contour.time, contour.hz, contour.remarks)
