"""Framewise networks that start from a model, or that also learn from generated scenes of known pitch."""

from functools import cached_property, partial
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.loggers import Logger

from pitchssl.data.batches import Batch, MakeBatch
from pitchssl.data.frames import FrameStore
from pitchssl.data.generated_scenes import SCENE_SECONDS, GeneratedScenes, imitator_of, mixed_scenes
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.runs.weights import WeightStore
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.tracking.tracker import Tracker
from pitchssl.training.departures.batches import FrameDataModule
from pitchssl.training.departures.noisier import harder_clips
from pitchssl.training.stages import PaperStages
from pitchssl.training.voicing_module import CLIP_FRAMES, Clips, describe, most_clips, pseudo_labelled

SCENE_WINDOWS, OWN_WINDOWS = 12, 4  # in a batch
MOST_CLIPS = 75  # 20 minutes


class Examples(Clips):
    """Clips for the voicing stage, from generated scenes or from the weights."""

    @classmethod
    def of_scenes(cls, networks: FramewiseNetworks, anchors: GeneratedScenes) -> "Examples":
        return cls(describe(networks, anchors.levels), anchors.voiced, torch.ones_like(anchors.voiced))

    @classmethod
    def of_weights(
        cls,
        networks: FramewiseNetworks,
        store: FrameStore,
        weights: WeightStore,
        threshold: float,
        most_clips: int = MOST_CLIPS,
        noisier_share: float = 0,
        masking_db: float = 0,
    ) -> "Examples":
        """Like `pseudo_labelled`, without a config."""
        indices = store.clips(CLIP_FRAMES, most_clips)
        labels = torch.from_numpy(weights.values[indices] > threshold)
        levels, importance = harder_clips(store.levels(indices), labels, noisier_share, masking_db)
        return cls(describe(networks, levels), labels, importance.float())


def mixed_windows(sources: list[tuple[Clips, int]], rng: np.random.Generator) -> Batch:
    batches = [examples.windows(rng, count) for examples, count in sources]
    return {key: torch.cat([batch[key] for batch in batches]) for key in batches[0]}


class FramewiseStages(PaperStages):
    @cached_property
    def generated_scenes(self) -> GeneratedScenes | None:
        settings = self.config.anchors
        if settings.scenes == 0:
            return None
        generator = SceneGenerator(np.random.default_rng(self.config.seed), SCENE_SECONDS)
        imitates = self.config.init != "random" and settings.own_share > 0
        imitator = imitator_of(Tracker(self.start_file), self.store, generator) if imitates else None
        return GeneratedScenes(
            mixed_scenes(imitator, generator, settings.own_share), settings.scenes, self.start.cqt, self.progress
        )

    def data_module(self) -> L.LightningDataModule:
        return FrameDataModule(self.store, self.generated_scenes, self.start.pitch, self.config)

    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> FramewiseNetworks:
        networks = super().finish(summary, loggers)
        if self.config.init != "random":
            self.blend_with_start(networks, self.config.init_share)
        return networks

    def examples(self, networks: FramewiseNetworks) -> MakeBatch:
        scenes: list[tuple[Clips, int]] = []
        if self.generated_scenes is not None:
            scenes.append((Examples.of_scenes(networks, self.generated_scenes), SCENE_WINDOWS))
            if not self.e_step.weights.e_steps:
                return partial(mixed_windows, scenes)
        own = pseudo_labelled(networks, self.store, self.e_step.weights, self.config)
        if not scenes:
            self.refuse_one_sided(own)
        own.importance *= self.config.voicing.pseudo_label_weight
        if self.config.init != "random" and self.e_step.weights.e_steps:
            # EM keeps a loud tail and drops a soft note. Where the starting model knows better, skip the frame.
            clips = self.store.levels(self.store.clips(CLIP_FRAMES, most_clips(self.config, self.store)))
            with torch.no_grad():
                logits = torch.cat([self.start.voicing(one.float()) for one in describe(self.start, clips).split(1)])
            own.importance *= own.labels == (logits > 0)
        return partial(mixed_windows, [*scenes, (own, OWN_WINDOWS + (0 if scenes else SCENE_WINDOWS))])
