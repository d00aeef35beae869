"""Checks before any work is done: the researcher's own code on a few made-up frames, and the annealing."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from pitchssl.audio.grid import N_BINS, SAMPLE_RATE
from pitchssl.config.plugins import named_plugins, plugin
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.framewise.pitch import evaluating
from pitchssl.paper import reweighting
from pitchssl.paper.parts import parts_of
from pitchssl.paper.pitch_module import PitchModule, one_for_each_frame
from pitchssl.tracker import Tracker

FOR_ANY_NETWORK = ("em.annealing", "em.update")


def try_plugins(config: Config, start: object) -> None:
    for key, name in named_plugins(config).items():
        if not isinstance(start, FramewiseNetworks) and key not in FOR_ANY_NETWORK:
            raise ConfigError(f"{key} needs a framewise network; use the paper recipe, init=random or init=bundled-1")
        trial, duty = TRIALS[key]
        try:
            with torch.random.fork_rng([]):
                trial(config, copy.deepcopy(start))
        except ConfigError:
            raise
        except Exception as error:  # it is the user's code
            raise ConfigError(f"{key}={name}: must {duty}: {str(error).partition(chr(10))[0]}") from error


def check_annealing(config: Config) -> None:
    """A weight loses at most the sum of all λs. If that cannot take it under θ, voicing would see no rest."""
    em, epochs, threshold = config.em, config.trainer["max_epochs"], config.voicing.threshold
    total = reweighting.total_step(epochs, epochs, em, parts_of(config).annealing)
    if em.enabled and not em.update and config.calibration.refuse_collapse and total < 1 - threshold:
        raise ConfigError(
            f"the λs of all E-steps add up to {total:.2f}, so no weight can fall under voicing.threshold={threshold}; "
            "raise the threshold or em.horizon_epochs, or lower em.scale"
        )


def _tracks(config: Config, networks: FramewiseNetworks) -> None:
    audio = np.sin(np.arange(24_000.0) ** 1.5 / 1000)
    with evaluating(networks):
        compiled, eager = Tracker(networks), Tracker(networks)
        eager.graph = None
        one, other = (tracker.predict(audio, SAMPLE_RATE, activations=True) for tracker in (compiled, eager))
    if max(abs(one.activations - other.activations).max(), abs(one.confidence - other.confidence).max()) > 0.01:
        raise ValueError("its ONNX graph gives other results")


def _classifies(config: Config, networks: FramewiseNetworks) -> None:
    voicing, levels = networks.voicing.eval(), _patches(config)[None, :, 0]
    logits = one_for_each_frame("it", voicing(levels)[0], levels.shape[1])
    if not torch.allclose(voicing(levels[:, :1])[0], logits[:1], atol=1e-3):
        raise ValueError("a frame's logit depends on other frames")
    if not any(True for _ in voicing.parameters()):
        raise ValueError("it has no parameters to learn")
    _tracks(config, networks)


def _augments(config: Config, networks: FramewiseNetworks) -> None:
    patches, extra_view = _patches(config), parts_of(config).extra_view
    assert extra_view
    if (changed := extra_view(patches.clone(), torch.Generator())).shape != patches.shape or changed.isnan().any():
        raise ValueError(f"it turns {tuple(patches.shape)} into {tuple(changed.shape)}, or gives NaN")


def _gives_a_loss(config: Config, networks: FramewiseNetworks) -> None:
    module = PitchModule(networks.pitch, config=config)
    module.frame_losses(module.views({"patches": _patches(config)}, 0)[0])


def _scores(config: Config, networks: FramewiseNetworks) -> None:
    module = PitchModule(networks.pitch, config=config)
    with torch.no_grad():
        views = replace(module.views({"patches": _patches(config)}, 0)[0], module=None)
        one_for_each_frame("it", plugin("em.score", config.em.score)(views), len(views.shifts))


def _anneals(config: Config, networks: object) -> None:
    annealing, last = parts_of(config).annealing, config.em.horizon_epochs or config.trainer["max_epochs"]
    assert annealing
    for epoch in range(1, last + 1):
        if not 0 <= (step := float(annealing(epoch))) < math.inf:
            raise ValueError(f"it gives {step} at epoch {epoch}")


def _updates(config: Config, networks: object) -> None:
    weights, scores = np.random.default_rng(0).random((2, 50), np.float32)
    reweighting.checked(parts_of(config).update(weights, 6 * scores, 0.5), len(weights))


def _patches(config: Config) -> torch.Tensor:
    return 15 * torch.randn(config.data.batch_size, len(config.network.context), N_BINS) - 60


TRIALS: dict[str, tuple[Callable[..., None], str]] = {
    "network.encoder": (_tracks, f"map each frame's (inputs, {N_BINS}) to (width, {N_BINS}), and export to ONNX"),
    "augment.extra": (_augments, "take (patches, generator), and give patches of the same shape"),
    "loss.extra": (_gives_a_loss, "take Views"),
    "em.score": (_scores, "take Views"),
    "em.annealing": (_anneals, "take an epoch, and give a λ of 0 or more"),
    "em.update": (_updates, "take (weights, scores, λ), and give the new weights"),
    "voicing.model": (_classifies, f"map (..., {N_BINS}) to (..., 1), and export to ONNX"),
}
