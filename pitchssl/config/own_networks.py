"""New networks as a config describes them, with the researcher's own encoder or voicing head if it names one."""

from torch import nn

from pitchssl.config.checks import ConfigError
from pitchssl.config.plugins import imported
from pitchssl.config.schema import Config
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.networks.pitch import NetworkSettings, PitchNetwork
from pitchssl.networks.voicing import KINDS, OwnVoicing, Voicing, make_voicing


def new_networks(config: Config) -> FramewiseNetworks:
    pitch = new_pitch_network(config.network)  # first, so that its weights do not depend on the kind of voicing
    return FramewiseNetworks(CQT(config.front_end), pitch, new_voicing(config))


def new_pitch_network(settings: NetworkSettings) -> PitchNetwork:
    if settings.encoder is None:
        return PitchNetwork(settings)
    return PitchNetwork(settings, _made("network.encoder", settings.encoder, len(settings.context), settings.width))


def new_voicing(config: Config) -> Voicing:
    if (name := config.voicing.model) in KINDS:
        return make_voicing(name, config.network.width)
    return OwnVoicing(_made("voicing.model", name), name)


def _made(key: str, name: str, *sizes: int) -> nn.Module:
    make, takes = imported(key, name), "(inputs, width)" if sizes else "no arguments"
    try:
        if not isinstance(module := make(*sizes), nn.Module):
            raise TypeError(f"it gives a {type(module).__name__}")
    except TypeError as error:
        raise ConfigError(f"{key}={name}: must take {takes}, and give an nn.Module: {error}") from error
    return module
