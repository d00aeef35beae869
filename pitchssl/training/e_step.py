"""The Callback that runs the E-step over every frame, shared out among the ranks."""

import time
from pathlib import Path
from typing import Any, cast

import lightning as L
import numpy as np
import torch
from lightning.pytorch.loggers import WandbLogger
from torch import Tensor
from tqdm import tqdm

from pitchssl.config.schema import Config
from pitchssl.data.cache import SILENT_UNDER_DB
from pitchssl.data.frames import FrameStore
from pitchssl.networks.pitch import PitchNetwork, evaluating
from pitchssl.runs.errors import TrainingError
from pitchssl.runs.weights import WeightStore
from pitchssl.training import losses, reweighting
from pitchssl.training.augmentation import transpose
from pitchssl.training.departures.augmentation import Augmenter

CHUNK_FRAMES = 128


class EStep(L.Callback):
    """Runs after every K-th epoch and after the last, each time before that epoch's checkpoint."""

    gives_labels = False  # whether scoring is of use even where the weights stay as they are
    store: FrameStore
    weights: WeightStore
    config: Config

    def __init__(
        self, store: FrameStore | None = None, weights: WeightStore | None = None, config: Config | None = None
    ) -> None:
        """What is not given comes from the Trainer's DataModule and module, and the weights lie beside its logs."""
        self.store, self.weights, self.config = store, weights, config  # type: ignore[assignment]
        self.last_epoch, self._chose_folder = 0, False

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
        if not self.is_due(trainer) or getattr(pl_module, "has_just_restarted", False):
            return
        started, values = time.perf_counter(), self.weights.values
        step = reweighting.step_size(epoch, self.last_epoch, max_epochs, em) * em.enabled
        if step or self.gives_labels:
            sce = self.score_all(trainer, pl_module)
            if np.isnan(sce).any():
                raise TrainingError("the network diverged; train into a new folder with a lower optimizer.lr")
            sce = reweighting.smoothed(sce, self.store.starts, em.smooth_frames)
            values = reweighting.updated(values, sce, step, em.scaling)
        if em.enabled:
            self.weights.advance(values, trainer.is_global_zero)
            self.last_epoch = epoch
            self._log(trainer, {"em/lambda": step, "em/seconds": time.perf_counter() - started})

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
        sce = torch.zeros(len(self.store), device=module.device)
        starts = range(0, len(self.store), CHUNK_FRAMES)[trainer.global_rank :: trainer.world_size]
        quiet = trainer.progress_bar_callback is None or not trainer.is_global_zero
        with trainer.precision_plugin.forward_context(), evaluating(module):
            for start in tqdm(starts, desc="E-step", disable=quiet, leave=False):
                sce[start : start + CHUNK_FRAMES] = self.score_chunk(module.network, start, module.device)
        return np.asarray(trainer.strategy.reduce(sce, reduce_op="sum").cpu())

    @torch.no_grad()
    def score_chunk(self, network: PitchNetwork, start: int, device: torch.device) -> Tensor:
        """The unbounded SCE, which tells frames apart. It does not depend on who computes it."""
        indices = np.arange(start, min(start + CHUNK_FRAMES, len(self.store)))
        patches = self.store.patches(indices, network.offsets()).to(device)
        augment = Augmenter(self.config.augment, device, self.config.seed, self.weights.e_steps, start)
        shifts = augment.draw_shifts(patches)
        views = torch.cat([patches, transpose(patches, shifts)])
        if self.config.em.snr_db is None:
            views = augment(views)
        else:
            # Tails and bleed have a pitch too. Noise at the whole recording's level drowns them alone.
            noise_db = self.store.recording_power_db(indices).to(device) - self.config.em.snr_db
            views = augment.add_noise(views, noise_db.repeat(2).view(-1, 1, 1))
        y, y_shifted = network(views).chunk(2)
        sce = losses.shift_cross_entropy(y, y_shifted, shifts, losses.cross_entropy)
        is_silent = patches[:, network.settings.context.index(0)].amax(1) <= SILENT_UNDER_DB
        return sce.masked_fill(is_silent & self.config.em.silence_rule, torch.inf)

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
