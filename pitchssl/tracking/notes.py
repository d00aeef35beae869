"""Notes from a track's onsets, pitch and voicing, for whole recordings and for streams alike."""

import math
from collections import deque
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, hz_to_midi, midi_to_hz
from pitchssl.files import write_bytes
from pitchssl.tracking.columns import Columns, Note
from pitchssl.tracking.formats import notes_csv
from pitchssl.tracking.midi import BEATS_PER_MINUTE, midi_bytes
from pitchssl.tracking.note_edges import BEHIND_FRAMES, REACH_FRAMES, Edges, Frames, note_edges
from pitchssl.tracking.options import NoteOptions
from pitchssl.tracking.tuning import STANDARD_HZ, naming_offset, tuning
from pitchssl.tracking.windows import medians

BLOCK_FRAMES = 30_000
ONSET_SPACING_FRAMES = 5
ONSET_DB, LONGEST_ATTACK_FRAMES = 15.0, 30  # under the attack's peak, as Rasch (1979) timed ensembles
LONGEST_RELEASE_FRAMES = 20
QUIETEST_DB = -66.0
DEFAULT_DB = QUIETEST_DB * (1 - 80 / 127)  # a velocity of 80, for a track without levels
TUNING_NOTES = 500  # a stream's tuning is that of its latest notes


class Notes(list[Note]):
    """A list that also knows A4 in Hz, as given or as estimated."""

    tuning: float = STANDARD_HZ
    track: Columns | None = None  # that they were found in, if it is known; MIDI's pitch bend follows it
    transpose = 0

    def save(self, path: str | Path, tempo: float = BEATS_PER_MINUTE) -> None:
        """As `.mid` or `.csv`."""
        write_bytes(Path(path), self.file_bytes(Path(path), tempo))

    def file_bytes(self, path: Path, tempo: float) -> bytes:
        try:
            if path.suffix.lower() not in (".csv", ".mid", ".midi"):
                raise ValueError("notes are saved as .mid or .csv")
            return (
                notes_csv(self)
                if path.suffix.lower() == ".csv"
                else midi_bytes(self.track, self, tempo, self.transpose)
            )
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error


def shared_tuning(takes: Iterable[list[Note]]) -> float:
    """One A4 in Hz for the notes of several recordings. A short clip alone has too few notes to tell."""
    heard = np.reshape([(note.frequency, note.end - note.start) for notes in takes for note in notes], (-1, 2))
    return midi_to_hz(69 + tuning(hz_to_midi(heard[:, 0]), heard[:, 1]))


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
        self._decide_edges(last)
        _, level_db, onset, sounds, begins, held_pitch = self._open
        limits = np.flatnonzero(np.r_[begins + (sounds == 0), last])  # where a note begins, or none sounds
        is_note = begins[limits[:-1]] > 0
        self._add(Frames(held_pitch, level_db, onset), limits[:-1][is_note], limits[1:][is_note])
        done = limits[-1] if len(limits) else 0
        self._open = self._open[:, done:]
        self._first_open += done

    def _decide_edges(self, last: bool) -> None:
        """Of the frames that have enough after them. They join the open ones."""
        window = self._context = np.concatenate([self._context, *self._new], axis=1)
        self._new, self._n_new = [], 0
        decided = window.shape[1] if last else window.shape[1] - REACH_FRAMES
        if decided <= self._n_decided:
            return
        frames = Frames(hz_to_midi(window[0]), *window[1:])
        edges = note_edges(frames, self.is_flux, min(ONSET_SPACING_FRAMES, round(self._shortest)))
        newly_decided = np.array([*frames, *edges])[:, self._n_decided : decided]
        self._open = np.concatenate([self._open, newly_decided], axis=1)
        self._context = window[:, max(decided - BEHIND_FRAMES, 0) :]
        self._n_decided = min(decided, BEHIND_FRAMES)

    def _add(self, frames: Frames, starts: np.ndarray, stops: np.ndarray) -> None:
        if len(starts) == 0:
            return
        starts = starts + _attack_frames(frames.level_db, starts, stops)
        stops = stops - _release_frames(frames.level_db, starts, stops)
        peaks_db = np.maximum.reduceat(np.r_[frames.level_db, 0], np.c_[starts, stops].ravel())[::2]
        pitches = medians(frames.pitch, starts, stops)
        rows = np.array([starts + self._first_open, stops + self._first_open, pitches, peaks_db])
        self._found.append(rows[:, (stops - starts >= self._shortest) & np.isfinite(pitches)])


def find_notes(track: Columns, options: NoteOptions) -> Notes:
    """From a track at any frame rate."""
    start, end = track.time[[0, -1]].tolist() if len(track) else (0, 0)
    first, stop = math.ceil(start * FRAME_RATE - 1e-6), int(end * FRAME_RATE + 1e-6) + bool(len(track))
    finder = NoteFinder(options, track.onset is None, first)
    for block in range(first, stop, BLOCK_FRAMES):
        finder.push(*_read_at(track, np.arange(block, min(block + BLOCK_FRAMES, stop)) / FRAME_RATE))
    notes = finder.take(end)
    notes.track = track
    return notes


def _read_at(track: Columns, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """Hz, voicing, level and attacks. With neither onsets nor flux, rises of the level stand in for them."""
    first, last = np.searchsorted(track.time, (times[0] - 0.02, times[-1] + 0.02))
    near = slice(max(first - 1, 0), last + 1)
    time = track.time[near]
    places = np.interp(times, time, np.arange(len(time))).round().astype(int)
    level_db = np.full(len(time), DEFAULT_DB) if track.level is None else track.level[near]
    cue = track.flux if track.onset is None else track.onset
    if cue is None:
        attacks = (np.interp(times + 0.015, time, level_db) - np.interp(times - 0.015, time, level_db)).clip(min=0)
    else:
        attacks = np.interp(times, time, cue[near])
    hz = track.frequency[near][places]
    return hz, (track.voiced[near][places] > 0) & (hz > 0), level_db[places], attacks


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
