"""Pitch and voicing of one instrument or voice, learnt from unlabelled audio."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pitchssl.model.file import ModelError, load_model
    from pitchssl.model.stream import Stream
    from pitchssl.model.track import Track
    from pitchssl.model.tracker import Tracker
    from pitchssl.signal.audio import AudioError

__version__ = "0.1.0"
__all__ = ["AudioError", "ModelError", "Stream", "Track", "Tracker", "load_model"]

_HOMES = {
    "AudioError": "signal.audio",
    "ModelError": "model.file",
    "Stream": "model.stream",
    "Track": "model.track",
    "Tracker": "model.tracker",
    "load_model": "model.file",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pitchssl --help` does not wait for torch."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pitchssl' has no attribute {name!r}")
    return getattr(import_module(f"pitchssl.{_HOMES[name]}"), name)
