"""Random instrumentalists, each with one instrument and one style, who improvise phrases of known pitch."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.ndimage import median_filter

from pitchssl.audio.grid import FRAME_RATE, hz_to_midi, midi_to_hz
from pitchssl.scenes.draws import OFF_DB, Rng, Table, chance, draw, even, fixed, pick, scaled, sometimes, wander
from pitchssl.scenes.melodies import Melody, timeline
from pitchssl.scenes.noises import knock
from pitchssl.scenes.phrases import STEPS_PER_FRAME, Phrase, Take, partial_numbers, render
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, add_at, fades, from_db, smooth
from pitchssl.scenes.timbres import Timbre

MOST_NOTES = 14
SHORTEST_SECONDS, LONGEST_SECONDS = 0.06, 5.0
TRILL_SECONDS = scaled(0.058, 0.13)
HEARD_UNDER_DB, ATTACK_STEPS = 15, 60  # a note is heard to begin so far under its peak, as Rasch (1979) found
DEEPEST_DECAY_DB = 45
LEAST_REPEAT_DIP_DB = (4.5, 11)  # with less, nobody would hear that a note is played again
LONGEST_VOICED_GAP_SECONDS = 0.03

# Drawn once for a player, and once for each phrase.
HABITS: Table = {
    "note_seconds": scaled(0.1, 1.2),
    "notes_per_phrase": scaled(1, 9),
    "dynamics_db": even(0.7, 4.5),
    "attack_seconds": scaled(0.01, 0.1),
    "edge_db": sometimes(0.6, fixed(19), 35),  # how far down a phrase may begin and end
    "tongued_share": even(0.2, 1),
    "decay_db": fixed(0),  # in the first second
    "dulling_db": fixed(0),  # for each second, and octave of partials
    "hollowing_db": fixed(0),  # for each second, of the odd partials
    "swell_db": even(0, 4),
    "tremor_db": even(0, 1.5),
    "tremolo_db": sometimes(0.3, even(-6.5, 6.5)),  # in step with the vibrato
    "trill_share": sometimes(0.25, even(0, 0.3)),
    "gap_seconds": sometimes(0.15, scaled(0.008, 0.05)),  # of silence before each note, as in double tonguing
    "unison": sometimes(0.05, even(2, 9), 1),
    "restarts": fixed(0),
    "ringing_share": sometimes(0.45, even(0, 1)),  # let go, the instrument itself still sounds for a moment
    "unevenness_db": even(0, 4),  # of each partial, from note to note
    "shimmer_db": even(0, 3),
    "jitter_cents": sometimes(0.4, scaled(1, 10)),
    "noise_db": even(-60, -15),
    "knock_db": sometimes(0.2, even(-30, -8), OFF_DB),
    "inharmonicity": fixed(0),
    "phase_spread": sometimes(0.4, even(0, 0.4), 1),
}
GESTURE: Table = {
    "unevenness": sometimes(0.8, fixed(0.6), 0.05),  # of the notes' lengths
    "suddenly_soft_db": sometimes(0.07, even(6, 22)),
    "fade_steps": even(1, 3),
    "release_seconds": scaled(0.01, 0.12),
    "release_depth": even(0, 1.3),
    "round_dip_seconds": sometimes(0.25, scaled(0.02, 0.07)),  # a bow change or a soft tongue, with no attack
    "ring_seconds": even(0.06, 0.45),
    "ring_drop_db": even(3, 22),
    "ring_db_per_second": even(10, 90),
    "blur_seconds": scaled(0.008, 0.06),
    "shimmer_steps": scaled(10, 150),
    "soft_is_dull": sometimes(0.8, even(0, 0.25)),
    "onset_noise_db": even(0, 25),
    "onset_noise_seconds": even(0.01, 0.06),
    "scratchy": chance(0.3),
}
SECOND_PART: Table = {
    "vibrato_cents": even(8, 50),
    "vibrato_hz": even(4.5, 7.5),
    "out_of_tune_cents": even(4, 18),
    "tilt": even(0.7, 2),
}
SECOND_PART_SEMITONES = (-12, -12, -12, -12, -9, -7, -5, -4, -3, 3, 4)


@dataclass(frozen=True)
class Family:
    """How it differs from melodies.STYLE, HABITS and timbres.TIMBRE."""

    share: float
    style: Table
    habits: Table
    timbre: Table


FIXED_PITCH: Table = {
    "glide_seconds": scaled(0.002, 0.012),
    "drift_cents": even(0, 4),
    "scoop_cents": even(0, 25),
    "note_scoop_cents": fixed(0),
    "slide_share": sometimes(0.1, even(0, 0.3)),
    "bend_share": sometimes(0.1, even(0, 0.3)),
}
STRUCK: Table = {
    "attack_seconds": scaled(0.003, 0.015),
    "swell_db": fixed(0),
    "tremor_db": fixed(0),
    "tremolo_db": sometimes(0.05, even(-5, 5)),
    "unison": fixed(1),
    "restarts": chance(0.6),
}
CLOSED_PIPE: Table = {"even_partials_down_db": sometimes(0.35, even(10, 40))}
FAMILIES = {
    "bowed": Family(
        0.3,
        {"centre_midi": even(31, 86), "vibrato_cents": sometimes(0.8, even(0, 55))},
        {"attack_seconds": scaled(0.015, 0.25)},
        {"fine_body_db": even(1, 5)},
    ),
    "blown": Family(0.3, {}, {}, {**CLOSED_PIPE, "tilt_db_per_octave": even(1, 15)}),
    "plucked": Family(
        0.24,
        {**FIXED_PITCH, "centre_midi": sometimes(0.55, even(26, 45), even(45, 72)), "vibrato_cents": even(0, 6)},
        {
            **STRUCK,
            "decay_db": scaled(3, 50),
            "dulling_db": scaled(0.3, 8),
            "hollowing_db": sometimes(0.3, even(2, 16)),
            "inharmonicity": sometimes(0.5, scaled(1e-5, 3e-4)),
            "knock_db": sometimes(0.6, even(-25, 0), OFF_DB),
        },
        {"tilt_db_per_octave": even(4, 18), "plucking_point": even(0.08, 0.35)},
    ),
    "struck": Family(
        0.07,
        {**FIXED_PITCH, "centre_midi": even(55, 106), "vibrato_cents": fixed(0), "scoop_cents": fixed(0)},
        {
            **STRUCK,
            "notes_per_phrase": scaled(1, 3),
            "decay_db": scaled(12, 90),
            "dulling_db": scaled(1, 15),
            "inharmonicity": scaled(1e-4, 2e-3),
            "knock_db": even(-20, 3),
        },
        {"tilt_db_per_octave": even(6, 24), "overtone_up_db": fixed(0), "fundamental_down_db": fixed(0)},
    ),
    # Only a dip in level tells that such a player repeats a note.
    "steady": Family(
        0.1,
        {
            "repeat_share": even(0.2, 0.8),
            "vibrato_cents": sometimes(0.4, even(0, 100)),
            **dict.fromkeys(("drift_cents", "scoop_cents", "note_scoop_cents", "out_of_tune_cents"), fixed(0)),
        },
        {
            "attack_seconds": scaled(0.02, 0.12),
            "tongued_share": even(0, 0.5),
            "dynamics_db": sometimes(0.4, even(0, 2)),
            "noise_db": fixed(OFF_DB),
            "knock_db": fixed(OFF_DB),
            "unison": fixed(1),
            **dict.fromkeys(("swell_db", "tremor_db", "unevenness_db", "shimmer_db", "jitter_cents"), fixed(0)),
        },
        {},
    ),
    "electronic": Family(
        0.09,
        {"centre_midi": even(20, 108), "drift_cents": even(0, 1), "scoop_cents": sometimes(0.2, even(0, 100))},
        {"attack_seconds": scaled(0.003, 0.03), "swell_db": fixed(0), "noise_db": fixed(OFF_DB)},
        {**CLOSED_PIPE, "tilt_db_per_octave": even(0, 14), "fundamental_down_db": sometimes(0.3, even(15, 80))},
    ),
}


@dataclass
class Score:
    """What a player means to do, one value for each step."""

    note: np.ndarray
    age: np.ndarray  # of the note, in seconds
    f0_hz: np.ndarray
    level_db: np.ndarray
    gain: np.ndarray
    voiced: np.ndarray
    gesture: SimpleNamespace


class Player:
    """Call it for its next phrase."""

    def __init__(self, rng: Rng, family: str | None = None) -> None:
        self.rng = rng
        self.family = FAMILIES[family or pick(rng, {name: one.share for name, one in FAMILIES.items()})]
        self.habits = draw(rng, HABITS | dict(self.family.habits))
        self.melody = Melody(rng, self.family.style)
        self.centre_midi: float = self.melody.style.centre_midi
        self.timbre = Timbre(rng, self.family.timbre, self.centre_midi)

    def __call__(self) -> Phrase:
        rng, habits, score = self.rng, self.habits, self.score()
        amplitudes = from_db(self._spectrum(score))
        amplitudes *= score.gain / np.linalg.norm(amplitudes, axis=0)
        attacks = from_db(-20 * score.age / score.gesture.onset_noise_seconds)
        noise = np.minimum(from_db(habits.noise_db) * (1 + attacks * from_db(score.gesture.onset_noise_db)), 0.7)
        jitter = habits.jitter_cents * (1 + 8 * score.gesture.scratchy * attacks) * wander(rng, len(attacks), 2)[0]
        return Phrase(
            score.f0_hz,
            amplitudes,
            habits.inharmonicity,
            score.gain * noise,
            score.voiced,
            jitter_cents=jitter,
            phase_spread=habits.phase_spread,
            unpitched=self._knocks(score) * from_db(habits.knock_db) if habits.knock_db > OFF_DB else None,
            onsets=onsets_of(score.note, score.gain),
            restarts=bool(habits.restarts),
            unison=int(habits.unison),
        )

    def score(self) -> Score:
        rng, habits, gesture = self.rng, self.habits, draw(self.rng, GESTURE)
        gesture.trills = rng.random() < habits.trill_share
        if gesture.trills:
            seconds = TRILL_SECONDS(rng) * rng.lognormal(0, 0.08, rng.integers(5, 22))
        else:
            count = min(rng.geometric(1 / habits.notes_per_phrase), MOST_NOTES)
            seconds = np.clip(habits.note_seconds * rng.lognormal(0, gesture.unevenness, count), *self._lengths())
        note, age = timeline(seconds)
        f0_hz = midi_to_hz(self.melody.contour(rng, note, age, gesture.trills))
        level_db = self._envelope(note, age, gesture) + habits.tremolo_db * self.melody.swing
        phrase_db = rng.normal(0, habits.dynamics_db) - gesture.suddenly_soft_db
        is_gap = (np.bincount(note)[note] / CONTROL_RATE - age <= habits.gap_seconds) & (age > 0.04)
        is_gap &= (note < note[-1]) & (not gesture.trills)
        gain = from_db(level_db + phrase_db) * fades(len(note), gesture.fade_steps) * smooth(1.0 - is_gap, 0.005)
        voiced = ~is_gap | (habits.gap_seconds <= LONGEST_VOICED_GAP_SECONDS)
        return Score(note, age, f0_hz, level_db, gain.clip(min=0).astype(np.float32), voiced, gesture)

    def _lengths(self) -> tuple[float, float]:
        """A note ends once it has died away."""
        audible = (DEEPEST_DECAY_DB / self.habits.decay_db) ** 1.25 if self.habits.decay_db else LONGEST_SECONDS
        return SHORTEST_SECONDS, min(audible, LONGEST_SECONDS)

    def _envelope(self, note: np.ndarray, age: np.ndarray, gesture: SimpleNamespace) -> np.ndarray:
        rng = self.rng
        habits = self.habits
        n = len(note)
        n_notes = note[-1] + 1
        seconds = np.bincount(note)[note] / CONTROL_RATE
        db = rng.normal(0, habits.dynamics_db * gesture.unevenness / 0.6, n_notes)[note] - habits.decay_db * age**0.8
        db += habits.swell_db * wander(rng, n, 150)[0] + habits.tremor_db * wander(rng, n, 25)[0]
        attack = habits.attack_seconds * rng.lognormal(0, 0.5, n_notes)[note]
        dips = rng.uniform(0, 24, n_notes) * (rng.random(n_notes) < habits.tongued_share)
        dips *= 0.2 if gesture.trills else 1
        if not (habits.decay_db and (habits.restarts or habits.knock_db > -20)):
            is_repeated = np.abs(np.diff(self.melody.notes, prepend=0)) < 0.6
            dips = np.maximum(dips, is_repeated * rng.uniform(*LEAST_REPEAT_DIP_DB, n_notes))
        dips[0] = rng.uniform(0, habits.edge_db)
        if (width := gesture.round_dip_seconds) and not habits.decay_db:
            db -= np.maximum(
                *(np.r_[dips, 9][note + i] * np.exp(-(((age - i * seconds) / width) ** 2)) for i in (0, 1))
            )
        else:
            db -= dips[note] * np.exp(-2 * age / attack)
            releases = np.append(dips[1:] * gesture.release_depth, rng.uniform(0, habits.edge_db))
            db -= releases[note] * np.exp((age - seconds) / gesture.release_seconds)
        if rng.random() < habits.ringing_share:
            since = np.maximum(age - seconds + np.minimum(gesture.ring_seconds, 0.6 * seconds), 0) * (note == note[-1])
            db -= gesture.ring_drop_db * np.minimum(since / 0.05, 1) + gesture.ring_db_per_second * since
        return smooth(db, 0.008 if habits.decay_db else gesture.blur_seconds)

    def _spectrum(self, score: Score) -> np.ndarray:
        """(partials, steps) in dB."""
        rng, habits, number = self.rng, self.habits, partial_numbers(score.f0_hz)
        note = score.note
        age = score.age
        f0_hz = score.f0_hz
        level_db = score.level_db
        gesture = score.gesture
        uneven = rng.laplace(0, habits.unevenness_db, (len(number), note[-1] + 1)).astype(np.float32)
        db = smooth((self.timbre.partials_db[: len(number), None] + uneven)[:, note], 0.015)
        db += self.timbre.body_at(number * f0_hz.astype(np.float32))
        db += habits.shimmer_db * wander(rng, len(note), gesture.shimmer_steps, len(number))
        db[::2] -= habits.hollowing_db * age
        duller_db = gesture.soft_is_dull * np.minimum(level_db, 0) - habits.dulling_db * age
        return np.asarray(db + duller_db.astype(np.float32) * np.log2(number))

    def _knocks(self, score: Score) -> np.ndarray:
        """Of a key, a hammer or a finger, as each note begins."""
        sound, one = np.zeros(len(score.age) * CONTROL_SAMPLES, np.float32), knock(self.rng)
        if self.rng.random() < 0.4:  # a pick's click
            one = one * from_db(-np.arange(len(one)) / self.rng.uniform(4, 16))
        for step in np.flatnonzero(score.age == 0).tolist():
            add_at(sound, step * CONTROL_SAMPLES, one * score.gain[step : step + 20].max())
        return sound


def second_part(rng: Rng, solo: Take) -> np.ndarray:
    """Someone who follows the soloist at an interval, with a vibrato and a tuning of their own."""
    one, voiced = draw(rng, SECOND_PART), np.flatnonzero(solo.f0_hz)
    frames = np.arange(len(solo.audio) // CONTROL_SAMPLES) / STEPS_PER_FRAME
    midi = np.interp(frames, voiced, median_filter(hz_to_midi(solo.f0_hz[voiced]), 19, mode="nearest"))
    vibrato = one.vibrato_cents * np.sin(2 * np.pi * one.vibrato_hz * frames / FRAME_RATE)
    cents = vibrato + one.out_of_tune_cents * wander(rng, len(midi), 200)[0]
    f0_hz = midi_to_hz(midi + rng.choice(SECOND_PART_SEMITONES) + cents / 100)
    numbers = partial_numbers(f0_hz)[:20]
    gain = smooth(np.abs(solo.audio).reshape(-1, CONTROL_SAMPLES).max(1), 0.04)
    gain *= solo.f0_hz[frames.astype(int)] > 0
    return render(
        rng, Phrase(f0_hz, from_db(rng.normal(0, 2, numbers.shape)) * numbers**-one.tilt * smooth(gain, 0.02))
    )


def onsets_of(note: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The step at which each note is heard to begin."""
    lengths = np.bincount(note)
    starts = np.cumsum(lengths) - lengths
    attacks = (gain[start : start + min(length, ATTACK_STEPS)] for start, length in zip(starts, lengths, strict=True))
    return np.asarray(starts + [np.argmax(one >= one.max() * from_db(-HEARD_UNDER_DB)) for one in attacks])
