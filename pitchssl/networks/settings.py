"""What shapes the front end and a framewise network. A config and a model file both hold these, and neither is trusted.

The defaults never change, since a model file lacks the fields that came after it.
"""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field
from pydantic.dataclasses import dataclass

MOST_FRAMES = 500
STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)


def _with_centre(offsets: list[int]) -> list[int]:
    if 0 not in offsets:
        raise ValueError("it must include 0")
    return offsets


Offset = Annotated[int, Field(ge=-MOST_FRAMES, le=MOST_FRAMES)]
Context = Annotated[list[Offset], Field(max_length=MOST_FRAMES), AfterValidator(_with_centre)]
FROM_TEXT = BeforeValidator(lambda value: int(value) if isinstance(value, str) else value)


@dataclass(config=STRICT)
class FrontEndSettings:
    gamma: float = Field(default=7.0, ge=0, le=50)
    multirate: bool = True
    nnaudio: bool = False  # whether nnAudio computes the frames that training reads


@dataclass(config=STRICT)
class NetworkSettings:
    context: Context = Field(default=[-8, -3, -1, 0, 1, 3, 6])
    width: int = Field(default=32, ge=1, le=4096)
    groups: Annotated[Literal[1, 2, 4, 8, 16], FROM_TEXT] = 16
    stride: Annotated[Literal[1, 3], FROM_TEXT] = 3
    compression: float = Field(default=0.35, gt=0, le=1e6)
    encoder: str | dict | None = None
    vote_frames: int = Field(default=0, ge=0, le=MOST_FRAMES)
    inputs: Literal["level", "log", "compressed"] = "compressed"
    harmonic_taps: bool = True
    vote_chain: bool = False
    random_head: bool = False
    epsilon_db: float = Field(default=55.0, ge=1, le=200)
