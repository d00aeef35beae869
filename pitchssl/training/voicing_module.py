"""The second stage: a voicing classifier, trained with BCE while the pitch network stays frozen."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import lightning as L
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader

from pitchssl.audio.grid import FRAME_RATE
from pitchssl.config.schema import Config
from pitchssl.data.batches import Batch, random_batches
from pitchssl.data.frames import FrameStore
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.networks.pitch import LOW_LATENCY_EVERY
from pitchssl.networks.voicing import FrameVoicing, Voicing, make_voicing
from pitchssl.runs.schedule import scheduled
from pitchssl.runs.weights import WeightStore
from pitchssl.training.seams import recipe_parts

CLIP_SECONDS = 16
CLIP_FRAMES = 1 + CLIP_SECONDS * FRAME_RATE
WINDOWS, WINDOW_FRAMES = 16, 320  # a batch is so many stretches of the clips

MakeOptimizer = Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]


@torch.no_grad()
def describe(networks: FramewiseNetworks, clips: Tensor) -> Tensor:
    """What the classifier reads of (clips, frames, bins). The pitch network runs once, here."""
    described = torch.empty(0)
    for index, clip in enumerate(clips):
        if isinstance(networks.voicing, FrameVoicing):
            one = networks.voicing.of_levels(clip.float().to(networks.device))
        else:
            one = networks.observe_whole(clip, low_latency=index % LOW_LATENCY_EVERY == 1)[1]
        if index == 0:
            described = torch.empty(len(clips), *one.shape, dtype=torch.float16)
        described[index] = one
    return described


@dataclass
class Clips:
    """Described clips with a label and an importance for each frame, both (clips, frames)."""

    described: Tensor
    labels: Tensor
    importance: Tensor

    def batches(self, steps: int, seed: int = 0, windows: int = WINDOWS) -> DataLoader[Batch]:
        return random_batches(partial(self.windows, count=windows), steps, seed)

    def windows(self, rng: np.random.Generator, count: int = WINDOWS) -> Batch:
        n_clips, n_frames = self.labels.shape
        length = min(WINDOW_FRAMES, n_frames)
        clips = torch.from_numpy(rng.integers(n_clips, size=(count, 1)))
        # Drawn past the ends and clamped, or a recording's first and last frames would be rare.
        starts = torch.from_numpy(rng.integers(-length // 2, n_frames - length // 2, (count, 1)))
        starts = starts.clamp(0, n_frames - length)
        frames = starts + torch.arange(length)
        with_context = starts + torch.arange(length + self.described.shape[1] - n_frames)
        return {
            "described": self.described[clips, with_context].float(),
            "labels": self.labels[clips, frames].float(),
            "importance": self.importance[clips, frames].float(),
        }


def pseudo_labelled(networks: FramewiseNetworks, store: FrameStore, weights: WeightStore, config: Config) -> Clips:
    """The paper's pseudo-labels: a frame is voiced if its weight is over the threshold."""
    indices = store.clips(CLIP_FRAMES, most_clips(config, store) if weights.e_steps else 1)  # else all are voiced
    labels = torch.from_numpy(weights.values[indices] > config.voicing.threshold)
    levels, counts = recipe_parts(config).voicing_clips(store.levels(indices), labels)
    if most_db := networks.voicing.level_range_db:
        levels += torch.from_numpy(np.random.default_rng(config.seed).uniform(-most_db, most_db, (*labels.shape, 1)))
    return Clips(describe(networks, levels), labels, counts.float())


def most_clips(config: Config, store: FrameStore) -> int:
    minutes = config.voicing.most_minutes
    return math.ceil(minutes * 60 / CLIP_SECONDS) if minutes else len(store)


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
