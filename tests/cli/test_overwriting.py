"""One rule for every command that writes: a file with other contents is kept, unless --overwrite says otherwise."""

import numpy as np
import pytest
from helpers import notes, thorough, tone, write

COMMANDS = [
    ("predict a.wav", "a.f0.csv"),
    ("predict a.wav --format npz", "a.f0.npz"),
    ("predict a.wav --format npy", "a.wav.npy"),
    ("predict a.wav --format notes", "a.notes.csv"),
    ("predict a.wav --format mid", "a.notes.mid"),
    ("predict a.wav --format png", "a.f0.png"),
    ("predict a.wav --review labels.csv", "labels.csv"),
    ("evaluate a.wav --json scores.json", "scores.json"),
    ("export --out model.onnx", "model.onnx"),
    ("resynth a.wav --out b.wav --steps 1", "b.wav"),
    thorough("export --web site", "site/main.js"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a.wav", notes((0, 0.3), (220, 0.7)))
    (tmp_path / "a.csv").write_text("0,0\n0.5,220\n1,220\n")


@pytest.mark.parametrize(("command", "name"), COMMANDS)
def test_the_same_result_is_no_conflict_and_another_is_kept(cli, tmp_path, command, name):
    assert cli(*command.split())[0] == cli(*command.split())[0] == 0
    result = (tmp_path / name).read_bytes()
    (tmp_path / name).write_text("mine")
    status, _, errors = cli(*command.split())
    assert status == 1 and name in errors and "--overwrite" in errors and (tmp_path / name).read_text() == "mine"
    assert cli(*command.split(), "--overwrite")[0] == 0 and (tmp_path / name).read_bytes() == result
    assert not list(tmp_path.rglob(".*"))


def test_the_rest_of_the_work_is_done(cli, tmp_path):
    write(tmp_path / "b.wav", tone(330))
    (tmp_path / "a.f0.csv").write_text("mine")
    assert cli("predict", ".", "--format=csv,notes")[0] == 1
    assert {path.name for path in tmp_path.glob("*.*.csv")} == {"a.f0.csv", "a.notes.csv", "b.f0.csv", "b.notes.csv"}


@pytest.mark.parametrize(
    "command", ["resynth a.wav --out a.wav", "evaluate a.wav --json a.csv", "predict a.wav --review a.wav"]
)
def test_overwrite_never_replaces_an_input(cli, tmp_path, command):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cli(*command.split(), "--overwrite")[0] == 1
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_overwrite_keeps_a_read_only_file(cli, tmp_path):
    (path := tmp_path / "a.f0.csv").write_text("mine")
    path.chmod(0o444)
    assert "read-only" in cli("predict", "a.wav", "--overwrite")[2] and path.read_text() == "mine"


def test_skip_existing_does_not_skip_a_correction(cli, tmp_path):
    (tmp_path / "fixed.csv").write_text("".join(f"{frame / 100},440\n" for frame in range(101)))
    assert cli("predict", "a.wav", "--format=notes")[0] == 0
    assert cli("predict", "a.wav", "--format=notes", "--f0=fixed.csv", "--skip-existing", "--overwrite")[0] == 0
    assert "A4" in (tmp_path / "a.notes.csv").read_text()


@pytest.mark.parametrize(("words", "is_zero"), [([], True), (["--unvoiced=guess"], False)])
def test_npy_has_no_pitch_in_rests_unless_asked(cli, tmp_path, words, is_zero):
    assert cli("predict", "a.wav", "--format=npy", *words)[0] == 0
    assert (np.load(tmp_path / "a.wav.npy")[:20] == 0).all() == is_zero


def test_npy_files_of_one_command_share_a_frame_rate(cli, tmp_path):
    write(tmp_path / "b.wav", tone(220, 1, 44_100), 44_100)
    assert "--frame-rate" in cli("predict", ".", "--format=npy", "--hop-length=512")[2]
