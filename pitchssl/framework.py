"""The parts of the paper's method, to assemble under your own Trainer. examples/own_trainer.py shows how."""

from pitchssl.audio.finding import find_audio
from pitchssl.config.loading import load_config
from pitchssl.data.frames import FrameStore
from pitchssl.data.instrument import InstrumentDataModule
from pitchssl.data.module import FrameDataModule
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.networks.pitch import PitchNetwork
from pitchssl.networks.storing import save_model
from pitchssl.networks.voicing import make_voicing
from pitchssl.runs.starting import new_pitch_network
from pitchssl.runs.weights import WeightStore
from pitchssl.training.calibration import calibrate
from pitchssl.training.departures.watchdog import Watchdog
from pitchssl.training.e_step import EStep
from pitchssl.training.pitch_module import PitchModule, Views
from pitchssl.training.validation import Validation
from pitchssl.training.voicing_module import Examples, VoicingModule

__all__ = [
    "CQT",
    "EStep",
    "Examples",
    "FrameDataModule",
    "FrameStore",
    "FramewiseNetworks",
    "InstrumentDataModule",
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
    "new_pitch_network",
    "save_model",
]
