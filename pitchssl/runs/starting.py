"""The networks that a run starts from."""

from dataclasses import asdict
from pathlib import Path

import lightning as L

from pitchssl.config.checks import ConfigError
from pitchssl.config.loading import architecture_of, choices, resolve_config
from pitchssl.config.own_networks import new_networks
from pitchssl.config.reading import flatten
from pitchssl.config.schema import Config
from pitchssl.networks.base import Networks
from pitchssl.networks.storing import load_networks
from pitchssl.tracking.file import NAMED, ModelFile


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
        return new_networks(config).eval()
    networks = load_networks(file)
    ours = flatten(asdict(config))
    for key, value in architecture_of(networks).items():
        if ours[key] != value:
            raise ConfigError(f"{key} is {ours[key]}, but the model of init={config.init} has {value}; use init=random")
    return networks
