"""Pitch contours of played and sung phrases."""

from types import SimpleNamespace

import numpy as np

from pitchssl.scenes.draws import Rng, Table, chance, draw, even, fixed, scaled, sometimes, wander
from pitchssl.scenes.signals import CONTROL_RATE, smooth

LOWEST_MIDI, HIGHEST_MIDI = 21.5, 108.5
PULL_TO_CENTRE = 0.25
SLIDE_SECONDS, BEND_SECONDS = scaled(0.08, 0.4), scaled(0.06, 0.5)

# Drawn once for a player, and once for each phrase.
STYLE: Table = {
    "centre_midi": even(36, 88),
    "leap_share": even(0.1, 0.5),
    "repeat_share": sometimes(0.55, even(0, 0.55)),
    "glide_seconds": scaled(0.005, 0.06),
    "slide_share": sometimes(0.35, even(0.1, 0.7)),  # of the changes of note
    "bend_share": sometimes(0.25, even(0, 0.6)),  # of the phrases that open with a wide scoop, or end with a fall
    "vibrato_cents": sometimes(0.1, even(35, 150), sometimes(0.7, even(0, 35))),
    "drift_cents": even(0, 12),
    "scoop_cents": sometimes(0.2, even(0, 180), even(0, 60)),
    "note_scoop_cents": sometimes(0.15, even(0, 100)),
    "out_of_tune_cents": fixed(10),
}
PHRASING: Table = {
    "glide_scale": scaled(0.5, 2),
    "vibrato_hz": even(3.8, 8.3),
    "vibrato_squareness": sometimes(0.4, even(0.01, 1.6), 0.01),  # a finger rests at each end of its swing
    "vibrato_delay_seconds": even(0.02, 0.4),
    "unsettled": chance(0.3),  # the pitch hunts about as each note begins
    "unsettled_steps": even(6, 20),
    "scoop_seconds": even(0.01, 0.07),
    "wide_scoop_semitones": sometimes(0.85, even(-4.5, -0.7), even(0.7, 3)),
    "fall_semitones": sometimes(0.8, even(-9, -1), even(1, 5)),
}


class Melody:
    """After `contour`, `notes` holds the phrase's MIDI numbers, and `swing` its vibrato's phase, from -1 to 1."""

    def __init__(self, rng: Rng, style: Table) -> None:
        self.style = draw(rng, STYLE | dict(style))
        self.midi = self.style.centre_midi
        self.range_midi = (LOWEST_MIDI, HIGHEST_MIDI)

    def contour(self, rng: Rng, note: np.ndarray, age: np.ndarray, trills: bool = False) -> np.ndarray:
        """MIDI numbers for steps that belong to `note`, `age` seconds after it began."""
        phrasing = draw(rng, PHRASING)
        self.notes = np.array([self.next_note(rng) for _ in range(1 if trills else note[-1] + 1)])
        if trills:
            self.notes = self.notes + rng.choice([1, 1, 2, 2, 3, -1, -2, 5]) * (np.arange(note[-1] + 1) % 2)
        midi = self._with_slides(rng, note)
        for _ in range(2):
            midi = smooth(midi, min(0.7 * self.style.glide_seconds * phrasing.glide_scale, 0.02 if trills else 1))
        cents = self._vibrato(rng, age, phrasing) + self._drift(rng, age, phrasing)
        cents += self._scoops(rng, note, age, phrasing) + 100 * self._bends(rng, note, phrasing)
        return np.asarray(np.clip(midi + cents / 100, LOWEST_MIDI - 0.5, HIGHEST_MIDI + 1))

    def next_note(self, rng: Rng) -> float:
        if rng.random() >= self.style.repeat_share:
            spread = 7 if rng.random() < self.style.leap_share else 2
            step = rng.normal(PULL_TO_CENTRE * (self.style.centre_midi - self.midi), spread)
            self.midi = min(max(self.midi + round(step), self.range_midi[0]), self.range_midi[1])
        return float(self.midi + rng.normal(0, self.style.out_of_tune_cents / 100))

    def _with_slides(self, rng: Rng, note: np.ndarray) -> np.ndarray:
        """A note begins in the middle of the slide that leads to it."""
        midi, lengths = self.notes[note], np.bincount(note)
        for before in np.flatnonzero(rng.random(len(lengths) - 1) < self.style.slide_share):
            reach = int(min(SLIDE_SECONDS(rng) * CONTROL_RATE / 2, 0.35 * lengths[before : before + 2].min()))
            change = lengths[: before + 1].sum()
            midi[change - reach : change + reach] = np.linspace(self.notes[before], self.notes[before + 1], 2 * reach)
        return np.asarray(midi)

    def _vibrato(self, rng: Rng, age: np.ndarray, phrasing: SimpleNamespace) -> np.ndarray:
        rate_hz = phrasing.vibrato_hz * (1 + 0.08 * wander(rng, len(age), 100)[0])
        growth = smooth(np.minimum(age / phrasing.vibrato_delay_seconds, 1), 0.05)
        wave = np.sin(2 * np.pi * (np.cumsum(rate_hz) / CONTROL_RATE + rng.random()))
        self.swing = growth * np.tanh(phrasing.vibrato_squareness * wave) / np.tanh(phrasing.vibrato_squareness)
        return np.asarray(self.style.vibrato_cents * self.swing)

    def _drift(self, rng: Rng, age: np.ndarray, phrasing: SimpleNamespace) -> np.ndarray:
        slow, medium, quick, hunting = (wander(rng, len(age), n)[0] for n in (80, 16, 4, phrasing.unsettled_steps))
        unsettled = 10 * phrasing.unsettled * smooth(np.exp(-age / 0.04), 0.04)
        return np.asarray(self.style.drift_cents * (slow + medium / 2 + quick / 4 + unsettled * hunting))

    def _scoops(self, rng: Rng, note: np.ndarray, age: np.ndarray, phrasing: SimpleNamespace) -> np.ndarray:
        scoop = np.exp(-np.arange(len(age)) / CONTROL_RATE / phrasing.scoop_seconds)
        edges = self.style.scoop_cents * (rng.normal(-0.3, 1) * scoop + rng.normal(-0.3, 0.8) * scoop[::-1])
        each = rng.normal(-0.7, 0.7, note[-1] + 1)[note] * np.exp(-age / phrasing.scoop_seconds)
        return np.asarray(edges + self.style.note_scoop_cents * smooth(each, 0.04))

    def _bends(self, rng: Rng, note: np.ndarray, phrasing: SimpleNamespace) -> np.ndarray:
        semitones, lengths = np.zeros(len(note)), np.bincount(note)
        ends = (
            (semitones, phrasing.wide_scoop_semitones, lengths[0]),
            (semitones[::-1], phrasing.fall_semitones, lengths[-1]),
        )
        for from_edge, size, length in ends:
            if rng.random() < self.style.bend_share:
                steps = int(min(BEND_SECONDS(rng) * CONTROL_RATE, 0.4 * length))
                from_edge[:steps] += size * np.linspace(1, 0, steps) ** rng.uniform(1, 2) * min(steps / 40, 1)
        return semitones


def timeline(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For parts of these lengths: the part that each step belongs to, and the seconds since it began."""
    steps = np.maximum(seconds * CONTROL_RATE, 1).astype(int)
    return np.repeat(np.arange(len(steps)), steps), np.concatenate([np.arange(n) for n in steps]) / CONTROL_RATE


def seconds_since(events: np.ndarray) -> np.ndarray:
    steps = np.arange(len(events))
    return np.asarray(steps - np.maximum.accumulate(steps * events)) / CONTROL_RATE
