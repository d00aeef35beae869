"""Batches of the prominent frames, with their recording's background or the sieve's pitch, or with generated frames."""

import lightning as L
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from pitchssl.config.schema import Config
from pitchssl.departures.generated_scenes import GeneratedScenes
from pitchssl.departures.prominence import prominent_frames
from pitchssl.departures.sieve import sieve_pitch
from pitchssl.networks.framewise.pitch import LOW_LATENCY_EVERY, LOW_LATENCY_FRAMES, PitchNetwork
from pitchssl.training.batches import Batch, FrameBatches
from pitchssl.training.frames import FrameStore


class BatchMaker(FrameBatches):
    def __init__(
        self, store: FrameStore, offsets: Tensor, config: Config, generated_scenes: GeneratedScenes | None = None
    ) -> None:
        super().__init__(store, offsets, config)
        self.generated_scenes = generated_scenes
        self.sieve_bins = sieve_pitch(store, config.front_end.gamma) if config.loss.periodicity else None
        if config.data.prominent_share < 1:
            self.frames = prominent_frames(store, config.data.prominent_share)

    def __call__(self, rng: np.random.Generator) -> Batch:
        batch = super().__call__(rng)
        if self.config.augment.flatten_share:
            batch["background"] = self.store.background(batch["index"].numpy())
        if self.sieve_bins is not None:
            batch["sieve_bins"] = torch.from_numpy(self.sieve_bins[batch["index"].numpy()])
        if self.generated_scenes is not None:
            frames = self.generated_scenes.draw(rng, self.config.anchors.batch_size)
            offsets = self.offsets if rng.integers(LOW_LATENCY_EVERY) else self.offsets.clamp(max=LOW_LATENCY_FRAMES)
            batch["anchor_patches"] = self.generated_scenes.patches(frames, offsets)
            batch["anchor_bins"] = self.generated_scenes.bins.flatten()[frames]
        return batch


class FrameDataModule(L.LightningDataModule):
    """Like `InstrumentDataModule` on a FrameStore, but it can mix generated scenes in."""

    def __init__(
        self, store: FrameStore, anchors: GeneratedScenes | None, network: PitchNetwork, config: Config
    ) -> None:
        super().__init__()
        self.store, self.config = store, config
        self.make_batch = BatchMaker(store, network.offsets(), config, anchors)

    def train_dataloader(self) -> DataLoader[Batch]:
        return self.make_batch.loader(self.trainer)
