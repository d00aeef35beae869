"""Time and peak memory of whole commands: beside SwiftF0 on a short file, on long files, and on many."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
from trackers import RATE

from pitchssl.scenes.generator import rehearsal

ROUNDS = 15
OURS = "from pitchssl.cli import main; assert main() == 0"
SWIFT = "import sys, swift_f0 as s; s.export_to_csv(s.SwiftF0(threads=1).detect_file(sys.argv[1]), sys.argv[2])"
# On Linux, ru_maxrss would include the parent's peak.
PRINT_PEAK_KB = {
    "linux": "print(open('/proc/self/status').read().partition('VmHWM:')[2].split()[0])",
    "darwin": "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)",
}


def cost(code: str, *words: object) -> tuple[float, float]:
    """Seconds and MB."""
    command = [sys.executable, "-c", f"{code}\n{PRINT_PEAK_KB[sys.platform]}", *map(str, words)]
    start = time.perf_counter()
    done = subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start, float(done.stdout.split()[-1]) / 1024


def predict(path: Path, threads: int = 1) -> tuple[float, float]:
    return cost(OURS, "predict", path, "--threads", threads)


def write(path: Path, minute: np.ndarray, seconds: int) -> Path:
    path.parent.mkdir(exist_ok=True)
    with soundfile.SoundFile(path, "w", RATE, 1) as file:
        for start in range(0, seconds, 60):
            file.write(minute[: (seconds - start) * RATE])
    return path


def short_file(folder: Path) -> None:
    path = write(folder / "5s.wav", rehearsal(seed=0, seconds=5).audio, 5)
    ours, swift = np.median([(predict(path), cost(SWIFT, path, folder / "swift.csv")) for _ in range(ROUNDS)], axis=0)
    print("The whole command on 5 s: {:.2f} s and {:.0f} MB; SwiftF0 {:.2f} s and {:.0f} MB.".format(*ours, *swift))
    print("That is {:.2f} times its time, and {:.2f} times its memory.".format(*ours / swift))


def long_files(folder: Path) -> None:
    minute = rehearsal(seed=0, seconds=60).audio
    for minutes in (1, 30, 120):
        print("{} min: {:.1f} s, {:.0f} MB".format(minutes, *predict(write(folder / "long.wav", minute, 60 * minutes))))
    for index in range(24):
        write(folder / "many" / f"{index}.wav", minute, 300)
    one, two = (predict(folder / "many", threads)[0] for threads in (1, 2))
    print(f"24 files of 5 min: {one:.1f} s on one thread, {two:.1f} s on two ({one / two:.2f} times)")
