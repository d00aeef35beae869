"""The M-step: the mean of w_i times the three self-supervised losses."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from pitchssl.config.checks import ConfigError
from pitchssl.config.loading import load_config, stored_config
from pitchssl.config.own_networks import new_pitch_network
from pitchssl.config.plugins import PLUGIN_KEYS, plugin
from pitchssl.config.schema import Config
from pitchssl.data.batches import Batch
from pitchssl.data.frames import FrameStore
from pitchssl.networks.cqt import CQT
from pitchssl.networks.pitch import PitchNetwork
from pitchssl.runs.errors import TrainingError
from pitchssl.runs.schedule import scheduled
from pitchssl.runs.weights import WeightStore
from pitchssl.training import losses
from pitchssl.training.augmentation import Views
from pitchssl.training.calibration import agreement, chroma
from pitchssl.training.seams import parts_of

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
            given = {"network.encoder": network, "loss.extra": extra_loss, "voicing.model": "is not used here"}
            config = stored_config(config, dict.fromkeys(PLUGIN_KEYS) | given)
        self.config, self.weights = config or load_config("paper"), weights
        self.save_hyperparameters({"config": asdict(self.config)}, logger=False)
        self.network = (network or new_pitch_network(self.config.network)).requires_grad_().train()
        self.parts, self._offset_bins = parts_of(self.config), 0.0
        self.extra_loss = plugin("loss.extra", self.config.loss.extra) if extra_loss is None else extra_loss
        if self.config.network.encoder and not self.network.settings.encoder:
            raise ConfigError("network.encoder is set, but this network has the usual encoder; give no `network`")

    def on_fit_start(self) -> None:
        if self.network.keeps_level and self.store is not None:
            self.network.usual_peak_db.fill_(self.store.usual_peak_db())

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        terms = self.loss_terms(batch, self.config.seed, self.current_epoch, batch_idx, self.global_rank)
        for name, value in terms.items():
            self.log(f"loss/{name}", value, prog_bar=name == "sce")
        factors = vars(self.config.loss) | {"extra": self.config.loss.extra_weight}
        return torch.stack([factors[name] * value for name, value in terms.items()]).sum()

    def loss_terms(self, batch: Batch, *seed: int) -> dict[str, Tensor]:
        """Each loss's weighted mean. A loss that is already one number is not about these frames, and has no weight."""
        indices = batch["index"].cpu().numpy()
        w = 1.0 if self.weights is None else torch.from_numpy(self.weights.values[indices]).to(self.device)
        terms = self.frame_losses(self.views(batch, *seed)[0], indices)
        return {name: (w * loss).mean() if loss.ndim else loss for name, loss in terms.items()}

    def views(self, batch: Batch, *seed: int) -> tuple[Views, Tensor]:
        """The network's logits for all views, in one pass. The second result is for any frames beyond the three."""
        augment = self.parts.augmenter(self.config.augment, self.device, *seed, extra=self.parts.extra_view)
        shifts, inputs = augment.views(batch)
        n = len(shifts)
        y, y_augmented, y_shifted, y_others = self.network(torch.cat(inputs)).tensor_split([n, 2 * n, 3 * n])
        return Views(batch["patches"], shifts, y, y_augmented, y_shifted, y_others, batch, self), y_others

    def frame_losses(self, views: Views, indices: np.ndarray | None = None) -> dict[str, Tensor]:
        """`indices` are the frames' places in the training store, if they come from there."""
        settings, (y, y_shifted, shifts) = self.config.loss, (views.y_augmented, views.y_shifted, views.shifts)
        ce, views = (
            partial(self.parts.cross_entropy, fixed_target=settings.fixed_target),
            replace(views, indices=indices),
        )
        terms = {
            "equivariance": losses.equivariance(y, y_shifted, shifts, settings.alpha, settings.huber_delta),
            "invariance": losses.invariance(y_shifted if settings.invariance_across_shift else views.y, y, ce),
            "sce": losses.shift_cross_entropy(y, y_shifted, shifts, ce),
        }
        terms |= {name: value for name, loss in self.parts.extra_losses.items() if (value := loss(views)) is not None}
        if self.extra_loss is not None:
            terms["extra"] = one_for_each_frame("loss.extra", self.extra_loss(views), len(shifts))
        return terms

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        settings = self.config.optimizer
        head = {"params": self.network.head.parameters(), "lr": settings.lr * settings.head_lr_scale}
        others = [weight for name, weight in self.named_parameters() if not name.startswith("network.head.")]
        optimizer = torch.optim.Adam(others, settings.lr)
        optimizer.add_param_group(head)
        return scheduled(optimizer, self.trainer.estimated_stepping_batches)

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
        self._offset_bins = self.parts.measure(self.network, CQT(self.config.front_end), self.store).offset_bins

    on_test_start = on_validation_start

    @property
    def store(self) -> FrameStore | None:
        """The training frames, if the Trainer's DataModule has them."""
        return getattr(getattr(self._trainer, "datamodule", None), "store", None)

    def _log_accuracy(self, split: str, batch: Batch) -> None:
        errors = self.network.estimate_bins(batch["patches"]) - self._offset_bins - batch["bins"].cpu().numpy()
        for name, share in (("RPA", agreement(errors)), ("RCA", agreement(chroma(errors)))):
            self.log(f"{split}/{name}", 100 * share, batch_size=len(errors), sync_dist=True)


def one_for_each_frame(key: str, values: Tensor, n_frames: int) -> Tensor:
    if (shape := getattr(values, "shape", None)) != (n_frames,):
        raise TrainingError(f"{key} must give one value for each of {n_frames} frames, not shape {shape}")
    return values
