"""Whole generated recordings with their labels. Only the soloist's direct sound counts as voiced."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Protocol

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE, frame_count
from pitchssl.scenes import devices, machines, noises, rooms
from pitchssl.scenes.draws import OFF_DB, Draw, Rng, Table, chance, draw, even, fixed, pick, scaled, sometimes
from pitchssl.scenes.phrases import Acoustics, Phrase, Take, perform
from pitchssl.scenes.players import Player, second_part
from pitchssl.scenes.ringing import Ringer
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, at_level, from_db, looped, smooth, to_samples
from pitchssl.scenes.tones import plain_tones
from pitchssl.scenes.voices import Voice


class Soloist(Protocol):
    centre_midi: float

    def __call__(self) -> Phrase: ...


def db(share: float, low: float, high: float) -> Draw:
    return sometimes(share, even(low, high), OFF_DB)


# Levels are in dB against the soloist. Each setting lists how it differs from this one.
PLACE: Table = {
    "rests": scaled(0.35, 2),  # scales the silences between phrases
    "playing_share": sometimes(0.05, even(0.2, 0.7), 1),  # of the time; the rest is one long pause
    "wait_seconds": fixed(0),  # before the first note
    "second_part_db": db(0.05, -16, -5),
    "talk_db": fixed(OFF_DB),  # someone talks, once the soloist has been heard
    "own_floor_db": db(0.25, -55, -28),  # noise that swings with the soloist, as in an edited take
    "swing_db": sometimes(0.08, even(5, 18)),  # between loud and soft passages
    "rt60_seconds": sometimes(0.75, scaled(0.25, 1.2), scaled(0.1, 3)),
    "wet_db": fixed(OFF_DB),
    "bleed_db": fixed(OFF_DB),
    "noise_db": fixed(OFF_DB),
    "hiss_db": db(0.4, -70, -30),
    "hum_db": db(0.1, -55, -18),
    "rumble_db": db(0.08, -25, 10),
    "motor_db": fixed(OFF_DB),
    "small_microphone": chance(0.08),
    "automatic_gain": chance(0.04),
    "codec": chance(0.05),
}
SETTINGS: dict[str, Table] = {
    "bare": {
        "swing_db": sometimes(0.55, even(12, 42)),
        "hiss_db": db(0.45, -85, -55),
        "hum_db": db(0.12, -60, -25),
        "rumble_db": db(0.05, -50, -10),
    },
    "studio": {
        "own_floor_db": db(0.8, -55, -22),
        "swing_db": sometimes(0.5, even(12, 40)),
        "rt60_seconds": scaled(0.08, 0.6),
        "wet_db": db(0.6, -30, -10),
        "hiss_db": db(0.5, -80, -55),
    },
    "buzzing": {"wait_seconds": scaled(1, 8), "hum_db": even(-45, -20), "own_floor_db": fixed(OFF_DB)},
    "talk": {"talk_db": even(-34, -16), "rests": scaled(1.5, 6), "wet_db": db(0.4, -25, -5)},
    "near": {
        "rests": scaled(0.6, 4),
        "wait_seconds": sometimes(0.3, scaled(1.5, 20)),
        "wet_db": even(-17, 4),
        "bleed_db": db(0.88, -28, -10),
        "noise_db": db(0.85, -42, -17),
    },
    "far": {"wet_db": even(-1, 15), "bleed_db": db(0.12, -30, -14), "noise_db": db(0.9, -45, -20)},
    "noisy": {"wet_db": db(0.25, -22, -5), "noise_db": even(-18, 6)},
    "phone": {
        "wet_db": even(-12, 13),
        "noise_db": even(-22, -1),
        "small_microphone": chance(0.8),
        "automatic_gain": chance(0.2),
        "codec": chance(0.2),
    },
    "vehicle": {
        "rt60_seconds": scaled(0.08, 0.5),
        "wet_db": db(0.7, -15, 3),
        "noise_db": db(0.8, -20, 3),
        "rumble_db": db(0.6, -10, 22),
        "motor_db": db(0.85, -10, 16),
        "automatic_gain": chance(0.15),
    },
}
SCENE_SHARES = {
    "bare": 0.1,
    "studio": 0.09,
    "buzzing": 0.02,
    "talk": 0.02,
    "near": 0.21,
    "far": 0.16,
    "noisy": 0.14,
    "phone": 0.14,
    "vehicle": 0.05,
    "tones": 0.05,
    "empty": 0.02,
}
SOLOIST_SHARES = {"player": 0.55, "singer": 0.25, "talker": 0.2}
RINGER_SHARE = 0.04
BASS_UNDER_MIDI, UNDER_A_BASS_DB = 45, 16  # an engine is so much softer there, or nobody could tell which to follow
PASSAGE_SECONDS, PASSAGE_BLEND_SECONDS = scaled(1.5, 8), scaled(0.05, 2)
HUM_ALONE_DB = even(-75, -33)  # against full scale; any louder, it would pass for a tone
MID_NOTE_SHARE, LONGEST_CUT_SECONDS = 0.4, 1.5
BABBLE_SHARE, BABBLE_TALKERS = 0.14, scaled(5, 24)
MILD_ROOM = Acoustics(rt60_seconds=0.5, wet_db=-11, noise_db=-32, bleed_db=-22)
LOOP_SECONDS, FRESH_NOISE_SHARE = 9, 0.5


class SceneGenerator:
    """Earlier soloists return as the bleed and babble of later scenes, and earlier noises return too."""

    def __init__(self, rng: Rng, seconds: float) -> None:
        self.rng = rng
        self.seconds = seconds
        self.band = deque((self.solo(self.soloist(), LOOP_SECONDS).audio for _ in range(3)), maxlen=24)
        self.crowd = deque((self.solo(Voice(rng, False), LOOP_SECONDS).audio for _ in range(3)), maxlen=24)
        self.noises = deque([noises.any_noise(rng, LOOP_SECONDS * SAMPLE_RATE)], maxlen=24)

    def soloist(self) -> Soloist:
        kind = pick(self.rng, SOLOIST_SHARES)
        return Player(self.rng) if kind == "player" else Voice(self.rng, sings=kind == "singer")

    def solo(self, soloist: Callable[[], Phrase], seconds: float | None = None) -> Take:
        return perform(self.rng, soloist, seconds or self.seconds, PLACE["rests"](self.rng))

    def any_scene(self) -> Take:
        rng, kind = self.rng, pick(self.rng, SCENE_SHARES)
        if kind in ("tones", "empty"):
            return plain_tones(rng, self.seconds) if kind == "tones" else self.empty()
        return self.scene(Ringer(rng) if rng.random() < RINGER_SHARE else self.soloist(), SETTINGS[kind])

    def scene(self, soloist: Soloist, setting: Table) -> Take:
        rng = self.rng
        cut = int(rng.uniform(0, LONGEST_CUT_SECONDS) * FRAME_RATE) * (rng.random() < MID_NOTE_SHARE)
        place = draw(rng, PLACE | setting)
        solo = perform(
            rng, soloist, self.seconds + cut / FRAME_RATE, place.rests, place.playing_share, place.wait_seconds
        )
        if soloist.centre_midi < BASS_UNDER_MIDI and not talks(soloist):
            place.motor_db -= UNDER_A_BASS_DB
            place.rumble_db = min(place.rumble_db, 6)
        noise_db = max(place.own_floor_db, place.noise_db, place.hiss_db, place.motor_db - 10)
        facts = Acoustics(place.rt60_seconds, place.wet_db, noise_db, place.bleed_db)
        audio = at_level(solo.audio, 0)
        if place.second_part_db > OFF_DB and solo.f0_hz.any() and not talks(soloist):
            audio += at_level(second_part(rng, solo), place.second_part_db)
        if place.talk_db > OFF_DB and solo.f0_hz.any() and not talks(soloist):
            first = min(np.flatnonzero(solo.f0_hz)[0] * HOP_SAMPLES + SAMPLE_RATE // 2, len(audio))
            audio[first:] += at_level(self.several(self.crowd, 1, len(audio)), place.talk_db)[first:]
        audio = devices.microphone(rng, self.in_place(audio, place))
        scene = replace(solo, audio=audio, place=facts, is_exact=type(soloist) in (Player, Voice))
        if solo.f0_hz.any():
            self.band.append(solo.audio[int(0.7 * min(place.wait_seconds, self.seconds)) * SAMPLE_RATE :])
            if talks(soloist):
                self.crowd.append(solo.audio)
        return scene.excerpt(cut, round(self.seconds * FRAME_RATE))

    def empty(self) -> Take:
        """Nobody plays: noise, a machine or a constant voltage."""
        rng, n = self.rng, round(self.seconds * SAMPLE_RATE)
        kind = pick(rng, {"noise": 0.25, "hiss": 0.12, "rumble": 0.15, "motor": 0.1, "hum": 0.35, "voltage": 0.03})
        if kind == "hum":
            audio = at_level(machines.hum(rng, n), 0) + at_level(noises.hiss(rng, n), rng.uniform(-70, -5))
            audio = at_level(audio, HUM_ALONE_DB(rng))
        else:
            source = {"hiss": noises.hiss, "rumble": machines.rumble, "motor": machines.motor}.get(kind)
            audio = source(rng, n) if source else self.noise(n) if kind == "noise" else np.ones(n)
            audio = devices.microphone(rng, audio)
        nothing = np.zeros(frame_count(n, SAMPLE_RATE))
        return Take(audio, nothing, onsets=nothing)

    def in_place(self, solo: np.ndarray, place: SimpleNamespace) -> np.ndarray:
        rng, n = self.rng, len(solo)
        audio = at_level(solo, 0)
        if place.own_floor_db > OFF_DB:
            audio += at_level(noises.hiss(rng, n) if rng.random() < 0.7 else self.noise(n), place.own_floor_db)
        if place.swing_db:
            audio *= self.passages(n, place.swing_db)
        if place.wet_db > OFF_DB:
            audio = self.in_room(audio, place)
        if place.noise_db > OFF_DB:
            audio += at_level(self.noise(n), place.noise_db)
        for machine, level_db in ((machines.rumble, place.rumble_db), (machines.motor, place.motor_db)):
            if level_db > OFF_DB:
                audio += at_level(machine(rng, n), level_db)
        if place.small_microphone:
            audio = at_level(devices.small_microphone(rng, audio), 0)
        for noise, level_db in ((noises.hiss, place.hiss_db), (machines.hum, place.hum_db)):
            if level_db > OFF_DB:
                audio += at_level(noise(rng, n), level_db)
        audio = devices.automatic_gain(rng, audio) if place.automatic_gain else audio
        return devices.compressed(rng, audio) if place.codec else audio

    def in_room(self, solo: np.ndarray, place: SimpleNamespace) -> np.ndarray:
        rng, response = self.rng, rooms.reflections(self.rng, place.rt60_seconds)
        audio = rooms.reverberant(solo, response, place.wet_db)
        if place.bleed_db > OFF_DB:
            others = self.several(self.band, rng.choice([1, 2, 3], p=[0.25, 0.55, 0.2]), len(solo))
            if rng.random() < 0.75:
                others = rooms.reverberant(others, response, place.wet_db + rng.uniform(0, 8))
            audio += at_level(others, place.bleed_db)
        return audio

    def room(self, solo: np.ndarray, place: Acoustics = MILD_ROOM) -> np.ndarray:
        audio = self.in_room(solo, SimpleNamespace(**place._asdict()))
        return audio + at_level(noises.hiss(self.rng, len(audio)), place.noise_db)

    def passages(self, n: int, swing_db: float) -> np.ndarray:
        """A gain that holds for a while, and then moves to another level."""
        steps, length = n // CONTROL_SAMPLES + 1, int(PASSAGE_SECONDS(self.rng) * CONTROL_RATE)
        levels_db = np.repeat(self.rng.uniform(-swing_db, 0, steps // length + 2), length)
        levels_db = smooth(levels_db[self.rng.integers(length) :][:steps], PASSAGE_BLEND_SECONDS(self.rng))
        return to_samples(from_db(levels_db - levels_db.max()))[:n]

    def noise(self, n: int) -> np.ndarray:
        rng = self.rng
        if rng.random() < FRESH_NOISE_SHARE:
            self.noises.append(self.new_noise(LOOP_SECONDS * SAMPLE_RATE))
        return self.several(self.noises, 1 + (rng.random() < 0.2), n)

    def several(self, sounds: deque[np.ndarray], count: int, n: int) -> np.ndarray:
        mix = np.zeros(n, np.float32)
        for index in self.rng.integers(len(sounds), size=count):
            mix += looped(self.rng, at_level(sounds[index], self.rng.uniform(-6, 0)), n)
        return mix

    def new_noise(self, n: int) -> np.ndarray:
        rng = self.rng
        is_babble = rng.random() < BABBLE_SHARE
        sound = self.several(self.crowd, int(BABBLE_TALKERS(rng)), n) if is_babble else noises.any_noise(rng, n)
        if is_babble or rng.random() < 0.25:
            sound = rooms.reverberant(sound, rooms.reflections(rng, PLACE["rt60_seconds"](rng)), rng.uniform(-6, 10))
        return at_level(sound, 0) + at_level(noises.any_noise(rng, n), rng.uniform(-20, 0)) if is_babble else sound


def talks(soloist: Soloist) -> bool:
    return getattr(soloist, "talks", False)


def rehearsal(seed: int, seconds: float, instrument_seed: int = 0, place: Acoustics = MILD_ROOM) -> Take:
    """One bowed instrument in a noisy room. Other seeds give other takes of the same instrument."""
    rng = np.random.default_rng([seed, instrument_seed])
    player = Player(np.random.default_rng(instrument_seed), "bowed")
    player.rng, player.habits.note_seconds, player.habits.notes_per_phrase = rng, 0.5, 2
    player.melody.style.centre_midi = player.melody.midi = 55
    generator, solo = SceneGenerator(rng, seconds), perform(rng, player, seconds, rests=1.5)
    audio = generator.room(solo.audio, place)
    return Take((0.7 * audio / np.abs(audio).max()).astype(np.float32), solo.f0_hz)
