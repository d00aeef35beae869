"""The parts of the paper's method, to assemble under your own Trainer. examples/own_trainer.py shows how."""

from pitchssl.audio.finding import find_audio
from pitchssl.config.loading import load_config
from pitchssl.config.own_networks import new_networks, new_pitch_network
from pitchssl.data.frames import FrameStore
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.networks.pitch import PitchNetwork
from pitchssl.networks.storing import save_model
from pitchssl.networks.voicing import make_voicing
from pitchssl.runs.trainers import trainer_defaults, training
from pitchssl.runs.weights import WeightStore
from pitchssl.training.augmentation import Views
from pitchssl.training.data_module import InstrumentDataModule
from pitchssl.training.departures.anchored import Examples
from pitchssl.training.departures.batches import FrameDataModule
from pitchssl.training.departures.calibration import calibrate
from pitchssl.training.departures.watchdog import Watchdog
from pitchssl.training.e_step import EStep
from pitchssl.training.pitch_module import PitchModule
from pitchssl.training.seams import Parts, parts_of
from pitchssl.training.validation import Validation
from pitchssl.training.voicing_module import VoicingModule, pseudo_labelled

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
