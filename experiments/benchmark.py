"""Speed, peak memory and accuracy beside other trackers, on one thread and the same audio.

Each tracker runs in a process of its own. Without --labelled, the audio is generated.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402
from trackers import LIVE, RATE, TRACKERS, Predict  # noqa: E402

TIMED_SECONDS, LIVE_SECONDS = 60, 10
ROUNDS = 9
SLOW = ("PESTO", "pYIN")  # timed once

_predict: Predict


def load(name: str) -> None:
    global _predict
    _predict = TRACKERS[name]()
    _predict(np.sin(np.arange(RATE, dtype=np.float32) / 10))


def timed(audio: np.ndarray) -> tuple[float, float]:
    """Seconds taken, and the process's peak memory in MB."""
    start = time.perf_counter()
    _predict(audio)
    return time.perf_counter() - start, peak_mb()


def tracked(audio: np.ndarray) -> tuple[np.ndarray, ...]:
    return _predict(audio)


def peak_mb() -> float:
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def recordings(labelled: Path | None) -> list[tuple[Path, np.ndarray, np.ndarray, np.ndarray]]:
    """Group, audio, reference times and reference Hz."""
    from pitchssl.audio.reading import read_audio
    from pitchssl.evaluation.labels import reference_of
    from pitchssl.evaluation.layouts import find_labelled
    from pitchssl.scenes.generator import rehearsal

    if labelled:
        references = {path: reference_of(path) for path in find_labelled([labelled])}
        sounds = {path: read_audio(path, channel=reference.channel) for path, reference in references.items()}
        return [(path.parent, sound, *references[path].until(len(sound) / RATE)) for path, sound in sounds.items()]
    takes = [rehearsal(seed=0, seconds=20, instrument_seed=index) for index in range(3)]
    return [(Path("generated"), take.audio, np.arange(len(take.f0_hz)) / 100, take.f0_hz) for take in takes]


def compare(names: list[str], labelled: Path | None) -> None:
    import accuracy

    from pitchssl.evaluation.metrics import align
    from pitchssl.studies.tables import Table
    from pitchssl.tracking.track import Track

    data, boards = recordings(labelled), {}
    audio = np.concatenate([one[1] for one in data[:TIMED_SECONDS]])[: TIMED_SECONDS * RATE]
    spawn = multiprocessing.get_context("spawn")
    workers = {name: ProcessPoolExecutor(1, spawn, load, (name,)) for name in names}
    runs = defaultdict(list)
    for index in range(ROUNDS):  # in turns, so that a busy moment slows all alike
        for name in names:
            if index == 0 or name not in SLOW:
                runs[name].append(workers[name].submit(timed, audio).result())
    speeds = {name: len(audio) / RATE / np.median([run[0] for run in runs[name]]) for name in names}

    for name, worker in workers.items():
        aligned = defaultdict(list)
        for group, sound, *reference in data:
            aligned[group].append(align(*reference, Track(*worker.submit(tracked, sound).result())))
        worker.shutdown()
        boards[name] = accuracy.board_of(aligned)
        if name == "SwiftF0":
            boards["SwiftF0, tuned"] = accuracy.tuned(aligned)
    for table in accuracy.tables(boards, str(labelled or "generated rooms")):
        print(table.markdown())
    rows = [[name, f"{speeds[name]:.0f}", f"{runs[name][0][1]:.0f}"] for name in names]
    print(Table(f"One thread of {platform.machine()}.", ["tracker", "times real time", "peak MB"], rows).markdown())
    if {"pitchssl", "SwiftF0"} <= speeds.keys():
        print(f"On arrays, pitchssl is {speeds['pitchssl'] / speeds['SwiftF0']:.2f} times as fast as SwiftF0.")
        arithmetic(speeds["pitchssl"])
        live(audio[: LIVE_SECONDS * RATE])


def live(audio: np.ndarray) -> None:
    pushes, seconds = {name: start() for name, start in LIVE.items()}, defaultdict(list)
    for _ in range(ROUNDS):
        for name, push in pushes.items():
            start = time.perf_counter()
            for first in range(0, len(audio), RATE // 100):
                push(audio[first : first + RATE // 100])
            seconds[name].append(time.perf_counter() - start)
    ours, swift = (np.median(seconds[name]) * RATE / len(audio) for name in ("pitchssl", "SwiftF0"))
    print(f"Live, in 10 ms chunks: {ours:.1%} of a core against {swift:.1%}, so {swift / ours:.2f} times as fast.")


def arithmetic(speed: float) -> None:
    """Our rate of arithmetic against that of a large matrix product, the most that this core gives."""
    import torch
    from torch.utils.flop_counter import FlopCounterMode

    import pitchssl

    model = pitchssl.load_model(device="cpu:0")  # in torch, which can count
    with FlopCounterMode(display=False) as counter:
        model.predict(np.zeros(30 * RATE, np.float32), RATE)
    matrix, seconds = torch.randn(1536, 1536), []
    for _ in range(10):
        start = time.perf_counter()
        matrix @ matrix
        seconds.append(time.perf_counter() - start)
    needed, limit = counter.get_total_flops() / 30, 2 * 1536**3 / min(seconds)
    print(f"Arithmetic: {needed / 1e6:.0f} MFLOP a second of audio, so {needed * speed / 1e9:.0f} GFLOP/s, which is")
    print(f"{needed * speed / limit:.0%} of the {limit / 1e9:.0f} GFLOP/s of a large matrix product.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labelled", type=Path, help="audio with NAME.csv beside it; each folder is a group")
    parser.add_argument("--trackers", nargs="+", choices=TRACKERS, default=list(TRACKERS))
    parser.add_argument("--quick", action="store_true", help="skip the command line's timings")
    args = parser.parse_args()
    compare(args.trackers, args.labelled)
    if not args.quick:
        import command_line

        with tempfile.TemporaryDirectory() as scratch:
            command_line.short_file(Path(scratch))
            command_line.long_files(Path(scratch))
