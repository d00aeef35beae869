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
from pitchssl.networks.toeplitz import full_precision

OPSET = 17
EXAMPLE_STRIDES = 4

_tracing = threading.Lock()  # torch's exporter keeps global state


class Step(nn.Module):
    def __init__(self, networks: Networks, low_latency: bool) -> None:
        super().__init__()
        self.networks, self.low_latency = networks, low_latency
        self.outputs = list(networks.outputs)

    def forward(self, audio: Tensor, span: Tensor, present: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        memory = Memory(state)
        return *self.networks.step(audio, span, present, memory, self.low_latency), *memory.state


class TorchEngine:
    """Runs on the networks' own device."""

    takes_batches = True

    def __init__(self, networks: Networks, low_latency: bool) -> None:
        self.step, self.timing = Step(networks, low_latency), networks.timing(low_latency)
        self.outputs = self.step.outputs

    def run(
        self, audio: np.ndarray, span: np.ndarray, present: np.ndarray, state: Sequence[Any]
    ) -> tuple[list[np.ndarray], Sequence[Any]]:
        inputs = [torch.tensor(array, device=self.step.networks.device) for array in (audio, span, present)]
        with torch.no_grad(), full_precision(inputs[0]):
            results = self.step(*inputs, *state)
        count = len(self.step.outputs)
        return [result.cpu().numpy() for result in results[:count]], results[count:]


def compile_graph(networks: Networks, low_latency: bool) -> bytes:
    frames = EXAMPLE_STRIDES * networks.timing(low_latency).stride_frames
    inputs = {"audio": torch.zeros(1, frames * HOP_SAMPLES), "span": torch.ones(N_BINS), "present": torch.ones(frames)}
    step = Step(copy.deepcopy(networks).cpu().eval(), low_latency)
    axes = {"audio": {1: "samples"}, "present": {0: "frames"}} | {name: {1: "frames"} for name in step.outputs}
    step.networks.cqt.trace_kernels()
    with torch.no_grad():
        state = step(*inputs.values())[len(step.outputs) :]
    inputs |= {f"state_{index}": torch.zeros_like(value) for index, value in enumerate(state)}
    outputs = [*step.outputs, *(f"next_{index}" for index in range(len(state)))]
    return simplified(to_onnx(step, inputs, outputs, axes))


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
