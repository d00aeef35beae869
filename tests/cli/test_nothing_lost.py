"""No output replaces an input, a pipe gives what the file gives, and a stopped command leaves no part of a file."""

import io
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import ffmpeg, tone, write

PREDICT = [sys.executable, "-m", "pitchssl", "predict"]
BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


class Pipe(io.RawIOBase):
    def __init__(self, data):
        self.readinto = io.BytesIO(data).readinto

    def readable(self):
        return True


@pytest.fixture
def piped(cli, monkeypatch):
    def predict(data):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(Pipe(data))))
        return cli("predict", "-")

    return predict


@pytest.mark.parametrize(
    "command",
    [
        "evaluate a.wav --json a.wav",
        "evaluate a.wav --json a.csv",
        "evaluate a.wav --json other.wav",
        "evaluate a.wav --json link.json",
        "predict a.wav --review a.wav",
        "predict a.wav --review a.f0.csv",
        "predict a.wav --f0 a.f0.csv",
        "resynth a.wav --out a.wav",
    ],
)
def test_no_output_replaces_an_input(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "other"):
        write(tmp_path / f"{name}.wav", tone(220))
    for name in ("a.csv", "a.f0.csv"):
        (tmp_path / name).write_text("0,220\n1,220\n")
    (tmp_path / "link.json").symlink_to("a.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, errors = cli(*command.split())
    assert status == 1 and command.split()[-1] in errors
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("hz", [110, 220, 440])
def test_raw_samples_on_a_pipe_are_refused(piped, hz, channels):
    status, said, errors = piped((30_000 * tone(hz, 3, 44_100)).astype("<i2").repeat(channels).tobytes())
    assert status == 1 and not said and "not audio" in errors


@pytest.mark.parametrize("name", ["stale.wav", "a.wv", "a.mp3", "a.w64", "a.caf", "a.flac"])
def test_a_pipe_gives_what_the_file_gives_and_half_of_either_is_refused(cli, piped, tmp_path, name):
    noisy = tone(220, 4) + np.random.default_rng(0).normal(0, 0.01, 64_000)
    ffmpeg("-i", write(tmp_path / "source.wav", noisy), "-fflags", "+bitexact", path := tmp_path / name)
    data = path.read_bytes()
    if name == "stale.wav":
        path.write_bytes(data := data[:40] + (32_000).to_bytes(4, "little") + data[44:])
    status, said, _ = piped(data)
    assert status == cli("predict", path)[0] == 0 and len(said.splitlines()) == 402
    ours, theirs = (
        np.loadtxt(one.splitlines()[1:], delimiter=",") for one in (said, path.with_suffix(".f0.csv").read_text())
    )
    assert ours == pytest.approx(theirs, abs=0.02)
    if name != "stale.wav":
        path.write_bytes(data[: len(data) // 2])
        assert piped(path.read_bytes())[0] == cli("predict", path)[0] == 1


def test_a_fifo_and_an_unreadable_folder_are_named_and_the_rest_is_done(cli, tmp_path, monkeypatch):
    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    write(tmp_path / "a.wav", tone(220))
    os.mkfifo(tmp_path / "fifo.wav")
    (tmp_path / "locked").mkdir()
    scandir = os.scandir
    monkeypatch.setattr(os, "scandir", refusing)  # a mode would not stop root
    status, said, errors = cli("predict", tmp_path)
    assert status == 1 and "1 tracked" in said and "fifo.wav" in said + errors and "locked" in errors


def test_activations_that_cannot_fit_are_refused(cli, tmp_path):
    status, _, errors = cli("predict", write(tmp_path / "a.wav", tone(220, 40)), "--hop-length=1", "--activations")
    assert status == 1 and "choose a longer hop" in errors


def test_an_aperiodicity_column_is_ignored_and_a_part_that_is_scored_is_named(cli, tmp_path):
    rows = "".join(f"{frame / 100},{220 * (frame > 9)},0.01\n" for frame in range(100))
    (tmp_path / "a.csv").write_text("time,f0,aperiodicity\n" + rows)
    said = cli("evaluate", write(tmp_path / "a.wav", np.pad(tone(220, 8), (1600, 0))))[1]
    assert "100.0" in said and "from 0.0 to 1.0 s of 8.1 s" in said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_in_mid_write_leaves_nothing(tmp_path, number):
    code = f"""
import os, sys, time, pitchssl.cli, pitchssl.tracking.formats as outputs
outputs.csv_lines = lambda *_, **__: os.kill(os.getpid(), {number}) or time.sleep(30)
sys.exit(pitchssl.cli.main())
"""
    command = [sys.executable, "-c", code, "predict", write(tmp_path / "a.wav", tone(220))]
    done = subprocess.run(command, capture_output=True, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    assert (done.returncode, done.stderr) == (128 + number, b"") and os.listdir(tmp_path) == ["a.wav"]


@pytest.mark.slow
def test_a_broken_or_closed_output_ends_quietly(tmp_path):
    path, (reader, writer) = write(tmp_path / "a.wav", tone(220)), os.pipe()
    os.close(reader)
    broken = subprocess.run([*PREDICT, path], stdout=writer, stderr=subprocess.PIPE, env=BUFFERED)
    closed = subprocess.run([*PREDICT, path], preexec_fn=lambda: os.close(1), stderr=subprocess.PIPE, env=BUFFERED)
    os.close(writer)
    assert (broken.returncode, closed.returncode, broken.stderr, closed.stderr) == (141, 0, b"", b"")
