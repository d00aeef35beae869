"""Pitch and voicing of one instrument or voice, learnt from unlabelled audio."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pitchssl.legacy.names import OldNames

if TYPE_CHECKING:
    from pitchssl.audio.checks import AudioError, AudioWarning
    from pitchssl.evaluation.tracks import load_track
    from pitchssl.tracking.file import ModelError
    from pitchssl.tracking.notes import Note
    from pitchssl.tracking.stream import Stream
    from pitchssl.tracking.track import Track
    from pitchssl.tracking.tracker import Tracker, load_model

__version__ = "0.4.0"
__all__ = ["AudioError", "AudioWarning", "ModelError", "Note", "Stream", "Track", "Tracker", "load_model", "load_track"]

_HOMES = {
    "AudioError": "audio.checks",
    "AudioWarning": "audio.checks",
    "ModelError": "tracking.file",
    "Note": "tracking.notes",
    "Stream": "tracking.stream",
    "Track": "tracking.track",
    "Tracker": "tracking.tracker",
    "load_model": "tracking.tracker",
    "load_track": "evaluation.tracks",
}

# Both libraries read these as they load, and the user's own choice stands.
os.environ.setdefault("MKL_CBWR", "AUTO")  # else MKL rounds differently from run to run, and a resumed run drifts
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
sys.meta_path.insert(0, OldNames())


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pitchssl --help` does not wait for torch."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pitchssl' has no attribute {name!r}")
    return getattr(import_module(f"pitchssl.{_HOMES[name]}"), name)


def install_advice(package: str) -> str:
    """The command that adds a missing package. pip finds the extra in the copy that is installed."""
    from importlib.metadata import distributions

    is_light = any(distributions(name="pitchssl-light"))
    return "pip install " + ('"pitchssl-light[full]"' if is_light and package != "wandb" else package)
