"""The paper from start to end: M-steps and E-steps in turn, calibration, and then the voicing stage."""

import copy
from dataclasses import asdict
from typing import Any

import lightning as L
from lightning.pytorch.loggers import Logger

from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.paper.data_module import InstrumentDataModule
from pitchssl.paper.e_step import EStep
from pitchssl.paper.pitch_module import PitchModule
from pitchssl.paper.validation import Validation
from pitchssl.paper.voicing_module import VoicingModule
from pitchssl.training.batches import MakeBatch
from pitchssl.training.errors import TrainingError
from pitchssl.training.stages import Stages


class PaperStages(Stages[FramewiseNetworks]):
    e_step_class, validation_class = EStep, Validation

    def pitch_parts(self) -> tuple[L.LightningModule, L.LightningDataModule]:
        module = PitchModule(copy.deepcopy(self.start.pitch), self.e_step.weights, self.config, parts=self.parts)
        return module, self.data_module()

    def data_module(self) -> L.LightningDataModule:
        return InstrumentDataModule(self.store, config=self.config)

    def finish(self, summary: dict[str, Any], loggers: list[Logger]) -> FramewiseNetworks:
        networks = copy.deepcopy(self.start).to(self.device)
        self.restore(networks.pitch)
        summary["calibration"] = asdict(self.parts.calibrate(networks.pitch, networks.cqt, self.store))
        self.fit_voicing(VoicingModule(networks.voicing, lr=self.config.voicing.lr), self.examples(networks), loggers)
        return networks

    def examples(self, networks: FramewiseNetworks) -> MakeBatch:
        self.refuse_one_sided()
        return self.parts.pseudo_labelled(networks, self.store, self.e_step.weights, self.config).batch

    def refuse_one_sided(self) -> None:
        weights, threshold = self.e_step.weights, self.config.voicing.threshold
        lowest, highest = weights.values.min(), weights.values.max()
        if weights.e_steps and not lowest <= threshold < highest and self.config.calibration.refuse_collapse:
            raise TrainingError(
                f"the pseudo-labels are all {'voiced' if lowest > threshold else 'unvoiced'}: the weights "
                f"lie between {lowest:.2f} and {highest:.2f}, and voicing.threshold is {threshold}. "
                "Try `pitchssl refit` with another threshold, or train with other em.* settings"
            )
