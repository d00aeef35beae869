"""Trains the first pass, from `bundled-3` or from random weights. Every epoch hears new scenes.

Further rounds each start from the last one's weights, and the result is the mean of all but the first, moved a little
back toward the start. The same command resumes after the last whole epoch.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import lightning as L
import numpy as np
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from experiments.bundled.recordings import Library
from experiments.bundled.scenes import RecordedScenes
from pitchssl.adaptation.losses import RecurrentStates, loss_terms, optimised, total
from pitchssl.adaptation.sequences import CHUNK_FRAMES, Chunk, SequenceBatch, interleaved
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES
from pitchssl.config.schema import OptimizerSettings
from pitchssl.networks.base import Networks
from pitchssl.networks.cqt import CQT
from pitchssl.networks.settings import FrontEndSettings
from pitchssl.networks.storing import load_networks, save_model
from pitchssl.networks.temporal.networks import SHORT_GAMMA, VOICING_WAIT_FRAMES
from pitchssl.networks.temporal.notes import NoteNetworks
from pitchssl.scenes.phrases import Take
from pitchssl.training.checkpoints import AtomicCheckpoints, SaveEveryEpoch
from pitchssl.training.trainers import make_trainer, training

SEQUENCE_CHUNKS = (2, 4, 8, 2, 4, 12, 4, 8, 2, 8, 4, 24, 8)  # scenes of 3 to 35 s, in this order again and again
ROWS, SLOTS, PASSES = 12, 8, 3
CUT_SHORT_SHARE, FOCUS = 0.3, 0.35
LEARNING_RATE, LATER_LEARNING_RATE = 5e-3, 2e-3  # from random weights, and from a model
START_SHARE = 0.2  # of the starting weights in the model, which keeps what rare scenes taught, such as a bass's low B
NOTES_STEER = 0.4  # or the shared layers would forget what only onsets need


class Epoch(IterableDataset[Chunk]):
    def __init__(self, cqt: CQT, scenes: int, seed: tuple[int, int], library: Library) -> None:
        self.cqt, self.seed, self.library = cqt, seed, library
        self.lengths = np.resize(SEQUENCE_CHUNKS, max(scenes // ROWS, 1))

    def __len__(self) -> int:
        return PASSES * int(self.lengths.sum())

    def __iter__(self) -> Iterator[Chunk]:
        rng = np.random.default_rng(self.seed)
        generator, batches = RecordedScenes(rng, self.library), []
        for chunks in self.lengths:
            generator.seconds = chunks * CHUNK_FRAMES / FRAME_RATE
            batches.append(SequenceBatch.of([_ended(generator.any_scene(), rng) for _ in range(ROWS)], self.cqt))
        return interleaved((batches[i] for _ in range(PASSES) for i in rng.permutation(len(batches))), SLOTS, rng)


def _ended(take: Take, rng: np.random.Generator) -> Take:
    """Files stop in mid-note, and the networks then hear silence."""
    if rng.random() >= CUT_SHORT_SHARE:
        return take
    end = len(take.f0_hz) - VOICING_WAIT_FRAMES - int(rng.integers(10, 50))
    audio = take.audio * (np.arange(len(take.audio)) < end * HOP_SAMPLES)
    return replace(take.with_labels(lambda labels: labels * (np.arange(len(labels)) <= end)), audio=audio)


class SceneModule(L.LightningModule):
    def __init__(self, scenes: int, seed: int, library: Library, start: Path | None = None) -> None:
        super().__init__()
        self.networks = NoteNetworks(CQT(FrontEndSettings(), SHORT_GAMMA))
        if start:
            self.networks.load_state_dict(load_networks(start).state_dict(), strict=False)  # it may lack a head
        self.networks.notes_steer = NOTES_STEER
        self.learning_rate = LATER_LEARNING_RATE if start else LEARNING_RATE
        self.scenes, self.seed, self.library = scenes, seed, library
        self.states = RecurrentStates()

    def train_dataloader(self) -> DataLoader[Chunk]:
        cqt = CQT.from_facts(**self.networks.cqt.facts())  # a copy that stays on the CPU
        return DataLoader(Epoch(cqt, self.scenes, (self.seed, self.current_epoch), self.library), None)

    def training_step(self, chunk: Chunk) -> Tensor:
        terms = loss_terms(self.states.run(self.networks, chunk), chunk, FOCUS)
        self.log_dict(
            {f"loss/{name}": value for name, value in terms.items()}, on_step=False, on_epoch=True, batch_size=1
        )
        return total(terms)

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        return optimised(self, OptimizerSettings(self.learning_rate))


def first_pass(
    library: Library, work: Path, epochs: int, scenes: int, seed: int, rounds: int, first: Path | None
) -> Networks:
    models = [work / f"round{index + 1}" / "model.pt" for index in range(rounds)]
    for index, (start, model) in enumerate(pairwise([first, *models])):
        if not model.exists():
            L.seed_everything(seed + index, verbose=False)
            _train(SceneModule(scenes, seed + index, library, start), epochs, model)
    networks = _mean_of(models[1:] or models)
    if first:
        networks.move_toward(load_networks(first), START_SHARE)
    return networks


def _mean_of(models: list[Path]) -> Networks:
    """Along the path from each round's end to the next. They lie in one basin, and the mean is better than each."""
    networks = load_networks(models[0])
    states = [load_networks(model).state_dict() for model in (*models, *models[1:-1])]
    networks.load_state_dict({key: sum(state[key] for state in states) / len(states) for key in states[0]})
    return networks


def _train(module: SceneModule, epochs: int, model: Path) -> None:
    checkpoint = model.with_name("last.ckpt")
    trainer = make_trainer(
        [SaveEveryEpoch(checkpoint)],
        [AtomicCheckpoints()],
        max_epochs=epochs,
        gradient_clip_val=2.0,
        enable_checkpointing=True,
        reload_dataloaders_every_n_epochs=1,
    )
    trainer.loggers = [CSVLogger(model.parent, name="logs")]
    with training():
        trainer.fit(module, ckpt_path=checkpoint if checkpoint.exists() else None)
    save_model(module.networks, model)
