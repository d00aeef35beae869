"""Lightning Trainers, set up the same way for every stage. What cannot be honoured is refused."""

import ctypes
import inspect
import logging
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning as L
import torch
from lightning.pytorch.callbacks import ProgressBar, TQDMProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import SIGTERMException

from pitchssl.config.loading import unknown_key
from pitchssl.config.parts import each_made
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.training.errors import TrainingError
from pitchssl.training.ranks import STOPPED

# Levels in dB and sub-bin pitch need float32 weights, so the other `-true` precisions cannot work.
FULL_PRECISIONS, MIXED_PRECISIONS = ("32-true", "32"), ("bf16-mixed", "bf16", "16-mixed", "16")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h
# Resuming relies on the first of these, and the rest only steer loops that a run does not have.
FIXED_KEYS = {
    *("plugins", "default_root_dir", "enable_checkpointing", "reload_dataloaders_every_n_epochs"),
    *("use_distributed_sampler", "fast_dev_run", "barebones"),
}
INTERACTIVE_STEP = str(0xFFFFFFFA)  # the shell that salloc opens


class StopOnDivergence(L.Callback):
    """Stops before broken weights can reach an E-step or a checkpoint. Asking after each step would stall a GPU."""

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        if not all(weights.isfinite().all() for weights in pl_module.parameters()):
            raise TrainingError(
                f"the loss diverged by step {trainer.global_step}, and no model was saved; "
                "train into a new folder with a lower optimizer.lr or voicing.lr"
            )


def trainer_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """A config's `trainer` section, with its parts made, over the defaults that bear on what a run learns."""
    precision = {"precision": "bf16-mixed"} if _cpu_prefers_bfloat16(options.get("accelerator", "auto")) else {}
    parts: dict[str, Any] = {key: each_made(options[key]) for key in ("callbacks", "logger") if key in options}
    return {"devices": 1, "gradient_clip_val": 1.0, **precision, **options, **parts}


def make_trainer(callbacks: list[L.Callback], plugins: list[Any], /, **options: Any) -> L.Trainer:
    """`options` are the user's `trainer.*` keys, and win over the defaults here."""
    _quieten()
    options = {
        "log_every_n_steps": 10,
        "enable_model_summary": False,
        "enable_checkpointing": False,
        "use_distributed_sampler": False,
        "enable_progress_bar": shows_progress(options),
        **trainer_defaults(options),
    }
    callbacks = [*callbacks, *options.pop("callbacks", [])]
    options["logger"] = options.get("logger") or False
    if options["enable_progress_bar"] and not any(isinstance(one, ProgressBar) for one in callbacks):
        callbacks.insert(0, TQDMProgressBar(refresh_rate=10))
    try:
        trainer = L.Trainer(callbacks=[StopOnDivergence(), *callbacks], plugins=plugins + _cluster(options), **options)
    except Exception as error:  # Lightning has several exception types for bad arguments
        raise TrainingError(f"Lightning rejects the trainer.* settings: {error}") from error
    _check_honoured(trainer, options)
    if trainer.world_size == 1:
        rank_zero_only.rank = 0  # type: ignore[attr-defined]  # or the loggers would believe SLURM_PROCID
    return trainer


def shows_progress(options: dict[str, Any]) -> bool:
    """By default, only to a terminal."""
    return bool(options.get("enable_progress_bar", sys.stderr.isatty()))


def placement(trainer: L.Trainer) -> str:
    device, ranks = trainer.strategy.root_device, trainer.world_size
    name = f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)
    return f"{name}, {ranks} rank{'s' * (ranks > 1)}, precision {trainer.precision}"


def on_device(device: torch.device) -> dict[str, Any]:
    """Trainer options for that one device."""
    return {"accelerator": device.type, "devices": [device.index or 0] if device.type == "cuda" else 1}


@contextmanager
def training() -> Iterator[None]:
    _keep_freed_memory()
    torch.set_flush_denormal(True)  # sharp softmaxes are full of them, and they are slow
    try:
        yield
    except SIGTERMException:  # Lightning would exit with status 0
        raise TrainingError(STOPPED) from None
    finally:
        torch.set_flush_denormal(False)


def check_trainer_keys(config: Config) -> None:
    known = inspect.signature(L.Trainer).parameters.keys() - FIXED_KEYS
    for key in config.trainer.keys() - known:
        raise ConfigError(unknown_key(f"trainer.{key}", [f"trainer.{name}" for name in known]))


def _cluster(options: dict[str, Any]) -> list[Any]:
    """Lightning's own test for SLURM goes by the job's name, and so misses an srun inside salloc."""
    devices, is_one_node = options["devices"], options.get("num_nodes", 1) == 1
    if is_one_node and (devices == 1 or (isinstance(devices, list) and len(devices) == 1)):
        return [LightningEnvironment()]  # one process, whatever job it is a part of
    if "SLURM_NTASKS" not in os.environ:
        return []
    is_task = "SLURM_PROCID" in os.environ and os.environ.get("SLURM_STEP_ID") != INTERACTIVE_STEP
    if is_one_node and (not is_task or os.environ["SLURM_NTASKS"] == "1"):
        return [LightningEnvironment()]  # which starts a process for each device
    # Lightning's requeueing checkpoints in mid-epoch. The sbatch script requeues instead.
    return [SLURMEnvironment(auto_requeue=False)]


def _check_honoured(trainer: L.Trainer, options: dict[str, Any]) -> None:
    precision, wanted = str(options.get("precision", 32)), trainer.num_devices * trainer.num_nodes
    if precision not in FULL_PRECISIONS + MIXED_PRECISIONS:
        raise ConfigError(f"trainer.precision={precision} is not supported; choose 32-true, bf16-mixed or 16-mixed")
    if precision.startswith("16") and trainer.strategy.root_device.type == "cpu":
        raise ConfigError(f"trainer.precision={precision} needs a GPU; a CPU takes bf16-mixed")
    is_ddp = isinstance(trainer.strategy, DDPStrategy) and not re.search(
        "spawn|fork|notebook", str(options.get("strategy"))
    )
    if not (is_ddp or isinstance(trainer.strategy, SingleDeviceStrategy)):
        raise ConfigError(f"trainer.strategy={options.get('strategy')} is not supported; choose ddp, or leave it out")
    if trainer.world_size != wanted:
        raise ConfigError(
            f"trainer.devices and trainer.num_nodes ask for {wanted} processes, but the job has {trainer.world_size}; "
            "give it one task for each device, or one task on one node"
        )


def _cpu_prefers_bfloat16(accelerator: str) -> bool:
    on_cpu = accelerator == "cpu" or not (torch.cuda.is_available() or torch.backends.mps.is_available())
    cpu_info = Path("/proc/cpuinfo")
    return on_cpu and cpu_info.is_file() and "avx512_bf16" in cpu_info.read_text()


def _keep_freed_memory() -> None:
    """glibc would hand each step's activations back to the system, and a quarter of the time go on page faults."""
    if platform.libc_ver()[0] == "glibc":
        for setting, size in ((M_TRIM_THRESHOLD, 256 << 20), (M_MMAP_THRESHOLD, 32 << 20)):
            ctypes.CDLL(None).mallopt(setting, size)


def _quieten() -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for advice in (
        "does not have many workers",
        "smaller than the logging interval",
        "LeafSpec",
        "overridden `on_before_batch_transfer`",
        "across ranks is zero",  # a run has no validation loop
        "has `__len__` defined",
        "have no `val_dataloader`",
        "`srun` command",
        "Grad strides do not match",  # on axes of length 1
    ):
        warnings.filterwarnings("ignore", f".*{advice}")
