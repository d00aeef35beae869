"""What a researcher can do without editing the package."""

import json
import subprocess
import sys
from dataclasses import replace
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
SIEVE = ["--recipe=sieve", "--no-report", "trainer.enable_progress_bar=false", *SHORT]
HALVING = """
def halve(weights, scores, step):
    return np.where(np.arange(len(weights)) < len(weights) / 2, weights, weights / 2)
"""


def accuracy(model, take):
    voiced = take.f0_hz > 0
    return (cents(model.predict(take.audio, 16_000).frequency[voiced], take.f0_hz[voiced]) < 50).mean()


@pytest.mark.parametrize("recipe", ["literal", thorough("sieve")])
def test_the_example_gives_the_model_that_the_command_gives(cli, room, tmp_path, recipe):
    words = [f"recipe={recipe}", *UNLEARNT]
    subprocess.run([sys.executable, EXAMPLES / "own_trainer.py", room, tmp_path / "a", *words], check=True)
    assert cli("train", room, "--out", tmp_path / "b", "--no-report", *words)[0] == 0
    states = (pitchssl.load_model(tmp_path / name).networks.state_dict() for name in "ab")
    torch.testing.assert_close(*states, rtol=0, atol=0)


def test_an_own_encoder_and_loss_train_and_load_without_their_code(cli, room, take, tmp_path, monkeypatch):
    ideas = [f"network.encoder={EXAMPLES}/ideas.py:Dilated", f"loss.extra={EXAMPLES}/ideas.py:entropy"]
    assert cli("train", room, "--out", tmp_path, *SIEVE, *ideas, "network.width=4")[0] == 0
    assert min(read_curves(RunFolder(tmp_path))["loss/extra"].values()) > 0
    monkeypatch.setattr("pitchssl.config.parts._imported", None)
    assert accuracy(pitchssl.load_model(tmp_path), take) > 0.8 and cli("report", tmp_path)[0] == 0
    with pytest.raises(pitchssl.ModelError, match="own encoder"):
        pitchssl.load_model(tmp_path).module(16_000)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("network.encoder=nowhere:Encoder", "cannot be imported"),
        ("network.encoder=torch.nn:Linear", "could not save"),
        ("loss.extra=builtins:id", "one value for each of 64 frames"),
        ("augment.extra=math:sin", "augment.extra=math:sin: a dry step failed"),
        ("em.score=builtins:id", "one value for each of 64 frames"),
        ("em.annealing=operator:neg", "the λs add up to -"),
        ("em.update=numpy:add", "em.update=numpy:add: a dry step failed"),
        ("voicing.model=torch.nn:Identity", "could not save"),
        ("optimizer.make=torch.optim.Nothing", "cannot be imported"),
        ("optimizer.schedule=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("trainer.logger=nowhere.Logger", "cannot be imported"),
        ("em.horizon_epochs=10", "no weight can fall under voicing.threshold"),
    ],
)
def test_a_bad_idea_is_named_before_any_work(cli, room, tmp_path, override, message):
    status, _, errors = cli("train", room, "--out", tmp_path, *SIEVE, override)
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


def test_a_run_that_goes_wrong_starts_again_by_itself(cli, room, take, tmp_path, monkeypatch):
    def flatten_the_first_network(self, trainer, module):
        if not self.state["restarts"]:
            module.network.head.kernel.data.zero_()

    monkeypatch.setattr("pitchssl.departures.watchdog.SETTLING_STEPS", 40)
    monkeypatch.setattr(Watchdog, "on_train_epoch_start", flatten_the_first_network)
    monkeypatch.setattr(
        Watchdog,
        "on_before_optimizer_step",
        lambda self, trainer, module, optimizer: self.state["restarts"] or optimizer.zero_grad(),
    )
    status, _, errors = cli("train", room, "--out", tmp_path, *SIEVE)
    agreement = list(read_curves(RunFolder(tmp_path))["health/agreement"].values())
    assert status == 0 and "After 40 steps" in errors and "starting again" in errors
    assert RunFolder(tmp_path).summary()["restarts"] == 1 and len(agreement) == 6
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
    config = ssl.load_config("sieve", overrides=ideas)
    module = ssl.PitchModule(config=config)
    assert type(module.network.encoder.body).__name__ == "Dilated" and module.extra_loss.func.__name__ == "entropy"
    with pytest.raises(ValueError, match="new_pitch_network"):
        ssl.PitchNetwork(config.network)
    with pytest.raises(ValueError, match="never imports"):
        ssl.PitchModule(**module.hparams)
    voicing = ssl.VoicingModule(ssl.make_voicing("context", 16))
    assert ssl.VoicingModule(**voicing.hparams).load_state_dict(voicing.state_dict())


def test_the_module_is_the_papers_by_default():
    module = ssl.PitchModule()
    assert (
        module.config == ssl.load_config("literal")
        and replace(module.parts, watchers=ssl.Parts.watchers) == ssl.Parts()
    )


def test_an_own_optimiser_schedule_callback_and_logger_take_arguments_and_resume(cli, room, tmp_path, monkeypatch):
    def stop_in_the_fourth_epoch(self, trainer, module):
        if trainer.current_epoch == 3:
            raise MemoryError

    (tmp_path / "c.yaml").write_text(f"""
optimizer: {{make: {{_target_: torch.optim.AdamW, weight_decay: 0.25}}, lr: 0.001}}
optimizer.schedule: {{_target_: torch.optim.lr_scheduler.StepLR, step_size: 4, gamma: 0.5}}
trainer.callbacks: [{{_target_: "{EXAMPLES}/ideas.py:Freeze", after: 2}}]
trainer.logger: {{_target_: lightning.pytorch.loggers.CSVLogger, save_dir: "{tmp_path}/mine"}}
voicing.model: "{EXAMPLES}/ideas.py:TwoLayers"
""")
    run = RunFolder(tmp_path / "run")
    command = [
        "train",
        room,
        "--out",
        run.path,
        "--recipe=literal",
        "--no-report",
        *UNLEARNT,
        "--config",
        tmp_path / "c.yaml",
    ]
    with monkeypatch.context() as patch:
        patch.setattr(ssl.EStep, "on_train_epoch_start", stop_in_the_fourth_epoch)
        assert cli(*command)[0] == 1
    before = torch.load(run.checkpoint_file, weights_only=True)["state_dict"]
    assert "optimizer.make was" in cli(*command, "optimizer.make.weight_decay=0.5")[2]
    assert "other settings" in cli(*command[:-2])[2]  # a stored run brings no code of its own
    assert cli(*command)[0] == 0
    checkpoint = torch.load(run.checkpoint_file, weights_only=True)
    group, after = checkpoint["optimizer_states"][0]["param_groups"][0], checkpoint["state_dict"]
    assert (group["weight_decay"], group["lr"]) == (0.25, 0.001 / 4)
    assert [key for key in before if not torch.equal(before[key], after[key])] == ["network.head.kernel"]
    assert "loss/sce" in next(tmp_path.glob("mine/*/version_0/metrics.csv")).read_text()


def test_a_run_finds_out_before_any_work_that_it_could_not_be_saved(cli, room, tmp_path, monkeypatch):
    monkeypatch.delattr(torch.onnx, "export")
    status, _, errors = cli("train", room, "--out", tmp_path, *SIEVE, "seed=99")
    assert status == 1 and "could not save this model" in errors and not list(tmp_path.iterdir())
