"""The folder that `pitchssl export --web` writes. All that the page knows of the tracker comes from here."""

import json
from pathlib import Path
from typing import Any

import onnx

from pitchssl.audio import loudness
from pitchssl.audio.files import write_bytes
from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE
from pitchssl.tracking import midi, note_edges, notes, onset_rules, tuning
from pitchssl.tracking.engines import CERTAINTY, ONSET
from pitchssl.tracking.export import exported
from pitchssl.tracking.file import CREDITS
from pitchssl.tracking.notes import NAMES
from pitchssl.tracking.options import NoteOptions
from pitchssl.tracking.outputs import CSV_DECIMALS
from pitchssl.tracking.tracker import Tracker
from pitchssl.web.runtime import runtime_files

PAGE = Path(__file__).with_name("page")
FACTS = "pitchssl.json"


def export_site(tracker: Tracker, folder: str | Path, name: str = "bundled") -> None:
    """It may replace an earlier export, and nothing else. `name` is shown as the model's."""
    folder, learnt = Path(folder), tracker.engine().outputs
    extras = (ONSET in learnt, CERTAINTY in learnt)
    graphs = {"file": exported(tracker, True, False, *extras), "live": exported(tracker, True, True, *extras)}
    facts = {
        "name": name,
        "sampleRate": SAMPLE_RATE,
        "hopSamples": HOP_SAMPLES,
        "noteNames": NAMES,
        "decimals": CSV_DECIMALS,
        "notes": _note_constants() if ONSET in learnt else None,
        "graphs": {mode: _facts(tracker, graph, mode) for mode, graph in graphs.items()},
    }
    files = {FACTS: json.dumps(facts, indent=2).encode()} | {f"{mode}.onnx": graph for mode, graph in graphs.items()}
    files |= {f"runtime/{name}": content for name, content in runtime_files().items()}
    files |= {path.name: path.read_bytes() for path in PAGE.iterdir() if path.suffix in (".html", ".css", ".js")}
    if ONSET in learnt:  # its weights descend from the bundled model's
        files[CREDITS.name] = CREDITS.read_bytes()
    if not (folder / FACTS).exists() and (taken := [name for name in files if (folder / name).exists()]):
        raise ValueError(f"{folder / taken[0]}: exists, and is not from an earlier export; choose another folder")
    for name, content in files.items():
        write_bytes(folder / name, content)


def _note_constants() -> dict[str, float]:
    """The page's decoder takes every number from the package's."""
    modules = (loudness, notes, note_edges, onset_rules, tuning, midi)
    numbers = {name: value for module in modules for name, value in vars(module).items() if type(value) in (int, float)}
    numbers["SHORTEST_SLIDE_FRAMES"] = onset_rules.SLIDE_FRAMES[0]
    return numbers | {"SILENT_DB": loudness.QUIETEST_DB, "SHORTEST_NOTE": NoteOptions.shortest_note}


def _facts(tracker: Tracker, graph: bytes, mode: str) -> dict[str, Any]:
    timing, state = tracker.compiled(low_latency=mode == "live").timing, onnx.load_from_string(graph).graph.input[1]
    return {
        "stateSize": state.type.tensor_type.shape.dim[0].dim_value,
        "strideFrames": timing.stride_frames,
        "chunkFrames": timing.chunk_frames,
        "delayFrames": timing.delay_frames,
    }
