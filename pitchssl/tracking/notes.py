"""Notes from a track's onsets, pitch and voicing, for whole recordings and for streams alike."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, hz_to_midi, midi_to_hz
from pitchssl.tracking.note_edges import BEHIND_FRAMES, REACH_FRAMES, Edges, Frames, note_edges
from pitchssl.tracking.options import NoteOptions
from pitchssl.tracking.tuning import STANDARD_HZ, naming_offset, tuning
from pitchssl.tracking.windows import medians

BLOCK_FRAMES = 30_000
ONSET_SPACING_FRAMES = 5
ONSET_DB, LONGEST_ATTACK_FRAMES = 15.0, 30  # under the attack's peak, as Rasch (1979) timed ensembles
LONGEST_RELEASE_FRAMES = 20
QUIETEST_DB, DEFAULT_VELOCITY = -66.0, 80
TUNING_NOTES = 500  # a stream's tuning is that of its latest notes
NAMES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")


@dataclass(frozen=True)
class Note:
    start: float  # seconds
    end: float
    frequency: float  # Hz, as played
    midi: int  # in the player's own tuning, and as written if they transpose
    velocity: int

    @property
    def name(self) -> str:
        return f"{NAMES[self.midi % 12]}{self.midi // 12 - 1}"


class Notes(list[Note]):
    """A list that also knows A4 in Hz, as given or as estimated."""

    tuning: float = STANDARD_HZ
    track: Any = None  # that they were found in, if it is known; MIDI's pitch bend follows it
    transpose = 0

    def save(self, path: str | Path, tempo: float = 120) -> None:
        """As `.mid` or `.csv`."""
        from pitchssl.tracking.outputs import write_notes

        write_notes(self, Path(path), self.track, tempo, self.transpose)


def shared_tuning(takes: Iterable[list[Note]]) -> float:
    """One A4 in Hz for the notes of several recordings. A short clip alone has too few notes to tell."""
    heard = np.reshape([(note.frequency, note.end - note.start) for notes in takes for note in notes], (-1, 2))
    return midi_to_hz(69 + naming_offset(tuning(hz_to_midi(heard[:, 0]), heard[:, 1])))


class NoteFinder:
    """Takes frames in any portions. It holds only those of the note that still sounds, and a little more."""

    def __init__(self, options: NoteOptions, is_flux: bool, first_frame: int = 0) -> None:
        self.options = options
        self.is_flux = is_flux
        self._shortest = max(options.shortest_note * FRAME_RATE - 1e-6, 1)
        self._new: list[np.ndarray] = []
        self._context = np.empty((len(Frames._fields), 0))  # decided frames, and then those that are not yet
        self._open = np.empty((len(Frames._fields + Edges._fields), 0))  # decided frames of a note, with their edges
        self._first_open, self._n_decided, self._n_new = first_frame, 0, 0
        self._found: list[np.ndarray] = []
        self._heard: deque[tuple[float, float]] = deque(maxlen=TUNING_NOTES)

    def push(self, frequency: np.ndarray, voiced: np.ndarray, level_db: np.ndarray, onset: np.ndarray) -> None:
        self._new.append(np.array([np.where(voiced, frequency, np.nan), level_db, onset], float))
        self._n_new += len(frequency)
        if self._n_new >= BLOCK_FRAMES or len(self._new) > 1000:
            self._decode()

    def take(self, end_seconds: float | None = None) -> Notes:
        """The notes that have ended since the last call; or all the rest, given the recording's end."""
        self._decode(last=end_seconds is not None)
        starts, stops, pitches, levels_db = np.concatenate([np.empty((4, 0)), *self._found], axis=1)
        new = list(zip(pitches.tolist(), ((stops - starts) / FRAME_RATE).tolist(), strict=True))
        offset = tuning(*np.reshape([*self._heard, *new], (-1, 2)).T)
        self._found, a4_hz = [], self.options.tuning or midi_to_hz(69 + offset)
        self._heard += new
        offset = hz_to_midi(a4_hz).item() - 69 if self.options.tuning else naming_offset(offset)
        keys = (np.round(pitches - offset) + self.options.transpose).astype(int)
        velocities = np.clip(np.round(127 * (1 - levels_db / QUIETEST_DB)), 1, 127).astype(int)
        ends = np.minimum(stops / FRAME_RATE, np.inf if end_seconds is None else end_seconds)
        columns = (starts / FRAME_RATE, ends, midi_to_hz(pitches), keys, velocities)
        notes = Notes(map(Note, *(column.tolist() for column in columns)))
        notes.tuning, notes.transpose = a4_hz, self.options.transpose
        return notes

    def _decode(self, last: bool = False) -> None:
        window = np.concatenate([self._context, *self._new], axis=1)
        self._context, self._new, self._n_new = window, [], 0
        decided = window.shape[1] if last else window.shape[1] - REACH_FRAMES
        if decided > self._n_decided:
            frames = Frames(hz_to_midi(window[0]), *window[1:])
            edges = note_edges(frames, self.is_flux, min(ONSET_SPACING_FRAMES, round(self._shortest)))
            self._open = np.concatenate([self._open, np.array([*frames, *edges])[:, self._n_decided : decided]], axis=1)
            self._context, self._n_decided = window[:, max(decided - BEHIND_FRAMES, 0) :], min(decided, BEHIND_FRAMES)
        _, level_db, onset, sounds, begins, held_pitch = self._open
        limits = np.flatnonzero(np.r_[begins + (sounds == 0), last])
        is_note = begins[limits[:-1]] > 0
        self._add(Frames(held_pitch, level_db, onset), limits[:-1][is_note], limits[1:][is_note])
        done = limits[-1] if len(limits) else 0
        self._open, self._first_open = self._open[:, done:], self._first_open + done

    def _add(self, frames: Frames, starts: np.ndarray, stops: np.ndarray) -> None:
        if len(starts) == 0:
            return
        starts = starts + _attack_frames(frames.level_db, starts, stops)
        stops = stops - _release_frames(frames.level_db, starts, stops)
        peaks_db = np.maximum.reduceat(np.r_[frames.level_db, 0], np.c_[starts, stops].ravel())[::2]
        pitches = medians(frames.pitch, starts, stops)
        rows = np.array([starts + self._first_open, stops + self._first_open, pitches, peaks_db])
        self._found.append(rows[:, (stops - starts >= self._shortest) & np.isfinite(pitches)])


def find_notes(
    time: np.ndarray,
    frequency: np.ndarray,
    voiced: np.ndarray,
    level_db: np.ndarray | None,
    onset: np.ndarray | None = None,
    flux_db: np.ndarray | None = None,
    **options: Any,
) -> Notes:
    """From columns at any frame rate. With neither onsets nor flux, rises of the level stand in for them."""
    asked, first = NoteOptions(**options), int(np.ceil(time[0] * FRAME_RATE - 1e-6)) if len(time) else 0
    finder, stop = NoteFinder(asked, onset is None, first), int(time[-1] * FRAME_RATE + 1e-6) + 1 if len(time) else 0
    for start in range(first, stop, BLOCK_FRAMES):
        grid = np.arange(start, min(start + BLOCK_FRAMES, stop)) / FRAME_RATE
        near = slice(max(np.searchsorted(time, grid[0] - 0.02) - 1, 0), np.searchsorted(time, grid[-1] + 0.02) + 1)
        places = np.interp(grid, time[near], np.arange(len(time[near]))).round().astype(int) + near.start
        level = np.full(len(grid), QUIETEST_DB * (1 - DEFAULT_VELOCITY / 127)) if level_db is None else level_db[places]
        if (cue := flux_db if onset is None else onset) is not None:
            attacks = np.interp(grid, time[near], cue[near])
        elif level_db is not None:
            later, earlier = (np.interp(grid + lag, time[near], level_db[near]) for lag in (0.015, -0.015))
            attacks = (later - earlier).clip(min=0)
        else:
            attacks = np.zeros(len(grid))
        finder.push(frequency[places], (voiced[places] > 0) & (frequency[places] > 0), level, attacks)
    return finder.take(float(time[-1]) if len(time) else 0)


def _attack_frames(level_db: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """After how long each is heard to begin, which for a slow attack is well after its pitch can be read."""
    latest = np.maximum(stops - ONSET_SPACING_FRAMES, starts)[:, None]
    attacks = level_db[np.minimum(starts[:, None] + np.arange(LONGEST_ATTACK_FRAMES), latest)]
    return np.asarray((attacks >= attacks.max(1, keepdims=True) - ONSET_DB).argmax(1))


def _release_frames(level_db: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Likewise, how long before its pitch fades each is heard to end."""
    earliest = np.minimum(starts + ONSET_SPACING_FRAMES, stops)[:, None] - 1
    releases = level_db[np.maximum(stops[:, None] - 1 - np.arange(LONGEST_RELEASE_FRAMES), earliest)]
    return np.asarray((releases >= releases.max(1, keepdims=True) - ONSET_DB).argmax(1))
