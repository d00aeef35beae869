"""The networks that a run starts from: new ones as its config describes them, or those of a model."""

from pathlib import Path
from typing import Any

import lightning as L
from torch import nn

from pitchssl.config.loading import architecture_of
from pitchssl.config.parts import Part, made, target_of
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.networks.base import Networks
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.networks.framewise.voicing import KINDS, OwnVoicing, Voicing, make_voicing
from pitchssl.networks.settings import NetworkSettings
from pitchssl.networks.storing import load_networks
from pitchssl.tracking.file import NAMED, ModelFile


def starting_file(config: Config, kept: Path | None = None) -> ModelFile | None:
    """A run keeps a copy, as the original may be replaced before it resumes."""
    if config.init == "random":
        return None
    return ModelFile.read(kept if kept and kept.exists() else NAMED.get(config.init, config.init))


def starting_networks(config: Config, file: ModelFile | None) -> Networks:
    L.seed_everything(config.seed, verbose=False)
    if file is None:
        return new_networks(config).eval()
    networks, ours = load_networks(file), config.flat()
    for key, value in architecture_of(networks).items():
        if ours[key] != value:
            raise ConfigError(f"{key} is {ours[key]}, but the model of init={config.init} has {value}; use init=random")
    return networks


def new_networks(config: Config) -> FramewiseNetworks:
    pitch = new_pitch_network(config.network)  # first, so that its weights do not depend on the kind of voicing
    return FramewiseNetworks(CQT(config.front_end), pitch, _new_voicing(config))


def new_pitch_network(settings: NetworkSettings) -> PitchNetwork:
    if settings.encoder is None:
        return PitchNetwork(settings)
    return PitchNetwork(settings, _module("network.encoder", settings.encoder, len(settings.context), settings.width))


def _new_voicing(config: Config) -> Voicing:
    part = config.voicing.model
    if part in KINDS:
        return make_voicing(str(part), config.network.width)
    return OwnVoicing(_module("voicing.model", part), target_of(part))


def _module(key: str, part: Part, *sizes: Any) -> nn.Module:
    try:
        if not isinstance(module := made(part, *sizes), nn.Module):
            raise TypeError(f"it gives a {type(module).__name__}")
    except TypeError as error:
        takes = "(inputs, width)" if sizes else "only its own arguments"
        raise ConfigError(f"{key}={part}: must take {takes}, and give an nn.Module: {error}") from error
    return module
