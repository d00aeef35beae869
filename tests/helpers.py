import csv
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

TINY = [
    "trainer.max_epochs=4",
    "trainer.enable_progress_bar=false",
    "trainer.accelerator=cpu",
    "trainer.precision=32-true",
    "trainer.log_every_n_steps=1",
    "em.every_epochs=2",
    "data.batch_size=8",
    "data.frames_per_epoch=16",
    "anchors.scenes=2",
    "voicing.steps=3",
]
FRAMEWISE = [*TINY, "init=bundled-1", "anchors.batch_size=8"]
# So short a run learns nothing, and is saved all the same.
UNLEARNT = [*(word for word in TINY if not word.startswith("anchors.")), "calibration.refuse_collapse=false"]
SIEVE = ["--recipe=sieve", *UNLEARNT]


def thorough(*values):
    """One more case of a kind that `make test` covers. Only `make test-all` runs it."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def program(name):
    """Tests that need one are skipped without it, but never in .ci/run."""
    if not shutil.which(name) and not os.environ.get("PITCHSSL_ALL_TESTS"):
        pytest.skip(f"needs {name}")
    return shutil.which(name) or name


def ffmpeg(*words):
    return subprocess.check_output([program("ffmpeg"), "-nostdin", "-v", "error", "-y", *map(str, words)])


def tone(hz, seconds=1.0, rate=16_000, partials=range(1, 9)):
    time = np.arange(round(seconds * rate)) / rate
    return sum(0.2 / h * np.sin(2 * np.pi * h * hz * time) for h in partials if h * hz < rate / 2).astype(np.float32)


def cents(estimate, reference):
    return np.abs(1200 * np.log2(np.asarray(estimate, float) / reference))


def middle(values):
    return values[len(values) // 4 : -len(values) // 4]


def write(path, audio, rate=16_000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, audio, rate, **options)
    return path


def write_take(path, take):
    write(path, take.audio)
    np.savetxt(path.with_suffix(".csv"), np.c_[np.arange(len(take.f0_hz)) / 100, take.f0_hz], "%.3f", ",")


def notes(*parts):
    """Each is (Hz, seconds), and 0 Hz is a rest."""
    return np.concatenate(
        [tone(hz, seconds) if hz else np.zeros(round(seconds * 16_000), np.float32) for hz, seconds in parts]
    )


def sung(midi, gain=1.0, partials=8):
    """From a MIDI number for each sample."""
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((np.asarray(midi) - 69) / 12)) / 16_000
    return gain * sum(0.2 / h * np.sin(h * phase) for h in range(1, partials + 1))


def streamed(stream, chunks):
    parts = [*map(stream.push, chunks), stream.flush()]
    return {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("time", "frequency", "confidence", "voiced")
    }


def wandb_records(folder):
    """The logged keys and the exit code of each offline run under `folder`, oldest first."""
    from wandb.proto.wandb_internal_pb2 import Record

    for path in sorted(folder.rglob("run-*.wandb")):
        data, place, pieces, keys, exit_code = path.read_bytes(), 7, b"", set(), None
        while place + 7 <= len(data):  # a LevelDB log: blocks of 32 kB, and a header before each piece
            if (left := -place % 32_768) and left < 7:
                place += left
                continue
            length, kind = int.from_bytes(data[place + 4 : place + 6], "little"), data[place + 6]
            pieces, place = pieces + data[place + 7 : place + 7 + length], place + 7 + length
            if kind in (1, 4):
                record, pieces = Record.FromString(pieces), b""
                keys |= {item.key or item.nested_key[0] for item in record.history.item}
                exit_code = record.exit.exit_code if record.HasField("exit") else exit_code
        yield keys, exit_code


def read_track(path):
    return np.genfromtxt(path, delimiter=",", names=True, comments=None)


def cello_stem(seed, seconds):
    from pitchssl.scenes.stems import stem

    take = stem(np.random.default_rng(seed), "cello", seconds)
    return replace(take, audio=take.audio * 0.03 / take.audio.std())


def tracker_of(networks):
    from pitchssl import Tracker
    from pitchssl.networks.storing import model_file

    return Tracker(model_file(networks, Path("model.pt")))


def read_labels(path, seconds=None):
    """With the rests that the file leaves out, if the recording's length is given."""
    from pitchssl.evaluation.label_formats import read_contour
    from pitchssl.evaluation.labels import Reference

    contour = read_contour(path)
    if seconds is None:
        return contour.time, contour.hz
    return Reference(path, None, path, contour.time, contour.hz, []).until(seconds)


def csv_rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def draws(rows, seed=0):
    import torch

    from pitchssl.training.draws import Draws

    return Draws(torch.arange(rows), seed)


def study_of(data, runs, *overrides):
    from pitchssl.studies.study import Study
    from pitchssl.training.corpora import open_corpus

    return Study(open_corpus(data), (open_corpus(data),), runs, overrides=overrides, report=False)
