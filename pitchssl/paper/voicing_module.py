"""The second stage: a voicing classifier, trained with BCE while the pitch network stays frozen."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import cast

import lightning as L
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader

from pitchssl.config.schema import Config
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.framewise.voicing import FrameVoicing, Voicing, make_voicing
from pitchssl.training.batches import Batch, random_batches
from pitchssl.training.frames import FrameStore
from pitchssl.training.schedule import scheduled
from pitchssl.training.weights import WeightStore

BATCH_FRAMES = 2048

MakeOptimizer = Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]


class Examples(ABC):
    """What a classifier learns from. A batch has its `described` frames, their `labels`, and their `importance`."""

    @abstractmethod
    def batch(self, rng: np.random.Generator) -> Batch: ...

    def batches(self, steps: int, seed: int = 0) -> DataLoader[Batch]:
        return random_batches(self.batch, steps, seed)


@dataclass
class PseudoLabels(Examples):
    """A frame is voiced if its weight is over the threshold. Frames are read as drawn, so memory stays flat."""

    networks: FramewiseNetworks
    store: FrameStore
    weights: WeightStore
    config: Config

    def batch(self, rng: np.random.Generator) -> Batch:
        voicing = cast(FrameVoicing, self.networks.voicing)
        indices = rng.integers(len(self.store), size=(1, BATCH_FRAMES))
        labels = torch.from_numpy(self.weights.values[indices] > self.config.voicing.threshold).float()
        gains_db = torch.from_numpy(rng.uniform(-1, 1, (*indices.shape, 1))).float() * voicing.level_range_db
        levels = (self.store.levels(indices) + gains_db).to(self.networks.device)
        return {"described": voicing.of_levels(levels), "labels": labels, "importance": torch.ones_like(labels)}


class VoicingModule(L.LightningModule):
    def __init__(
        self, voicing: Voicing | str, make_optimizer: MakeOptimizer | None = None, lr: float = 3e-3, n_features: int = 0
    ) -> None:
        """`voicing` is a classifier, or the kind to make for `n_features`. The optimiser is by default Adam at `lr`."""
        super().__init__()
        if isinstance(voicing, str):
            voicing = make_voicing(voicing, n_features)
        self.save_hyperparameters({"voicing": voicing.kind, "n_features": voicing.n_features, "lr": lr}, logger=False)
        self.voicing = voicing.requires_grad_().train()
        self.make_optimizer = make_optimizer or partial(torch.optim.Adam, lr=lr)

    def training_step(self, batch: Batch) -> Tensor:
        logits = self.voicing.heads(batch["described"])
        if wrong := self.voicing.label_noise:  # the chance of a label of 1, if that share of the labels is flipped
            logits = torch.logit(wrong + (1 - 2 * wrong) * logits.sigmoid())
        labels, importance = (batch[key].unsqueeze(2).expand_as(logits) for key in ("labels", "importance"))
        loss = F.binary_cross_entropy_with_logits(logits, labels, importance)
        self.log("loss/voicing", loss, prog_bar=True)
        return loss

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        return scheduled(self.make_optimizer(self.parameters()), self.trainer.estimated_stepping_batches)
