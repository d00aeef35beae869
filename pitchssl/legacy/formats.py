"""How what earlier releases stored differs from what today's stores."""

from typing import Any

RELEASE_OF_RUN_FOLDER = {1: "0.1.0", 2: "0.2.0", 3: "0.3.0"}
CONTEXT_VOICING_WAIT_FRAMES = 30


def upgraded_model(contents: dict[str, Any]) -> dict[str, Any]:
    """Before version 3, frames voted only while voicing waited anyway, and so never with the linear layer."""
    if contents["version"] >= 3 or "network" not in contents:
        return contents
    wait_frames = 0 if contents["voicing"] == "linear" else CONTEXT_VOICING_WAIT_FRAMES
    vote_frames = min(contents["network"].get("vote_frames", 0), wait_frames)
    return contents | {"network": contents["network"] | {"vote_frames": vote_frames}}


def mutes_outside_range(model_version: int) -> bool:
    """In a model of version 1, a note outside fmin..fmax keeps its confidence."""
    return model_version > 1


def has_whole_recording(cached_frames: int, frames_now: int) -> bool:
    """Earlier releases could miss a file's end or its gaps, so their cache entries count only at the right length."""
    return abs(frames_now - cached_frames) <= 1
