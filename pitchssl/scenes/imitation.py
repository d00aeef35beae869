"""Scenes in the image of the user's audio: their phrases, resynthesised, in their room, over its own sound.

A model says where the notes are. It need not be right: a phrase is synthesised from whatever it
heard, so the labels of these scenes are exact all the same.
"""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, N_BINS, SAMPLE_RATE, hz_to_bins, hz_to_midi, runs_of
from pitchssl.scenes import devices
from pitchssl.scenes.draws import OFF_DB, Table, chance, draw, even, normal, scaled, sometimes
from pitchssl.scenes.generator import LOOP_SECONDS, MILD_ROOM, SceneGenerator
from pitchssl.scenes.phrases import MOST_PARTIALS, Acoustics, Phrase, Take, perform
from pitchssl.scenes.signals import CONTROL_RATE, at_level, fades, from_db
from pitchssl.tracking.track import Track

SHORTEST_FRAMES, LONGEST_FRAMES, SHORTEST_REST_FRAMES = 8, 400, 12
SURE_NOTE, SURE_REST = 0.8, 0.3  # confidences
TAIL_DB = 25  # a rest begins once the room has died away so far
FADE_SAMPLES = 320
LEAST_BACKGROUND_SECONDS = 3
GAIN_DB = sometimes(0.06, even(-40, 10), normal(3))  # later takes mostly have the same gain, but not all

# How a scene departs from the place that was heard. The estimates err on the mild side, and takes differ.
VARIATION: Table = {
    "borrows_notes": chance(0.75),
    "borrows_rests": chance(0.9),
    "semitones": normal(1.5),
    "rests": scaled(0.4, 3),
    "wait_seconds": sometimes(0.25, even(3, 10)),  # in which only the neighbours play
    "rt60_octaves": normal(0.35, mean=0.2),
    "wet_db": normal(4, mean=3),
    "noise_db": normal(3),
    "bleed_db": normal(4, mean=5),
    "small_microphone": chance(0.1),
    "swing_db": sometimes(0.1, even(5, 15)),
    "gain_db": GAIN_DB,
}
# The survey can miss a neighbour altogether. Without bleed in some scenes, the model would unlearn to ignore it.
AUDIBLE_BLEED_DB, LEAST_BLEED_DB = -32, -23
HEARD_BLEED_SHARE, UNHEARD_BLEED_SHARE = 0.45, 0.15


class Imitator:
    def __init__(self, generator: SceneGenerator, place: Acoustics = MILD_ROOM) -> None:
        self.generator, self.rng, self.place = generator, generator.rng, place
        self.notes: list[tuple[np.ndarray, np.ndarray]] = []  # f0 (frames,) and amplitudes (partials, frames)
        self.rests: list[np.ndarray] = []
        self.levels_db: list[float] = []  # of the recordings

    def add_recording(self, audio: np.ndarray, track: Track, levels: np.ndarray) -> None:
        """`levels` are the CQT frames of `audio` at unit power."""
        self.levels_db.append(20 * np.log10(audio.std()))
        audio = at_level(audio, 0)
        for run in runs_of(track.voiced, SHORTEST_FRAMES):
            if track.confidence[run].mean() > SURE_NOTE:
                for frames in np.array_split(np.r_[run], 1 + (run.stop - run.start) // LONGEST_FRAMES):
                    f0_hz = median_filter(track.frequency[frames], 3, mode="nearest")
                    self.notes.append((f0_hz, _partial_amplitudes(levels[frames], f0_hz)))
        tail_db = np.clip(TAIL_DB + min(self.place.wet_db, 0), 0, 10 - self.place.noise_db)
        tail = int(tail_db / 60 * self.place.rt60_seconds * FRAME_RATE) // 2 + 2
        near_a_note = maximum_filter1d(track.confidence > SURE_REST, 2 * tail + 5, origin=tail - 1)
        for run in runs_of(~near_a_note, SHORTEST_REST_FRAMES):
            self.rests.append(audio[run.start * HOP_SAMPLES : run.stop * HOP_SAMPLES].copy())

    def scene(self) -> Take:
        """Without notes to imitate, any scene; without rests to borrow, generated noise."""
        rng, generator, one = self.rng, self.generator, draw(self.rng, VARIATION)
        if not self.notes:
            return generator.any_scene()
        solo = perform(rng, self._soloist(one), generator.seconds, one.rests, wait_seconds=one.wait_seconds)
        audio = at_level(solo.audio, 0) * (generator.passages(len(solo.audio), one.swing_db) if one.swing_db else 1)
        borrows = one.borrows_rests and sum(map(len, self.rests)) >= LEAST_BACKGROUND_SECONDS * SAMPLE_RATE
        bleed_share = HEARD_BLEED_SHARE if self.place.bleed_db > AUDIBLE_BLEED_DB else UNHEARD_BLEED_SHARE
        has_bleed = one.wait_seconds > 0 or rng.random() < bleed_share
        if has_bleed:
            generator.band.append(generator.solo(generator.soloist(), LOOP_SECONDS).audio)
        room = SimpleNamespace(
            rt60_seconds=self.place.rt60_seconds * 2**one.rt60_octaves,
            wet_db=self.place.wet_db + one.wet_db,
            bleed_db=max(self.place.bleed_db, LEAST_BLEED_DB) + one.bleed_db if has_bleed else OFF_DB,
        )
        audio = generator.in_room(audio, room)
        audio = at_level(devices.small_microphone(rng, audio), 0) if one.small_microphone else audio
        if borrows:
            background = self.background(len(audio))
            audio = audio * np.sqrt(max(1 - background.var(), 0.25)) + background * from_db(one.noise_db)
        else:
            audio += at_level(generator.noise(len(audio)), self.place.noise_db + one.noise_db)
        return replace(solo, audio=at_level(devices.microphone(rng, audio), rng.choice(self.levels_db) + one.gain_db))

    def background(self, n_samples: int) -> np.ndarray:
        """Rests that followed each other in the recording, so that the level does not jump about."""
        background, position = np.zeros(n_samples, np.float32), 0
        index = int(np.searchsorted(ends := np.cumsum([*map(len, self.rests)]), self.rng.random() * ends[-1]))
        while position < n_samples:
            rest, index = self.rests[index % len(self.rests)], index + 1
            piece = (rest * np.sqrt(fades(len(rest), FADE_SAMPLES)))[: n_samples - position]
            background[position : position + len(piece)] += piece
            position += len(rest) - FADE_SAMPLES
        return background

    def _soloist(self, one: SimpleNamespace) -> Callable[[], Phrase]:
        """The user's phrases in their order, or a generated player in their register."""
        first = int(self.rng.integers(len(self.notes)))
        if one.borrows_notes:
            order = iter(range(first, 2**62))
            return lambda: self._phrase(*self.notes[next(order) % len(self.notes)], one.semitones)
        midi = float(hz_to_midi(np.median(self.notes[first][0]))) + one.semitones
        return min((self.generator.soloist() for _ in range(8)), key=lambda soloist: abs(soloist.centre_midi - midi))

    def _phrase(self, f0_hz: np.ndarray, amplitudes: np.ndarray, semitones: float) -> Phrase:
        frames, steps = np.arange(len(f0_hz)), np.arange(-0.5, len(f0_hz) - 0.5, FRAME_RATE / CONTROL_RATE)
        colour = from_db(self.rng.normal(0, 3, (len(amplitudes), 1)) + self.rng.normal(0, 2))
        amplitudes = np.stack([np.interp(steps, frames, partial) for partial in amplitudes])
        hz = np.clip(2 ** (np.interp(steps, frames, np.log2(f0_hz)) + semitones / 12), 28, 4400)
        return Phrase(hz, amplitudes * fades(len(steps), 2) * colour)


def _partial_amplitudes(levels: np.ndarray, f0_hz: np.ndarray) -> np.ndarray:
    """(partials, frames): the magnitude at each harmonic, less the floor between harmonics."""

    def power(numbers: np.ndarray) -> np.ndarray:
        bins = hz_to_bins(numbers[:, None] * f0_hz).round().astype(int)
        heard = from_db(2 * levels[np.arange(len(f0_hz)), bins.clip(0, N_BINS - 1)]) * (bins < N_BINS)
        return np.asarray(uniform_filter1d(heard, 3, axis=1, mode="nearest").clip(min=0))

    numbers = np.arange(1, MOST_PARTIALS + 1)
    partials, floor = power(numbers), np.minimum(power(numbers - 0.5), power(numbers + 0.5))
    amplitudes = 2 * np.sqrt(np.maximum(partials - 1.5 * floor, 0.03 * partials))
    return np.asarray(amplitudes[: max(np.count_nonzero(amplitudes.any(axis=1)), 1)], np.float32)
