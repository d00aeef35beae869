"""Several processes on one run. They leave their group together, or one's failure ends them all.

NCCL waits for ever for a rank that has gone. So a failure is told through a file in the run
folder, which a thread of every rank watches even while its main thread hangs in a collective call. A host
that dies can tell nothing, so each rank also keeps changing a file of its own, and the others notice when that stops.
"""

import atexit
import os
import re
import signal
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import lightning as L
import torch.distributed

from pitchssl.files import write_text
from pitchssl.training.errors import TrainingError

POLL_SECONDS, BEAT_SECONDS, SILENT_SECONDS = 0.25, 2, 40
RESUMES = "the same command resumes the run"
STOPPED = f"stopped by SIGTERM; {RESUMES}"
CONNECTION = re.compile("gloo|nccl", re.IGNORECASE)  # torch has no error type for all of their failures


class Ranks(L.Callback):
    """Give it to the Trainer, and train inside `together`."""

    def __init__(self, folder: Path) -> None:
        self.notice_file = folder / ".failure"
        self._stale_notice, self._parent = _read(self.notice_file), os.getppid()  # an earlier job may have left one
        self._has_started = False

    @contextmanager
    def together(self, trainer: L.Trainer) -> Iterator[None]:
        if trainer.world_size == 1:
            yield
            return
        done = threading.Event()
        for watch in (self._watch, self._watch_beats):
            threading.Thread(target=watch, args=(trainer, done), daemon=True).start()
        try:
            yield
        except BaseException as error:
            done.set()
            atexit.register(_exit)  # before Lightning's own hook, in which this rank would leave the group alone
            if others := self._new_failure():
                raise TrainingError(others) from error
            self._tell(trainer, str(error) or type(error).__name__)
            if isinstance(error, RuntimeError) and CONNECTION.search(str(error)):
                raise TrainingError(f"the connection to another rank was lost; {RESUMES}") from error
            raise
        finally:
            done.set()

    def on_train_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        """Lightning answers SIGTERM with a broadcast wherever the rank happens to be, which no other rank expects."""
        self._has_started = True
        if trainer.world_size > 1 and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda *_: _exit(self._new_failure() or self._tell(trainer, STOPPED)))

    def _watch(self, trainer: L.Trainer, done: threading.Event) -> None:
        while not done.wait(POLL_SECONDS):
            if failure := self._new_failure():
                _exit(failure)
            if trainer.local_rank > 0 and os.getppid() != self._parent:
                _exit("the process that started this rank has gone")

    def _watch_beats(self, trainer: L.Trainer, done: threading.Event) -> None:
        """Each rank watches the next. Clocks may differ between hosts, so only changes count."""
        other = (trainer.global_rank + 1) % trainer.world_size
        own_file, other_file = (self.notice_file.with_name(f".beat-{rank}") for rank in (trainer.global_rank, other))
        last_beat, last_change = "", time.monotonic()
        while not done.wait(BEAT_SECONDS):
            if is_in_group := self._has_started and torch.distributed.is_initialized():
                with suppress(OSError):
                    own_file.write_text(uuid.uuid4().hex)
            if (beat := _read(other_file)) != last_beat or not is_in_group:
                last_beat, last_change = beat, time.monotonic()
            elif time.monotonic() - last_change > SILENT_SECONDS:
                _exit(self._tell(trainer, f"rank {other} has given no sign for {SILENT_SECONDS} s; {RESUMES}"))

    def _tell(self, trainer: L.Trainer, cause: str) -> str:
        failure = f"rank {trainer.global_rank} failed: {cause}"
        with suppress(OSError):  # a full disk may be the cause
            write_text(self.notice_file, f"{uuid.uuid4().hex}\n{failure}")
        return failure

    def _new_failure(self) -> str:
        notice = _read(self.notice_file)
        return notice.partition("\n")[2] if notice != self._stale_notice else ""


def _read(file: Path) -> str:
    try:
        return file.read_text("utf-8", "replace")
    except OSError:
        return ""


def leave_group(trainer: L.Trainer) -> None:
    """On every rank, before the leader goes on alone."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        trainer.strategy.barrier()
        torch.distributed.destroy_process_group()


def _exit(message: str = "") -> NoReturn:
    sys.stderr.write(f"pitchssl: error: {message}\n" if message else "")
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1)
