"""The stages of adapting the temporal networks to one player in one place."""

import copy
from dataclasses import asdict
from functools import cached_property
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.loggers import Logger

from pitchssl.adaptation.acoustics import estimate_acoustics, usual_peak_db
from pitchssl.adaptation.data_module import SEQUENCE_SECONDS, PlaceDataModule, batch_of
from pitchssl.adaptation.e_step import Relabelling, TeacherValidation
from pitchssl.adaptation.improvement import Improvement
from pitchssl.adaptation.modules import AdaptationModule, CueExamples, HeadsModule
from pitchssl.adaptation.teacher import label_frames
from pitchssl.audio.grid import hz_to_bins
from pitchssl.config.reading import ConfigError
from pitchssl.config.recipes import FRAMEWISE_KEYS
from pitchssl.config.schema import Config
from pitchssl.departures.generated_scenes import imitator_of, mixed_scenes
from pitchssl.networks.temporal.networks import TemporalNetworks
from pitchssl.paper.calibration import TONES_HZ, Calibration, tones
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.scenes.imitation import Imitator
from pitchssl.scenes.phrases import Acoustics
from pitchssl.tracker import Tracker
from pitchssl.training.stages import Stages
from pitchssl.training.trainers import MIXED_PRECISIONS

HELD_OUT_SHARE, FEWEST_HELD_OUT = 0.15, 2  # beside the scenes that are trained on


class TemporalStages(Stages[TemporalNetworks]):
    e_step_class, validation_class = Relabelling, TeacherValidation
    e_step: Relabelling

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.unadapted = copy.deepcopy(self.start)
        self.start.second_pass = None  # only the first is trained
        self.start.voicing.expect(usual_peak_db(self.store))

    @classmethod
    def unused_keys(cls, config: Config) -> tuple[str, ...]:
        return FRAMEWISE_KEYS

    @classmethod
    def trainer_options(cls, config: Config) -> dict[str, Any]:
        """Apple's GPUs lack the decompositions that the optimiser needs, so a Mac trains on its CPU."""
        options = {"precision": "32-true"} | super().trainer_options(config)
        if str(options["precision"]) in MIXED_PRECISIONS:
            options["precision"] = "32-true"
        accelerator, has_mps = options.get("accelerator", "auto"), torch.backends.mps.is_available()
        if accelerator == "mps" or (accelerator == "gpu" and has_mps):
            raise ConfigError(f"trainer.accelerator={accelerator}: the temporal networks cannot train on Apple's GPUs")
        return options | {"accelerator": "cpu"} if has_mps else options

    @cached_property
    def place(self) -> Acoustics:
        return estimate_acoustics(self.start, self.store)

    @cached_property
    def imitator(self) -> Imitator:
        generator = SceneGenerator(np.random.default_rng(self.config.seed), SEQUENCE_SECONDS)
        assert self.start_file
        return imitator_of(Tracker(self.start_file), self.store, generator, self.place)

    @cached_property
    def data(self) -> PlaceDataModule:
        settings = self.config.anchors
        scenes = mixed_scenes(self.imitator, self.imitator.generator, settings.own_share)
        batch = batch_of(scenes, settings.scenes, self.start.cqt, self.progress)
        return PlaceDataModule(batch, self.e_step, self.place, self.config)

    def pitch_parts(self) -> tuple[L.LightningModule, L.LightningDataModule]:
        return AdaptationModule(copy.deepcopy(self.start), self.config.optimizer, self.parts), self.data

    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> TemporalNetworks:
        """The starting model stays, unless the adapted one is clearly better on scenes that it never heard."""
        networks = copy.deepcopy(self.start).to(self.device)
        self.restore(networks)
        networks.move_toward(self.start, self.config.init_share)
        data = self.data  # first, so that the held-out scenes are the same after a resume
        count = max(round(HELD_OUT_SHARE * self.config.anchors.scenes), FEWEST_HELD_OUT)
        held_out = batch_of(iter(self.imitator.scene, None), count, self.start.cqt)
        self.fit_voicing(HeadsModule(networks, self.config.voicing.lr), CueExamples.of(networks, data).batch, loggers)
        networks.second_pass = self.unadapted.second_pass
        improvement = Improvement.on(held_out, self.unadapted.to(self.device), networks.to(self.device))
        networks = (networks if improvement.is_shown else self.unadapted).cpu()
        labels = label_frames(networks, networks.cqt(torch.from_numpy(tones(seconds=0.4))))
        calibration = Calibration.of(labels.bins[:, 20].numpy() - hz_to_bins(TONES_HZ))
        summary |= {"calibration": asdict(calibration), "place": self.place._asdict(), "gain": asdict(improvement)}
        return networks
