"""The networks that a run starts from."""

from dataclasses import asdict
from pathlib import Path

import lightning as L
import torch

from pitchssl.audio.grid import N_BINS
from pitchssl.config.checks import ConfigError
from pitchssl.config.loading import architecture_of, choices, resolve_config
from pitchssl.config.plugins import imported
from pitchssl.config.reading import flatten
from pitchssl.config.schema import Config
from pitchssl.networks.base import Networks
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.networks.pitch import NetworkSettings, PitchNetwork, evaluating
from pitchssl.networks.storing import load_networks
from pitchssl.networks.voicing import make_voicing
from pitchssl.tracking.file import NAMED, ModelFile
from pitchssl.tracking.tracker import Tracker


def starting_file(config: Config, kept: Path | None = None) -> ModelFile | None:
    """A run keeps a copy, as the original may be replaced before it resumes."""
    if config.init == "random":
        return None
    return ModelFile.read(kept if kept and kept.exists() else NAMED.get(config.init, config.init))


def with_model_defaults(config: Config, kept: Path | None = None, release: int | None = None) -> Config:
    """The same choices, resolved again now that the starting model and the run's release are known."""
    chosen = choices(config)
    config = resolve_config(chosen, release=release)
    is_whole = chosen.keys() >= flatten(asdict(config)).keys()  # as a run keeps it; its start may be gone
    file = None if is_whole else starting_file(config, kept)
    return resolve_config(chosen, start=load_networks(file), release=release) if file else config


def starting_networks(config: Config, file: ModelFile | None) -> Networks:
    L.seed_everything(config.seed, verbose=False)
    if file is None:
        pitch = new_pitch_network(config.network)  # first, so that its weights do not depend on the kind of voicing
        fresh = FramewiseNetworks(
            CQT(config.front_end), pitch, make_voicing(config.voicing.model, config.network.width)
        )
        if config.network.encoder:
            _check_own_encoder(fresh, config.network)
        return fresh.eval()
    networks = load_networks(file)
    ours = flatten(asdict(config))
    for key, value in architecture_of(networks).items():
        if ours[key] != value:
            raise ConfigError(f"{key} is {ours[key]}, but the model of init={config.init} has {value}; use init=random")
    return networks


def new_pitch_network(settings: NetworkSettings) -> PitchNetwork:
    if settings.encoder is None:
        return PitchNetwork(settings)
    make = imported("network.encoder", settings.encoder)
    try:
        return PitchNetwork(settings, make(len(settings.context), settings.width))
    except TypeError as error:
        raise ConfigError(f"network.encoder={settings.encoder}: must take (inputs, width): {error}") from error


def _check_own_encoder(networks: FramewiseNetworks, settings: NetworkSettings) -> None:
    """Better now than after an hour of training."""
    shape = f"({len(settings.context)}, {N_BINS}) to ({settings.width}, {N_BINS})"
    try:
        with evaluating(networks):
            audio = torch.sin(torch.arange(24_000.0) ** 1.5 / 1000).numpy()
            compiled, eager = Tracker(networks), Tracker(networks)
            eager.graph = None
            one, other = (tracker.predict(audio, 16_000, activations=True).activations for tracker in (compiled, eager))
        if abs(one - other).max() > 0.01:
            raise ValueError("its ONNX graph gives other results")
    except Exception as error:  # it is the user's code
        cause = str(error).partition("\n")[0]
        raise ConfigError(
            f"network.encoder={settings.encoder}: must map each frame's {shape}, and export to ONNX: {cause}"
        ) from error
