"""The files that `pitchssl export --web` writes. All that the page knows of the tracker comes from here."""

import json
from pathlib import Path
from typing import Any

import onnx

from pitchssl.audio import loudness, mixing
from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE
from pitchssl.tracking import midi, note_edges, notes, onset_rules, second_pass, tuning
from pitchssl.tracking.columns import NAMES
from pitchssl.tracking.engines import ONSET, OUTPUTS, Graph
from pitchssl.tracking.export import exported
from pitchssl.tracking.file import CREDITS
from pitchssl.tracking.formats import CSV_DECIMALS
from pitchssl.tracking.options import NoteOptions
from pitchssl.tracking.web.runtime import runtime_files

PAGE = Path(__file__).with_name("page")


def site_files(default: Graph, low_latency: Graph, name: str) -> dict[str, bytes]:
    """By their paths. `name` is shown as the model's."""
    graphs = {"file": default, "live": low_latency}
    files = {f"{mode}.onnx": exported(graph, True, graph.outputs[len(OUTPUTS) :]) for mode, graph in graphs.items()}
    facts = {
        "name": name,
        "sampleRate": SAMPLE_RATE,
        "hopSamples": HOP_SAMPLES,
        "noteNames": NAMES,
        "decimals": CSV_DECIMALS,
        "hasNotes": ONSET in default.outputs,
        "constants": _constants(),
        "graphs": {mode: _facts(graph, files[f"{mode}.onnx"]) for mode, graph in graphs.items()},
    }
    files["pitchssl.json"] = json.dumps(facts, indent=2).encode()
    files |= {f"runtime/{name}": content for name, content in runtime_files().items()}
    files |= {path.name: path.read_bytes() for path in PAGE.iterdir() if path.suffix in (".html", ".css", ".js")}
    if default.second_pass:
        files["second_pass.onnx"] = default.second_pass
    if ONSET in default.outputs:  # its weights descend from the bundled model's
        files[CREDITS.name] = CREDITS.read_bytes()
    return files


def _constants() -> dict[str, float]:
    """The page takes every number from the package."""
    modules = (loudness, mixing, notes, note_edges, onset_rules, tuning, midi, second_pass)
    numbers = {name: value for module in modules for name, value in vars(module).items() if type(value) in (int, float)}
    numbers["SHORTEST_SLIDE_FRAMES"] = onset_rules.SLIDE_FRAMES[0]
    return numbers | {"SILENT_DB": loudness.QUIETEST_DB, "SHORTEST_NOTE": NoteOptions.shortest_note}


def _facts(graph: Graph, streaming: bytes) -> dict[str, Any]:
    state = onnx.load_from_string(streaming).graph.input[1]
    return {
        "stateSize": state.type.tensor_type.shape.dim[0].dim_value,
        "strideFrames": graph.timing.stride_frames,
        "chunkFrames": graph.timing.chunk_frames,
        "delayFrames": graph.timing.delay_frames,
    }
