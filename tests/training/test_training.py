import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FRAMEWISE, SIEVE, TINY, UNLEARNT, cents, middle, thorough, tone, wandb_records, write, write_take
from scipy.stats import mannwhitneyu

import pitchssl
from pitchssl.paper.e_step import EStep
from pitchssl.scenes.generator import rehearsal
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves

pytestmark = pytest.mark.slow

KILL_AT_A_RENAME = """
import os, signal, sys, pathlib
from pitchssl.cli import main
name, count, when = sys.argv[1:4]
rename, seen = pathlib.Path.replace, []
def replace(scratch, target):
    seen.append(target.name)
    now = target.name == name and seen.count(name) == int(count)
    if now and when == "before":
        os.kill(os.getpid(), signal.SIGKILL)
    rename(scratch, target)
    if now:
        os.kill(os.getpid(), signal.SIGTERM if when == "politely" else signal.SIGKILL)
pathlib.Path.replace = replace
sys.exit(main(sys.argv[4:]))
"""


def state(folder):
    return torch.load(folder / "model.pt", weights_only=True)["state"]


def learnt(folder):
    """A run that shows no gain saves its starting model, so the model alone would say too little."""
    gain = RunFolder(folder).summary().get("gain", {})
    return state(folder), torch.load(folder / "checkpoints/last.ckpt", weights_only=True)["state_dict"], gain


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def epochs_logged(folder, attempt):
    rows = csv.DictReader((folder / f"logs/version_{attempt}/metrics.csv").read_text().splitlines())
    return {int(row["epoch"]) for row in rows if row.get("loss/anchor") or row.get("loss/sce")}


def test_train_save_load_predict(framewise_run, framewise):
    run, model, trained = framewise_run, framewise.networks, pitchssl.load_model(framewise_run)
    assert cents(middle(trained.predict(tone(147), 16_000).frequency), 147).max() < 10
    assert not torch.equal(trained.networks.pitch.encoder.stem.weight, model.pitch.encoder.stem.weight)
    assert not torch.equal(trained.networks.voicing.late.weight, model.voicing.late.weight)
    curves = read_curves(RunFolder(run))
    assert {"loss/equivariance", "loss/invariance", "loss/sce", "loss/anchor", "loss/voicing"} <= curves.keys()
    assert list(curves["em/lambda"]) == [4, 8]


@pytest.mark.parametrize(
    "options",
    [
        thorough(["--recipe", "sieve", "data.frames_per_epoch=1920", "voicing.steps=80"]),
        ["data.frames_per_epoch=12", "anchors.scenes=4", "voicing.steps=3"],
    ],
    ids=["sieve", "anchored"],
)
def test_weights_are_bimodal_and_find_the_voiced_frames(cli, tmp_path, options):
    take = rehearsal(seed=1, seconds=40)
    write_take(tmp_path / "take.wav", take)
    assert cli("train", tmp_path / "take.wav", "--out", tmp_path / "run", "--no-report", *options)[0] == 0
    e_steps = json.loads((tmp_path / "run" / "summary.json").read_text())["e_steps"]
    weights, voiced = RunFolder(tmp_path / "run").weights(e_steps).values, take.f0_hz > 0
    assert mannwhitneyu(weights[voiced], weights[~voiced]).statistic / voiced.sum() / (~voiced).sum() >= 0.85
    assert (weights < 0.2).mean() > 0.15 and (weights > 0.8).mean() > 0.3 and (abs(weights - 0.5) < 0.3).mean() < 0.2
    trained = pitchssl.load_model(tmp_path / "run")
    track = trained.predict(take.audio, 16_000)
    assert (cents(track.frequency[voiced], take.f0_hz[voiced]) < 50).mean() > 0.85
    assert (track.voiced == voiced).mean() > 0.8
    assert not trained.predict(np.zeros(8000), 16_000).voiced.any()


@pytest.mark.parametrize(
    ("kind", "moment", "epochs_kept"),
    [
        thorough("sieve_run", ("run.json", 1, "before"), 0),
        ("sieve_run", ("e-step-0002.npy", 1, "before"), 3),
        thorough("sieve_run", ("e-step-0001.npy", 1, "after"), 1),
        ("framewise_run", ("last.ckpt", 1, "politely"), 1),
        ("run", ("last.ckpt", 2, "after"), 2),
        thorough("run", ("model.pt", 1, "before"), 4),
    ],
    ids=str,
)
def test_a_killed_run_resumes_to_the_same_result(cli, request, room, tmp_path, kind, moment, epochs_kept):
    run = request.getfixturevalue(kind)
    command = ["train", room, "--out", tmp_path, "--no-report", *{"run": TINY, "sieve_run": SIEVE}.get(kind, FRAMEWISE)]
    killed = subprocess.run([sys.executable, "-c", KILL_AT_A_RENAME, *map(str, [*moment, *command])])
    assert killed.returncode == (1 if moment[2] == "politely" else -signal.SIGKILL)
    assert not (tmp_path / "model.pt").exists()
    assert cli(*command)[0] == 0
    assert epochs_logged(tmp_path, min(epochs_kept, 1)) == set(range(epochs_kept, 4))
    assert sorted(path.name for path in (tmp_path / "weights").iterdir()) == ["e-step-0001.npy", "e-step-0002.npy"]
    assert np.array_equal(RunFolder(tmp_path).weights(2).values, RunFolder(run).weights(2).values)
    torch.testing.assert_close(learnt(tmp_path), learnt(run), rtol=0, atol=0)


def test_a_run_is_never_overwritten(cli, run, room, tmp_path):
    before = snapshot(run)
    assert "finished already" in cli("train", room, "--out", run, "--no-report", *TINY)[1]
    assert "seed was 0, now 3" in cli("train", room, "--out", run, *TINY, "seed=3")[2]
    assert "other audio" in cli("train", write(tmp_path / "a.wav", tone(220, 6)), "--out", run, *TINY)[2]
    assert snapshot(run) == before
    assert "not a pitchssl run" in cli("train", room, "--out", tmp_path, *TINY)[2]


def test_refit_reuses_the_pitch_stage(cli, framewise_run, take, tmp_path):
    run = framewise_run
    assert cli("refit", run, "--out", tmp_path / "new", "voicing.threshold=0.95", "--no-report")[0] == 0
    old, new = state(run), state(tmp_path / "new")
    assert {key.partition(".")[0] for key in old if not torch.equal(old[key], new[key])} == {"voicing"}
    assert np.array_equal(
        *(pitchssl.load_model(one).predict(take.audio, 16_000).frequency for one in (run, tmp_path / "new"))
    )
    assert read_curves(RunFolder(tmp_path / "new"))["em/lambda"] == read_curves(RunFolder(run))["em/lambda"]
    assert "only voicing" in cli("refit", run, "--out", tmp_path / "other", "em.scale=9")[2]


def test_a_run_can_start_from_another(cli, framewise_run, room, tmp_path):
    assert (
        cli(
            "train",
            room,
            "--out",
            tmp_path,
            "--no-report",
            *TINY,
            f"init={framewise_run}",
            "data.workers=1",
            "trainer.max_steps=2",
        )[0]
        == 0
    )
    assert list(read_curves(RunFolder(tmp_path))["em/lambda"].values()) == pytest.approx([8.1], abs=0.2)
    assert cents(middle(pitchssl.load_model(tmp_path).predict(tone(147), 16_000).frequency), 147).max() < 10


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda folder: None, "no audio files"),
        (lambda folder: (folder / "a.wav").write_text("words"), "a.wav: not audio"),
        (lambda folder: write(folder / "a.wav", np.zeros(160_000)), "a.wav: the audio is all silent"),
        (lambda folder: write(folder / "a.wav", tone(220, 2)), "too little audio"),
    ],
)
def test_bad_audio_leaves_no_run(cli, tmp_path, make, message):
    make(tmp_path)
    status, _, errors = cli("train", tmp_path, "--out", tmp_path / "run", *TINY)
    assert status == 1 and message in errors and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["optimizer.lr=1e30"], "diverged"),
        (["trainer.max_epoch=3"], "did you mean trainer.max_epochs"),
        (["trainer.precision=7"], "Lightning rejects"),
        (["network.width=8"], "use init=random"),
        (["augment.eq_db=1"], "augment.eq_db would have no effect"),
        (["loss.extra=math:sin"], "needs a framewise network"),
        (["init=bundled-1", "anchors.scenes=0", "em.scale=1e9"], "pseudo-labels are all voiced"),
    ],
)
def test_bad_settings_give_a_message_and_no_model(cli, room, tmp_path, overrides, message):
    status, _, errors = cli("train", room, "--out", tmp_path, *TINY, *overrides)
    assert status == 1 and message in errors and not (tmp_path / "model.pt").exists()


def test_a_run_that_goes_wrong_saves_no_model_unless_asked_and_that_model_says_so(cli, room, tmp_path):
    command = ["train", room, "--out", tmp_path, "--recipe=literal", *UNLEARNT[:-1], "optimizer.lr=3"]
    status, _, errors = cli(*command)
    assert status == 1 and "went wrong, and no model was saved" in errors and not (tmp_path / "model.pt").exists()
    assert "This run went wrong" in (tmp_path / "report.html").read_text("utf-8")
    status, said, _ = cli(*command, "--no-report", "calibration.refuse_collapse=false")
    assert status == 0 and "went wrong" in said and "anchored" not in said
    assert "its run went wrong" in cli("predict", room, "--model", tmp_path, "--out", tmp_path / "tracks")[2]
    assert cli(*command)[0] == 1


def test_a_full_disk_loses_nothing(cli, run, room, tmp_path, monkeypatch):
    write_bytes = Path.write_bytes

    def full_after_one_checkpoint(path, data):
        if (tmp_path / "checkpoints/last.ckpt").exists():
            write_bytes(path, data[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, data)

    command = ["train", room, "--out", tmp_path, "--no-report", *TINY]
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full_after_one_checkpoint)
        status, _, errors = cli(*command)
    assert status == 1 and "frame-scores.npy: the disk is full" in errors
    assert cli(*command)[0] == 0
    assert epochs_logged(tmp_path, 1) == {1, 2, 3}
    torch.testing.assert_close(learnt(tmp_path), learnt(run), rtol=0, atol=0)


def test_wandb_hears_of_a_failure(room, tmp_path):
    command = [
        sys.executable,
        "-m",
        "pitchssl",
        "train",
        room,
        "--out",
        tmp_path / "run",
        *FRAMEWISE,
        "optimizer.lr=1e30",
    ]
    environment = os.environ | {"HOME": str(tmp_path), "WANDB_ERROR_REPORTING": "false"}
    assert subprocess.run([*command, "wandb.mode=offline"], env=environment).returncode == 1
    assert [exit_code for _, exit_code in wandb_records(tmp_path)] == [1]


def test_a_code_page_does_not_fail_a_run(run, room, tmp_path):
    shutil.copytree(run, tmp_path / "♭")
    command = [sys.executable, "-m", "pitchssl", "train", room, "--out", tmp_path / "♭", "--no-report", *TINY]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert done.returncode == 0 and b"model.pt" in done.stdout


def test_a_stopped_run_keeps_its_number_of_processes(cli, run, room, tmp_path):
    shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("model.pt"))
    config = tmp_path / "run/config.yaml"
    config.write_text(config.read_text().replace("max_epochs: 4", "max_epochs: 9"))
    errors = cli("train", room, "--out", tmp_path / "run", *TINY, "trainer.max_epochs=9", "trainer.devices=2")[2]
    assert "was 1, now 2" in errors


def test_training_on_one_channel(cli, take, tmp_path):
    path = write(tmp_path / "a.wav", np.stack([2 * tone(700, 12), take.audio], 1))
    assert cli("train", path, "--out", tmp_path / "run", "--no-report", "--channel", "right", *FRAMEWISE)[0] == 0
    assert json.loads((tmp_path / "run/summary.json").read_text())["pitch_range_hz"][1] < 600


def test_a_newer_run_folder_is_refused(cli, run, tmp_path):
    shutil.copytree(run, tmp_path / "run")
    (tmp_path / "run/run.json").write_text(json.dumps({"version": 6}))
    assert "newer" in cli("report", tmp_path / "run")[2]


def test_the_saved_model_keeps_its_share_of_the_start(framewise_run, framewise):
    run, model = framewise_run, framewise.networks
    trained = torch.load(run / "checkpoints/last.ckpt", weights_only=True)["state_dict"]["network.encoder.stem.weight"]
    expected = 0.75 * trained + 0.25 * model.pitch.encoder.stem.weight
    torch.testing.assert_close(state(run)["pitch.encoder.stem.weight"], expected, rtol=0, atol=1e-6)


def test_an_e_step_that_could_change_nothing_scores_nothing(cli, room, tmp_path, monkeypatch):
    scored, score_all = [], EStep.score_all
    monkeypatch.setattr(EStep, "score_all", lambda self, *rest: scored.append(1) or score_all(self, *rest))
    assert cli("train", room, "--out", tmp_path, "--no-report", *SIEVE, "em.horizon_epochs=2")[0] == 0
    assert len(scored) == 1 and RunFolder(tmp_path).weights(1).values.min() == 1
