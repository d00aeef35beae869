"""The Callback that runs the E-step over every frame, shared out among the ranks."""

import math
import time
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import lightning as L
import numpy as np
import torch
from lightning.pytorch.loggers import WandbLogger
from torch import Tensor
from tqdm import tqdm

from pitchssl.config.schema import Config
from pitchssl.data.frames import FrameStore
from pitchssl.networks.pitch import PitchNetwork, evaluating
from pitchssl.runs.errors import TrainingError
from pitchssl.runs.weights import WeightStore, write_array
from pitchssl.training import reweighting
from pitchssl.training.augmentation import Views, transpose
from pitchssl.training.pitch_module import one_for_each_frame
from pitchssl.training.seams import Parts, parts_of

CHUNK_FRAMES, GPU_CHUNK_FRAMES = 128, 4096


class EStep(L.Callback):
    """Runs after every K-th epoch and after the last, each time before that epoch's checkpoint."""

    gives_labels = False  # whether scoring is of use even where the weights stay as they are
    scores_file: Path | None = None  # where the latest scores are kept, to look at
    store: FrameStore
    weights: WeightStore
    config: Config

    def __init__(
        self, store: FrameStore | None = None, weights: WeightStore | None = None, config: Config | None = None
    ) -> None:
        """What is not given comes from the Trainer's DataModule and module, and the weights lie beside its logs."""
        self.store, self.weights, self.config = store, weights, config  # type: ignore[assignment]
        self.last_epoch, self._chose_folder, self._fresh_at_epoch = 0, False, -1

    @cached_property
    def parts(self) -> Parts:
        return parts_of(self.config)

    def setup(self, trainer: L.Trainer, pl_module: Any, stage: str) -> None:
        if stage != "fit":
            return
        if self.store is None:
            self.store = cast(Any, trainer).datamodule.store
        self.config = self.config or pl_module.config
        self.weights = self.weights or pl_module.weights
        if self.weights is None:
            folder = Path(trainer.log_dir or trainer.default_root_dir).absolute() / "weights"
            self.weights, self._chose_folder = WeightStore(folder, len(self.store)), True
        if getattr(pl_module, "weights", ...) is None:
            pl_module.weights = self.weights

    @property
    def state_key(self) -> str:
        return "EStep"  # for subclasses too

    def state_dict(self) -> dict[str, Any]:
        state = {"e_steps": self.weights.e_steps, "last_epoch": self.last_epoch}
        return state | ({"folder": str(self.weights.folder)} if self._chose_folder else {})

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if self.weights is None:  # the Trainer only tests
            return
        self.weights.e_steps, self.last_epoch = state_dict["e_steps"], state_dict["last_epoch"]
        if self._chose_folder and self.weights.e_steps:  # a resumed Trainer logs elsewhere
            self.weights.take_over(Path(state_dict["folder"]))

    def on_train_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        if self.weights.e_steps:
            values = np.array(self.weights.open(self.weights.e_steps).values) if trainer.is_global_zero else None
            shared = trainer.strategy.broadcast(values)
            if not trainer.is_global_zero:
                self.weights.values = cast(np.ndarray, shared)

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        em, (epoch, max_epochs) = self.config.em, self.progress(trainer)
        if not self.is_due(trainer) or trainer.current_epoch == self._fresh_at_epoch:
            return
        started, values = time.perf_counter(), self.weights.values
        step = reweighting.step_size(epoch, self.last_epoch, max_epochs, em, self.parts.annealing) * em.enabled
        if step or self.gives_labels:
            values = self.updated(values, scores := self.score_all(trainer, pl_module), step)
            if self.scores_file and trainer.is_global_zero:
                write_array(self.scores_file, scores)
        if em.enabled:
            self.weights.advance(values, trainer.is_global_zero)
            self.last_epoch = epoch
            self._log(trainer, {"em/lambda": step, "em/seconds": time.perf_counter() - started})

    def updated(self, weights: np.ndarray, scores: np.ndarray, step: float) -> np.ndarray:
        if np.isnan(scores).any():
            raise TrainingError("the network diverged; train into a new folder with a lower optimizer.lr")
        scores = self.parts.smoothed(scores, self.store.starts)
        return reweighting.checked(self.parts.update(weights, scores, step), len(weights))

    def start_over(self, trainer: L.Trainer) -> None:
        """For a network that has just been replaced: all weights are 1 again, and this epoch has no E-step."""
        self.last_epoch, self._fresh_at_epoch = 0, trainer.current_epoch
        if self.weights.e_steps:
            self.weights.advance(np.ones(len(self.store), np.float32), trainer.is_global_zero)

    def progress(self, trainer: L.Trainer) -> tuple[int, int]:
        """The epochs done and planned. A run that a Trainer's limit cuts short counts as done."""
        planned = max(trainer.max_epochs or 0, 0) or self.config.trainer["max_epochs"]
        is_cut_short = trainer.should_stop or trainer.global_step == trainer.max_steps
        return max(trainer.current_epoch + 1, planned * is_cut_short), planned

    def is_due(self, trainer: L.Trainer) -> bool:
        epoch, max_epochs = self.progress(trainer)
        return epoch % self.config.em.every_epochs == 0 or epoch >= max_epochs

    def score_all(self, trainer: L.Trainer, module: Any) -> np.ndarray:
        """Each chunk is scored by one rank, and a sum gives every rank all the scores."""
        scores, size = torch.zeros(len(self.store), device=module.device), self.chunk_frames(module.device)
        starts = range(0, len(self.store), size)[trainer.global_rank :: trainer.world_size]
        quiet = trainer.progress_bar_callback is None or not trainer.is_global_zero
        with trainer.precision_plugin.forward_context(), evaluating(module):
            for start in tqdm(starts, desc="E-step", disable=quiet, leave=False):
                scores[start : start + size] = self.score_chunk(module.network, start, module.device)
        return np.asarray(trainer.strategy.reduce(scores, reduce_op="sum").cpu())

    def chunk_frames(self, device: torch.device) -> int:
        """A multiple of CHUNK_FRAMES. A CPU is quickest with what fits its cache, and a GPU with much more."""
        return CHUNK_FRAMES if device.type == "cpu" else GPU_CHUNK_FRAMES

    @torch.no_grad()
    def score_chunk(self, network: PitchNetwork, start: int, device: torch.device) -> Tensor:
        """The scores of the frames from `start` on. Neither the rank nor the chunk's size changes a frame's draws."""
        firsts = range(start, min(start + self.chunk_frames(device), len(self.store)), CHUNK_FRAMES)
        parts = (self._views(first, network.offsets(), device) for first in firsts)
        patches, shifts, same, moved = map(torch.cat, zip(*parts, strict=True))
        y, y_shifted = network(torch.cat([same, moved])).chunk(2)
        views = Views(patches, shifts, y, y, y_shifted, indices=start + np.arange(len(y)))
        return one_for_each_frame("em.score", self.parts.score(views), len(y)).float()

    def _views(self, first: int, offsets: Tensor, device: torch.device) -> tuple[Tensor, ...]:
        indices, seed = np.arange(first, min(first + CHUNK_FRAMES, len(self.store))), self.config.seed
        patches = self.store.patches(indices, offsets).to(device)
        power_db = self.store.recording_power_db(indices).to(device).repeat(2).view(-1, 1, 1)
        # A note that a wide shift pushes off the edge would score worse than a rest.
        most_bins = math.ceil(self.config.em.shift_share * self.config.augment.max_shift_bins)
        settings = replace(self.config.augment, max_shift_bins=most_bins)
        augment = self.parts.augmenter(settings, device, seed, self.weights.e_steps, first, extra=self.parts.extra_view)
        shifts = augment.draw_shifts(patches)
        views = self.parts.perturbed(augment, torch.cat([patches, transpose(patches, shifts)]), power_db)
        return patches, shifts, *views.chunk(2)

    def _log(self, trainer: L.Trainer, metrics: dict[str, float]) -> None:
        values = self.weights.values
        kept = float((values > self.config.voicing.threshold).mean())
        log_now(trainer, metrics | {"em/mean_weight": float(values.mean()), "em/kept": kept})
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger) and trainer.is_global_zero:
                import wandb

                histogram = wandb.Histogram(np_histogram=np.histogram(values, 40, (0, 1)))
                logger.experiment.log({"em/weights": histogram, "trainer/global_step": trainer.global_step})


def log_now(trainer: L.Trainer, metrics: dict[str, float]) -> None:
    """On disk before the checkpoint that follows, which `self.log` would not be."""
    for logger in trainer.loggers:
        logger.log_metrics(metrics | {"epoch": trainer.current_epoch}, trainer.global_step)
        logger.save()
