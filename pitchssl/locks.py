"""Locks that hold across the nodes of a cluster. On GPFS, POSIX record locks do, and `flock` does not."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fasteners import InterProcessLock

_of_threads = defaultdict[Path, threading.Lock](threading.Lock)  # a record lock belongs to the whole process


@contextmanager
def locked(path: Path, patience_seconds: float | None = None) -> Iterator[bool]:
    """Yields whether it holds the lock. Without a limit to its patience, it always does."""
    path.parent.mkdir(parents=True, exist_ok=True)
    of_threads, of_processes = _of_threads[path.resolve()], InterProcessLock(path)
    if not of_threads.acquire(timeout=patience_seconds or -1):
        yield False
        return
    try:
        yield _acquire(of_processes, patience_seconds)
    finally:
        if of_processes.acquired:
            of_processes.release()
        of_threads.release()


def _acquire(lock: InterProcessLock, patience_seconds: float | None) -> bool:
    try:
        return lock.acquire(timeout=patience_seconds)
    except threading.ThreadError as error:  # how fasteners reports ENOLCK and ENOSYS
        raise OSError(
            f"{Path(lock.path.decode()).parent}: this file system has no POSIX record locks. Move the frame cache "
            "(PITCHSSL_CACHE) and the runs (RUNS, or --out) to one that has, or mount Lustre with its flock option"
        ) from error
