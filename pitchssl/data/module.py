"""The LightningDataModule of a run: random frames of the recordings, and of generated scenes if there are any."""

from dataclasses import dataclass

import lightning as L
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from pitchssl.config.schema import Config
from pitchssl.data.batches import Batch, seeded_batches, steps_per_epoch
from pitchssl.data.frames import FrameStore
from pitchssl.data.generated_scenes import GeneratedScenes
from pitchssl.data.prominence import prominent_frames
from pitchssl.networks.pitch import LOW_LATENCY_EVERY, LOW_LATENCY_FRAMES, PitchNetwork


class FrameDataModule(L.LightningDataModule):
    """An epoch is a budget of frames. `InstrumentDataModule` finds the recordings itself, and has held-out ones."""

    def __init__(
        self, store: FrameStore, anchors: GeneratedScenes | None, network: PitchNetwork, config: Config
    ) -> None:
        super().__init__()
        self.store, self.config = store, config
        self.make_batch = BatchMaker(store, anchors, network.offsets(), config)

    def train_dataloader(self) -> DataLoader[Batch]:
        return self.make_batch.loader(self.trainer)


@dataclass
class BatchMaker:
    """Holds no Trainer, so that it can be sent to a worker process."""

    store: FrameStore
    generated_scenes: GeneratedScenes | None
    offsets: Tensor
    config: Config

    def __post_init__(self) -> None:
        share = self.config.data.prominent_share
        self.frames = prominent_frames(self.store, share) if share < 1 else len(self.store)

    def __call__(self, rng: np.random.Generator) -> Batch:
        indices = rng.choice(self.frames, self.config.data.batch_size)
        batch = {"index": torch.from_numpy(indices), "patches": self.store.patches(indices, self.offsets)}
        if self.config.augment.flatten_share:
            batch["background"] = self.store.background(indices)
        if self.generated_scenes is not None:
            frames = self.generated_scenes.draw(rng, self.config.anchors.batch_size)
            offsets = self.offsets if rng.integers(LOW_LATENCY_EVERY) else self.offsets.clamp(max=LOW_LATENCY_FRAMES)
            batch["anchor_patches"] = self.generated_scenes.patches(frames, offsets)
            batch["anchor_bins"] = self.generated_scenes.bins.flatten()[frames]
        return batch

    def loader(self, trainer: L.Trainer | None) -> DataLoader[Batch]:
        """One epoch's batches. Each epoch and each rank draws its own."""

        def seed() -> tuple[int, int, int]:
            return (
                (self.config.seed, trainer.current_epoch, trainer.global_rank) if trainer else (self.config.seed, 0, 0)
            )

        steps = steps_per_epoch(self.config.data, len(self.store), trainer.world_size if trainer else 1)
        return seeded_batches(self, steps, seed, self.config.data.workers)
