"""Engines run a model's step. A step keeps its state, so it never computes the past again."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pitchssl.audio.grid import HOP_SAMPLES
from pitchssl.tracking.archive import damaged

OUTPUTS = ("frequency", "confidence", "probabilities")
ONSET, CERTAINTY = "onset", "certainty"  # further outputs, of the models that have learnt them
CUES = "cues"  # and what a second pass reads: (batch, strides, cues)
LARGEST_STATE = 1 << 22


@dataclass(frozen=True)
class Timing:
    """How a step's frames lie against the audio, and its bins against the grid."""

    reach_samples: int  # of the front end, each way
    stride_frames: int  # a chunk is a whole number of these
    wait_frames: int  # from the front end's frame to the step's
    chunk_frames: int  # the most to take at once
    fraction_bins: float = 0.0  # how far its bins lie above the grid's

    @property
    def lead_frames(self) -> int:
        """The front end's frames before the one at time 0."""
        return self.reach_samples // HOP_SAMPLES

    @property
    def lead_samples(self) -> int:
        """Silence to begin with, so that each hop ends where a frame's window does."""
        return HOP_SAMPLES - 1 - self.reach_samples % HOP_SAMPLES

    @property
    def delay_frames(self) -> int:
        """The step's frames before the one at time 0."""
        return self.lead_frames + self.wait_frames

    @property
    def lookahead_samples(self) -> int:
        return self.reach_samples + 1 + (self.stride_frames - 1 + self.wait_frames) * HOP_SAMPLES


@dataclass(frozen=True)
class Graph:
    onnx: bytes
    timing: Timing
    second_pass: bytes | None = None

    @property
    def outputs(self) -> list[str]:
        return [one.name for one in _session(self.onnx)[0].get_outputs() if not one.name.startswith("next_")]


class Engine(Protocol):
    timing: Timing
    outputs: list[str]

    def run(
        self, audio: np.ndarray, span: np.ndarray, present: np.ndarray, state: Sequence[Any]
    ) -> tuple[list[np.ndarray], Sequence[Any]]:
        """The `outputs`, and the next state. An empty state is the start. `Networks.step` has the shapes.

        The next call may write over what this one gave.
        """

    def second_pass(self, window: np.ndarray, survey: np.ndarray) -> np.ndarray:
        """Only where `outputs` has CUES. `SecondPass.forward` has the shapes."""


class OnnxEngine:
    """On one thread: a chunk is too small to share, and whole files side by side scale better."""

    def __init__(self, graph: Graph, path: Path) -> None:
        """`path` is the file to blame if the graph fails."""
        self.timing = graph.timing
        self._graph = graph
        self._path = path
        self._n_strides = 0
        self._one_stride: _OneSize | None = None
        with self._blaming_the_file():
            self._session, self._inputs, self._start = _session(graph.onnx)
        self.outputs = graph.outputs

    def run(
        self, audio: np.ndarray, span: np.ndarray, present: np.ndarray, state: Sequence[Any]
    ) -> tuple[list[np.ndarray], Sequence[Any]]:
        given = {"audio": audio, "span": span, "present": present}
        feed = dict(zip(self._start, state or self._start.values(), strict=True))
        feed |= {name: given[name] for name in self._inputs}
        self._n_strides = self._n_strides + 1 if len(present) == self.timing.stride_frames else 0
        with self._blaming_the_file():
            if self._n_strides > 2:
                self._one_stride = self._one_stride or _OneSize(_session(self._graph.onnx, len(present))[0], feed)
                results = self._one_stride.run(feed)
            else:
                results = self._session.run(None, feed)
            if not state and [one.shape[:2] for one in results[: len(OUTPUTS)]] != [(1, len(present))] * len(OUTPUTS):
                raise ValueError("its graph does not give one frame for each hop")
        return results[: len(self.outputs)], results[len(self.outputs) :]

    def second_pass(self, window: np.ndarray, survey: np.ndarray) -> np.ndarray:
        with self._blaming_the_file():
            return _session(self._graph.second_pass)[0].run(None, {"window": window, "survey": survey})[0]

    @contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except ImportError:
            raise
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise damaged(self._path, str(error).partition("\n")[0]) from error


class _OneSize:
    """Live, most calls take one stride. A graph that knows its size and keeps its arrays has much less to do."""

    def __init__(self, session: Any, feed: dict[str, np.ndarray]) -> None:
        self._session, self._binding = session, session.io_binding()
        self._feed, self._results = {name: value.copy() for name, value in feed.items()}, session.run(None, feed)
        for name, value in self._feed.items():
            self._binding.bind_cpu_input(name, value)
        for output, value in zip(session.get_outputs(), self._results, strict=True):
            self._binding.bind_output(output.name, "cpu", 0, value.dtype, value.shape, value.ctypes.data)

    def run(self, feed: dict[str, np.ndarray]) -> list[np.ndarray]:
        for name, value in self._feed.items():
            value[...] = feed[name]
        self._session.run_with_iobinding(self._binding)
        return list(self._results)


def switch_off_telemetry() -> None:
    """Unless the user has chosen otherwise. ONNX Runtime reads the variable as it loads, so later it must be told."""
    if os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1") == "1" and "onnxruntime" in sys.modules:
        sys.modules["onnxruntime"].disable_telemetry_events()


@lru_cache(maxsize=8)
def _session(onnx: bytes, frames: int | None = None) -> tuple[Any, list[str], dict[str, np.ndarray]]:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_reuse = frames is None  # one stride's arrays are too small to be worth sharing
    options.add_session_config_entry("session.load_model_format", "ONNX")  # the format that file.py has looked through
    # A process's first session sets the caller's handling of denormals too, so it is told to keep what it finds.
    options.add_session_config_entry("session.set_denormal_as_zero", "0" if sys.float_info.min / 2 else "1")
    for axis, size in {"frames": frames, "samples": frames * HOP_SAMPLES}.items() if frames else ():
        options.add_free_dimension_override_by_name(axis, size)
    session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
    shapes = {one.name: one.shape for one in session.get_inputs() if one.name.startswith("state_")}
    if sum(map(math.prod, shapes.values())) > LARGEST_STATE:
        raise ValueError(f"its state has over {LARGEST_STATE} values")
    start = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    return session, [one.name for one in session.get_inputs() if one.name not in start], start
