"""How caching, the E-step and training's own memory grow with the amount of audio. Linux only.

Own memory is the peak of RssAnon, which leaves out the mapped cache.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.config.loading import load_config
from pitchssl.data.frames import FrameStore
from pitchssl.networks.cqt import CQT
from pitchssl.scenes.generator import rehearsal

FILE_MINUTES = 2


def measure(folder: Path, minutes: int, recipe: str, overrides: list[str]) -> str:
    """A run with one E-step, on copies of a generated take that differ in content."""
    take, audio = rehearsal(seed=0, seconds=60 * FILE_MINUTES).audio, folder / "audio"
    audio.mkdir()
    for index in range(minutes // FILE_MINUTES):
        soundfile.write(audio / f"{index:04d}.wav", np.roll(take, 997 * index), SAMPLE_RATE)
    overrides = ["trainer.max_epochs=5", f"data.cache_dir={folder / 'cache'}", *overrides]
    config = load_config(recipe, overrides=overrides)
    start = time.perf_counter()
    FrameStore.of(sorted(audio.iterdir()), CQT(config.front_end), config.data.cache_dir, progress=False)
    caching = time.perf_counter() - start

    command = [sys.executable, "-m", "pitchssl", "train", audio, "--out", folder / "run", "--recipe", recipe]
    process = subprocess.Popen([*command, "trainer.enable_progress_bar=false", *overrides], stdout=subprocess.DEVNULL)
    peak_kb = 0
    while process.poll() is None:
        if match := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            peak_kb = max(peak_kb, int(match[1]))
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.returncode)

    from pitchssl.runs.folder import RunFolder
    from pitchssl.runs.logs import read_curves

    e_step = max(read_curves(RunFolder(folder / "run"))["em/seconds"].values())
    return f"| {minutes} | {caching:.1f} | {e_step:.1f} | {peak_kb / 1024:.0f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, nargs="+", default=[10, 408])
    parser.add_argument("--recipe", default="paper")
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    args = parser.parse_args()
    print("| audio (min) | caching (s) | E-step (s) | own memory (MB) |\n|--:|--:|--:|--:|")
    for length in args.minutes:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(Path(scratch), length, args.recipe, args.overrides), flush=True)
