"""Pitch and voicing of one instrument or voice, learnt from unlabelled audio."""

import os

from pitchssl.about import __version__ as __version__
from pitchssl.audio.checks import AudioError, AudioWarning
from pitchssl.evaluation.tracks import load_track
from pitchssl.tracker import Tracker, load_model
from pitchssl.tracking.archive import ModelError
from pitchssl.tracking.columns import Note
from pitchssl.tracking.engines import switch_off_telemetry
from pitchssl.tracking.stream import Stream
from pitchssl.tracking.track import Track

__all__ = ["AudioError", "AudioWarning", "ModelError", "Note", "Stream", "Track", "Tracker", "load_model", "load_track"]

os.environ.setdefault("MKL_CBWR", "AUTO")  # else MKL rounds differently from run to run, and a resumed run drifts
switch_off_telemetry()
