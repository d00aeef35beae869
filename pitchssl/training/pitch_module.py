"""The M-step: the three self-supervised losses, weighted by w_i, and whatever pins the pitch down."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from pitchssl.audio.grid import N_BINS
from pitchssl.config.checks import ConfigError
from pitchssl.config.loading import load_config, stored_config
from pitchssl.config.plugins import imported
from pitchssl.config.schema import Config
from pitchssl.data.batches import Batch
from pitchssl.data.frames import FrameStore
from pitchssl.networks.cqt import CQT
from pitchssl.networks.pitch import PitchNetwork
from pitchssl.runs.errors import TrainingError
from pitchssl.runs.schedule import scheduled
from pitchssl.runs.starting import new_pitch_network
from pitchssl.runs.weights import WeightStore
from pitchssl.training import losses
from pitchssl.training.augmentation import transpose
from pitchssl.training.calibration import agreement, chroma, measure
from pitchssl.training.departures.augmentation import Augmenter, broaden
from pitchssl.training.departures.sieve import sieve_pitch


@dataclass
class Views:
    """A batch and the network's logits, (frames, bins), for each of its three views."""

    patches: Tensor  # (frames, offsets, bins) in dB
    shifts: Tensor  # (frames,) in bins
    y: Tensor
    y_augmented: Tensor
    y_shifted: Tensor


ExtraLoss = Callable[[Views], Tensor]  # one value for each frame


class PitchModule(L.LightningModule):
    def __init__(
        self,
        network: PitchNetwork | None = None,
        weights: WeightStore | None = None,
        config: Config | dict[str, Any] | None = None,
        extra_loss: ExtraLoss | None = None,
    ) -> None:
        """What is not given is made as `config` says. An `EStep` brings the `weights`; without any, all are 1."""
        super().__init__()
        if isinstance(config, dict):  # from a checkpoint
            config = stored_config(config, given={"network.encoder": network, "loss.extra": extra_loss})
        self.config, self.weights = config or load_config("paper"), weights
        self.save_hyperparameters({"config": asdict(self.config)}, logger=False)
        self.network = (network or new_pitch_network(self.config.network)).requires_grad_().train()
        self.extra_loss = _named_loss(self.config.loss.extra) if extra_loss is None else extra_loss
        self.sieve_bins: np.ndarray | None = None
        self.has_just_restarted, self._offset_bins = False, 0.0
        if self.config.network.encoder and not self.network.settings.encoder:
            raise ConfigError("network.encoder is set, but this network has the usual encoder; give no `network`")

    def on_fit_start(self) -> None:
        store, config = self._store(), self.config
        if store and (config.loss.periodicity or uses_sieve(config)):
            self.sieve_bins = sieve_pitch(store, config.front_end.gamma)
        elif config.loss.periodicity and self.sieve_bins is None:
            raise TrainingError("loss.periodicity needs a FrameDataModule, or `module.sieve_bins = sieve_pitch(...)`")

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        terms = self.loss_terms(batch, self.config.seed, self.current_epoch, batch_idx, self.global_rank)
        for name, value in terms.items():
            self.log(f"loss/{name}", value, prog_bar=name == "sce")
        factors = vars(self.config.loss) | {"extra": self.config.loss.extra_weight}
        return torch.stack([factors[name] * value for name, value in terms.items()]).sum()

    def loss_terms(self, batch: Batch, *seed: int) -> dict[str, Tensor]:
        views, y_generated = self.views(batch, *seed)
        indices = batch["index"].cpu().numpy()
        w = 1.0 if self.weights is None else torch.from_numpy(self.weights.values[indices]).to(self.device)
        terms = {name: (w * loss).mean() for name, loss in self.frame_losses(views, indices).items()}
        if "anchor_patches" in batch:
            terms["anchor"] = losses.anchor(y_generated, batch["anchor_bins"] - self.network.head.fraction_bins).mean()
        return terms

    def views(self, batch: Batch, *seed: int) -> tuple[Views, Tensor]:
        """In one pass of the network. The second result is its logits for any generated frames."""
        augment, x = Augmenter(self.config.augment, self.device, *seed), batch["patches"]
        shifts, gamma = augment.draw_shifts(x), self.config.front_end.gamma
        same, moved = (augment.distort(augment.flatten(x, batch.get("background")), gamma) for _ in range(2))
        moved = broaden(transpose(moved, shifts), shifts, gamma * self.config.augment.widen)
        inputs = [x, *(augment.add_rumble(augment(view), gamma) for view in (same, moved))]
        inputs.append(augment.equalise(batch["anchor_patches"]) if "anchor_patches" in batch else x[:0])
        *logits, y_generated = self.network(torch.cat(inputs)).split([len(view) for view in inputs])
        return Views(x, shifts, *logits), y_generated

    def frame_losses(self, views: Views, indices: np.ndarray | None = None) -> dict[str, Tensor]:
        settings, (y, y_shifted, shifts) = self.config.loss, (views.y_augmented, views.y_shifted, views.shifts)
        ce = partial(losses.CROSS_ENTROPIES[settings.cross_entropy], fixed_target=settings.fixed_target)
        terms = {
            "equivariance": losses.equivariance(y, y_shifted, shifts, settings.alpha, settings.huber_delta),
            "invariance": losses.invariance(y_shifted if settings.invariance_across_shift else views.y, y, ce),
            "sce": losses.shift_cross_entropy(y, y_shifted, shifts, ce),
        }
        if settings.periodicity and self.sieve_bins is not None and indices is not None:
            bins = torch.from_numpy(self.sieve_bins[indices]).to(self.device) - self.network.head.fraction_bins
            moved = (bins + shifts).masked_fill((bins + shifts < 0) | (bins + shifts > N_BINS - 1), torch.nan)
            terms["periodicity"] = (losses.known_pitch(y, bins) + losses.known_pitch(y_shifted, moved)) / 2
        if self.extra_loss is not None:
            terms["extra"] = self.extra_loss(views)
            if (shape := getattr(terms["extra"], "shape", None)) != shifts.shape:
                raise TrainingError(
                    f"loss.extra must give one value for each of {len(shifts)} frames, not shape {shape}"
                )
        return terms

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """The losses on held-out frames, unweighted, and the accuracy where they have labels."""
        for name, loss in self.frame_losses(self.views(batch, self.config.seed, batch_idx)[0]).items():
            self.log(f"held_out/{name}", loss.mean(), batch_size=len(loss), sync_dist=True)
        if "bins" in batch:
            self._log_accuracy("held_out", batch)

    def test_step(self, batch: Batch) -> None:
        self._log_accuracy("test", batch)

    def on_validation_start(self) -> None:
        """Labels are absolute, so the network's offset is measured as a finished model's would be."""
        store = self._store() if self.config.calibration.source == "recordings" else None
        self._offset_bins = measure(self.network, CQT(self.config.front_end), store, self.sieve_bins).offset_bins

    on_test_start = on_validation_start

    def _log_accuracy(self, split: str, batch: Batch) -> None:
        errors = self.network.estimate_bins(batch["patches"]) - self._offset_bins - batch["bins"].cpu().numpy()
        for name, share in (("RPA", agreement(errors)), ("RCA", agreement(chroma(errors)))):
            self.log(f"{split}/{name}", 100 * share, batch_size=len(errors), sync_dist=True)

    def _store(self) -> FrameStore | None:
        return getattr(getattr(self.trainer, "datamodule", None), "store", None)

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        settings = self.config.optimizer
        # Every lag of the head moves all outputs at once. At full speed it wanders off, and runs collapse.
        head = {"params": self.network.head.parameters(), "lr": settings.lr * settings.head_lr_scale}
        others = [weight for name, weight in self.named_parameters() if not name.startswith("network.head.")]
        optimizer = torch.optim.Adam(others, settings.lr)
        optimizer.add_param_group(head)
        return scheduled(optimizer, self.trainer.estimated_stepping_batches)


def uses_sieve(config: Config) -> bool:
    """To calibrate, or to watch the run. The fourth loss aside, it gives training no pitch."""
    return config.calibration.source == "recordings" or config.optimizer.restarts > 0


def _named_loss(name: str | None) -> ExtraLoss | None:
    loss = imported("loss.extra", name) if name else None
    return loss() if isinstance(loss, type) else loss
