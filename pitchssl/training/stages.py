"""The stages of the paper's kind of model, with generated anchors or without."""

import copy
import math
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.loggers import Logger

from pitchssl.data.generated_scenes import SCENE_FRAMES, SCENE_SECONDS, GeneratedScenes, imitator_of, mixed_scenes
from pitchssl.data.module import FrameDataModule
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.runs.errors import CollapseError, TrainingError
from pitchssl.runs.stages import Stages
from pitchssl.runs.starting import new_pitch_network
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.tracking.tracker import Tracker
from pitchssl.training.calibration import calibrate
from pitchssl.training.departures.watchdog import Watchdog
from pitchssl.training.e_step import EStep
from pitchssl.training.pitch_module import PitchModule, uses_sieve
from pitchssl.training.validation import Validation
from pitchssl.training.voicing_module import Examples, VoicingModule, describe, mixed_windows

SCENE_WINDOWS, OWN_WINDOWS = 12, 4  # in a batch


class FramewiseStages(Stages[FramewiseNetworks]):
    e_step_class, validation_class = EStep, Validation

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

    def watchers(self) -> list[L.Callback]:
        if not uses_sieve(self.config):
            return []
        restarts = self.config.optimizer.restarts if self.config.init == "random" else 0
        return [Watchdog(self.store, partial(new_pitch_network, self.config.network), restarts)]

    def pitch_parts(self) -> tuple[L.LightningModule, L.LightningDataModule]:
        network = copy.deepcopy(self.start.pitch)
        module = PitchModule(network, self.e_step.weights, self.config)
        return module, FrameDataModule(self.store, self.generated_scenes, network, self.config)

    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> FramewiseNetworks:
        networks, settings = copy.deepcopy(self.start).to(self.device), self.config.calibration
        self.restore(networks.pitch)
        # Generated scenes have pinned the pitch down more exactly than the recordings could.
        is_pinned = self.config.anchors.scenes > 0
        store = self.store if settings.source == "recordings" and not is_pinned else None
        calibration = calibrate(networks.pitch, networks.cqt, store, settings.soften and not is_pinned)
        summary["calibration"] = asdict(calibration)
        if calibration.collapsed and settings.refuse_collapse:
            raise CollapseError(
                f"{self.run.path}: training collapsed: {calibration.describe()}, so no model was saved. "
                "Train into a new folder with another seed, more epochs, or the anchored recipe"
            )
        module = VoicingModule(networks.voicing, lr=self.config.voicing.lr)
        self.fit_voicing(module, partial(mixed_windows, self._examples(networks)), loggers)
        if self.config.init != "random":
            self.blend_with_start(networks, self.config.init_share)
        return networks

    def _examples(self, networks: FramewiseNetworks) -> list[tuple[Examples, int]]:
        sources = []
        if self.generated_scenes is not None:
            sources.append((Examples.of_scenes(networks, self.generated_scenes), SCENE_WINDOWS))
        if self.e_step.weights.e_steps:
            sources.append((self._pseudo_labels(networks), OWN_WINDOWS + (0 if sources else SCENE_WINDOWS)))
        if not sources:  # with neither EM nor anchors, nothing says that any frame is unvoiced
            indices = self.store.clips(SCENE_FRAMES, 1)
            ones = torch.ones(indices.shape)
            sources.append((Examples(describe(networks, self.store.levels(indices)), ones, ones), 1))
        return sources

    def _pseudo_labels(self, networks: FramewiseNetworks) -> Examples:
        settings, weights = self.config.voicing, self.e_step.weights
        most_clips = math.ceil(settings.most_minutes * 60 / SCENE_SECONDS) if settings.most_minutes else len(self.store)
        examples = Examples.of_weights(
            networks,
            self.store,
            weights,
            settings.threshold,
            most_clips,
            settings.noisier_share,
            settings.masking_db,
        )
        is_one_sided = examples.labels.all() or not examples.labels.any()
        if is_one_sided and self.generated_scenes is None and self.config.calibration.refuse_collapse:
            raise TrainingError(
                f"the pseudo-labels are all {'voiced' if examples.labels.any() else 'unvoiced'}: the weights "
                f"lie between {weights.values.min():.2f} and {weights.values.max():.2f}, and voicing.threshold is "
                f"{settings.threshold}. Try `pitchssl refit` with another threshold, or train with other em.* settings"
            )
        examples.importance *= settings.pseudo_label_weight
        if self.config.init != "random":
            # EM keeps a loud tail and drops a soft note. Where the starting model knows better, skip the frame.
            described = Examples.of_weights(self.start, self.store, weights, settings.threshold, most_clips).described
            with torch.no_grad():
                logits = torch.cat([self.start.voicing(clip.float()) for clip in described.split(1)])
            examples.importance *= examples.labels == (logits > 0)
        return examples
