"""A tiny run on the devices at hand: it trains, takes an E-step, is stopped, resumes and predicts."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

from pitchssl.audio.reading import encode
from pitchssl.files import write_bytes
from pitchssl.scenes.generator import rehearsal
from pitchssl.studies.study import Study
from pitchssl.tracker import load_model
from pitchssl.training.checkpoints import read_checkpoint
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder

EPOCHS = 24
TINY = [
    *(f"trainer.max_epochs={EPOCHS}", "trainer.enable_progress_bar=false", "em.every_epochs=4", "voicing.steps=10"),
    *("data.batch_size=16", "data.frames_per_epoch=64", "calibration.refuse_collapse=false", "wandb.mode=disabled"),
    "optimizer.restarts=0",
]


def smoke(study: Study, launch: str = "") -> None:
    """The study's own settings hold, but for the length of the run. `launch` is a prefix such as srun."""
    study.runs.mkdir(parents=True, exist_ok=True)
    folder, started = Path(tempfile.mkdtemp(prefix="smoke-", dir=study.runs)), time.perf_counter()
    audio, run = folder / "take.wav", RunFolder(folder / "run")
    write_bytes(audio, encode(rehearsal(seed=1, seconds=8).audio))
    settings = [f"recipe={study.config.recipe}", *study.overrides, *TINY, f"data.cache_dir={folder / 'cache'}"]
    settings += [f"anchors.scenes={min(study.config.anchors.scenes, 2)}"]
    if launch and "num_nodes" not in study.config.trainer:
        settings.append(f"trainer.num_nodes={os.environ.get('SLURM_JOB_NUM_NODES', 1)}")
    if "devices" not in study.config.trainer and study.config.trainer.get("accelerator") != "cpu":
        settings.append(f"trainer.devices={max(torch.cuda.device_count(), 1)}")
    command = [*shlex.split(launch), sys.executable, "-m", "pitchssl", "train", str(audio), f"--out={run.path}"]
    if study.config_file:
        command.append(f"--config={study.config_file}")
    command += ["--no-report", *settings]

    log = _trained(command, folder / "first.log", stop_at=run.weights_folder / "e-step-0001.npy", run=run)
    print(next(line for line in log.splitlines() if line.startswith("Training on")))
    if run.finished:
        raise TrainingError(f"{run.path}: it finished before it could be stopped, so resuming was not tried")
    print(f"Stopped after epoch {read_checkpoint(run.checkpoint_file)['epoch'] + 1} of {EPOCHS}.")
    log = _trained(command, folder / "second.log", stop_at=None, run=run)
    e_steps = len(list(run.weights_folder.glob("e-step-*")))
    print(f"Resumed and finished, with {e_steps} E-steps.", *(one for one in log.splitlines() if "voicing on" in one))
    devices = {"cpu": True, "cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    for device in filter(devices.get, devices):
        print(f"Predicted {len(load_model(run.path, device).predict_file(audio))} frames on {device}.")
    shutil.rmtree(folder)
    print(f"All is well, with torch {torch.__version__}, after {time.perf_counter() - started:.0f} s.")


def _trained(command: list[str], log_file: Path, stop_at: Path | None, run: RunFolder) -> str:
    """Its output. It gets SIGTERM, as from a scheduler, once there are `stop_at` and a checkpoint."""
    with log_file.open("wb") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | {"PYTHONUNBUFFERED": "1"})
        try:
            while stop_at and process.poll() is None and not (stop_at.exists() and run.checkpoint_file.exists()):
                time.sleep(0.02)
            is_stopped = bool(stop_at) and process.poll() is None
            if is_stopped:
                process.send_signal(signal.SIGTERM)
            status = process.wait()
        finally:
            process.terminate()
    text = log_file.read_text("utf-8", "replace")
    if status and not is_stopped:
        raise TrainingError(f"training failed; {log_file} has its output, which ends:\n{text[-1500:]}")
    return text
