"""One checkpoint, replaced atomically at the end of every epoch."""

from pathlib import Path
from typing import Any

import lightning as L
from lightning.pytorch.plugins.io import CheckpointIO

from pitchssl.networks.storing import read_archive, write_archive
from pitchssl.tracking.archive import check_version, checked, damaged

VERSION = 1


def read_checkpoint(path: Path) -> dict[str, Any]:
    checkpoint = read_archive(path)
    check_version(path, checkpoint.get("pitchssl_version"), VERSION)
    try:
        for name in ("epoch", "global_step"):
            checked(name, checkpoint[name], 0, 2**40)
        for name, count in checkpoint["callbacks"].get("EStep", {}).items():
            if name in ("e_steps", "last_epoch", "first_epoch"):
                checked(name, count, 0, 2**40)
        for name, kind in {"loops": dict, "optimizer_states": list, "lr_schedulers": list}.items():
            if not isinstance(checkpoint[name], kind):
                raise TypeError(f"{name} must be a {kind.__name__}")
        if not all(weights.isfinite().all() for weights in checkpoint["state_dict"].values()):
            raise ValueError("it has NaN or infinite weights")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise damaged(path, repr(error)) from error
    return checkpoint


def epochs_done(path: Path) -> int:
    """Since the last restart."""
    checkpoint = read_checkpoint(path)
    return checkpoint["epoch"] + 1 - checkpoint["callbacks"].get("EStep", {}).get("first_epoch", 0)


class AtomicCheckpoints(CheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_archive(Path(path), checkpoint | {"pitchssl_version": VERSION})

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = True) -> dict[str, Any]:
        return read_checkpoint(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class SaveEveryEpoch(L.pytorch.callbacks.Checkpoint):
    """Never in mid-epoch: from there, Lightning would resume with hooks skipped or repeated."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        for logger in trainer.loggers:
            logger.save()
        trainer.save_checkpoint(self.path, weights_only=False)
