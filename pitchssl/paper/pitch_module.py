"""The M-step: the mean of w_i times the three self-supervised losses."""

import copy
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import lightning as L
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from pitchssl.config.loading import checkpoint_config, load_config
from pitchssl.config.parts import PART_KEYS, as_function
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.paper import losses
from pitchssl.paper.augmentation import Views
from pitchssl.paper.calibration import agreement, chroma
from pitchssl.paper.parts import Parts, own_parts
from pitchssl.training.batches import Batch
from pitchssl.training.draws import Draws
from pitchssl.training.errors import TrainingError
from pitchssl.training.frames import FrameStore
from pitchssl.training.schedule import new_optimizer, scheduled
from pitchssl.training.starting import new_pitch_network
from pitchssl.training.weights import WeightStore

ExtraLoss = Callable[[Views], Tensor]  # one value for each frame


class PitchModule(L.LightningModule):
    parts_of = staticmethod(own_parts)

    def __init__(
        self,
        network: PitchNetwork | None = None,
        weights: WeightStore | None = None,
        config: Config | dict[str, Any] | None = None,
        extra_loss: ExtraLoss | None = None,
        parts: Parts | None = None,
    ) -> None:
        """What is not given is made as `config` says. An `EStep` brings the `weights`; without any, all are 1."""
        super().__init__()
        if isinstance(config, dict):  # from a checkpoint
            passed = {"network.encoder": network, "loss.extra": extra_loss}
            needed = [key for key in PART_KEYS if not key.startswith(("voicing", "trainer")) and not passed.get(key)]
            config = checkpoint_config(config, needed)
        self.config = config or load_config("literal")
        self.save_hyperparameters({"config": asdict(self.config)}, logger=False)
        self.network = (network or new_pitch_network(self.config.network)).requires_grad_().train()
        self.weights = weights
        self.parts = parts or self.parts_of(self.config)
        self.extra_loss = as_function(self.config.loss.extra) if extra_loss is None else extra_loss
        self._calibrated: list[PitchNetwork] = []  # in a list, so not a submodule
        if self.config.network.encoder and not self.network.settings.encoder:
            raise ConfigError("network.encoder is set, but this network has the usual encoder; give no `network`")

    def on_fit_start(self) -> None:
        if self.network.keeps_level and self.store is not None:
            self.network.usual_peak_db.fill_(self.store.usual_peak_db())

    def on_before_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        """The weights are looked up while the indices are still on the host."""
        if self.weights is None or "index" not in batch:
            return batch
        return batch | {"weight": torch.from_numpy(self.weights.values[batch["index"].numpy()])}

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        terms = self.loss_terms(batch, self.config.seed, self.current_epoch, batch_idx, self.global_rank)
        for name, value in terms.items():
            self.log(f"loss/{name}", value, prog_bar=name == "sce")
        factors = vars(self.config.loss) | {"extra": self.config.loss.extra_weight}
        return torch.stack([factors[name] * value for name, value in terms.items()]).sum()

    def loss_terms(self, batch: Batch, *seed: int) -> dict[str, Tensor]:
        """Each loss's weighted mean. A loss that is already one number is not about these frames, and has no weight."""
        w = batch.get("weight", 1.0)
        terms = self.frame_losses(self.views(batch, *seed))
        return {name: (w * loss).mean() if loss.ndim else loss for name, loss in terms.items()}

    def views(self, batch: Batch, *seed: int) -> Views:
        """The network's logits for all views, in one pass."""
        n = len(batch["patches"])
        draws = Draws(torch.arange(n, device=self.device), *seed)
        shifts, inputs = self.parts.new_augmenter(self.config.augment, draws).views(batch)
        y, y_augmented, y_shifted, y_others = self.network(torch.cat(inputs)).tensor_split([n, 2 * n, 3 * n])
        return Views(
            batch["patches"], shifts, y, y_augmented, y_shifted, y_others, batch, self.network.head.fraction_bins
        )

    def frame_losses(self, views: Views) -> dict[str, Tensor]:
        settings = self.config.loss
        y, y_shifted = views.y_augmented, views.y_shifted
        ce = partial(self.parts.cross_entropy, fixed_target=settings.fixed_target)
        terms = {
            "equivariance": losses.equivariance(y, y_shifted, views.shifts, settings.alpha, settings.huber_delta),
            "invariance": losses.invariance(y_shifted if settings.invariance_across_shift else views.y, y, ce),
            "sce": losses.shift_cross_entropy(y, y_shifted, views.shifts, ce),
        }
        terms |= {name: value for name, loss in self.parts.extra_losses.items() if (value := loss(views)) is not None}
        if self.extra_loss is not None:
            terms["extra"] = one_for_each_frame("loss.extra", self.extra_loss(views), len(y))
        return terms

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        settings = self.config.optimizer
        others = [weight for name, weight in self.named_parameters() if not name.startswith("network.head.")]
        optimizer = new_optimizer(
            [{"params": others}, {"params": self.network.head.parameters()}], settings, torch.optim.Adam
        )
        optimizer.param_groups[1]["lr"] *= settings.head_lr_scale
        return scheduled(optimizer, self.trainer.estimated_stepping_batches, settings.schedule)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """The losses on held-out frames, unweighted, and the accuracy where they have labels."""
        for name, loss in self.frame_losses(self.views(batch, self.config.seed, batch_idx)).items():
            self.log(f"held_out/{name}", loss.mean(), batch_size=len(loss), sync_dist=True)
        if "bins" in batch:
            self._log_accuracy("held_out", batch)

    def test_step(self, batch: Batch) -> None:
        self._log_accuracy("test", batch)

    def on_validation_start(self) -> None:
        self._calibrated = [self.calibrated(self.store)]

    on_test_start = on_validation_start

    def calibrated(self, store: FrameStore | None) -> PitchNetwork:
        """A copy of the network as a finished model would have it, with absolute pitch."""
        network = copy.deepcopy(self.network).eval()
        self.parts.calibrate(network, self.cqt, store)
        return network

    @cached_property
    def cqt(self) -> CQT:
        return CQT(self.config.front_end)

    @property
    def store(self) -> FrameStore | None:
        """The training frames, if the Trainer's DataModule has them."""
        return getattr(getattr(self._trainer, "datamodule", None), "store", None)

    def _log_accuracy(self, split: str, batch: Batch) -> None:
        errors = self._calibrated[0].estimate_bins(batch["patches"]) - batch["bins"].cpu().numpy()
        for name, share in (("RPA", agreement(errors)), ("RCA", agreement(chroma(errors)))):
            self.log(f"{split}/{name}", 100 * share, batch_size=len(errors), sync_dist=True)


def one_for_each_frame(key: str, values: Tensor, n_frames: int) -> Tensor:
    if (shape := getattr(values, "shape", None)) != (n_frames,):
        raise TrainingError(f"{key} must give one value for each of {n_frames} frames, not shape {shape}")
    return values
