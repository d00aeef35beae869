"""Notes as a standard MIDI file. Pitch bend carries the rest of the track, so that it plays back as performed."""

import io
import math

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, hz_to_midi
from pitchssl.tracking.columns import Columns, Note

TICKS_PER_BEAT, BEATS_PER_MINUTE = 960, 120
BEND_SEMITONES = 2  # what synthesisers assume; a wider range is asked for only where a note needs it
WIDEST_BEND_SEMITONES, FULL_BEND = 24, 8192
BEND_STEP_SEMITONES = 0.02
NOTES_AT_ONCE = 500
NOTE_OFF, NOTE_ON, CONTROL, BEND = 0x80, 0x90, 0xB0, 0xE0
BEND_RANGE, COARSE_TUNING = 0, 2  # registered parameters


def check_tempo(tempo: float) -> None:
    if not 10 <= tempo <= 1000:
        raise ValueError(f"the tempo is in beats a minute, from 10 to 1000, and cannot be {tempo:g}")


def midi_bytes(track: Columns | None, notes: list[Note], tempo: float = BEATS_PER_MINUTE, transpose: int = 0) -> bytes:
    """Keys are the notes' written ones. The channel's coarse tuning takes `transpose` back, so it sounds as played."""
    import mido

    check_tempo(tempo)
    for note in notes:
        if not 0 <= note.midi <= 127:
            raise ValueError(f"the note at {note.start:.2f} s would be key {note.midi}, and MIDI has only 0 to 127")
    groups = [notes[first : first + NOTES_AT_ONCE] for first in range(0, len(notes), NOTES_AT_ONCE)]
    widest = max((np.abs(_bends(track, group, transpose)[2]).max() for group in groups), default=0)
    reach = min(max(math.ceil(widest), BEND_SEMITONES), WIDEST_BEND_SEMITONES)
    beat_microseconds = round(60e6 / tempo)
    last_tick = 0
    settings = [*(_parameter(COARSE_TUNING, 64 - transpose) if transpose else []), *_parameter(BEND_RANGE, reach)]
    messages = mido.MidiTrack([mido.MetaMessage("set_tempo", tempo=beat_microseconds)])
    messages += [mido.Message("control_change", control=control, value=value) for control, value in settings]
    end = track.time[-1] if track else max((note.end for note in notes), default=0)
    for events in [*(_events(track, group, transpose, reach) for group in groups), np.array([[end, BEND, 0, 64]])]:
        ticks = np.round(events[:, 0] * 1e6 / beat_microseconds * TICKS_PER_BEAT).astype(int)
        waits, last_tick = np.diff(ticks, prepend=last_tick).clip(min=0), ticks[-1]
        if waits.max() >> 28:
            raise ValueError("a rest is too long for a MIDI file at this tempo; choose a slower one")
        messages += map(mido.Message.from_bytes, events[:, 1:].astype(int).tolist(), waits.tolist())
    mido.MidiFile(type=0, ticks_per_beat=TICKS_PER_BEAT, tracks=[messages]).save(file=(file := io.BytesIO()))
    return file.getvalue()


def _parameter(number: int, value: int) -> list[tuple[int, int]]:
    return [(101, 0), (100, number), (6, value), (38, 0), (101, 127), (100, 127)]


def _bends(track: Columns | None, notes: list[Note], transpose: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For every 10 ms of those notes: which it is in, the time, and the semitones from its sounding key."""
    starts, ends, keys, hz = np.array([(one.start, one.end, one.midi - transpose, one.frequency) for one in notes]).T
    counts = np.maximum(np.ceil((ends - starts) * FRAME_RATE - 1e-6), 1).astype(int)
    note = np.repeat(np.arange(len(notes)), counts)
    time = starts[note] + (np.arange(len(note)) - (np.cumsum(counts) - counts)[note]) / FRAME_RATE
    if track is None:
        return note, time, hz_to_midi(hz[note]) - keys[note]
    near = slice(max(np.searchsorted(track.time, time[0]) - 1, 0), np.searchsorted(track.time, time[-1]) + 2)
    voiced = np.asarray(track.voiced[near], bool) & (track.frequency[near] > 0)
    played = np.interp(time, track.time[near][voiced], track.frequency[near][voiced]) if voiced.any() else hz[note]
    # A frame that leaps away alone, or far from its neighbours at a note's edge, belongs to no glide.
    is_inside = (note == np.r_[-1, note[:-1]]) & (note == np.r_[note[1:], -1])
    middle = np.median([np.roll(played, 1), played, np.roll(played, -1)], axis=0)
    inward = np.where(note == np.r_[-1, note[:-1]], np.roll(played, 1), np.roll(played, -1))
    is_stray = (np.abs(np.log2(played / inward)) > 1 / 12) & (counts[note] > 1)
    return note, time, hz_to_midi(np.where(is_inside, middle, np.where(is_stray, inward, played))) - keys[note]


def _events(track: Columns | None, notes: list[Note], transpose: int, reach: int) -> np.ndarray:
    """Rows of seconds and three bytes, in order. Each note's first bend comes before its key."""
    note, time, semitones = _bends(track, notes, transpose)
    steps = np.round(semitones / BEND_STEP_SEMITONES)
    is_first, value = np.diff(note, prepend=-1) > 0, np.round(steps * BEND_STEP_SEMITONES / reach * FULL_BEND)
    high, low = np.divmod(np.clip(value + FULL_BEND, 0, 2 * FULL_BEND - 1), 128)
    is_sent = is_first | (np.diff(steps, prepend=0) != 0)
    bends = np.c_[4 * note + 2 * ~is_first, time, np.full(len(note), BEND), low, high][is_sent]
    keys = [(4 * index + 1, one.start, NOTE_ON, one.midi, one.velocity) for index, one in enumerate(notes)]
    keys += [(4 * index + 3, one.end, NOTE_OFF, one.midi, 64) for index, one in enumerate(notes)]
    events = np.concatenate([bends, keys])
    return events[np.argsort(events[:, 0], kind="stable"), 1:]
