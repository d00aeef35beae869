"""Random singers and talkers: syllables of vowels and consonants, from a rough source through moving formants."""

from dataclasses import dataclass

import numpy as np

from pitchssl.audio.grid import midi_to_hz
from pitchssl.scenes.draws import OFF_DB, Draw, Rng, Table, draw, even, fixed, pick, scaled, sometimes, wander
from pitchssl.scenes.melodies import Melody, seconds_since, timeline
from pitchssl.scenes.phrases import Phrase, partial_numbers
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, add_at, coloured_noise, fades, from_db, smooth


@dataclass(frozen=True)
class Sound:
    """Levels are in dB against a vowel. `muffling` is extra tilt, in dB an octave."""

    seconds: Draw
    voice_db: Draw | None = None
    muffling: Draw | None = None
    noise_db: Draw | None = None
    noise_db_per_octave: Draw | None = None


SOUNDS = {
    "vowel": Sound(fixed(1), even(-4, 2)),
    "glide": Sound(even(0.04, 0.09), even(-8, -1), even(0, 4)),
    "nasal": Sound(even(0.04, 0.11), even(-12, -3), even(4, 12)),
    "buzz": Sound(even(0.04, 0.1), even(-22, -9), even(6, 16), even(-32, -14), even(0, 8)),
    "murmur": Sound(even(0.03, 0.09), even(-28, -12), even(10, 22)),  # the closure of b, d or g
    "closure": Sound(even(0.03, 0.1)),
    "burst": Sound(even(0.008, 0.025), None, None, even(-26, -6), even(-8, 4)),
    "aspiration": Sound(even(0.02, 0.08), None, None, even(-32, -13), even(-3, 2)),
    "hiss": Sound(even(0.06, 0.16), None, None, even(-28, -6), even(1, 10)),
    "breath": Sound(even(0.15, 0.5), None, None, even(-42, -18), even(-2, 3)),
}
CONSONANTS = {
    "": 0.1,
    "glide": 0.16,
    "nasal": 0.18,
    "buzz": 0.08,
    "murmur": 0.08,
    "murmur burst": 0.04,
    "closure burst": 0.08,
    "closure burst aspiration": 0.1,
    "hiss": 0.13,
    "aspiration": 0.03,
    "hiss closure burst": 0.02,
}
FORMANTS_HZ = np.array([(260, 850), (800, 2400), (2300, 3000), (3300, 3900), (4300, 4900)])
BANDWIDTHS_HZ = np.array([80, 100, 150, 220, 300])
EDGE_MUFFLING = 7.0
CONSONANT_LEAD_STEPS, SHORTEST_NOTE_STEPS = 24, 40  # the pitch sets out for a note before its vowel
MELISMA_SECONDS = scaled(0.11, 0.6)
CREAK_CENTS = 600  # so irregular that the voice has no pitch

VOICE: Table = {
    "tract_scale": even(0.9, 1.25),
    "bandwidth_scale": scaled(0.7, 2.2),
    "tilt_db_per_octave": even(3, 12),
    "fundamental_db": even(-8, 9),
    "scatter_db": even(0, 3),
    "noise_db": even(-45, -13),
    "jitter_cents": scaled(1, 22),
    "shimmer_db": scaled(0.1, 1.2),
    "growl": sometimes(0.2, even(0.1, 0.7)),
    "edge_db": even(8, 28),  # how far the voice has faded where it stops
    "onset_seconds": scaled(0.006, 0.025),
    "offset_seconds": scaled(0.01, 0.05),
    "kick_seconds": scaled(0.01, 0.035),  # the pitch jumps where the voice starts and stops, and dips in consonants
    "coda_share": even(0.1, 0.5),
    "breath_share": even(0, 0.6),
    "phase_spread": even(0, 0.5),
}
SINGER: Table = {
    "vowel_seconds": scaled(0.15, 0.8),
    "syllables_per_phrase": scaled(2, 9),
    "stress_db": even(1, 4),
    "melisma_share": even(0, 0.5),
    "tremolo_db": sometimes(0.4, even(-4.5, 4.5)),
    "unison": sometimes(0.09, even(2, 9), 1),
    "slurred_share": even(0, 0.6),  # consonants left out
    "creak_share": sometimes(0.3, even(0, 0.1)),
    "kick_semitones": even(0.3, 2),
    "flutter_semitones": sometimes(0.4, even(0, 0.3)),
    "unlabelled_seconds": sometimes(0.5, even(0, 0.01)),  # the folds swing on for a moment without closing
}
SINGING: Table = {
    "centre_midi": even(45, 76),
    "leap_share": even(0.05, 0.3),
    "glide_seconds": scaled(0.04, 0.16),
    "vibrato_cents": sometimes(0.1, even(80, 160), sometimes(0.6, even(0, 90))),
    "drift_cents": sometimes(0.2, even(30, 65), even(6, 32)),
    "scoop_cents": even(30, 280),
    "note_scoop_cents": sometimes(0.6, even(0, 200)),
    "slide_share": sometimes(0.4, even(0, 0.5)),
    "bend_share": sometimes(0.6, even(0, 0.8)),
    "repeat_share": even(0.05, 0.4),
    "out_of_tune_cents": even(10, 35),
}
TALKER: Table = {
    "vowel_seconds": scaled(0.065, 0.14),
    "syllables_per_phrase": scaled(4, 12),
    "stress_db": even(2, 5),
    "unison": fixed(1),
    "slurred_share": fixed(0),
    "creak_share": sometimes(0.6, even(0, 0.25)),
    "kick_semitones": even(0.6, 2.8),
    "flutter_semitones": even(0.1, 0.45),
    "unlabelled_seconds": even(0, 0.013),
    "centre_midi": sometimes(0.5, even(41, 52), even(52, 62)),
    "accent_semitones": even(1, 4),
    "accent_steps": even(40, 110),
    "fall_semitones": even(0, 6),
}


class Voice:
    """Call it for its next phrase."""

    def __init__(self, rng: Rng, sings: bool) -> None:
        self.rng, self.habits = rng, draw(rng, {**VOICE, **(SINGER if sings else TALKER)})
        self.melody = Melody(rng, SINGING) if sings else None
        self.talks = not sings
        self.centre_midi: float = (self.melody.style if self.melody else self.habits).centre_midi

    def __call__(self) -> Phrase:
        rng, habits = self.rng, self.habits
        sounds, seconds, syllables = self._words()
        part, _ = timeline(seconds)
        n = len(part)
        voiced = np.array([sound.voice_db is not None for sound in sounds])[part]
        since, until = seconds_since(~voiced), seconds_since(~voiced[::-1])[::-1]
        edges = np.exp(-since / habits.onset_seconds) + np.exp(-until / habits.offset_seconds)

        stress_db = rng.normal(0, habits.stress_db, syllables[-1] + 1)[syllables] + rng.normal(0, 2)
        level_db = smooth((self._each([sound.voice_db for sound in sounds], -12) + stress_db)[part], 0.03)
        level_db += 1.5 * wander(rng, n, 60)[0] + habits.shimmer_db * wander(rng, n, 2.5)[0] - habits.edge_db * edges
        muffling = smooth(self._each([sound.muffling for sound in sounds], 0)[part], 0.025) + EDGE_MUFFLING * edges

        kicks = rng.normal(0.5, 0.8, len(sounds))[part] * np.exp(-since / habits.kick_seconds)
        kicks += rng.normal(-0.6, 0.9, len(sounds))[part] * np.exp(-until / habits.kick_seconds)
        kicks -= rng.uniform(0, 0.07, len(sounds))[part] * (muffling - EDGE_MUFFLING * edges)
        flutter = habits.flutter_semitones * (wander(rng, n, 18)[0] + 0.4 * wander(rng, n, 6)[0])
        if self.melody:
            is_vowel = np.array([sound is SOUNDS["vowel"] for sound in sounds])[part]
            midi, onsets = sung(rng, self.melody, syllables[part], is_vowel, habits.melisma_share)
            level_db += habits.tremolo_db * self.melody.swing
        else:
            midi, onsets = self._intonation(n), None
        f0_hz = midi_to_hz(midi + smooth(kicks, 0.012) * habits.kick_semitones + flutter)
        creaks = (rng.random(len(sounds)) < habits.creak_share)[part]
        creak = creaks * np.clip(1 - until / rng.uniform(0.03, 0.14), 0, 1)
        roughness = habits.jitter_cents * np.exp(0.5 * wander(rng, n, 40)[0]) * (1 + 2 * edges) + CREAK_CENTS * creak

        gain = from_db(level_db) * smooth(voiced.astype(np.float32), 0.005) * fades(n, 1)
        amplitudes = from_db(self._spectrum(f0_hz, part, muffling))
        amplitudes *= gain / np.linalg.norm(amplitudes, axis=0)
        return Phrase(
            f0_hz,
            amplitudes,
            noise=gain * from_db(habits.noise_db + 3 * wander(rng, n, 50)[0]),
            voiced=voiced & (creak < 0.3) & (np.minimum(until, 3 * since) >= habits.unlabelled_seconds),
            jitter_cents=roughness * wander(rng, n, 1.5)[0] - CREAK_CENTS * creak,
            growl=habits.growl * np.clip(wander(rng, n, 80)[0], 0, 1) if habits.growl else None,
            phase_spread=habits.phase_spread,
            unpitched=self._consonants(sounds, part, stress_db),
            onsets=onsets,
            unison=int(habits.unison),
        )

    def _words(self) -> tuple[list[Sound], np.ndarray, np.ndarray]:
        """The sounds in order, with their lengths and their syllables."""
        rng, habits = self.rng, self.habits
        spelling = [("breath", 0), ("closure", 0)] if rng.random() < habits.breath_share else []
        for syllable in range(min(rng.geometric(1 / habits.syllables_per_phrase), 16)):
            onset = pick(rng, CONSONANTS) * (rng.random() >= habits.slurred_share)
            coda = pick(rng, CONSONANTS) * (rng.random() < habits.coda_share)
            spelling += [(name, syllable) for name in f"{onset} vowel {coda}".split()]
        vowels = np.clip(habits.vowel_seconds * rng.lognormal(0, 0.6 if self.melody else 0.42, len(spelling)), 0.04, 4)
        sounds = [SOUNDS[name] for name, _ in spelling]
        seconds = np.where([name == "vowel" for name, _ in spelling], vowels, [one.seconds(rng) for one in sounds])
        return sounds, seconds, np.array([syllable for _, syllable in spelling])

    def _each(self, draws: list[Draw | None], otherwise: float) -> np.ndarray:
        return np.array([value(self.rng) if value else otherwise for value in draws], float)

    def _intonation(self, n: int) -> np.ndarray:
        rng, habits = self.rng, self.habits
        accents = habits.accent_semitones * wander(rng, n, habits.accent_steps)[0] + 0.25 * wander(rng, n, 14)[0]
        return np.asarray(habits.centre_midi + accents + habits.fall_semitones * np.linspace(0.5, -0.5, n))

    def _spectrum(self, f0_hz: np.ndarray, part: np.ndarray, muffling: np.ndarray) -> np.ndarray:
        """(partials, steps) in dB."""
        rng, habits, number = self.rng, self.habits, partial_numbers(f0_hz)
        hz = number * f0_hz.astype(np.float32)
        targets = habits.tract_scale * rng.uniform(
            FORMANTS_HZ[:, 0], FORMANTS_HZ[:, 1], (part[-1] + 1, len(FORMANTS_HZ))
        )
        formants = smooth(smooth(targets[part].T, 0.05), 0.03).astype(np.float32)
        damping = np.ones_like(hz)
        for formant_hz, bandwidth_hz in zip(formants, (BANDWIDTHS_HZ * habits.bandwidth_scale).tolist(), strict=True):
            ratio = np.square(hz / formant_hz)
            damping *= np.square(1 - ratio) + ratio * np.square(bandwidth_hz / formant_hz)
        db = -10 * np.log10(damping) - (habits.tilt_db_per_octave + muffling).astype(np.float32) * np.log2(number)
        db[0] += habits.fundamental_db
        return np.asarray(db + habits.scatter_db * wander(rng, len(part), 30, len(number)))

    def _consonants(self, sounds: list[Sound], part: np.ndarray, stress_db: np.ndarray) -> np.ndarray:
        audio = np.zeros(len(part) * CONTROL_SAMPLES, np.float32)
        lengths = np.bincount(part) * CONTROL_SAMPLES
        levels_db = self._each([sound.noise_db for sound in sounds], OFF_DB) + stress_db
        for sound, start, length, db in zip(sounds, np.cumsum(lengths) - lengths, lengths, levels_db, strict=True):
            if sound.noise_db_per_octave:
                noise = coloured_noise(self.rng, length, sound.noise_db_per_octave(self.rng), 5)
                add_at(audio, start, noise * fades(length, length / 4) * from_db(db - 3))
        return audio


def sung(
    rng: Rng, melody: Melody, syllable: np.ndarray, is_vowel: np.ndarray, melisma_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """MIDI numbers, and the steps at which notes begin: with each vowel, and where the pitch moves on within one."""
    begins, onsets = np.zeros(len(syllable), bool), []
    for index in range(syllable[-1] + 1):
        vowel = np.flatnonzero(is_vowel & (syllable == index))
        lead_steps = min(vowel[0] - np.argmax(syllable == index), rng.integers(CONSONANT_LEAD_STEPS))
        begins[vowel[0] - lead_steps] = index > 0
        onsets.append(vowel[0])
        while (step := onsets[-1] + int(MELISMA_SECONDS(rng) * CONTROL_RATE)) < vowel[-1] - SHORTEST_NOTE_STEPS:
            if rng.random() >= melisma_share:
                break
            begins[step] = True
            onsets.append(step)
    note = np.cumsum(begins)
    midi = melody.contour(rng, note, seconds_since(begins))
    # On the same pitch and with no consonant between them, two notes are one.
    is_heard = (np.abs(np.diff(melody.notes, prepend=0)) > 0.6) | ~is_vowel[np.array(onsets) - 1]
    return midi, np.array(onsets)[is_heard]
