"""Framewise networks that start from a model, or that also learn from generated scenes of known pitch."""

from functools import cached_property, partial
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.loggers import Logger

from pitchssl.departures.batches import FrameDataModule
from pitchssl.departures.clips import Clips, clip_indices, describe, pseudo_labelled
from pitchssl.departures.generated_scenes import SCENE_SECONDS, GeneratedScenes, imitator_of, mixed_scenes
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.paper.stages import PaperStages
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.tracker import Tracker
from pitchssl.training.batches import Batch, MakeBatch

SCENE_WINDOWS, OWN_WINDOWS = 12, 4  # in a batch


def mixed_windows(sources: list[tuple[Clips, int]], rng: np.random.Generator) -> Batch:
    batches = [examples.batch(rng, count) for examples, count in sources]
    return {key: torch.cat([batch[key] for batch in batches]) for key in batches[0]}


class FramewiseStages(PaperStages):
    @cached_property
    def generated_scenes(self) -> GeneratedScenes | None:
        settings = self.config.anchors
        if settings.scenes == 0:
            return None
        generator = SceneGenerator(np.random.default_rng(self.config.seed), SCENE_SECONDS)
        imitator = None
        if self.start_file and settings.own_share:
            imitator = imitator_of(Tracker(self.start_file), self.store, generator)
        return GeneratedScenes(
            mixed_scenes(imitator, generator, settings.own_share), settings.scenes, self.start.cqt, self.progress
        )

    def data_module(self) -> L.LightningDataModule:
        return FrameDataModule(self.store, self.generated_scenes, self.start.pitch, self.config)

    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> FramewiseNetworks:
        networks = super().finish(summary, loggers)
        if self.config.init != "random":
            networks.cpu().move_toward(self.start, self.config.init_share)
        return networks

    def examples(self, networks: FramewiseNetworks) -> MakeBatch:
        scenes: list[tuple[Clips, int]] = []
        if self.generated_scenes is not None:
            scenes.append((Clips.of_scenes(networks, self.generated_scenes), SCENE_WINDOWS))
            if not self.e_step.weights.e_steps:
                return partial(mixed_windows, scenes)
        own = pseudo_labelled(networks, self.store, self.e_step.weights, self.config)
        if not scenes:
            self.refuse_one_sided()
        own.importance *= self.config.voicing.pseudo_label_weight
        if self.config.init != "random" and self.e_step.weights.e_steps:
            # EM keeps a loud tail and drops a soft note. Where the starting model knows better, skip the frame.
            clips = self.store.levels(clip_indices(self.store, self.config))
            with torch.no_grad():
                logits = torch.cat([self.start.voicing(one.float()) for one in describe(self.start, clips).split(1)])
            own.importance *= own.labels == (logits > 0)
        return partial(mixed_windows, [*scenes, (own, OWN_WINDOWS + (0 if scenes else SCENE_WINDOWS))])
