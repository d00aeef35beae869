"""The Callback that runs the E-step over every frame, shared out among the ranks."""

import math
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
from pitchssl.networks.framewise.pitch import evaluating
from pitchssl.paper import reweighting
from pitchssl.paper.augmentation import Views, transpose
from pitchssl.paper.parts import Parts
from pitchssl.paper.pitch_module import PitchModule, one_for_each_frame
from pitchssl.training.draws import Draws
from pitchssl.training.errors import TrainingError
from pitchssl.training.frames import FrameStore
from pitchssl.training.logs import log_now
from pitchssl.training.weights import WeightStore, write_array

CPU_CHUNK_FRAMES, GPU_CHUNK_FRAMES = 256, 4096  # a CPU is quickest with what fits its cache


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
        self.first_epoch = 0  # of the Trainer's. After a restart, epochs are counted from there
        self.last_epoch = 0
        self._chose_folder = False

    def setup(self, trainer: L.Trainer, pl_module: Any, stage: str) -> None:
        if stage != "fit":
            return
        if self.store is None:
            self.store = cast(Any, trainer).datamodule.store
        self.config = self.config or pl_module.config
        self.weights = self.weights or pl_module.weights
        if self.weights is None:
            folder = Path(trainer.log_dir or trainer.default_root_dir).absolute() / "weights"
            self.weights = WeightStore(folder, len(self.store))
            self._chose_folder = True
        if getattr(pl_module, "weights", ...) is None:
            pl_module.weights = self.weights

    @property
    def state_key(self) -> str:
        return "EStep"  # for subclasses too

    def state_dict(self) -> dict[str, Any]:
        state = {"e_steps": self.weights.e_steps, "last_epoch": self.last_epoch, "first_epoch": self.first_epoch}
        return state | ({"folder": str(self.weights.folder)} if self._chose_folder else {})

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if self.weights is None:  # the Trainer only tests
            return
        self.weights.e_steps = state_dict["e_steps"]
        self.last_epoch = state_dict["last_epoch"]
        self.first_epoch = state_dict.get("first_epoch", 0)
        if self._chose_folder and self.weights.e_steps:  # a resumed Trainer logs elsewhere
            self.weights.take_over(Path(state_dict["folder"]))

    def on_train_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        if self.weights.e_steps:
            values = np.array(self.weights.open(self.weights.e_steps).values) if trainer.is_global_zero else None
            shared = trainer.strategy.broadcast(values)
            if not trainer.is_global_zero:
                self.weights.values = cast(np.ndarray, shared)

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        if not self.is_due(trainer):
            return
        em, parts = self.config.em, pl_module.parts
        started = time.perf_counter()
        epoch, max_epochs = self.progress(trainer)
        step = reweighting.step_size(epoch, self.last_epoch, max_epochs, em, parts.annealing) * em.enabled
        values = self.weights.values
        if step or self.gives_labels:
            scores = self.score_all(trainer, pl_module)
            values = updated(values, scores, step, self.store, parts)
            if self.scores_file and trainer.is_global_zero:
                write_array(self.scores_file, scores)
        if em.enabled:
            self.weights.advance(values, trainer.is_global_zero)
            self.last_epoch = epoch
            self._log(trainer, {"em/lambda": step, "em/seconds": time.perf_counter() - started})

    def start_over(self, trainer: L.Trainer) -> None:
        """For a network that has just been replaced: all weights are 1 again, and the next epoch is the first."""
        self.first_epoch = trainer.current_epoch + 1
        self.last_epoch = 0
        if self.weights.e_steps:
            self.weights.advance(np.ones(len(self.store), np.float32), trainer.is_global_zero)

    def progress(self, trainer: L.Trainer) -> tuple[int, int]:
        """The epochs done and planned. A run that a Trainer's limit cuts short counts as done."""
        has_limit = (trainer.max_epochs or 0) > 0
        planned = cast(int, trainer.max_epochs) - self.first_epoch if has_limit else self.config.trainer["max_epochs"]
        is_cut_short = trainer.should_stop or trainer.global_step == trainer.max_steps
        return max(trainer.current_epoch + 1 - self.first_epoch, planned * is_cut_short), planned

    def is_due(self, trainer: L.Trainer) -> bool:
        epoch, max_epochs = self.progress(trainer)
        return epoch > 0 and (epoch % self.config.em.every_epochs == 0 or epoch >= max_epochs)

    def score_all(self, trainer: L.Trainer, module: Any) -> np.ndarray:
        """Each chunk is scored by one rank, and a sum gives every rank all the scores."""
        share = slice(trainer.global_rank, None, trainer.world_size)
        shows_progress = trainer.progress_bar_callback is not None and trainer.is_global_zero
        with trainer.precision_plugin.forward_context(), evaluating(module):
            scores = frame_scores(module, self.store, self.weights.e_steps, share, shows_progress)
        return np.asarray(trainer.strategy.reduce(scores, reduce_op="sum").cpu())

    def _log(self, trainer: L.Trainer, metrics: dict[str, float]) -> None:
        values = self.weights.values
        kept = float((values > self.config.voicing.threshold).mean())
        log_now(trainer, metrics | {"em/mean_weight": float(values.mean()), "em/kept": kept})
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger) and trainer.is_global_zero:
                import wandb

                histogram = wandb.Histogram(np_histogram=np.histogram(values, 40, (0, 1)))
                logger.experiment.log({"em/weights": histogram, "trainer/global_step": trainer.global_step})


def updated(weights: np.ndarray, scores: np.ndarray, step: float, store: FrameStore, parts: Parts) -> np.ndarray:
    if np.isnan(scores).any():
        raise TrainingError("the network diverged; train into a new folder with a lower optimizer.lr")
    if parts.smoothed:
        scores = parts.smoothed(scores, store.starts)
    return reweighting.checked(parts.update(weights, scores, step), len(weights))


def frame_scores(
    module: PitchModule, store: FrameStore, e_step: int, share: slice = slice(None), shows_progress: bool = False
) -> Tensor:
    """The scores of that `share` of the chunks, and zeros in the others."""
    # A researcher's augmentation has one generator for a chunk, so its chunks are the same on every device.
    size = CPU_CHUNK_FRAMES if module.device.type == "cpu" or module.parts.extra_view else GPU_CHUNK_FRAMES
    scores = torch.zeros(len(store), device=module.device)
    for start in tqdm(range(0, len(store), size)[share], "E-step", disable=not shows_progress, leave=False):
        frames = range(start, min(start + size, len(store)))
        scores[start : frames.stop] = chunk_scores(module, store, frames, e_step)
    return scores


@torch.no_grad()
def chunk_scores(module: PitchModule, store: FrameStore, frames: range, e_step: int) -> Tensor:
    """Both views of all the frames are made at once, on the module's device."""
    config, parts = module.config, module.parts
    indices = np.array(frames)
    patches = store.patches(indices, module.network.offsets()).to(module.device)
    draws = Draws(torch.arange(frames.start, frames.stop, device=module.device), config.seed, e_step)
    augment = parts.new_augmenter(config.augment, draws, frames.start)
    # A note that a wide shift pushes off the edge would score worse than a rest.
    shifts = augment.draw_shifts(patches, math.ceil(config.em.shift_share * config.augment.max_shift_bins))
    views = [patches, transpose(patches, shifts)]
    if parts.perturbed:
        power_db = store.recording_power_db(indices).to(module.device)
        views = [parts.perturbed(augment, view, power_db) for view in views]
    else:
        views = [augment(view) for view in views]
    y, y_shifted = module.network(torch.cat(views)).chunk(2)
    return one_for_each_frame("em.score", parts.score(Views(patches, shifts, y, y, y_shifted)), len(y)).float()
