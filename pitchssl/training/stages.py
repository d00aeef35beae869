"""What every kind of run has: a pitch stage under the user's Trainer, and then a voicing stage."""

import sys
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import lightning as L
import torch
from lightning.pytorch.loggers import Logger
from torch import nn

from pitchssl.config.recipes import SCENE_KEYS
from pitchssl.config.schema import Config
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.networks.base import Networks
from pitchssl.tracking.file import ModelFile, damaged
from pitchssl.training.batches import MakeBatch, random_batches
from pitchssl.training.checkpoints import AtomicCheckpoints, SaveEveryEpoch, read_checkpoint
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder
from pitchssl.training.frames import FrameStore
from pitchssl.training.ranks import Ranks
from pitchssl.training.trainers import make_trainer, on_device, placement, shows_progress
from pitchssl.training.weights import WeightStore

Kind = TypeVar("Kind", bound=Networks)


class Stages(ABC, Generic[Kind]):
    e_step_class: Any
    validation_class: Any

    def __init__(
        self, run: RunFolder, config: Config, parts: Any, store: FrameStore, start: Kind, start_file: ModelFile | None
    ) -> None:
        self.run = run
        self.config = config
        self.parts = parts
        self.store = store
        self.start = start  # never changed
        self.start_file = start_file
        self.progress = shows_progress(config.trainer)
        self.ranks = Ranks(run.path)
        self.e_step = self.e_step_class(store, WeightStore(run.weights_folder, len(store)), config)
        self.e_step.scores_file = run.frame_scores_file

    @abstractmethod
    def pitch_parts(self) -> tuple[L.LightningModule, L.LightningDataModule]:
        """The module keeps what it trains as `network`."""

    @abstractmethod
    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> Kind:
        """The finished networks, from the last checkpoint. What is learnt on the way goes into `summary`."""

    @classmethod
    def unused_keys(cls, config: Config) -> tuple[str, ...]:
        """How they begin. A run neither stores them, nor takes changes to them."""
        return () if config.anchors.scenes else SCENE_KEYS

    @classmethod
    def trainer_options(cls, config: Config) -> dict[str, Any]:
        return config.trainer | {"logger": None}  # only the leader makes loggers, once it has the folder

    @classmethod
    def bare_trainer(cls, config: Config) -> L.Trainer:
        """It shows, before any work is done, where the pitch stage would run and whether it can."""
        return make_trainer([], [], **cls.trainer_options(config))

    @classmethod
    def device_for(cls, config: Config) -> torch.device:
        """The run's first device; or the CPU, since a pitch stage may be finished or refitted on another machine."""
        given = cls.trainer_options(config)
        devices = given["devices"][:1] if isinstance(given.get("devices"), list) else 1
        try:
            return make_trainer(
                [], [], accelerator=given.get("accelerator", "auto"), devices=devices
            ).strategy.root_device
        except TrainingError:
            return torch.device("cpu")

    @cached_property
    def device(self) -> torch.device:
        return self.device_for(self.config)

    @cached_property
    def trainer(self) -> L.Trainer:
        callbacks = [self.ranks, *self.parts.watchers(self.store), self.e_step]
        if files := find_labelled(self.config.data.validation):
            callbacks.append(self.validation_class(files, self.e_step, self.start.cqt))
        options = {
            "enable_checkpointing": True,
            "reload_dataloaders_every_n_epochs": 1,
            "default_root_dir": self.run.path,
        }
        callbacks.append(SaveEveryEpoch(self.run.checkpoint_file))
        return make_trainer(callbacks, [AtomicCheckpoints()], **options, **self.trainer_options(self.config))

    def fit_pitch(self) -> None:
        module, data = self.pitch_parts()
        checkpoint = self.run.checkpoint_file
        if is_resumed := checkpoint.exists():
            self._load_checkpoint(module, prefix="")  # Lightning would meet a wrong one with a traceback
        self.trainer.fit(module, datamodule=data, ckpt_path=checkpoint if is_resumed else None)

    def restore(self, network: nn.Module) -> None:
        """Bring `network` and the E-step to the end of the pitch stage."""
        self._load_checkpoint(network, prefix="network.")
        network.requires_grad_(False).eval()
        self.e_step.weights.open(self.e_step.weights.e_steps)

    def fit_voicing(self, module: L.LightningModule, make_batch: MakeBatch, loggers: list[Logger]) -> None:
        """On one device, in full precision. The module ends on the CPU."""
        steps = self.config.voicing.steps
        options: dict[str, Any] = {"enable_progress_bar": self.progress, "log_every_n_steps": min(10, steps)}
        options["gradient_clip_val"] = self.config.voicing.gradient_clip
        options["deterministic"] = self.config.trainer.get("deterministic")
        trainer = make_trainer([], [], max_epochs=1, precision="32-true", **options, **on_device(self.device))
        trainer.loggers = loggers
        print(f"Fitting voicing on {placement(trainer)}.", file=sys.stderr)
        trainer.fit(module, random_batches(make_batch, steps, self.config.seed))
        module.cpu().requires_grad_(False).eval()

    def _load_checkpoint(self, module: nn.Module, prefix: str) -> None:
        checkpoint = read_checkpoint(self.run.checkpoint_file)
        try:
            module.load_state_dict({key.removeprefix(prefix): value for key, value in checkpoint["state_dict"].items()})
            self.e_step.load_state_dict(checkpoint["callbacks"]["EStep"])
        except (KeyError, RuntimeError, TypeError, ValueError) as error:
            raise damaged(self.run.checkpoint_file, f"it does not fit this run: {str(error)[:200]}") from error
