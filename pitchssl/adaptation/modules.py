"""The two stages of adaptation: all the temporal networks, and then only their voicing heads."""

from dataclasses import dataclass, replace

import lightning as L
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from pitchssl.adaptation.data_module import SEQUENCE_FRAMES, PlaceDataModule
from pitchssl.adaptation.losses import RecurrentStates, loss_terms, optimised, total, voicing_loss
from pitchssl.adaptation.sequences import CHUNK_FRAMES, Chunk, SequenceBatch
from pitchssl.config.schema import OptimizerSettings
from pitchssl.networks.memory import Memory
from pitchssl.networks.temporal.networks import VOICING_WAIT_FRAMES, TemporalNetworks
from pitchssl.paper.parts import Parts
from pitchssl.training.batches import Batch
from pitchssl.training.schedule import scheduled

MOST_SCENES, MOST_REAL_ROWS, ROWS_IN_BATCH = 48, 24, 4


class AdaptationModule(L.LightningModule):
    def __init__(self, network: TemporalNetworks, settings: OptimizerSettings, parts: Parts) -> None:
        super().__init__()
        self.network = network.requires_grad_().train()
        self.settings = settings
        self.parts = parts
        self.states = RecurrentStates()

    def training_step(self, chunk: Chunk) -> Tensor:
        terms = loss_terms(self.states.run(self.network, chunk), chunk)
        self.log("loss/anchor", terms["pitch"], prog_bar=True)
        self.log("loss/joint_voicing", terms["voicing"])
        return total(terms)

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        return optimised(self, self.settings)


@dataclass
class CueExamples:
    """What the voicing heads read, (rows, channels, strides), with `voiced` and `importance`, (rows, frames)."""

    cues: Tensor
    voiced: Tensor
    importance: Tensor

    @classmethod
    def of(cls, networks: TemporalNetworks, data: PlaceDataModule) -> "CueExamples":
        """The scenes, and the real frames that the teacher calls rests, or notes with a weight over the threshold."""
        batches, settings = [data.scenes.rows(slice(MOST_SCENES))], data.config.voicing
        if real := data.real_frames():
            rng, count = np.random.default_rng(data.config.seed), min(MOST_REAL_ROWS, len(real.store) // CHUNK_FRAMES)
            rows = SequenceBatch.joined([real.row(rng, SEQUENCE_FRAMES) for _ in range(count)])
            is_label = (rows.voiced < 0.5) | (rows.importance_or_ones() > settings.threshold)
            batches.append(replace(rows, importance=is_label * settings.pseudo_label_weight))
        batch = SequenceBatch.joined(batches)
        cues = torch.cat([_cues(networks, rows) for rows in batch.levels.split(12)])
        return cls(cues, batch.voiced, batch.importance_or_ones())

    def batch(self, rng: np.random.Generator) -> Batch:
        rows = rng.integers(len(self.cues), size=ROWS_IN_BATCH)
        return {name: values[rows] for name, values in vars(self).items()}


@torch.no_grad()
def _cues(networks: TemporalNetworks, levels: Tensor) -> Tensor:
    memory, cues = Memory(), []
    for chunk in levels.split(CHUNK_FRAMES, dim=1):
        memory = Memory(memory.state)
        cues.append(networks(chunk.to(networks.device).float(), memory).cues.cpu())
    return torch.cat(cues, dim=2)


class HeadsModule(L.LightningModule):
    def __init__(self, network: TemporalNetworks, learning_rate: float) -> None:
        super().__init__()
        self.network, self.learning_rate = network.train(), learning_rate
        network.voicing.heads().requires_grad_()

    def training_step(self, batch: Batch) -> Tensor:
        (early, late), wait = self.network.voicing_from(batch["cues"]), VOICING_WAIT_FRAMES
        voiced, importance = batch["voiced"][:, wait:-wait], batch["importance"][:, wait:-wait]
        losses = voicing_loss(early[:, wait:-wait], voiced) + voicing_loss(late[:, 2 * wait :], voiced)
        loss = (losses * importance).mean()
        self.log("loss/voicing", loss, prog_bar=True)
        return loss

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        optimizer = torch.optim.Adam(self.network.voicing.heads().parameters(), self.learning_rate)
        return scheduled(optimizer, self.trainer.estimated_stepping_batches)
