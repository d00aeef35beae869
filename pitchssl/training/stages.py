"""The paper from start to end: M-steps and E-steps in turn, calibration, and then the voicing stage."""

import copy
from dataclasses import asdict
from functools import cached_property
from typing import Any

import lightning as L
from lightning.pytorch.loggers import Logger

from pitchssl.data.batches import MakeBatch
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.runs.errors import CollapseError, TrainingError
from pitchssl.runs.stages import Stages
from pitchssl.training.data_module import InstrumentDataModule
from pitchssl.training.e_step import EStep
from pitchssl.training.pitch_module import PitchModule
from pitchssl.training.seams import Parts, recipe_parts
from pitchssl.training.validation import Validation
from pitchssl.training.voicing_module import Clips, VoicingModule, pseudo_labelled


class PaperStages(Stages[FramewiseNetworks]):
    e_step_class, validation_class = EStep, Validation

    @cached_property
    def parts(self) -> Parts:
        return recipe_parts(self.config)

    def watchers(self) -> list[L.Callback]:
        return self.parts.watchers(self.store)

    def pitch_parts(self) -> tuple[L.LightningModule, L.LightningDataModule]:
        return PitchModule(copy.deepcopy(self.start.pitch), self.e_step.weights, self.config), self.data_module()

    def data_module(self) -> L.LightningDataModule:
        return InstrumentDataModule(self.store, config=self.config)

    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> FramewiseNetworks:
        networks = copy.deepcopy(self.start).to(self.device)
        self.restore(networks.pitch)
        calibration = self.parts.calibrate(networks.pitch, networks.cqt, self.store)
        summary["calibration"] = asdict(calibration)
        if calibration.collapsed and self.config.calibration.refuse_collapse:
            raise CollapseError(
                f"{self.run.path}: training collapsed: {calibration.describe()}, so no model was saved. "
                "Train into a new folder with another seed, or with the anchored recipe"
            )
        self.fit_voicing(VoicingModule(networks.voicing, lr=self.config.voicing.lr), self.examples(networks), loggers)
        return networks

    def examples(self, networks: FramewiseNetworks) -> MakeBatch:
        examples = pseudo_labelled(networks, self.store, self.e_step.weights, self.config)
        self.refuse_one_sided(examples)
        return examples.windows

    def refuse_one_sided(self, examples: Clips) -> None:
        weights, threshold = self.e_step.weights, self.config.voicing.threshold
        is_one_sided = examples.labels.all() or not examples.labels.any()
        if is_one_sided and weights.e_steps and self.config.calibration.refuse_collapse:
            raise TrainingError(
                f"the pseudo-labels are all {'voiced' if examples.labels.any() else 'unvoiced'}: the weights "
                f"lie between {weights.values.min():.2f} and {weights.values.max():.2f}, and voicing.threshold is "
                f"{threshold}. Try `pitchssl refit` with another threshold, or train with other em.* settings"
            )
