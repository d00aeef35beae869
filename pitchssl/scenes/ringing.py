"""Bars, bells and undamped strings. Each note rings on under the next, and the latest one is the pitch."""

from dataclasses import replace

import numpy as np

from pitchssl.scenes.draws import Rng, Table, draw, even, pick, scaled, sometimes
from pitchssl.scenes.phrases import Phrase, render
from pitchssl.scenes.players import Player
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, add_at, from_db

FAMILY_SHARES = {"struck": 0.55, "plucked": 0.45}
RINGING: Table = {
    "seconds_apart": scaled(0.15, 2),
    "notes_per_phrase": scaled(1, 7),
    "decay_db": scaled(7, 40),  # in the first second
    "beat_depth": sometimes(0.35, even(0.2, 0.75)),  # of a second string, nearly in tune with the first
    "mode_ratio": sometimes(0.35, even(2.4, 4.3)),  # a bar's second mode is no harmonic
    "mode_db": even(-22, -5),
}
BEAT_HZ, NOTE_SECONDS = scaled(0.6, 5), 2.0


class Ringer:
    def __init__(self, rng: Rng) -> None:
        self.rng, self.player, self.habits = rng, Player(rng, pick(rng, FAMILY_SHARES)), draw(rng, RINGING)
        vars(self.player.habits).update(
            notes_per_phrase=1, trill_share=0, ringing_share=0, note_seconds=NOTE_SECONDS, decay_db=self.habits.decay_db
        )
        self.centre_midi = self.player.centre_midi

    def __call__(self) -> Phrase:
        notes = [self.player() for _ in range(self.rng.geometric(1 / self.habits.notes_per_phrase))]
        apart = self.habits.seconds_apart * CONTROL_RATE * self.rng.lognormal(0, 0.3, len(notes))
        tracks = [note.f0_hz[: int(steps)] for note, steps in zip(notes[:-1], apart, strict=False)] + [notes[-1].f0_hz]
        starts = np.cumsum([0, *map(len, tracks)])
        audio = np.zeros(starts[-1] * CONTROL_SAMPLES, np.float32)
        for note, start in zip(notes, starts, strict=False):
            add_at(audio, start * CONTROL_SAMPLES, self._sound(note))
        return Phrase.of_audio(audio, np.concatenate(tracks), np.ones(starts[-1]), starts[:-1])

    def _sound(self, note: Phrase) -> np.ndarray:
        rng, habits, seconds = self.rng, self.habits, np.arange(len(note.f0_hz)) / CONTROL_RATE
        beats = np.abs(1 + habits.beat_depth * np.exp(2j * np.pi * BEAT_HZ(rng) * seconds))
        audio = render(rng, replace(note, amplitudes=note.amplitudes * beats))
        if habits.mode_ratio:
            level = note.amplitudes[:1] * from_db(habits.mode_db - 2 * habits.decay_db * seconds)
            audio += render(rng, Phrase(note.f0_hz * habits.mode_ratio, level))
        return audio
