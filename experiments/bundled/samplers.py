"""Soloists who play recorded sound: as it was but for its speed, or bent to a melody of their own."""

import numpy as np

from experiments.bundled.recordings import Clip
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE, hz_to_midi, midi_to_hz
from pitchssl.scenes.draws import Rng, Table, draw, even, scaled, sometimes, wander
from pitchssl.scenes.melodies import HIGHEST_MIDI, LOWEST_MIDI, Melody
from pitchssl.scenes.phrases import STEPS_PER_FRAME, Phrase
from pitchssl.scenes.players import Player, onsets_of
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, add_at, fades, from_db, smooth, to_samples
from pitchssl.scenes.voices import SINGING, sung

MOST_SEMITONES = 4
LONGEST_REPLAY_SECONDS = 8
SAMPLING: Table = {
    "semitones": even(-MOST_SEMITONES, MOST_SEMITONES),
    "slurred_share": sometimes(0.6, even(0, 0.8)),  # of the notes that skip the recorded attack
    "overlap_seconds": scaled(0.008, 0.09),
    "articulation": sometimes(0.7, even(0.2, 1)),  # how much of a player's dynamics is laid over the recorded ones
}
CHANTING: Table = {
    "speed": scaled(0.85, 1.25),
    "semitones": even(-2, 9),  # above the talker's own pitch
    "vowel_seconds": scaled(0.14, 0.8),
    "syllables_per_phrase": scaled(2, 9),
    "melisma_share": sometimes(0.5, even(0, 0.5)),
    "tremolo_db": sometimes(0.3, even(-3, 3)),
    "jitter_cents": scaled(3, 18),
    "evenness": even(0.3, 0.9),  # singers hold their syllables at one level, which talkers do not
}
UNSTRETCHED_FRAMES, LONGEST_CONSONANT_FRAMES = 1, 22


class Replay:
    """One soloist's clips in any order, a little faster or slower."""

    def __init__(self, rng: Rng, clips: list[Clip]) -> None:
        self.rng, self.clips, self.semitones = rng, clips, SAMPLING["semitones"](rng)
        self.centre_midi = clips[0].midi + self.semitones
        self.talks = bool(clips[0].vowels)

    def __call__(self) -> Phrase:
        rng, clip = self.rng, self.clips[self.rng.integers(len(self.clips))]
        semitones = max(self.semitones + rng.normal(0, 1), LOWEST_MIDI - float(hz_to_midi(clip.f0_hz.min())))
        pauses = np.flatnonzero(clip.voicing[: -LONGEST_REPLAY_SECONDS * FRAME_RATE // 2] < 0.1)
        first = rng.choice(pauses) if clip.vowels and len(pauses) else 0
        n_steps = int((len(clip.f0_hz) - first) * STEPS_PER_FRAME / 2 ** (semitones / 12))
        speed = 2 ** ((semitones + rng.uniform(0, 1) * wander(rng, n_steps, 150)[0] * bool(clip.vowels)) / 12)
        speed = speed[: LONGEST_REPLAY_SECONDS * CONTROL_RATE]
        places = first * HOP_SAMPLES + np.cumsum(to_samples(speed), dtype=float)
        f0_hz, voicing = clip.labels(places[::CONTROL_SAMPLES])
        onsets = None if clip.onsets is None else np.searchsorted(places[::CONTROL_SAMPLES], clip.onsets * HOP_SAMPLES)
        audio = clip.samples(places) * fades(len(places), 80) * from_db(rng.normal(0, 3))
        return Phrase.of_audio(audio, f0_hz * speed, voicing, None if onsets is None else onsets[onsets < len(speed)])


class Sampler(Player):
    """A player whose instrument is a set of recorded notes."""

    def __init__(self, rng: Rng, notes: list[Clip]) -> None:
        super().__init__(rng, "blown" if _sustains(notes) else "plucked")
        self.notes, self.sampling = notes, draw(rng, SAMPLING)
        self.habits.decay_db = self.habits.ringing_share = 0
        self.sampling.slurred_share *= _sustains(notes)
        self.pitches = np.array([note.midi for note in notes]) + self.sampling.semitones
        self.melody.range_midi = (max(self.pitches.min() - 2, LOWEST_MIDI), min(self.pitches.max() + 1, HIGHEST_MIDI))
        self.centre_midi = self.melody.style.centre_midi = self.melody.midi = max(rng.choice(self.pitches), LOWEST_MIDI)

    def __call__(self) -> Phrase:
        rng, score = self.rng, self.score()
        overlap_steps, lengths = int(self.sampling.overlap_seconds * CONTROL_RATE), np.bincount(score.note)
        audio = np.zeros(len(score.note) * CONTROL_SAMPLES, np.float32)
        f0_hz = score.f0_hz.copy()
        voicing = np.zeros(len(score.note))
        is_repeated = np.diff(self.melody.notes, prepend=0)
        for index, (start, length) in enumerate(zip(np.cumsum(lengths) - lengths, lengths, strict=True)):
            clip = self.notes[
                np.argmin(np.abs(self.pitches - self.melody.notes[index] + rng.normal(0, 1, len(self.notes))))
            ]
            # The last note rings on at its own pitch while the next begins.
            speed = np.pad(score.f0_hz[start : start + length], (0, overlap_steps), "edge") / midi_to_hz(clip.midi)
            may_slur = index > 0 and abs(is_repeated[index]) > 0.6 and len(clip.f0_hz) > 80
            is_slurred = may_slur and (score.gesture.trills or rng.random() < self.sampling.slurred_share)
            first = HOP_SAMPLES * (rng.uniform(10, 30) if is_slurred else np.argmax(clip.voicing > 0.5))
            places = first + np.cumsum(to_samples(speed), dtype=float)
            steps = np.arange(len(speed))
            edges = np.minimum(steps / (overlap_steps if is_slurred else 1), (len(speed) - steps) / overlap_steps)
            add_at(audio, start * CONTROL_SAMPLES, clip.samples(places) * to_samples(edges.clip(max=1)))
            hz, voicing[start : start + length] = clip.labels(places[: length * CONTROL_SAMPLES : CONTROL_SAMPLES])
            f0_hz[start : start + length] = hz * speed[:length]
        softening = from_db((self.sampling.articulation - 1) * score.level_db)
        audio *= to_samples(score.gain * softening)
        loudness = smooth(np.abs(audio).reshape(-1, CONTROL_SAMPLES).max(1), 0.01)
        return Phrase.of_audio(audio, f0_hz, voicing * score.voiced, onsets_of(score.note, loudness))


def _sustains(notes: list[Clip]) -> bool:
    """Whether the typical note is about as loud in its second half as in its first."""
    halves = (np.array_split(note.audio[::20].astype(np.float32), 2) for note in notes[:9])
    return bool(np.median([second.std() / first.std() for first, second in halves]) > 0.5)


class Chanter:
    """A talker made to sing: the vowels are held, and the periods are laid out anew (PSOLA). Consonants stay real."""

    def __init__(self, rng: Rng, clip: Clip) -> None:
        self.rng, self.clip, self.habits = rng, clip, draw(rng, CHANTING)
        self.centre_midi = clip.midi + self.habits.semitones
        self.melody = Melody(rng, SINGING | {"centre_midi": lambda rng: self.centre_midi})
        self.melody.range_midi = (clip.midi - 4, clip.midi + 15)

    def __call__(self) -> Phrase:
        rng, habits, vowels = self.rng, self.habits, self.clip.vowels
        count = min(rng.geometric(1 / habits.syllables_per_phrase), len(vowels))
        first = int(rng.integers(len(vowels) - count + 1))
        frames, syllable, is_vowel = self._stretched(first, count)
        midi, onsets = sung(rng, self.melody, syllable, is_vowel, habits.melisma_share)
        own_hz, voicing = self.clip.labels(frames * HOP_SAMPLES)
        voicing = np.maximum(voicing, is_vowel)
        # In consonants, the talker's own dips and kicks come through.
        own_midi = hz_to_midi(own_hz)
        f0_hz = midi_to_hz(midi + (own_midi - smooth(own_midi, 0.12)).clip(-2, 2) * smooth(1.0 - is_vowel, 0.03))
        audio = self._overlapped(frames * HOP_SAMPLES, own_hz, f0_hz, voicing > 0.3)
        db = 10 * np.log10(np.square(audio).reshape(-1, CONTROL_SAMPLES).mean(1) + 1e-9)
        syllables_db = np.array([np.quantile(db[is_vowel & (syllable == one)], 0.7) for one in range(count)])
        gain_db = habits.tremolo_db * self.melody.swing - habits.evenness * smooth(syllables_db[syllable], 0.08)
        audio *= to_samples(from_db(gain_db) * fades(len(frames), 8))
        return Phrase.of_audio(audio, f0_hz, voicing, onsets)

    def _stretched(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each step: the talker's frame, its syllable, and whether it lies in the vowel."""
        rng, vowels, parts = self.rng, self.clip.vowels, []
        for index in range(first, first + count):
            start, stop = vowels[index].start, vowels[index].stop
            before = vowels[index - 1].stop if index else 0
            after = vowels[index + 1].start if index + 1 < len(vowels) else len(self.clip.f0_hz)
            lead = min((start - before) * (0.7 if index == first else 1), LONGEST_CONSONANT_FRAMES)
            tail = min((after - stop) / 2, 8) * (index == first + count - 1)
            held = max(np.clip(self.habits.vowel_seconds * rng.lognormal(0, 0.55), 0.1, 3) * CONTROL_RATE, 30)
            rise = min(UNSTRETCHED_FRAMES + (stop - start) / 5, (stop - start) / 3)
            knots = [start - lead, start, start + rise, stop - rise, stop, stop + tail]
            pace = STEPS_PER_FRAME * rng.uniform(1, 1.4)
            steps = np.cumsum([0, lead * pace, rise * pace, held, rise * pace, tail * pace])
            frames = np.interp(np.arange(steps[-1]), steps, knots)
            parts.append((frames, np.full(len(frames), index - first), (start <= frames) & (frames < stop)))
        frames, syllable, is_vowel = map(np.concatenate, zip(*parts, strict=True))
        return frames, syllable, is_vowel

    def _overlapped(self, places: np.ndarray, own_hz: np.ndarray, f0_hz: np.ndarray, voiced: np.ndarray) -> np.ndarray:
        """One grain of two of the talker's periods for each new period, taken around the nearest glottal pulse."""
        rng, speed, n_steps = self.rng, self.habits.speed, len(places)
        sound = self.clip.samples(np.arange(0, len(self.clip.f0_hz) * HOP_SAMPLES, speed))
        hz = np.where(
            voiced, f0_hz * 2 ** (self.habits.jitter_cents * wander(rng, n_steps, 2)[0] / 1200), own_hz * speed
        )
        cycles = np.cumsum(hz) / CONTROL_RATE
        marks = np.interp(np.arange(1, cycles[-1]), cycles, np.arange(1, n_steps + 1)) * CONTROL_SAMPLES
        sign, margin = np.sign((sound**3).sum()), SAMPLE_RATE // 20
        sound, audio = np.pad(sound, 2 * margin), np.zeros(n_steps * CONTROL_SAMPLES + 2 * margin, np.float32)
        last_grain = np.zeros(0)
        for mark in marks.tolist():
            step = min(int(mark / CONTROL_SAMPLES), n_steps - 1)
            period, centre = int(SAMPLE_RATE / (own_hz[step] * speed)), int(places[step] / speed) + 2 * margin
            half = period // 2
            if voiced[step] and len(last_grain):  # in step with the grain before, or the pulses would wander
                reach = len(last_grain) // 2
                centre += (
                    int(np.correlate(sound[centre - half - reach : centre + half + reach + 1], last_grain).argmax())
                    - half
                )
            elif voiced[step]:
                centre += int((sign * sound[centre - half : centre + half]).argmax()) - half
            if voiced[step]:  # and back toward the pulse, little by little
                centre += int(np.sign(np.square(sound[centre - half : centre + half + 1]) @ np.arange(-half, half + 1)))
            last_grain = sound[centre - half : centre + half + 1] * voiced[step] if voiced[step] else np.zeros(0)
            late = mark % 1
            grain = (
                sound[centre - period : centre + period] * (1 - late)
                + sound[centre - period - 1 : centre + period - 1] * late
            )
            start = int(mark) + margin - period
            audio[start : start + 2 * period] += grain * np.hanning(2 * period)
        return audio[margin:-margin]
