"""CSV logs always, and wandb on request. With wandb off, it is never even imported."""

import csv
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.util import find_spec
from typing import Any

import lightning as L
from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from pitchssl.config.parts import each_made
from pitchssl.config.schema import Config
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder
from pitchssl.training.settings import essentials


def make_loggers(run: RunFolder, config: Config) -> list[Logger]:
    """Each attempt at a run gets a CSV file of its own, as CSVLogger would erase an earlier one."""
    loggers: list[Logger] = [CSVLogger(run.path, name=run.logs.name)]
    if config.wandb.mode != "disabled":
        loggers.append(WandbLogger(experiment=wandb_run(run, config), save_dir=run.path))
    return loggers + each_made(config.trainer.get("logger"))


def wandb_run(run: RunFolder, config: Config) -> Any:
    """The wandb run of this folder, opened unless it is open already."""
    if find_spec("wandb") is None:
        raise TrainingError(f"wandb.mode={config.wandb.mode} needs wandb: pip install wandb")
    import wandb

    # A sweep's agent chooses the id. Otherwise a resumed run keeps the one in its record.
    run_id, settings = os.environ.get("WANDB_RUN_ID") or run.record()["id"], config.wandb
    if wandb.run is not None and wandb.run.id == run_id:
        return wandb.run
    # Offline, each attempt is a run of its own, and on sync the last replaces those with the same id.
    is_new = settings.mode != "online" or not any(run.path.glob(f"wandb/run-*-{run_id}"))
    try:
        opened = wandb.init(
            id=run_id,
            name=_name(run, config),
            project=settings.project,
            entity=settings.entity,
            mode="online" if settings.mode == "online" else "offline",
            resume="allow" if settings.mode == "online" else None,
            reinit="finish_previous",
            dir=run.path,
        )
    except wandb.Error as error:
        raise TrainingError(f"wandb: {error} (wandb.mode=offline needs no account)") from error
    opened.config.update(asdict(config), allow_val_change=True)
    opened.define_metric("*", step_metric="trainer/global_step")
    if is_new:  # it shows the whole run, even if that was trained unwatched or under another id
        for step, values in _by_step(read_curves(run)):
            opened.log(values | {"trainer/global_step": step})
    return opened


def _name(run: RunFolder, config: Config) -> str:
    """The folder's name, and the settings that the user or the sweep chose."""
    values = essentials(config)
    chosen = [f"{key}={values[key]}" for key in sorted(config.chosen().keys() & values.keys() - {"seed"})]
    return " ".join([run.path.resolve().name, *(chosen if len(chosen) < len(values) / 2 else [])])


@contextmanager
def reported_to_wandb() -> Iterator[None]:
    """Ends the wandb run that is opened meanwhile, and tells it how things ended."""

    def current() -> Any:
        return getattr(sys.modules.get("wandb"), "run", None)

    before, exit_code = current(), 1
    try:
        yield
        exit_code = 0
    finally:
        if current() not in (None, before):
            current().finish(exit_code=exit_code)


def read_curves(run: RunFolder) -> dict[str, dict[int, float]]:
    """Each metric by step. Where a resumed run repeated steps, the later attempt counts."""
    curves: dict[str, dict[int, float]] = {}
    for path in sorted(run.logs.glob("version_*/*.csv"), key=lambda path: int(path.parent.name.partition("_")[2])):
        for row in csv.DictReader(path.read_text(errors="replace").replace("\0", "").splitlines()):
            for name, value in row.items():
                try:
                    step, number = int(row["step"]), float(value)
                except (KeyError, TypeError, ValueError):  # an empty cell, or a row cut by a kill
                    continue
                curves.setdefault(name, {})[step] = number
    return curves


def replay_pitch_stage(source: RunFolder, loggers: list[Logger]) -> None:
    """Log another run's curves as those of the run that reuses its pitch stage."""
    curves = {name: curve for name, curve in read_curves(source).items() if "/" in name and name != "loss/voicing"}
    for logger in loggers:
        for step, values in _by_step(curves):
            logger.log_metrics(values, step)
        logger.save()


def _by_step(curves: dict[str, dict[int, float]]) -> list[tuple[int, dict[str, float]]]:
    rows: dict[int, dict[str, float]] = {}
    for name, curve in curves.items():
        for step, value in curve.items() if name != "step" else ():
            rows.setdefault(step, {})[name] = value
    return sorted(rows.items())


def log_now(trainer: L.Trainer, metrics: dict[str, float]) -> None:
    """On disk before the checkpoint that follows, which `self.log` would not be."""
    for logger in trainer.loggers:
        logger.log_metrics(metrics | {"epoch": trainer.current_epoch}, trainer.global_step)
        logger.save()
