"""What each release stored, in tests/released/COMMIT.

take.flac is 01b3d65's generated `rehearsal(seed=3, seconds=7)`. It is kept because the stored runs name its bytes.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import cents, streamed, thorough

import pitchssl
from pitchssl.config.loading import load_config
from pitchssl.networks.storing import save_model
from pitchssl.studies.__main__ import main as studies
from pitchssl.studies.study import KEEPS_EVERY_RUN
from pitchssl.tracking.file import BUNDLED_1, BUNDLED_2, BUNDLED_3
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves
from pitchssl.training.settings import essentials

SAMPLES = Path(__file__).with_name("released")
FIRST, SECOND, THIRD, FOURTH = "01b3d65", "b62b716", "91d2ef7", "fc9e1c5"
COMMON = ["trainer.max_epochs=4", "trainer.enable_progress_bar=false", "em.every_epochs=2"]
SETTINGS = {
    "anchored": [*COMMON, "data.frames_per_epoch=24", "anchors.scenes=2", "voicing.steps=3"],
    **{
        recipe: [
            f"--recipe={recipe.replace('paper', 'sieve')}",
            *COMMON,
            "data.frames_per_epoch=3200",
            "voicing.steps=60",
        ]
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
        start = {SECOND: BUNDLED_2, THIRD: BUNDLED_3}.get(commit) or request.getfixturevalue("first_pass")
        shutil.copy(start, "anchored-stopped/start.pt")
    return Path()


@pytest.fixture(scope="module")
def first_pass(tmp_path_factory):
    """The bundled model of the fourth release."""
    networks = pitchssl.load_model().networks
    networks.second_pass = None
    save_model(networks, path := tmp_path_factory.mktemp("fourth") / "model.pt")
    return path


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
        (FOURTH, "bundled", None),
        (FOURTH, "paper", SAMPLES / FOURTH / "paper-finished"),
        (FOURTH, "literal", SAMPLES / FOURTH / "literal-finished"),
        (FOURTH, "adapted", SAMPLES / FOURTH / "adapted.pt"),
    ],
)
def test_models_give_the_same_tracks(request, commit, name, path):
    path = path or request.getfixturevalue("first_pass")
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
    [
        *((FIRST, "anchored"), (FIRST, "paper"), (SECOND, "anchored"), (THIRD, "anchored"), (FOURTH, "anchored")),
        (FOURTH, "literal"),
        *(thorough(commit, "paper") for commit in (SECOND, THIRD, FOURTH)),
        *(thorough(THIRD, recipe) for recipe in ("literal", "pure")),
    ],
)
@pytest.mark.slow
def test_a_stopped_run_resumes_with_the_same_command(cli, samples, commit, recipe):
    run = RunFolder(f"{recipe}-stopped")
    first_weights, logged = run.weights(1).values.copy(), read_curves(run)["em/lambda"]
    if commit == FIRST:
        (samples / "new.webm").write_bytes(b"a kind of file that the release passed over")
    command = ["train", samples, "--out", run.path, "--no-report", *SETTINGS[recipe], KEEPS_EVERY_RUN]
    stored = essentials(run.config())
    assert cli(*command)[0] == 0 and essentials(run.config()) == stored
    assert "finished already" in cli(*command)[1]
    assert np.array_equal(run.weights(1).values, first_weights)
    assert len(read_curves(run)["em/lambda"]) == len(logged) + 1
    if commit == FIRST:
        assert pitchssl.load_model(run.path).networks.voicing.kind == {"paper": "linear", "anchored": "context"}[recipe]
    assert "other settings" in cli(*command, "loss.periodicity=0.25")[2]
    if recipe != "anchored":  # as the release itself finished it, but for the CPU's rounding
        finished = np.load(f"{recipe}-finished/weights/e-step-0002.npy")
        step = np.abs(first_weights - finished).mean()
        assert np.abs(run.weights(2).values - finished).mean() < (0.1 if commit == FIRST else step / 2)


@pytest.mark.parametrize("commit", [FIRST, thorough(SECOND), thorough(THIRD), FOURTH])
@pytest.mark.slow
def test_a_finished_run_is_reported_and_refitted(cli, samples, commit):
    assert cli("report", "paper-finished")[0] == 0
    assert "Recipe: sieve (ours" in Path("paper-finished/report.html").read_text("utf-8")
    refit = [
        "refit",
        "paper-finished",
        "--out",
        "new",
        "voicing.model=context",
        "voicing.steps=3",
        "--no-report",
        KEEPS_EVERY_RUN,
    ]
    assert cli(*refit)[0] == 0
    assert torch.equal(
        *(pitchssl.load_model(run).networks.pitch.encoder.stem.weight for run in ("paper-finished", "new"))
    )


@pytest.mark.parametrize("commit", [SECOND])
@pytest.mark.slow
def test_a_stopped_run_resumes_with_its_stored_config(cli, samples, commit):
    run = RunFolder("literal-stopped")
    cli("train", samples, "--out", run.path, "--no-report", "--config", shutil.copy(run.config_file, "stored.yaml"))
    assert run.weights(2).e_steps == 2 and run.config().loss.fixed_target


@pytest.mark.parametrize("commit", [FIRST, SECOND, THIRD, FOURTH])
def test_a_stored_config_opens_as_its_run_does(samples, commit):
    for run in map(RunFolder, Path().glob("*-stopped")):
        assert load_config(file=run.config_file).recipe == run.config().recipe != "paper"


@pytest.mark.slow
def test_a_released_model_can_still_be_the_start_of_a_run(cli, samples):
    settings = [*COMMON, "data.frames_per_epoch=64", "voicing.steps=3", "init=paper-finished", KEEPS_EVERY_RUN]
    command = ["train", "take.flac", "--out", "new", "--recipe", "sieve", "--no-report", *settings]
    assert cli(*command)[0] == 0 and "finished already" in cli(*command)[1]
    assert pitchssl.load_model("new").networks.voicing.kind == RunFolder("new").config().voicing.model == "linear"


@pytest.mark.parametrize("commit", [FOURTH])
@pytest.mark.slow
def test_make_resumes_a_run_under_its_old_name(samples, commit):
    Path("corpus/train/cello").mkdir(parents=True)
    shutil.copy("take.flac", "corpus/train/cello")
    name = "paper-frames_per_epoch-3200-every_epochs-2-max_epochs--a51f8a"
    old = RunFolder(shutil.copytree("paper-stopped", f"runs/corpus/{name}/cello-seed0"))
    studies(["train", "--instrument=cello", "--data=corpus", "--no-report", *SETTINGS["paper"]])
    assert list(Path("runs").rglob("model.pt")) == [old.model_file]


@pytest.mark.parametrize("commit", [THIRD, FOURTH])
def test_a_saved_track_still_opens(commit, first_pass):
    track = pitchssl.load_track(SAMPLES / commit / "take.f0.npz")
    again = pitchssl.load_model(BUNDLED_3 if commit == THIRD else first_pass).predict_file(SAMPLES / "take.flac")
    assert cents(track.frequency, again.frequency).max() < 0.5 and np.array_equal(track.voiced, again.voiced)
    assert {note.midi for note in track.notes()} == {note.midi for note in again.notes()}
