"""What each release stored, in tests/released/COMMIT, and what programs written against it call.

take.flac is 01b3d65's generated `rehearsal(seed=3, seconds=7)`. It is kept because the stored runs name its bytes.
"""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import cents, streamed, thorough

import pitchssl
from pitchssl.networks.cqt import CQT
from pitchssl.studies.study import Study
from pitchssl.tracking.file import BUNDLED_1, BUNDLED_2, BUNDLED_3
from pitchssl.training import cache
from pitchssl.training.corpora import open_corpus
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves

pytestmark = pytest.mark.usefixtures("untraced")

SAMPLES = Path(__file__).with_name("released")
FIRST, SECOND, THIRD = "01b3d65", "b62b716", "91d2ef7"
COMMON = ["trainer.max_epochs=4", "trainer.enable_progress_bar=false", "em.every_epochs=2"]
SETTINGS = {
    "anchored": [*COMMON, "data.frames_per_epoch=24", "anchors.scenes=2", "voicing.steps=3"],
    **{
        recipe: [f"--recipe={recipe}", *COMMON, "data.frames_per_epoch=3200", "voicing.steps=60"]
        for recipe in ("literal", "pure", "paper")
    },
}


@pytest.fixture
def samples(request, tmp_path, monkeypatch):
    """A copy of one release's samples as the working folder; of the first, unless the test has a `commit`."""
    commit = request.getfixturevalue("commit") if "commit" in request.fixturenames else FIRST
    monkeypatch.chdir(shutil.copytree(SAMPLES / commit, tmp_path / "released"))
    shutil.copy(SAMPLES / "take.flac", ".")
    if commit != FIRST:  # it is the same file, and a large one
        shutil.copy({SECOND: BUNDLED_2, THIRD: BUNDLED_3}[commit], "anchored-stopped/start.pt")
    return Path()


@pytest.mark.parametrize(
    ("commit", "name", "path"),
    [
        (FIRST, "bundled", BUNDLED_1),
        (FIRST, "paper", SAMPLES / FIRST / "paper-finished"),
        (SECOND, "bundled", BUNDLED_2),
        (SECOND, "paper", SAMPLES / SECOND / "paper-finished"),
        (SECOND, "adapted", SAMPLES / SECOND / "adapted.pt"),
        (THIRD, "bundled", BUNDLED_3),
        (THIRD, "paper", SAMPLES / THIRD / "paper-finished"),
        (THIRD, "literal", SAMPLES / THIRD / "literal-finished"),
        (THIRD, "adapted", SAMPLES / THIRD / "adapted.pt"),
    ],
)
def test_models_give_the_same_tracks(commit, name, path):
    model, audio = pitchssl.load_model(path), soundfile.read(SAMPLES / "take.flac", dtype="float32")[0][20_000:70_000]
    ways = {
        "default": {},
        "viterbi": {"viterbi": True, "loudness": True},
        "narrow": {"fmin": 250, "fmax": 500, "hop_length": 100},
    }
    tracks = {way: vars(model.predict(audio, 16_000, **options)) for way, options in ways.items()}
    tracks["live"] = streamed(model.stream(16_000, low_latency=True), [audio])
    for way, track in tracks.items():
        frequency, confidence = np.load(SAMPLES / commit / "tracks.npz")[f"{name}-{way}"][:2]
        assert cents(track["frequency"], frequency).max() < 0.5
        assert np.abs(track["confidence"] - confidence).max() < 1e-3


@pytest.mark.parametrize(
    ("commit", "recipe"),
    [*product([FIRST, SECOND, THIRD], ["anchored", "paper"]), (THIRD, "literal"), thorough(THIRD, "pure")],
)
@pytest.mark.slow
def test_a_stopped_run_resumes_with_the_same_command(cli, samples, commit, recipe):
    run = RunFolder(f"{recipe}-stopped")
    first_weights, logged = run.weights(1).values.copy(), read_curves(run)["em/lambda"]
    if commit == FIRST:
        (samples / "new.webm").write_bytes(b"a kind of file that the release passed over")
    command = ["train", samples, "--out", run.path, "--no-report", *SETTINGS[recipe]]
    status, _, errors = cli(*command)
    assert status == 0 and "keeps that release's defaults" in errors
    assert "finished already" in cli(*command)[1]
    assert np.array_equal(run.weights(1).values, first_weights)
    assert len(read_curves(run)["em/lambda"]) == len(logged) + 1
    if commit == FIRST:
        assert pitchssl.load_model(run.path).voicing.kind == {"paper": "linear", "anchored": "context"}[recipe]
    assert "other settings" in cli(*command, "loss.periodicity=0.25")[2]
    if recipe != "anchored":  # as the release itself finished it, but for the CPU's rounding
        finished = np.load(f"{recipe}-finished/weights/e-step-0002.npy")
        step = np.abs(first_weights - finished).mean()
        assert np.abs(run.weights(2).values - finished).mean() < (0.1 if commit == FIRST else step / 2)


@pytest.mark.parametrize("commit", [FIRST, SECOND, THIRD])
@pytest.mark.slow
def test_a_finished_run_is_reported_and_refitted(cli, samples, commit):
    assert cli("report", "paper-finished")[0] == 0
    assert "On your audio" in Path("paper-finished/report.html").read_text("utf-8")
    refit = ["refit", "paper-finished", "--out", "new", "voicing.model=context", "voicing.steps=3", "--no-report"]
    assert cli(*refit)[0] == 0
    assert torch.equal(*(pitchssl.load_model(run).pitch.encoder.stem.weight for run in ("paper-finished", "new")))


@pytest.mark.parametrize("commit", [SECOND])
@pytest.mark.slow
def test_a_stopped_run_of_literal_yaml_resumes_as_it_began(cli, samples, commit):
    config = Path(__file__).parents[1] / "experiments/configs/literal.yaml"
    words = ["--recipe=paper", f"--config={config}", *COMMON, "voicing.steps=60"]
    errors = cli("train", samples, "--out", "literal-stopped", "--no-report", *words)[2]
    run = RunFolder("literal-stopped")
    assert "keeps that release's defaults" in errors and "other settings" not in errors
    assert run.weights(2).e_steps == 2 and run.config().loss.fixed_target


@pytest.mark.slow
def test_a_released_model_can_still_be_the_start_of_a_run(cli, samples):
    settings = [*COMMON, "data.frames_per_epoch=64", "voicing.steps=3", "init=paper-finished"]
    command = ["train", "take.flac", "--out", "new", "--recipe", "paper", "--no-report", *settings]
    assert cli(*command)[0] == 0 and "finished already" in cli(*command)[1]
    assert pitchssl.load_model("new").voicing.kind == RunFolder("new").config().voicing.model == "linear"


def test_make_finds_a_run_under_its_old_name(samples):
    study = Study(open_corpus(samples), open_corpus(samples), Path("runs"), overrides=tuple(SETTINGS["paper"][1:]))
    old = shutil.copytree("paper-finished", study.folder.parent / "paper-devices-4-num_nodes-1-abcdef/cello-seed0")
    assert study.run("cello", resumes_any=True).path == old != study.run("cello").path  # no table takes it
    assert study.with_overrides("voicing.model=context").run("cello", resumes_any=True).path != old


@pytest.mark.parametrize("commit", [FIRST, THIRD])
def test_the_frame_cache_is_still_used_unless_the_front_end_was_edited(samples, commit, framewise, monkeypatch):
    (old,), in_blocks = Path("cache").glob("*.f16"), CQT.in_blocks
    cqt = framewise.cqt if commit == FIRST else CQT(RunFolder("literal-finished").config().front_end)
    assert cache.cached_frames(Path("take.flac"), cqt, Path("cache")).frames_file == old
    monkeypatch.setattr(CQT, "in_blocks", lambda *given: (levels + 1 for levels in in_blocks(*given)))
    assert cache.cached_frames(Path("take.flac"), cqt, Path("cache")).frames_file != old


def test_a_saved_track_still_opens():
    track = pitchssl.load_track(SAMPLES / THIRD / "take.f0.npz")
    again = pitchssl.load_model(BUNDLED_3).predict_file(SAMPLES / "take.flac")
    assert cents(track.frequency, again.frequency).max() < 0.5 and np.array_equal(track.voiced, again.voiced)
    assert {note.midi for note in track.notes()} == {note.midi for note in again.notes()}
