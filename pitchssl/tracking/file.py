"""model.pt, as far as prediction needs it.

The file is a torch archive of tensors and plain values. That is a zip file, and since version 2 it
also holds the model's steps as ONNX graphs, which are read here without torch.
"""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.tracking.archive import ModelError, check_version, checked, damaged, read_bytes, read_entries, zipped
from pitchssl.tracking.engines import Graph, Timing

__all__ = ["ModelError", "ModelFile", "check_version", "damaged", "with_graphs"]

FORMAT = "pitchssl-model"
VERSION = 5
BUNDLED = Path(__file__).with_name("bundled.pt")
BUNDLED_1, BUNDLED_2, BUNDLED_3 = (BUNDLED.with_stem(f"bundled-{release}") for release in (1, 2, 3))
CREDITS = BUNDLED.with_name("CREDITS.md")
NAMED = {path.stem: path for path in (BUNDLED, BUNDLED_1, BUNDLED_2, BUNDLED_3)}
INDEX = "archive/tracking.json"
STEPS = ("archive/default.onnx", "archive/low_latency.onnx")
SECOND_PASS = "archive/second_pass.onnx"
TIMING_RANGES = {
    "reach_samples": (1, 2 * SAMPLE_RATE),
    "stride_frames": (1, 100),
    "wait_frames": (0, 2000),
    "chunk_frames": (1, 2000),
}
# In protobuf a string follows its length, however that is spelt. External data is named by the key `location`.
EXTERNAL_DATA = re.compile(rb"(?:\x08|\x88\x80{0,8}\x00)location")
ENDLESS_LOOP = re.compile(rb"(?:\x22\x04|\x84\x80{0,8}\x00)Loop")


@dataclass
class ModelFile:
    path: Path
    data: bytes
    graphs: list[Graph]  # the default step and the low-latency one; none in version 1
    mutes_outside_range: bool = True  # in version 1, a note outside fmin..fmax keeps its confidence
    fault: str = ""  # how its run went wrong

    @classmethod
    def read(cls, path: str | Path) -> "ModelFile":
        """A model.pt, the run folder that holds it, or the name of a model that ships."""
        if str(path) in NAMED and not Path(path).is_file() and not (Path(path) / "model.pt").is_file():
            path = NAMED[str(path)]
        path = Path(path) / "model.pt" if Path(path).is_dir() else Path(path)
        if not path.is_file():
            raise ModelError(
                f"{path}: no such model; give the folder of a finished run, its model.pt, or one of {', '.join(NAMED)}"
            )
        return cls.parse(path, read_bytes(path))

    @classmethod
    def parse(cls, path: Path, data: bytes) -> "ModelFile":
        entries = read_entries(path, data)
        if INDEX not in entries:
            return cls(path, data, [], mutes_outside_range=False)
        try:
            index = json.loads(entries[INDEX])
            check_version(path, index["version"], VERSION)
            default, low_latency = map(_timing, index["timings"])
            second_pass = _checked_graph(entries[SECOND_PASS]) if SECOND_PASS in entries else None
            graphs = [
                Graph(_checked_graph(entries[STEPS[0]]), default, second_pass),
                Graph(_checked_graph(entries[STEPS[1]]), low_latency),
            ]
        except ModelError:
            raise
        except (KeyError, RecursionError, TypeError, ValueError) as error:
            raise damaged(path, error) from error
        return cls(path, data, graphs, fault=str(index.get("fault", ""))[:200])


def with_graphs(archive: bytes, graphs: list[Graph], fault: str = "") -> bytes:
    """Any that the archive has already are replaced."""
    entries = read_entries(Path("the new model"), archive)
    timings = [asdict(graph.timing) for graph in graphs]
    entries[INDEX] = json.dumps({"version": VERSION, "timings": timings, "fault": fault}).encode()
    entries |= {name: graph.onnx for name, graph in zip(STEPS, graphs, strict=True)}
    if graphs[0].second_pass:
        entries[SECOND_PASS] = graphs[0].second_pass
    return zipped(entries, deflated=(*STEPS, SECOND_PASS))


def _timing(timing: dict[str, int]) -> Timing:
    for name, limits in TIMING_RANGES.items():
        checked(name, timing[name], *limits)
    checked("fraction_bins", timing["fraction_bins"], -1, 1, float)
    if timing["chunk_frames"] % timing["stride_frames"] or timing["wait_frames"] % timing["stride_frames"]:
        raise ValueError("chunk_frames and wait_frames must be whole strides")
    return Timing(**timing)


def _checked_graph(onnx: bytes) -> bytes:
    if b"location" in onnx and EXTERNAL_DATA.search(onnx):
        raise ValueError("its graph names data outside the file")
    if b"Loop" in onnx and ENDLESS_LOOP.search(onnx):
        raise ValueError("its graph has a loop")
    return onnx
