"""Sampled instruments that play generated MIDI: recorded timbres whose note times are known. Needs FluidSynth."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES
from pitchssl.audio.reading import read_audio
from pitchssl.scenes.draws import Rng, Table, draw, even, pick, scaled, sometimes

# General MIDI programs, counted from 0, by the lowest and highest key that they are given.
PROGRAMS = {
    (28, 100): (0, 1),  # pianos
    (36, 88): (4, 5, 6, 7, 46),  # electric pianos, harpsichord, clavinet, harp
    (66, 100): (8, 9, 10, 13),  # celesta, glockenspiel, music box, xylophone
    (53, 89): (11, 12, 108),  # vibraphone, marimba, kalimba
    (40, 81): (24, 25, 26, 27, 28),  # guitars
    (50, 81): (45, 105, 107),  # pizzicato strings, banjo, koto
    (28, 55): (32, 33, 34, 35, 43, 58),  # basses, tuba
    (55, 93): (40, 110),  # violins
    (48, 79): (41, 48, 52, 53, 65, 69),  # viola, string section, choirs, alto saxophone, cor anglais
    (36, 70): (42, 57, 60, 66, 67, 70),  # cello, trombone, horn, low saxophones, bassoon
    (55, 86): (22, 56, 59, 64, 68, 71),  # harmonica, trumpets, soprano saxophone, oboe, clarinet
    (62, 96): (72, 73, 74, 75, 79),  # flutes
}
FIGURE_SHARES = {"melody": 0.4, "repeated": 0.25, "trill": 0.13, "run": 0.22}
NOTE_SECONDS = {
    "melody": scaled(0.16, 1.1),
    "repeated": scaled(0.09, 0.6),
    "trill": scaled(0.06, 0.15),
    "run": scaled(0.07, 0.22),
}
STEPS = {
    "melody": (-12, -7, -5, -4, -3, -2, -2, -1, -1, 0, 0, 1, 1, 2, 2, 3, 4, 5, 7, 12),
    "repeated": (0, 0, 0, 0, 0, 0, 0, 0, -2, 2),
    "run": (1, 2, 2, 2, 1, 2, 3),
}
TOUCH: Table = {
    "seconds": even(0.8, 3.5),
    "held_share": sometimes(0.5, even(0.5, 0.95), 0.999),  # of the time to the next note
    "velocity": even(55, 112),
    "unevenness": even(0.02, 0.12),
}
REST_SECONDS = 1.0  # after each figure. Whatever still rings is then cut off.
ALL_SOUND_OFF, TICKS_PER_SECOND = 120, 2000


class Figure(NamedTuple):
    """A few notes on one instrument. Times are in seconds."""

    audio: np.ndarray
    kind: str
    starts: np.ndarray
    ends: np.ndarray
    keys: np.ndarray


def played(rng: Rng, soundfont: Path, count: int) -> Iterator[tuple[int, list[Figure]]]:
    """Each program, with `count` figures."""
    for key_range, programs in PROGRAMS.items():
        for program in programs:
            kinds = [pick(rng, FIGURE_SHARES) for _ in range(count)]
            scores = [_score(rng, kind, *key_range) for kind in kinds]
            edges = np.cumsum([0, *(np.ceil((ends[-1] + REST_SECONDS) * FRAME_RATE) for _, ends, *_ in scores)])
            audio = _synthesised(_midi(program, scores, edges / FRAME_RATE), soundfont)
            parts = np.split(audio, edges[1:].astype(int) * HOP_SAMPLES)
            yield (
                program,
                [Figure(part, kind, *score[:3]) for part, score, kind in zip(parts, scores, kinds, strict=False)],
            )


def _score(rng: Rng, kind: str, lowest: int, highest: int) -> tuple[np.ndarray, ...]:
    """Starts, ends, keys and velocities."""
    touch, pace = draw(rng, TOUCH), NOTE_SECONDS[kind](rng)
    count = int(np.clip(touch.seconds / pace, 2, 20))
    lengths = pace * rng.lognormal(0, 0.4 if kind == "melody" else touch.unevenness, count)
    if kind == "trill":
        keys = rng.choice([1, 1, 2, 2, 3]) * (np.arange(count) % 2)
    else:
        keys = np.cumsum(rng.choice(STEPS[kind], count)) * rng.choice([-1, 1])
    span = highest - lowest
    keys = highest - np.abs((keys + rng.integers(span)) % (2 * span) - span)  # it turns back at the ends of the range
    starts = 0.05 + np.cumsum(lengths) - lengths
    velocities = np.clip(touch.velocity + rng.normal(0, 6, count), 30, 127).astype(int)
    return starts, starts + touch.held_share * lengths, keys, velocities


def _midi(program: int, scores: list[tuple[np.ndarray, ...]], edges_seconds: np.ndarray) -> mido.MidiFile:
    events = [(0.0, mido.Message("program_change", program=program))]
    for score, first, last in zip(scores, edges_seconds, edges_seconds[1:], strict=False):
        for start, end, key, velocity in zip(*(column.tolist() for column in score), strict=True):
            events.append((first + start, mido.Message("note_on", note=key, velocity=velocity)))
            events.append((first + end, mido.Message("note_off", note=key)))
        events.append((last, mido.Message("control_change", control=ALL_SOUND_OFF)))
    waits = np.diff(np.round([seconds * TICKS_PER_SECOND for seconds, _ in events]), prepend=0)
    track = mido.MidiTrack(message.copy(time=int(wait)) for (_, message), wait in zip(events, waits, strict=True))
    return mido.MidiFile(ticks_per_beat=TICKS_PER_SECOND // 2, tracks=[track])


def _synthesised(midi: mido.MidiFile, soundfont: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        score, sound = Path(folder, "score.mid"), Path(folder, "sound.wav")
        midi.save(score)
        options = ["-nqi", "--reverb=0", "--chorus=0", "--sample-rate=32000", "--audio-file-format=float"]
        options += ["-o", "synth.dynamic-sample-loading=1", "-o", "synth.default-soundfont="]
        subprocess.run(["fluidsynth", *options, "-F", sound, soundfont.resolve(strict=True), score], check=True)
        return read_audio(sound)
