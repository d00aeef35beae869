"""Checks before any work is done: one dry step on made-up frames, and whether the model could be saved."""

import copy
from pathlib import Path

import numpy as np
import torch

from pitchssl.audio.grid import N_BINS, SAMPLE_RATE
from pitchssl.config.parts import each_made, named_parts
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.networks.base import Networks
from pitchssl.networks.compiling import compile_graph
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.storing import model_file
from pitchssl.paper import reweighting
from pitchssl.paper.parts import Parts
from pitchssl.paper.pitch_module import PitchModule, one_for_each_frame
from pitchssl.tracker import Tracker
from pitchssl.training.errors import TrainingError
from pitchssl.training.schedule import new_optimizer, scheduled


def try_out(config: Config, start: Networks, parts: Parts) -> None:
    named = named_parts(config.flat())
    try:
        compile_graph(start, low_latency=False)
    except Exception as error:  # torch's exporter may be gone, or may not know the researcher's layers
        raise TrainingError(f"torch {torch.__version__} could not save this model as ONNX: {_line(error)}") from error
    if not named:
        return
    try:
        with torch.random.fork_rng([]):
            _dry_step(config, copy.deepcopy(start), parts)
    except Exception as error:  # it is the researcher's code
        names = ", ".join(f"{key}={part}" for key, part in named.items())
        raise ConfigError(f"{names}: a dry step failed: {_line(error)}") from error


def check_annealing(config: Config, parts: Parts) -> None:
    """A weight loses at most the sum of all λs. If that cannot take it under θ, voicing would see no rest."""
    em, epochs, threshold = config.em, config.trainer["max_epochs"], config.voicing.threshold
    total = reweighting.total_step(epochs, epochs, em, parts.annealing)
    if em.enabled and not em.update and config.calibration.refuse_collapse and total < 1 - threshold:
        raise ConfigError(
            f"the λs of all E-steps add up to {total:.2f}, so no weight can fall under voicing.threshold={threshold}; "
            "raise the threshold or em.horizon_epochs, or lower em.scale"
        )


def _dry_step(config: Config, networks: Networks, parts: Parts) -> None:
    each_made(config.trainer.get("logger"))
    optimizer = new_optimizer(networks.requires_grad_().parameters(), config.optimizer, torch.optim.Adam)
    scheduled(optimizer, 1, config.optimizer.schedule)
    epochs = config.trainer["max_epochs"]
    if not 0 <= (step := reweighting.total_step(epochs, epochs, config.em, parts.annealing)) < np.inf:
        raise ValueError(f"the λs add up to {step}")
    weights, scores = np.random.default_rng(0).random((2, 50), np.float32)
    reweighting.checked(parts.update(weights, 6 * scores, 0.5), len(weights))
    if isinstance(networks, FramewiseNetworks):
        patches = 15 * torch.randn(config.data.batch_size, len(config.network.context), N_BINS) - 60
        module = PitchModule(networks.pitch, config=config, parts=parts)
        views = module.views({"patches": patches}, 0)
        module.frame_losses(views)
        one_for_each_frame("em.score", parts.score(views), len(patches))
        _check_tracks(networks.eval())


def _check_tracks(networks: FramewiseNetworks) -> None:
    """The file's graph takes a recording in chunks, and must give what the networks themselves do."""
    if not list(networks.voicing.parameters()):
        raise ValueError("the voicing head has no parameters to learn")
    saved, unsaved = (Tracker(model_file(networks, Path("model.pt"))) for _ in range(2))
    unsaved.networks, unsaved.device = networks, "cpu:0"
    # Without the noise, most bins would hold only rounding errors, in which the two differ.
    audio = np.sin(np.arange(24_000) ** 1.5 / 1000) + np.random.default_rng(0).normal(0, 0.05, 24_000)
    one, other = (tracker.predict(audio, SAMPLE_RATE, activations=True) for tracker in (saved, unsaved))
    if max(abs(one.activations - other.activations).max(), abs(one.confidence - other.confidence).max()) > 0.01:
        raise ValueError("the ONNX graph gives other results")
    stream = saved.stream(SAMPLE_RATE)
    live = np.concatenate([stream.push(part).confidence for part in np.split(audio, 10)])
    if abs(live - one.confidence[: len(live)]).max() > 0.01:
        raise ValueError("a frame's result depends on other frames")


def _line(error: Exception) -> str:
    return str(error).partition("\n")[0] or repr(error)
