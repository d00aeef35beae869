"""Several processes on one run. They leave their group together, or one's failure ends them all.

NCCL waits for ever for a rank that has gone. So a failure is told through a file in the run
folder, which a thread of every rank watches even while its main thread hangs in a collective call.
"""

import atexit
import os
import signal
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import lightning as L
import torch.distributed

from pitchssl.audio.files import write_text
from pitchssl.runs.errors import TrainingError

POLL_SECONDS = 0.25
STOPPED = "stopped by SIGTERM; the same command resumes the run"


class Ranks(L.Callback):
    """Give it to the Trainer, and train inside `together`."""

    def __init__(self, folder: Path) -> None:
        self.notice_file = folder / ".failure"
        self._stale_notice, self._parent = self._notice(), os.getppid()  # an earlier job may have left one

    @contextmanager
    def together(self, trainer: L.Trainer) -> Iterator[None]:
        if trainer.world_size == 1:
            yield
            return
        done = threading.Event()
        threading.Thread(target=self._watch, args=(trainer, done), daemon=True).start()
        try:
            yield
        except BaseException as error:
            done.set()
            atexit.register(_exit)  # before Lightning's own hook, in which this rank would leave the group alone
            if others := self._new_failure():
                raise TrainingError(others) from error
            self._tell(trainer, str(error) or type(error).__name__)
            raise
        finally:
            done.set()

    def on_train_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        """Lightning answers SIGTERM with a broadcast wherever the rank happens to be, which no other rank expects."""
        if trainer.world_size > 1 and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda *_: _exit(self._new_failure() or self._tell(trainer, STOPPED)))

    def _watch(self, trainer: L.Trainer, done: threading.Event) -> None:
        while not done.wait(POLL_SECONDS):
            if failure := self._new_failure():
                _exit(failure)
            if trainer.local_rank > 0 and os.getppid() != self._parent:
                _exit("the process that started this rank has gone")

    def _tell(self, trainer: L.Trainer, cause: str) -> str:
        failure = f"rank {trainer.global_rank} failed: {cause}"
        with suppress(OSError):  # a full disk may be the cause
            write_text(self.notice_file, f"{uuid.uuid4().hex}\n{failure}")
        return failure

    def _new_failure(self) -> str:
        notice = self._notice()
        return notice.partition("\n")[2] if notice != self._stale_notice else ""

    def _notice(self) -> str:
        try:
            return self.notice_file.read_text("utf-8", "replace")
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
