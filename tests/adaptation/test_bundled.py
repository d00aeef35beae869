import numpy as np
import pytest
import torch
from helpers import cents, notes, tracker_of, write

import pitchssl
from experiments.bundled import first_pass as bundled
from experiments.bundled.recordings import Library
from experiments.bundled.samplers import Sampler
from experiments.bundled.second_pass import add_second_pass
from pitchssl.adaptation.losses import loss_terms
from pitchssl.scenes.phrases import perform
from pitchssl.tracking.file import BUNDLED_3


@pytest.mark.slow
def test_a_stopped_build_goes_on_from_its_last_epoch_to_the_same_model(tmp_path, monkeypatch):
    begun = []

    def begin(module):
        begun.append(module.current_epoch)
        if begun == [0, 1, 0, 1]:
            raise MemoryError

    def build(name):
        return bundled.first_pass(Library(), tmp_path / name, 2, 2, seed=0, rounds=1, first=BUNDLED_3).state_dict()

    monkeypatch.setattr(bundled, "ROWS", 2)
    monkeypatch.setattr(bundled.SceneModule, "on_train_epoch_start", begin)
    unbroken = build("unbroken")
    with pytest.raises(MemoryError):
        build("stopped")
    stored = build("stopped")
    assert begun == [0, 1, 0, 1, 1]
    torch.testing.assert_close(stored, unbroken, rtol=0, atol=0)
    start = pitchssl.load_model("bundled-3").networks.state_dict()
    assert {key.split(".")[0] for key in stored if key in start and not torch.equal(start[key], stored[key])} >= {
        "pitch",
        "voicing",
    }


@pytest.mark.parametrize(("steer", "layers"), [(0, {"notes"}), (bundled.NOTES_STEER, {"notes", "pitch", "voicing"})])
def test_the_losses_of_notes_and_certainty_reach_the_shared_layers_only_if_they_may_steer(monkeypatch, steer, layers):
    monkeypatch.setattr(bundled, "ROWS", 2)
    module = bundled.SceneModule(scenes=2, seed=0, library=Library())
    module.networks.notes_steer = steer
    chunk = next(iter(module.train_dataloader()))
    terms = loss_terms(module.states.run(module.networks, chunk), chunk)
    sum(terms[name] for name in ("onset", "early_onset", "certainty", "early_certainty", "fine_pitch")).backward()
    grads = {name: value.grad for name, value in module.networks.named_parameters() if value.grad is not None}
    assert {name.split(".")[0] for name, grad in grads.items() if grad.any()} - {"cues"} == layers


def test_real_soloists_get_labels_that_are_true_at_any_speed(tmp_path):
    played = notes(*((hz, seconds) for note in (196, 220, 262, 330) for hz, seconds in ((note, 0.9), (0, 0.3))))
    library = Library.of([], [write(tmp_path / "a.wav", played)], pitchssl.load_model("bundled-2"))
    assert [round(clip.midi) for clip in library.instruments[0]] == [55, 57, 60, 64]
    rng = np.random.default_rng(0)
    take = perform(rng, Sampler(rng, library.instruments[0]), seconds=8)
    track, voiced = pitchssl.load_model("bundled-2").predict(take.audio, 16_000), take.f0_hz > 0
    assert voiced.mean() > 0.3 and np.quantile(cents(track.frequency[voiced], take.f0_hz[voiced]), 0.85) < 20


@pytest.mark.slow
def test_a_second_pass_starts_as_the_first_and_learns(take, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.bundled.second_pass.BATCH_SECONDS", 16)
    monkeypatch.setattr("experiments.bundled.second_pass.SCENE_SECONDS", (4, 8))
    networks = pitchssl.load_model().networks
    networks.second_pass, changes = None, []
    first = tracker_of(networks).predict(take.audio, 16_000)
    for epochs in (0, 10):
        add_second_pass(networks, Library(), tmp_path, shards=1, epochs=epochs, seed=0)
        changes.append(np.abs(tracker_of(networks).predict(take.audio, 16_000).confidence - first.confidence).max())
    assert changes[0] < 1e-3 and changes[1] > 0.02
