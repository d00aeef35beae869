"""The passages where an adapted model and its start differ most, to see and to hear."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE
from pitchssl.audio.reading import placed_excerpts
from pitchssl.evaluation import figures
from pitchssl.evaluation.spectra import picture_levels
from pitchssl.tracker import Tracker
from pitchssl.tracking.track import Track
from pitchssl.workflow.report.media import Media

PASSAGES, PASSAGE_FRAMES = 3, 400
SEARCHED_SECONDS, EXCERPT_SECONDS = 600, 70
TONE_PARTIALS = 8


@dataclass
class Passage:
    name: str
    start_seconds: float
    differing: float  # the share of its frames
    audio: np.ndarray
    before: Track
    after: Track


def add_differences(
    media: Media, start: Tracker, adapted: Tracker, seconds: dict[Path, float], channel: Channel
) -> tuple[float, list[Passage]]:
    """Returns the share of all frames on which the two differ, and the passages that were added."""
    passages: list[Passage] = []
    n_differing = n_frames = 0
    for path, offset, audio in placed_excerpts(seconds, SEARCHED_SECONDS, EXCERPT_SECONDS, channel):
        if len(audio) < SAMPLE_RATE:
            continue
        before, after = (tracker.predict(audio, SAMPLE_RATE) for tracker in (start, adapted))
        differs, length = differing(before, after), min(PASSAGE_FRAMES, len(before) - 1)
        n_differing, n_frames = n_differing + differs.sum(), n_frames + len(differs)
        shares = np.convolve(differs[:-1], np.ones(length) / length, "valid")
        for _ in range(PASSAGES):
            if shares[first := int(shares.argmax())] > 0:
                sound = audio[first * HOP_SAMPLES :][: length * HOP_SAMPLES].copy()
                tracks = (track.excerpt(first, length + 1) for track in (before, after))
                passages.append(Passage(path.name, offset + first / FRAME_RATE, shares[first], sound, *tracks))
                shares[max(first - length, 0) : first + length] = 0
        passages = sorted(passages, key=lambda passage: -passage.differing)[:PASSAGES]
    for number, one in enumerate(passages, 1):
        tracks_by_name = {"Starting model": one.before, "Adapted model": one.after}
        figure = figures.difference_figure(picture_levels([one.audio]), tracks_by_name, one.name, one.start_seconds)
        media.add_figure(f"difference-{number}", figure)
        level = np.abs(one.audio).max() / 2
        sounds = {"recording": one.audio, "before": level * _tone(one.before), "after": level * _tone(one.after)}
        media.add_sounds({f"difference-{number}-{name}": audio for name, audio in sounds.items()})
    return n_differing / max(n_frames, 1), passages


def differing(one: Track, other: Track) -> np.ndarray:
    cents = 1200 * np.abs(np.log2(one.frequency / other.frequency))
    return np.asarray((one.voiced != other.voiced) | (one.voiced & (cents > 50)))


def _tone(track: Track) -> np.ndarray:
    """A plain tone that sounds where the track is voiced."""
    hz = np.repeat(track.frequency, HOP_SAMPLES)
    gain = np.convolve(np.repeat(track.voiced, HOP_SAMPLES), np.ones(80) / 80, "same")
    phase = 2 * np.pi * np.cumsum(hz, dtype=float) / SAMPLE_RATE
    tone = sum(np.sin(k * phase) / k * (k * hz < SAMPLE_RATE / 2) for k in range(1, TONE_PARTIALS + 1))
    return np.asarray(tone * gain / 2)[HOP_SAMPLES // 2 : -HOP_SAMPLES // 2]
