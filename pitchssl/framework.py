"""The parts of the paper's method, to assemble under your own Trainer. examples/own_trainer.py shows how."""

from pitchssl.audio.finding import find_audio
from pitchssl.config.loading import load_config
from pitchssl.config.schema import Config
from pitchssl.departures import parts_of, plugged_in
from pitchssl.departures.batches import FrameDataModule
from pitchssl.departures.calibration import calibrate
from pitchssl.departures.clips import Clips as Examples
from pitchssl.departures.watchdog import Watchdog
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.networks.framewise.voicing import make_voicing
from pitchssl.networks.storing import save_model
from pitchssl.paper import pitch_module, voicing_module
from pitchssl.paper.augmentation import Views
from pitchssl.paper.data_module import InstrumentDataModule
from pitchssl.paper.e_step import EStep
from pitchssl.paper.parts import Parts
from pitchssl.paper.validation import Validation
from pitchssl.paper.voicing_module import VoicingModule
from pitchssl.training.frames import FrameStore
from pitchssl.training.starting import new_networks, new_pitch_network
from pitchssl.training.trainers import trainer_defaults, training
from pitchssl.training.weights import WeightStore

__all__ = [
    "CQT",
    "EStep",
    "Examples",
    "FrameDataModule",
    "FrameStore",
    "FramewiseNetworks",
    "InstrumentDataModule",
    "Parts",
    "PitchModule",
    "PitchNetwork",
    "Validation",
    "Views",
    "VoicingModule",
    "Watchdog",
    "WeightStore",
    "calibrate",
    "find_audio",
    "load_config",
    "make_voicing",
    "new_networks",
    "new_pitch_network",
    "parts_of",
    "pseudo_labelled",
    "save_model",
    "trainer_defaults",
    "training",
]


class PitchModule(pitch_module.PitchModule):
    """The paper's, with the departures that its config switches on. By default there are none."""

    parts_of = staticmethod(parts_of)


def pseudo_labelled(
    networks: FramewiseNetworks, store: FrameStore, weights: WeightStore, config: Config
) -> voicing_module.Examples:
    return plugged_in(Parts(), config).pseudo_labelled(networks, store, weights, config)
