import copy
import json

import numpy as np
import pytest
import torch
from helpers import TINY, cents, tone, tracker_of, write

import pitchssl
from pitchssl.adaptation.acoustics import estimate_acoustics, usual_peak_db
from pitchssl.adaptation.real_frames import RealFrames
from pitchssl.adaptation.teacher import label_frames, label_store
from pitchssl.audio.grid import bins_to_hz
from pitchssl.networks.storing import save_model
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.scenes.phrases import Acoustics
from pitchssl.training.frames import FrameStore

DRY = Acoustics(rt60_seconds=0.3, wet_db=-20, noise_db=-45, bleed_db=-200)


def surveyed(model, folder, place, seed):
    generator = SceneGenerator(np.random.default_rng(seed), 20)
    paths = [write(folder / f"{i}.wav", generator.room(solo(generator), place) / 30) for i in range(3)]
    return estimate_acoustics(model.networks, FrameStore.of(paths, model.networks.cqt, progress=False))


def solo(generator):
    audio = generator.solo(generator.soloist()).audio
    return audio / audio.std()


@pytest.mark.parametrize(("fact", "value", "seed"), [("wet_db", 3, 3), ("noise_db", -5, 3), ("bleed_db", -14, 1)])
@pytest.mark.slow
def test_the_survey_hears_what_a_place_has(model, tmp_path, fact, value, seed):
    """On other soloists, it can hear up to 13 dB less than there is."""
    plain = surveyed(model, tmp_path / "plain", DRY, seed)
    found = surveyed(model, tmp_path / "other", DRY._replace(**{fact: value}), seed)
    assert getattr(found, fact) == pytest.approx(value, abs=8)
    assert getattr(found, fact) > getattr(plain, fact) + 10


def test_augmentations_leave_the_labels_true(model, room):
    store = FrameStore.of([room / "take.wav"], model.networks.cqt, progress=False)
    real = RealFrames(store, label_store(model.networks, store), np.ones(len(store), np.float32), rt60_seconds=0.5)
    rng = np.random.default_rng(0)
    rows = [real.row(rng, 576) for _ in range(12)]
    levels, bins, voiced = (torch.cat([getattr(row, name) for row in rows]) for name in ("levels", "bins", "voiced"))
    labels = label_frames(model.networks, levels)
    notes = voiced > 0.5
    assert np.quantile(cents(bins_to_hz(labels.bins[notes]), bins_to_hz(bins[notes]).numpy()), 0.85) < 25
    assert labels.voicing[notes].mean() > labels.voicing[voiced < 0.5].mean() + 0.5
    assert voiced.isnan().any() and bins[voiced < 0.5].isnan().all()


@pytest.mark.slow
def test_a_run_that_shows_no_gain_keeps_its_start_and_says_so(cli, model, room, tmp_path):
    status, output, _ = cli("train", room, "--out", tmp_path, "--no-report", *TINY, "optimizer.lr=1")
    gain = json.loads((tmp_path / "summary.json").read_text())["gain"]
    assert status == 0 and "no clear gain" in output and gain["after"] < gain["before"] - 2
    torch.testing.assert_close(
        pitchssl.load_model(tmp_path).networks.state_dict(), model.networks.state_dict(), rtol=0, atol=0
    )


@pytest.mark.slow
def test_the_players_level_matters_only_once_learnt_and_only_for_distant_sound(model, take, tmp_path):
    def change(tracker, gain):
        before, after = (one.predict(gain * audio, 16_000).confidence for one in (model, tracker))
        return np.abs(after - before).mean()

    networks, audio = copy.deepcopy(model.networks), take.audio[np.abs(take.audio).argmax() :]
    networks.voicing.expect(usual_peak_db(FrameStore.of([write(tmp_path / "a.wav", take.audio)], model.networks.cqt)))
    assert change(tracker_of(networks), 1 / 22) < 1e-4
    networks.voicing.distant.fill_(0.1)
    save_model(networks, tmp_path / "model.pt")
    saved = pitchssl.load_model(tmp_path / "model.pt")
    assert change(saved, 1 / 22) > 0.03 and change(saved, 1) < 0.01
    assert saved.networks.voicing.usual_peak_db == networks.voicing.usual_peak_db


def test_digital_silence_says_nothing_of_the_room_or_the_player(model, take, tmp_path):
    stores = [
        FrameStore.of(
            [write(tmp_path / f"{seconds}.wav", np.pad(take.audio, (0, seconds * 16_000)))], model.networks.cqt
        )
        for seconds in (0, 40)
    ]
    assert usual_peak_db(stores[1]) == pytest.approx(usual_peak_db(stores[0]), abs=1)
    plain, padded = (estimate_acoustics(model.networks, store) for store in stores)
    assert padded.rt60_seconds == pytest.approx(plain.rt60_seconds, rel=0.15)


@pytest.mark.slow
def test_an_adapted_model_keeps_its_onsets_and_its_second_pass(cli, model, room, tmp_path, monkeypatch):
    monkeypatch.setattr("pitchssl.adaptation.improvement.LEAST_SHARE", -np.inf)  # so short a run shows no gain
    assert cli("train", room, "--out", tmp_path, "--no-report", *TINY)[0] == 0
    adapted = pitchssl.load_model(tmp_path)
    assert adapted.networks.voicing.usual_peak_db is not None
    passes = (one.networks.second_pass.state_dict() for one in (adapted, model))
    torch.testing.assert_close(*passes, rtol=0, atol=0)
    audio = np.tile(tone(330, 0.25) * np.exp(-np.arange(4000) / 2500), 8)
    track = adapted.predict(np.pad(audio, 4000), 16_000)
    assert track.onset is not None and [note.midi for note in track.notes()] == [64] * 8


@pytest.mark.slow
def test_with_em_off_the_real_frames_stay_with_a_weight_of_one(cli, room, tmp_path, monkeypatch):
    weights, row = [], RealFrames.row
    monkeypatch.setattr(RealFrames, "row", lambda self, *rest: weights.append(self.weights.min()) or row(self, *rest))
    assert cli("train", room, "--out", tmp_path, "--no-report", *TINY, "em.enabled=false")[0] == 0
    assert set(weights) == {1}
