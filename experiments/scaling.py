"""Each stage's time and memory, on generated stems and labels laid out as MedleyDB's and MDB-stem-synth's. Linux only.

Own memory is the peak of RssAnon, which leaves out the mapped cache. MedleyDB's electric bass lasts 190 minutes.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
import soxr

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.evaluation.labels import reference_of
from pitchssl.scenes.generator import rehearsal
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves

RATE, STEM_MINUTES, LABEL_HOP = 44_100, 3, 128
MATRIX_STEMS, MATRIX_SECONDS = 105, 31_228
# Epochs of one step, so that a new checkpoint shows a step. The only E-step is the last.
SHORT = ["trainer.max_epochs=200", "em.every_epochs=200", "em.horizon_epochs=200", "data.frames_per_epoch=64"]
SHORT += ["calibration.refuse_collapse=false", "optimizer.restarts=0"]


def measure(folder: Path, minutes: int, recipe: str, overrides: list[str]) -> str:
    """A run that is stopped and resumed, on copies of a generated take that differ in content."""
    take = soxr.resample(rehearsal(seed=0, seconds=60 * STEM_MINUTES).audio, SAMPLE_RATE, RATE)
    for index in range(max(minutes // STEM_MINUTES, 1)):
        (stems := folder / f"Audio/Song{index}/Song{index}_STEMS").mkdir(parents=True)
        soundfile.write(stems / f"Song{index}_STEM_01.wav", np.outer(np.roll(take, 997 * index), [1, 0.8]), RATE)
    run = RunFolder(folder / "run")
    command = [sys.executable, "-m", "pitchssl", "train", folder / "Audio", "--out", run.path, "--recipe", recipe]
    command += [*SHORT, f"data.cache_dir={folder / 'cache'}", *overrides]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        caching = watched(process, run.checkpoint_file.exists)
        process.kill()
    stopped = run.checkpoint_file.stat().st_mtime_ns
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        resuming = watched(process, lambda: run.checkpoint_file.stat().st_mtime_ns != stopped)
        pitch = watched(process, (run.weights_folder / "e-step-0001.npy").exists)
        rest = watched(process, lambda: False)
    e_step = max(read_curves(run)["em/seconds"].values()), pitch[1]
    return (
        " | ".join([f"| {minutes}", *(f"{s:.0f} s, {mb:.0f} MB" for s, mb in (caching, resuming, e_step, rest))]) + " |"
    )


def watched(process: subprocess.Popen[bytes], is_done: Callable[[], bool]) -> tuple[float, float]:
    """The seconds until then, or until the process ends, and its own memory in MB."""
    started, peak_kb = time.perf_counter(), 0
    while process.poll() is None and not is_done():
        if match := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            peak_kb = max(peak_kb, int(match[1]))
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.returncode)
    return time.perf_counter() - started, peak_kb / 1024


def seconds_for_labels(folder: Path) -> float:
    times = np.arange(0, MATRIX_SECONDS / MATRIX_STEMS, LABEL_HOP / RATE)
    rows = "".join(f"{one:.6f},{(one % 4 < 3) * (110 + one):.6f}\n" for one in times)
    for index in range(MATRIX_STEMS):
        (folder / f"{index}.csv").write_text(rows)
    started = time.perf_counter()
    for index in range(MATRIX_STEMS):
        reference_of(folder / f"{index}.wav")
    return time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, nargs="+", default=[9, 192])
    parser.add_argument("--recipe", default="literal")
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    args = parser.parse_args()
    print(
        "| Minutes | To the first step | The same, resumed | An E-step | Voicing, scores, report |"
        + "\n"
        + "|--:" * 5
        + "|"
    )
    for length in args.minutes:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(Path(scratch), length, args.recipe, args.overrides), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        print(f"\nThe labels of {MATRIX_STEMS} stems take {seconds_for_labels(Path(scratch)):.1f} s.")
