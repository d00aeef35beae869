"""`make test-gpu` runs these on CUDA. Without PITCHSSL_TEST_DEVICE, they take tiny runs on the CPU in its place."""

import os
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import TINY, UNLEARNT, cents, thorough

import pitchssl
from experiments.operations import operations
from pitchssl.cli import main
from pitchssl.framework import PitchModule
from pitchssl.paper import e_step
from pitchssl.paper.e_step import EStep
from pitchssl.training.folder import RunFolder
from pitchssl.training.frames import FrameStore
from pitchssl.training.stages import Stages

LEARNS = "PITCHSSL_TEST_DEVICE" in os.environ
DEVICE = torch.device(os.environ.get("PITCHSSL_TEST_DEVICE", "cpu"))
STAGES = {"frames": (FrameStore, "of"), "pitch stage": (Stages, "fit_pitch"), "its E-steps": (EStep, "score_all")}
STAGES["voicing"] = (Stages, "fit_voicing")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(DEVICE.type == "cuda" and not torch.cuda.is_available(), reason="torch finds no CUDA device"),
]


def command(room, folder, recipe, *overrides):
    settings = TINY if recipe == "anchored" else UNLEARNT
    if LEARNS:
        settings = [*settings, "data.batch_size=64", "data.frames_per_epoch=2560", "voicing.steps=60"]
        settings += ["data.frames_per_epoch=640", "anchors.scenes=8"] * (recipe == "anchored")
    words = ["train", room, f"--out={folder}", "--no-report", f"--recipe={recipe}", *settings]
    return [*map(str, words), f"trainer.accelerator={DEVICE.type}", "trainer.precision=32-true", *overrides]


@pytest.fixture(scope="module")
def trained(tmp_path_factory, room):
    """Gives the run with those settings. The seconds of each stage are printed at the end."""
    runs, lines = {}, []

    def train(recipe, precision="32-true", device=DEVICE.type):
        if (name := f"{recipe} on {device} in {precision}") not in runs:
            folder, seconds = tmp_path_factory.mktemp(recipe), Counter()
            overrides = [f"trainer.accelerator={device}", f"trainer.precision={precision}", f"data.cache_dir={folder}"]
            with pytest.MonkeyPatch.context() as patch:
                for stage, (owner, method) in STAGES.items():
                    patch.setattr(owner, method, timed(getattr(owner, method), seconds, stage))
                assert main(command(room, folder / "run", recipe, *overrides)) == 0
            runs[name] = RunFolder(folder / "run")
            lines.append(f"{name:34}" + "".join(f"{seconds[stage]:14.2f}" for stage in STAGES))
        return runs[name]

    yield train
    print("", f"{'seconds':34}" + "".join(f"{stage:>14}" for stage in STAGES), *sorted(lines), sep="\n")


def timed(function, seconds, stage):
    def call(*arguments, **keywords):
        started, result = time.perf_counter(), function(*arguments, **keywords)
        if DEVICE.type == "cuda":
            torch.cuda.synchronize()
        seconds[stage] += time.perf_counter() - started
        return result

    return call


def in_torch(path):
    return pitchssl.load_model(path, f"{DEVICE.type}:0")  # a plain "cpu" would run the ONNX graph


def assert_agree(frequency, confidence, expected):
    """Where two peaks are level, rounding may choose either."""
    assert np.quantile(cents(frequency, expected.frequency), 0.99) < 2
    assert np.quantile(np.abs(confidence - expected.confidence), 0.99) < 0.01


@pytest.mark.parametrize(
    ("recipe", "precision"),
    [
        *(("literal", "32-true"), ("literal", "bf16-mixed"), ("anchored", "32-true")),
        *(thorough("sieve", "32-true"), thorough("sieve", "bf16-mixed"), thorough("anchored", "bf16-mixed")),
    ],
)
def test_a_recipe_trains_and_tracks_as_on_the_cpu(trained, take, recipe, precision):
    run, voiced = trained(recipe, precision), take.f0_hz > 0
    track = in_torch(run.path).predict(torch.from_numpy(take.audio).to(DEVICE), 16_000)
    assert track.frequency.device.type == DEVICE.type and run.weights(2).values.min() < 1
    track = track.numpy()
    assert_agree(track.frequency, track.confidence, pitchssl.load_model(run.path).predict(take.audio, 16_000))
    if LEARNS:
        on_cpu = pitchssl.load_model(trained(recipe, device="cpu").path).predict(take.audio, 16_000)
        ours, theirs = ((cents(one.frequency[voiced], take.f0_hz[voiced]) < 50).mean() for one in (track, on_cpu))
        assert ours > max(theirs - 0.1, 0.7)


@pytest.mark.parametrize("recipe", ["literal", thorough("sieve")])
def test_the_e_step_scores_large_chunks_as_the_cpu_scores_small_ones(trained, recipe):
    run = trained(recipe)
    networks = pitchssl.load_model(run.path).networks
    store, module = (
        FrameStore.of(run.audio_files(), networks.cqt),
        PitchModule(networks.pitch, config=run.config()).eval(),
    )
    expected = e_step.frame_scores(module, store, 1)
    scores = e_step.chunk_scores(module.to(DEVICE), store, range(len(store)), 1)
    assert (scores.cpu() - expected).abs().quantile(0.99) < 0.05 * expected.std()


def test_a_stopped_run_resumes(trained, room, tmp_path, monkeypatch):
    def stop_in_the_third_epoch(self, trainer, module):
        if trainer.current_epoch == 2:
            raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(EStep, "on_train_epoch_start", stop_in_the_third_epoch)
        assert main(command(room, tmp_path, "literal")) == 1
    first = RunFolder(tmp_path).weights(1).path(1).stat().st_mtime_ns
    assert main(command(room, tmp_path, "literal")) == 0
    weights = RunFolder(tmp_path).weights(2)
    assert weights.path(1).stat().st_mtime_ns == first
    # CUDA's kernels round differently from run to run.
    assert np.abs(weights.values - trained("literal").weights(2).values).mean() <= (0.1 if DEVICE.type == "cuda" else 0)


@pytest.mark.thorough
def test_it_runs_in_a_process_group(room, tmp_path):
    """NCCL on CUDA, with two ranks if there are two devices."""
    ranks = 2 if DEVICE.type == "cuda" and torch.cuda.device_count() > 1 else 1
    code = """
import sys, torch.distributed as dist, pitchssl.cli
leave = dist.destroy_process_group
dist.destroy_process_group = lambda: print(dist.get_backend(), dist.get_world_size()) or leave()
sys.exit(pitchssl.cli.main())
"""
    (tmp_path / "train.py").write_text(code)
    words = command(room, tmp_path / "run", "sieve", "trainer.strategy=ddp", f"trainer.devices={ranks}")
    said = subprocess.check_output([sys.executable, tmp_path / "train.py", *words], text=True)
    assert f"{'nccl' if DEVICE.type == 'cuda' else 'gloo'} {ranks}" in said and RunFolder(tmp_path / "run").finished


@pytest.mark.parametrize("recipe", ["literal", "anchored"])
def test_the_export_and_the_module_give_the_devices_track(trained, take, tmp_path, recipe):
    path = trained(recipe).path
    expected = in_torch(path).predict(take.audio, 16_000)
    assert main(["export", f"--model={path}", f"--out={tmp_path / 'a.onnx'}"]) == 0
    assert_agree(*onnxruntime.InferenceSession(tmp_path / "a.onnx").run(None, {"audio": take.audio}), expected)
    tracks = pitchssl.load_model(path).module(16_000)(torch.from_numpy(take.audio)[None].to(DEVICE))
    assert tracks.frequency.device.type == DEVICE.type
    assert_agree(tracks.frequency[0].cpu().numpy(), tracks.confidence[0].cpu().numpy(), expected)


@pytest.mark.parametrize("recipe", ["literal", "pure", "sieve"])
def test_an_m_step_reads_nothing_back_and_an_e_step_takes_few_operations(recipe):
    counts = operations(recipe)
    assert counts["M-step"]["reads"] == 0 and counts["E-step"]["reads"] == 0
    assert counts["E-step"]["operations"] <= 150 and counts["E-step"]["copies"] <= 2
