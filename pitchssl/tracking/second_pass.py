"""Running a model's second pass over a recording of any length, in bounded memory."""

from collections.abc import Callable, Iterator
from typing import Any

from pitchssl.tracking.engines import CERTAINTY, ONSET, Timing

COLUMNS = ("frequency", "confidence", ONSET, CERTAINTY)
WINDOW_STRIDES = 4096
REACH_STRIDES = 448  # more than the network sees each way, so that the windows leave no seam


def revised(run: Callable[[Any, Any], Any], cues: Any, timing: Timing, n_frames: int) -> Iterator[tuple[slice, Any]]:
    """Stretches of the recording's frames, each with its (frames, COLUMNS).

    `cues` are all that the steps gave for one recording, (strides, cues), as an array or a tensor.
    """
    stride, delay = timing.stride_frames, timing.delay_frames
    cues = cues[: (n_frames + delay + stride - 1) // stride]
    survey = cues[:: 1 + len(cues) // WINDOW_STRIDES]
    for start in range(0, len(cues), WINDOW_STRIDES):
        first = max(start - REACH_STRIDES, 0)
        columns = run(cues[first : start + WINDOW_STRIDES + REACH_STRIDES], survey)
        frames = slice(max(start * stride - delay, 0), min((start + WINDOW_STRIDES) * stride - delay, n_frames))
        offset = delay - first * stride
        yield frames, columns[frames.start + offset : frames.stop + offset]
