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
        yield of_processes.acquire(timeout=patience_seconds)
    finally:
        if of_processes.acquired:
            of_processes.release()
        of_threads.release()
