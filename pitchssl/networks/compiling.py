"""A model's step as an ONNX graph for the CPU, and as torch modules for any device."""

import copy
import io
import tempfile
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from torch import Tensor, nn

from pitchssl.audio.grid import HOP_SAMPLES, N_BINS
from pitchssl.networks.base import Networks
from pitchssl.networks.memory import Memory
from pitchssl.networks.precision import full_precision, usual_defaults
from pitchssl.tracking.engines import CUES, Graph

OPSET = 17
EXAMPLE_STRIDES = 4

_tracing = threading.Lock()  # torch's exporter keeps global state


class Step(nn.Module):
    def __init__(self, networks: Networks, low_latency: bool) -> None:
        super().__init__()
        self.networks = networks
        self.low_latency = low_latency

    def forward(self, audio: Tensor, span: Tensor, present: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        memory = Memory(state)
        return *self.networks.step(audio, span, present, memory, self.low_latency), *memory.state


class TorchEngine:
    """Runs on the networks' own device."""

    def __init__(self, networks: Networks, low_latency: bool) -> None:
        self.networks = networks
        self.step = Step(networks, low_latency)
        self.timing = networks.timing(low_latency)
        self.outputs = list(networks.outputs(low_latency))

    def run(
        self, audio: np.ndarray, span: np.ndarray, present: np.ndarray, state: Sequence[Any]
    ) -> tuple[list[np.ndarray], Sequence[Any]]:
        results = self._call(self.step, audio, span, present, *state)
        return [result.cpu().numpy() for result in results[: len(self.outputs)]], results[len(self.outputs) :]

    def second_pass(self, window: np.ndarray, survey: np.ndarray) -> np.ndarray:
        return self._call(self.networks.second_pass, window, survey).cpu().numpy()

    def _call(self, module: nn.Module, *arrays: Any) -> Any:
        inputs = [torch.as_tensor(array, device=self.networks.device) for array in arrays]
        with torch.no_grad(), usual_defaults(), full_precision(inputs[0]):
            return module(*inputs)


@torch.no_grad()
@usual_defaults()
def compile_graph(networks: Networks, low_latency: bool) -> Graph:
    networks = copy.deepcopy(networks).cpu().eval()
    networks.cqt.trace_kernels()
    step, timing, names = Step(networks, low_latency), networks.timing(low_latency), networks.outputs(low_latency)
    frames = EXAMPLE_STRIDES * timing.stride_frames
    inputs = {"audio": torch.zeros(1, frames * HOP_SAMPLES), "span": torch.ones(N_BINS), "present": torch.ones(frames)}
    results = step(*inputs.values())
    state = results[len(names) :]
    inputs |= {f"state_{index}": torch.zeros_like(value) for index, value in enumerate(state)}
    axes = {"audio": {1: "samples"}, "present": {0: "frames"}}
    axes |= {name: {1: "strides" if name == CUES else "frames"} for name in names}
    graph = simplified(to_onnx(step, inputs, [*names, *(f"next_{index}" for index in range(len(state)))], axes))
    if CUES not in names:
        return Graph(graph, timing)
    cues = results[names.index(CUES)][0]
    inputs = {"window": cues, "survey": cues.clone()}
    axes = {"window": {0: "strides"}, "survey": {0: "surveyed"}, "columns": {0: "revised"}}
    return Graph(graph, timing, simplified(to_onnx(networks.second_pass, inputs, ["columns"], axes)))


def simplified(graph: bytes) -> bytes:
    """With the tracer's constants folded, which would otherwise take most of the time of every load.

    The CQT's kernels stay a recipe: while the rest is folded, their origin passes for an input.
    """
    model = onnx.load_from_string(graph)
    origins = [one.name for one in model.graph.initializer if one.name.endswith(".origin")]
    model.graph.input.extend(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, []) for name in origins)
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC  # standard operators only
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = f"{folder}/step.onnx"
        onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
        folded = onnx.load(options.optimized_model_filepath).graph
    inputs = [one for one in model.graph.input if one.name not in origins]
    graph_proto = onnx.helper.make_graph(folded.node, "step", inputs, model.graph.output, folded.initializer)
    folded_model = onnx.helper.make_model(graph_proto, opset_imports=model.opset_import, ir_version=model.ir_version)
    return bytes(folded_model.SerializeToString())


def to_onnx(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str], axes: dict[str, dict[int, str]]) -> bytes:
    buffer: Any = io.BytesIO()
    with _tracing, warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")  # of the tracing exporter, which is ten times quicker than the new one
        torch.onnx.export(
            module.eval(),
            tuple(inputs.values()),
            buffer,
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes=axes,
            opset_version=OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    return bytes(buffer.getvalue())
