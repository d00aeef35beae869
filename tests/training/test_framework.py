"""What a researcher can do without editing the package."""

import json
import subprocess
import sys
from pathlib import Path

import lightning as L
import numpy as np
import pytest
import torch
from helpers import FRAMEWISE, TINY, UNLEARNT, cents, thorough, write_take

import pitchssl
from pitchssl import framework as ssl
from pitchssl.departures.watchdog import Watchdog
from pitchssl.scenes.generator import rehearsal
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
SHORT = ["trainer.max_epochs=5", "em.every_epochs=2", "data.frames_per_epoch=2560", "voicing.steps=40"]
PAPER = ["--recipe=paper", "--no-report", "trainer.enable_progress_bar=false", *SHORT]
HALVING = """
def halve(weights, scores, step):
    return np.where(np.arange(len(weights)) < len(weights) / 2, weights, weights / 2)
"""


def accuracy(model, take):
    voiced = take.f0_hz > 0
    return (cents(model.predict(take.audio, 16_000).frequency[voiced], take.f0_hz[voiced]) < 50).mean()


@pytest.mark.parametrize("recipe", ["literal", thorough("paper")])
def test_the_example_gives_the_model_that_the_command_gives(cli, room, tmp_path, recipe):
    words = [f"recipe={recipe}", *UNLEARNT]
    subprocess.run([sys.executable, EXAMPLES / "own_trainer.py", room, tmp_path / "a", *words], check=True)
    assert cli("train", room, "--out", tmp_path / "b", "--no-report", *words)[0] == 0
    states = (pitchssl.load_model(tmp_path / name).networks.state_dict() for name in "ab")
    torch.testing.assert_close(*states, rtol=0, atol=0)


def test_an_own_encoder_and_loss_train_and_load_without_their_code(cli, room, take, tmp_path):
    ideas = [f"network.encoder={EXAMPLES}/ideas.py:Dilated", f"loss.extra={EXAMPLES}/ideas.py:entropy"]
    assert cli("train", room, "--out", tmp_path, *PAPER, *ideas)[0] == 0
    assert min(read_curves(RunFolder(tmp_path))["loss/extra"].values()) > 0
    for name in [name for name in sys.modules if "ideas" in name]:
        del sys.modules[name]
    assert accuracy(pitchssl.load_model(tmp_path), take) > 0.8 and cli("report", tmp_path)[0] == 0
    with pytest.raises(pitchssl.ModelError, match="own encoder"):
        pitchssl.load_model(tmp_path).state_dict()
    assert not any("ideas" in name for name in sys.modules)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("network.encoder=nowhere:Encoder", "cannot be imported"),
        ("network.encoder=torch.nn:Linear", "must map each frame's"),
        ("loss.extra=builtins:id", "one value for each of 64 frames"),
        ("augment.extra=math:sin", "must take (patches, generator)"),
        ("em.score=builtins:id", "one value for each of 64 frames"),
        ("em.annealing=operator:neg", "it gives -1.0 at epoch 1"),
        ("em.update=numpy:add", "must take (weights, scores, λ)"),
        ("voicing.model=torch.nn:Identity", "must map (..., 269) to (..., 1)"),
        ("em.horizon_epochs=10", "no weight can fall under voicing.threshold"),
    ],
)
def test_a_bad_idea_is_named_before_any_work(cli, room, tmp_path, override, message):
    status, _, errors = cli("train", room, "--out", tmp_path, *PAPER, override)
    assert status == 1 and message in errors and not list(tmp_path.iterdir())


def test_the_other_seams_train_and_an_own_voicing_head_tracks_without_its_code(cli, room, take, tmp_path):
    (tmp_path / "mine.py").write_text((EXAMPLES / "ideas.py").read_text("utf-8") + HALVING, "utf-8")
    names = {"augment.extra": "tilt", "em.score": "disagreement", "em.annealing": "linear", "em.update": "halve"}
    ideas = [f"{key}={tmp_path}/mine.py:{name}" for key, name in (names | {"voicing.model": "Loudest"}).items()]
    words = ["--recipe=literal", "--no-report", *UNLEARNT, "em.horizon_epochs=null", "voicing.steps=100", *ideas]
    assert cli("train", room, "--out", tmp_path / "run", *words)[0] == 0
    run, scores = RunFolder(tmp_path / "run"), np.load(tmp_path / "run/frame-scores.npy")
    assert list(read_curves(run)["em/lambda"].values()) == pytest.approx([2 / 300, 4 / 300])
    assert 0 <= scores.min() < scores.max() <= 1 and set(run.weights(2).values) == {0.25, 1}
    assert run.record()["made_by"]["plugins"].keys() == {*names, "voicing.model"}
    (tmp_path / "mine.py").unlink()
    code = "import sys, pitchssl; print(pitchssl.load_model(sys.argv[1]).predict_file(sys.argv[2]).confidence.std())"
    assert float(subprocess.check_output([sys.executable, "-c", code, run.path, room / "take.wav"])) > 0.001


@pytest.mark.parametrize("settings", [TINY, FRAMEWISE], ids=["temporal", "framewise"])
@pytest.mark.usefixtures("untraced")
def test_validation_is_logged_after_each_e_step(cli, room, tmp_path, settings):
    write_take(tmp_path / "held/a.wav", rehearsal(seed=9, seconds=6))
    assert (
        cli("train", room, "--out", tmp_path / "run", "--no-report", "--validation", tmp_path / "held", *settings)[0]
        == 0
    )
    curves, final = read_curves(RunFolder(tmp_path / "run")), json.loads((tmp_path / "run/scores.json").read_text())
    assert list(curves["validation/RPA"]) == list(curves["validation/pitch_F1"]) == list(curves["em/lambda"]) == [4, 8]
    assert curves["validation/RPA"][8] == pytest.approx(final["validation"]["RPA"], abs=2)
    assert curves["validation/pitch_F1"][8] > 70 and final["validation_audio"] == [str(tmp_path / "held/a.wav")]


@pytest.mark.usefixtures("untraced")
def test_a_run_that_goes_wrong_starts_again_by_itself(cli, room, take, tmp_path, monkeypatch):
    def flatten_the_first_network(self, trainer, module):
        if not self.restarts:
            module.network.head.kernel.data.zero_()

    monkeypatch.setattr("pitchssl.departures.watchdog.SETTLING_STEPS", 40)
    monkeypatch.setattr(Watchdog, "on_train_epoch_start", flatten_the_first_network)
    monkeypatch.setattr(
        Watchdog,
        "on_before_optimizer_step",
        lambda self, trainer, module, optimizer: self.restarts or optimizer.zero_grad(),
    )
    status, _, errors = cli("train", room, "--out", tmp_path, *PAPER)
    agreement = list(read_curves(RunFolder(tmp_path))["health/agreement"].values())
    assert status == 0 and "After epoch 1" in errors and "starting again" in errors
    assert agreement[0] < 0.6 < 0.9 < agreement[-1] and accuracy(pitchssl.load_model(tmp_path), take) > 0.85


@pytest.fixture
def corpus(tmp_path, take):
    for split, name, one in (("train", "a", take), ("train", "b", rehearsal(6, 6)), ("test", "c", rehearsal(7, 6))):
        write_take(tmp_path / "corpus" / split / "cello" / f"{name}.flac", one)
    return tmp_path / "corpus"


def test_fit_test_and_reload_in_a_few_lines(corpus, tmp_path):
    def trainer(epochs):
        return L.Trainer(max_epochs=epochs, callbacks=[ssl.EStep()], default_root_dir=tmp_path, accelerator="cpu")

    L.seed_everything(0)  # the module draws its first weights as any other does
    config = ssl.load_config(
        "literal", overrides=["data.frames_per_epoch=2560", "em.every_epochs=2", "optimizer.lr=0.001"]
    )
    data, module, first = ssl.InstrumentDataModule(corpus, "cello", config), ssl.PitchModule(config=config), trainer(3)
    first.fit(module, data)
    assert len(data.store) == 1201 and first.callback_metrics["held_out/sce"] > 0 and module.weights.e_steps == 2
    (scores,), checkpoint = first.test(module, data), first.checkpoint_callback.best_model_path
    assert scores["test/RCA"] >= scores["test/RPA"] > 80
    again = ssl.PitchModule.load_from_checkpoint(checkpoint), ssl.InstrumentDataModule.load_from_checkpoint(checkpoint)
    assert trainer(1).test(*again) == [scores] and again[0].config.recipe == "literal"
    trainer(4).fit(*again, ckpt_path=checkpoint)
    assert again[0].weights.e_steps == 3 and (again[0].weights.values <= module.weights.values).all()


def test_the_parts_obey_or_refuse_a_plugin_and_a_checkpoint_imports_none():
    ideas = [f"network.encoder={EXAMPLES}/ideas.py:Dilated", f"loss.extra={EXAMPLES}/ideas.py:entropy"]
    config = ssl.load_config("paper", overrides=ideas)
    module = ssl.PitchModule(config=config)
    assert type(module.network.encoder.body).__name__ == "Dilated" and module.extra_loss.__name__ == "entropy"
    with pytest.raises(ValueError, match="new_pitch_network"):
        ssl.PitchNetwork(config.network)
    with pytest.raises(ValueError, match="never imports"):
        ssl.PitchModule(**module.hparams)
    voicing = ssl.VoicingModule(ssl.make_voicing("context", 16))
    assert ssl.VoicingModule(**voicing.hparams).load_state_dict(voicing.state_dict())
