"""The temporal networks' losses on a chunk whose pitch, voicing and onsets are known, or partly known."""

from collections.abc import Sequence
from functools import partial

import lightning as L
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from pytorch_optimizer import SOAP
from torch import Tensor
from torch.nn import functional as F

from pitchssl.adaptation.sequences import Chunk
from pitchssl.config.schema import OptimizerSettings
from pitchssl.departures.losses import known_pitch
from pitchssl.networks.memory import Memory
from pitchssl.networks.precision import full_precision
from pitchssl.networks.temporal.networks import PITCH_WAIT_FRAMES, VOICING_WAIT_FRAMES, Guess, Logits, TemporalNetworks
from pitchssl.tracking.decoding import RIGHT_BINS
from pitchssl.training.schedule import new_optimizer, scheduled

WEIGHTS = {"pitch": 1.0, "voicing": 2.0, "early_pitch": 0.6, "early_voicing": 1.3, "place": 0.1}
WEIGHTS |= {"onset": 6.0, "early_onset": 1.5, "certainty": 0.7, "early_certainty": 0.3, "fine_pitch": 4.0}
# On networks this small, SOAP reaches Adam's accuracy in about half the steps.
soap = partial(SOAP, betas=(0.95, 0.98), max_precondition_dim=200, precondition_frequency=20)


class RecurrentStates:
    """The networks' state in each slot of interleaved batches. Gradients stop at a chunk's edge."""

    def __init__(self) -> None:
        self._states: dict[int, Sequence[Tensor]] = {}

    def run(self, networks: TemporalNetworks, chunk: Chunk) -> Logits:
        memory = Memory(self._states[chunk["slot"]] if chunk["start"] else ())
        self._states[chunk["slot"]] = memory.state
        networks.pitch.in_bfloat16 = torch.is_autocast_enabled("cpu")
        with full_precision(chunk["levels"]):  # the state holds levels in dB, too fine for 8 bits
            logits: Logits = networks(chunk["levels"], memory)
        networks.pitch.in_bfloat16 = False
        return logits


def loss_terms(logits: Logits, chunk: Chunk, focus: float = 0) -> dict[str, Tensor]:
    def lagging(name: str, wait_frames: int) -> Tensor:
        return chunk[name][:, VOICING_WAIT_FRAMES - wait_frames :][:, : logits.voicing.shape[1]]

    def pitch(y: Tensor, wait_frames: int) -> Tensor:
        return (known_pitch(y, lagging("bins", wait_frames), focus) * lagging("importance", wait_frames)).mean()

    def certainty(guess: Guess, wait_frames: int) -> Tensor:
        is_right = (guess.bins - lagging("bins", wait_frames)).abs() < RIGHT_BINS
        return (voicing_loss(guess.certainty, is_right.float()) * (lagging("voiced", wait_frames) > 0.5)).mean()

    place = chunk["place"].unsqueeze(2)
    terms = {
        "pitch": pitch(logits.pitch, PITCH_WAIT_FRAMES),
        "voicing": voicing_loss(logits.voicing, lagging("voiced", VOICING_WAIT_FRAMES)).mean(),
        "early_pitch": pitch(logits.early_pitch, 0),
        "early_voicing": voicing_loss(logits.early_voicing, lagging("voiced", 0)).mean(),
        "place": ((logits.place - place.nan_to_num()).abs() * place.isfinite()).sum(1).mean(),
    }
    if logits.onset is not None and logits.early_onset is not None:
        terms["onset"] = voicing_loss(logits.onset, lagging("onsets", VOICING_WAIT_FRAMES)).mean()
        terms["early_onset"] = voicing_loss(logits.early_onset, lagging("onsets", 0)).mean()
    if logits.guess and logits.early_guess:
        terms["certainty"] = certainty(logits.guess, VOICING_WAIT_FRAMES)
        terms["early_certainty"] = certainty(logits.early_guess, 0)
        errors = (logits.guess.bins - lagging("bins", VOICING_WAIT_FRAMES).nan_to_num()).abs()
        counts = (lagging("voiced", VOICING_WAIT_FRAMES) > 0.5) * chunk["exact"]
        terms["fine_pitch"] = (errors.clamp(max=RIGHT_BINS) * counts).mean()
    return terms


def total(terms: dict[str, Tensor]) -> Tensor:
    return torch.stack([WEIGHTS[name] * value for name, value in terms.items()]).sum()


def optimised(module: L.LightningModule, settings: OptimizerSettings) -> OptimizerLRSchedulerConfig:
    optimizer = new_optimizer(module.parameters(), settings, soap)
    return scheduled(optimizer, module.trainer.estimated_stepping_batches, settings.schedule)


def voicing_loss(logits: Tensor, voiced: Tensor) -> Tensor:
    return F.binary_cross_entropy_with_logits(logits.float(), voiced.nan_to_num(), reduction="none") * voiced.isfinite()
