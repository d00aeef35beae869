"""A model as one ONNX file for other programs: for whole recordings, or for a stream with explicit state.

Both are wrapped around the graph that prediction runs, so they need the `onnx` package but no torch modules.
"""

import numpy as np
import onnx
from onnx import compose, helper, numpy_helper, parser

from pitchssl.audio.grid import HOP_SAMPLES, N_BINS, SAMPLE_RATE
from pitchssl.tracking.engines import CUES, OUTPUTS, Graph
from pitchssl.tracking.second_pass import COLUMNS, WINDOW_STRIDES

PREFIX = "step/"

# A Scan over chunks keeps the networks' memory flat, however long the audio is.
WHOLE = """
whole (float[samples] audio) => () {
    samples = Shape(audio)
    hops = Div(samples, hop)
    frames = Add(hops, one)
    end = Add(frames, delay)
    whole_chunks = Div(end, chunk_frames)
    chunks = Add(whole_chunks, one)
    all_frames = Mul(chunks, chunk_frames)
    all_samples = Mul(all_frames, hop)
    spare = Sub(all_samples, samples)
    after = Sub(spare, lead_samples)
    sample_pads = Concat <axis = 0> (lead_samples, after)
    padded = Pad(audio, sample_pads)
    audio_chunks = Reshape(padded, audio_shape)
    ones = Expand(yes, frames)
    spare_frames = Sub(all_frames, frames)
    absent = Sub(spare_frames, lead_frames)
    frame_pads = Concat <axis = 0> (lead_frames, absent)
    flags = Pad(ones, frame_pads)
    present_chunks = Reshape(flags, present_shape)
}
"""

# As `second_pass.revised`, but in one window: the audio takes more memory than that does.
BEFORE_SECOND_PASS = """
between () => () {
    cue_count = Shape <start = 3> (cues_chunks)
    cue_shape = Concat <axis = 0> (flat, cue_count)
    all_cues = Reshape(cues_chunks, cue_shape)
    last_frame = Sub(end, one)
    last_stride = Div(last_frame, stride)
    strides = Add(last_stride, one)
    second_window = Slice(all_cues, zero, strides)
    windows = Div(strides, window_strides)
    spacing = Add(windows, one)
    second_survey = Slice(all_cues, zero, strides, zero, spacing)
}
"""

# The two delay lines do what the pipeline does at the start: lead in with silence, and mark it as no recording.
# Samples of NaN are silence that is marked likewise, for after the end.
BEFORE_STEP = """
streaming (float[samples] audio, float[size] state)
    => (float[frames] frequency, float[frames] confidence, float[size] next_state) {
    samples = Shape(audio)
    frames = Div(samples, hop)
    is_past_end = IsNaN(audio)
    sound = Where(is_past_end, silence, audio)
    all_audio = Concat <axis = 0> (held_audio, sound)
    due_audio = Slice(all_audio, zero, samples)
    next_audio = Slice(all_audio, samples, far)
    step_audio = Unsqueeze(due_audio, zero)
    frame_is_past_end = Slice(is_past_end, zero, far, zero, hop)
    flags = Where(frame_is_past_end, silence, yes)
    all_flags = Concat <axis = 0> (held_flags, flags)
    step_present = Slice(all_flags, zero, frames)
    next_flags = Slice(all_flags, frames, far)
}
"""


def exported(graph: Graph, streaming: bool, extras: list[str]) -> bytes:
    """The `extras` are further outputs, after all the others."""
    for name in set(extras) - set(graph.outputs):
        raise ValueError(f"this model has no {name} output; the bundled one and those adapted from it have")
    step = compose.add_prefix(onnx.load_from_string(graph.onnx), PREFIX)
    wrapped = (_streaming if streaming else _whole)(step.graph, graph, extras)
    model = helper.make_model(wrapped, opset_imports=step.opset_import, ir_version=step.ir_version)
    facts = {"sample_rate": SAMPLE_RATE, "hop_samples": HOP_SAMPLES}
    if streaming:
        facts |= {"chunk_samples": graph.timing.stride_frames * HOP_SAMPLES, "delay_frames": graph.timing.delay_frames}
    helper.set_model_props(model, {name: str(value) for name, value in facts.items()})
    onnx.checker.check_model(model)
    return bytes(model.SerializeToString())


def _whole(step: onnx.GraphProto, graph: Graph, extras: list[str]) -> onnx.GraphProto:
    timing, whole, shapes = graph.timing, parser.parse_graph(WHOLE), _state_shapes(step)
    wanted = [*OUTPUTS[:2], *extras]
    names = [CUES] if graph.second_pass else wanted
    outputs = {value.name: value for value in step.output}
    chunks = [
        helper.make_tensor_value_info(PREFIX + name, onnx.TensorProto.FLOAT, None) for name in ("audio", "present")
    ]
    body = helper.make_graph(
        step.node,
        "chunk",
        [*(value for value in step.input if value.name in shapes), *chunks],
        [*step.output[-len(shapes) :], *(outputs[PREFIX + name] for name in names)],
        [*step.initializer, *_constants({PREFIX + "span": np.ones(N_BINS, np.float32)})],
    )
    starts = [helper.make_node("ConstantOfShape", [f"{name}/shape"], [f"{name}/start"]) for name in shapes]
    scan = helper.make_node(
        "Scan",
        [*(f"{name}/start" for name in shapes), "audio_chunks", "present_chunks"],
        [*(f"{name}/end" for name in shapes), *(f"{name}_chunks" for name in names)],
        body=body,
        num_scan_inputs=2,
    )
    constants = {
        **{f"{name}/shape": shape for name, shape in shapes.items()},
        "hop": [HOP_SAMPLES],
        "one": [1],
        "flat": [-1],
        "yes": np.ones(1, np.float32),
        "delay": [timing.delay_frames],
        "chunk_frames": [timing.chunk_frames],
        "lead_samples": [timing.lead_samples],
        "lead_frames": [timing.lead_frames],
        "audio_shape": [-1, 1, timing.chunk_frames * HOP_SAMPLES],
        "present_shape": [-1, timing.chunk_frames],
        "zero": [0],
        "stride": [timing.stride_frames],
        "window_strides": [WINDOW_STRIDES],
        **{f"{name}/column": index for index, name in enumerate(COLUMNS)},
    }
    nodes, weights = [*whole.node, *starts, scan], _constants(constants)
    if graph.second_pass:
        second = compose.add_prefix(onnx.load_from_string(graph.second_pass), "second_").graph
        nodes += [*parser.parse_graph(BEFORE_SECOND_PASS).node, *second.node]
        nodes += [
            helper.make_node("Gather", ["second_columns", f"{name}/column"], [f"all_{name}"], axis=1) for name in wanted
        ]
        weights += second.initializer
    else:
        nodes += [helper.make_node("Reshape", [f"{name}_chunks", "flat"], [f"all_{name}"]) for name in wanted]
    nodes += [helper.make_node("Slice", [f"all_{name}", "delay", "end"], [name]) for name in wanted]
    used = {name for node in nodes for name in node.input}  # ONNX Runtime would warn of the others
    return helper.make_graph(
        nodes, "pitchssl", whole.input, list(map(_by_frame, wanted)), [one for one in weights if one.name in used]
    )


def _streaming(step: onnx.GraphProto, graph: Graph, extras: list[str]) -> onnx.GraphProto:
    """All the state travels as one flat vector, which starts as zeros."""
    before, timing = parser.parse_graph(BEFORE_STEP), graph.timing
    shapes = {"held_audio": [timing.lead_samples], "held_flags": [timing.lead_frames], **_state_shapes(step)}
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    kept = ["next_audio", "next_flags", *(value.name for value in step.output[2 - len(shapes) :])]
    nodes = [
        helper.make_node("Split", ["state", "sizes"], [f"{name}/flat" for name in shapes]),
        *(helper.make_node("Reshape", [f"{name}/flat", f"{name}/shape"], [name]) for name in shapes),
        *before.node,
        *(helper.make_node("Identity", [f"step_{name}"], [PREFIX + name]) for name in ("audio", "present")),
        *step.node,
        *(helper.make_node("Reshape", [PREFIX + name, "flat"], [name]) for name in [*OUTPUTS[:2], *extras]),
        *(helper.make_node("Reshape", [name, "flat"], [f"{name}/flat"]) for name in kept),
        helper.make_node("Concat", [f"{name}/flat" for name in kept], ["next_state"], axis=0),
    ]
    for value in (before.input[1], before.output[2]):
        value.type.tensor_type.shape.dim[0].dim_value = sum(sizes)
    constants = {
        **{f"{name}/shape": shape for name, shape in shapes.items()},
        PREFIX + "span": np.ones(N_BINS, np.float32),
        "sizes": sizes,
        "hop": [HOP_SAMPLES],
        "zero": [0],
        "far": [2**62],
        "silence": np.zeros(1, np.float32),
        "flat": [-1],
        "yes": np.ones(1, np.float32),
    }
    return helper.make_graph(
        nodes,
        "pitchssl",
        before.input,
        [*before.output, *map(_by_frame, extras)],
        [*step.initializer, *_constants(constants)],
    )


def _by_frame(name: str) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["cue_values" if name == CUES else "frames"])


def _state_shapes(step: onnx.GraphProto) -> dict[str, list[int]]:
    return {
        value.name: [dim.dim_value for dim in value.type.tensor_type.shape.dim]
        for value in step.input
        if value.name.startswith(PREFIX + "state_")
    }


def _constants(values: dict[str, object]) -> list[onnx.TensorProto]:
    return [numpy_helper.from_array(np.asarray(value), name) for name, value in values.items()]
