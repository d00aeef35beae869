import numpy as np
import pytest
import torch
from helpers import cents, notes

from pitchssl.scenes import generator as scenes
from pitchssl.scenes.draws import fixed
from pitchssl.scenes.generator import MILD_ROOM, SceneGenerator
from pitchssl.scenes.imitation import Imitator
from pitchssl.scenes.phrases import Phrase, perform
from pitchssl.scenes.players import Player
from pitchssl.scenes.ringing import Ringer
from pitchssl.scenes.signals import CONTROL_RATE
from pitchssl.scenes.voices import Voice


@pytest.mark.parametrize("seed", range(3))
def test_any_scene_is_whole_finite_and_repeatable(seed):
    stages = [SceneGenerator(np.random.default_rng(seed), 3) for _ in range(2)]
    for _ in range(10):
        one, other = (generator.any_scene() for generator in stages)
        assert (len(one.audio), len(one.f0_hz)) == (48_000, 301) and np.abs(one.audio).max() < 1.5
        assert np.array_equal(one.audio, other.audio) and np.all((one.f0_hz == 0) | (one.f0_hz > 25))


@pytest.mark.parametrize("soloist", [Player, lambda rng: Voice(rng, sings=True)], ids=["players", "singers"])
def test_the_labels_are_the_pitch_that_another_model_hears(framewise, soloist):
    generator, errors = SceneGenerator(np.random.default_rng(0), 4), []
    for _ in range(5):
        solo = generator.solo(soloist(generator.rng))
        voiced = solo.f0_hz > 0
        errors += list(cents(framewise.predict(solo.audio, 16_000).frequency[voiced], solo.f0_hz[voiced]))
    assert np.median(errors) < 8 and np.mean(np.array(errors) < 50) > 0.85


def test_a_ringing_note_sounds_on_under_the_next_which_has_the_label(monkeypatch):
    ringer, pitches = Ringer(np.random.default_rng(0)), iter(np.resize([440.0, 587.0], 99))
    vars(ringer.habits).update(seconds_apart=0.5, notes_per_phrase=9, beat_depth=0, mode_ratio=0)
    monkeypatch.setattr(ringer, "player", lambda: Phrase(np.full(2 * CONTROL_RATE, next(pitches)), np.ones((1, 1))))
    take = perform(ringer.rng, ringer, seconds=6)
    frame = np.flatnonzero(take.f0_hz > 500)[0] + 3
    power = np.abs(np.fft.rfft(take.audio[frame * 160 :][:1600] * np.hanning(1600))) ** 2
    assert cents(take.f0_hz[[frame - 10, frame]], [440, 587]).max() < 1 and take.onsets[frame - 5 : frame].max() > 0.5
    assert min(power[42:47].sum(), power[56:61].sum()) > 0.3 * power.sum()


def test_talk_in_the_rests_comes_only_after_the_soloist_has_been_heard(monkeypatch):
    def scene(talk_db):
        monkeypatch.setitem(scenes.SETTINGS, "talk", {"talk_db": fixed(talk_db), "wait_seconds": fixed(1)})
        return SceneGenerator(np.random.default_rng(0), 4).any_scene()

    monkeypatch.setattr(scenes, "SCENE_SHARES", {"talk": 1})
    monkeypatch.setattr(scenes, "SOLOIST_SHARES", {"player": 1})
    monkeypatch.setattr(scenes.devices, "microphone", lambda rng, audio: audio)
    monkeypatch.setattr(SceneGenerator, "in_place", lambda self, audio, place: audio)
    soft, loud = scene(-40), scene(-20)
    differs = np.flatnonzero(soft.audio != loud.audio)
    assert np.array_equal(soft.f0_hz, loud.f0_hz) and differs[0] / 160 >= np.flatnonzero(soft.f0_hz)[0] + 50


def test_an_imitation_has_the_players_register_and_the_rooms_own_sound(framewise):
    audio = notes(*[(880, 0.6), (0, 2), (988, 0.6), (0, 2)] * 3)
    audio += np.convolve(np.random.default_rng(0).normal(0, 0.002, len(audio)), np.tile([1, -1], 20), "same")
    imitator = Imitator(SceneGenerator(np.random.default_rng(0), 4))
    levels = framewise.networks.cqt(torch.from_numpy(audio / audio.std())[None])[0].numpy()
    imitator.add_recording(audio / audio.std(), framewise.predict(audio, 16_000), levels)
    assert cents([np.median(f0_hz) for f0_hz, _ in imitator.notes], [880, 988] * 3).max() < 10
    spectrum = np.abs(np.fft.rfft(imitator.background(16_000))) ** 2
    assert spectrum[7000:].sum() > 0.9 * spectrum.sum()  # the hiss near 8 kHz, and none of the notes
    f0_hz = np.concatenate([imitator.scene().f0_hz for _ in range(8)])
    assert cents(np.median(f0_hz[f0_hz > 0]), 930) < 700


def test_some_imitations_have_bleed_that_the_survey_missed(monkeypatch):
    generator, bleeds_db = SceneGenerator(np.random.default_rng(0), 1), []
    monkeypatch.setattr(generator, "in_room", lambda solo, room: bleeds_db.append(room.bleed_db) or solo)
    imitator = Imitator(generator, MILD_ROOM._replace(bleed_db=-40))
    imitator.notes, imitator.levels_db = [(np.full(50, 440.0), np.ones((3, 50), np.float32))], [-20]
    for _ in range(24):
        imitator.scene()
    assert 4 <= sum(level_db > -28 for level_db in bleeds_db) <= 14
