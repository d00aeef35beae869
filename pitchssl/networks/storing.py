"""Networks to and from model.pt. tracking/file.py describes the file, and reads what prediction needs of it."""

import copy
import io
from pathlib import Path
from typing import Any

import torch

from pitchssl.files import write_bytes
from pitchssl.networks.base import Networks
from pitchssl.networks.compiling import compile_graph
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.networks.framewise.voicing import KINDS, ContextVoicing, make_voicing
from pitchssl.networks.onsetless.networks import OnsetlessNetworks
from pitchssl.networks.precision import usual_defaults
from pitchssl.networks.settings import NetworkSettings
from pitchssl.networks.temporal.networks import SHORT_GAMMA
from pitchssl.networks.temporal.notes import NoteNetworks
from pitchssl.networks.temporal.onsets import OnsetNetworks
from pitchssl.networks.temporal.second_pass import SecondPass
from pitchssl.tracking.archive import checked, read_bytes, read_entries, zipped
from pitchssl.tracking.file import FORMAT, VERSION, ModelError, ModelFile, check_version, damaged, with_graphs

TEMPORAL_KINDS = {one.kind: one for one in (NoteNetworks, OnsetNetworks, OnsetlessNetworks)}
MOST_VALUES = 200_000


def save_model(networks: Networks, path: str | Path) -> None:
    """Write a file that `load_model` opens. The networks stay on their device."""
    write_bytes(Path(path), model_file(networks, Path(path)).data)


def model_file(networks: Networks, path: Path) -> ModelFile:
    """What `save_model` would write there."""
    networks = copy.deepcopy(networks).cpu().float()
    if not _is_finite(networks):
        raise ModelError(f"{path}: not saved, since the model has NaN or infinite weights")
    contents = {
        "format": FORMAT,
        "version": VERSION,
        "kind": networks.kind,
        "front_end": networks.cqt.facts(),
        **networks.settings(),
        "state": dict(networks.state_dict()),
    }
    default = compile_graph(networks, low_latency=False)
    low_latency = compile_graph(networks, low_latency=True) if default.timing.wait_frames else default
    return ModelFile.parse(path, with_graphs(_archive(contents), [default, low_latency]))


def load_networks(path: str | Path | ModelFile) -> Networks:
    file = path if isinstance(path, ModelFile) else ModelFile.read(path)
    contents = read_archive(file.path, file.data)
    if not isinstance(contents.get("format"), str) or contents["format"] != FORMAT:
        raise ModelError(f"{file.path}: not a pitchssl model; give the folder of a finished run, or its model.pt")
    check_version(file.path, contents.get("version"), VERSION)
    try:
        with usual_defaults(), torch.random.fork_rng([]):  # loading must not disturb the caller's seed
            networks = _build(_upgraded(contents))
        networks.load_state_dict(contents["state"])
    except _OwnCodeError as part:
        raise ModelError(
            f"{file.path}: was trained with its own {part}, which a model file never imports, so it only tracks "
            "on the CPU; to go on training it, build the networks and load the file's `state` into them"
        ) from None
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise damaged(file.path, repr(error)) from error
    if not _is_finite(networks):
        raise damaged(file.path, "it has NaN or infinite weights")
    return networks.requires_grad_(False).eval()


class _OwnCodeError(Exception):
    pass


def _upgraded(contents: dict[str, Any]) -> dict[str, Any]:
    """Before version 3, frames voted only while voicing waited anyway, and so never with the linear layer."""
    if contents["version"] < 3 and "network" in contents:
        wait_frames = 0 if contents["voicing"] == "linear" else ContextVoicing.future
        contents["network"]["vote_frames"] = min(contents["network"].get("vote_frames", 0), wait_frames)
    return contents


def _build(contents: dict[str, Any]) -> Networks:
    """Sizes are checked first, since they say how much to allocate."""
    front_end = contents["front_end"]
    checked("short_gamma", front_end.get("short_gamma") or SHORT_GAMMA, SHORT_GAMMA, SHORT_GAMMA, float)
    cqt, kind = CQT.from_facts(**front_end), contents.get("kind", FramewiseNetworks.kind)
    if kind != FramewiseNetworks.kind:
        if (usual_peak_db := contents.get("usual_peak_db")) is not None:
            checked("usual_peak_db", usual_peak_db, -200, 300, float)
        networks = TEMPORAL_KINDS[kind](cqt, usual_peak_db)
        networks.second_pass = SecondPass() if contents.get("second_pass") is True else None
        return networks
    settings = NetworkSettings(**contents["network"])
    if settings.encoder:
        raise _OwnCodeError("encoder")
    if isinstance(contents["voicing"], str) and contents["voicing"] not in KINDS:
        raise _OwnCodeError("voicing head")
    return FramewiseNetworks(cqt, PitchNetwork(settings), make_voicing(contents["voicing"], settings.width))


def _is_finite(networks: Networks) -> bool:
    return all(tensor.isfinite().all() for tensor in networks.state_dict().values())


def _archive(contents: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()  # torch would turn a full disk into an obscure RuntimeError
    torch.save(contents, buffer)
    return buffer.getvalue()


def write_archive(path: Path, contents: dict[str, Any]) -> None:
    write_bytes(path, _archive(contents))


def read_archive(path: Path, data: bytes | None = None) -> dict[str, Any]:
    """torch reads only what the bounded reader has let through, packed anew."""
    entries = read_entries(path, read_bytes(path) if data is None else data)
    try:
        contents = torch.load(io.BytesIO(zipped(entries)), map_location="cpu", weights_only=True)
        _check_plain(contents, most_bytes=sum(map(len, entries.values())))
        return dict(contents)
    except Exception as error:  # a damaged pickle can raise anything
        raise damaged(path, "it holds more than tensors" if "weights_only" in str(error) else error) from error


def _check_plain(contents: Any, most_bytes: int) -> None:
    """Shared references and strides of 0 let a small file stand for something vast."""
    waiting = [contents]
    for _ in range(MOST_VALUES):
        if not waiting:
            return
        value = waiting.pop()
        if isinstance(value, torch.Tensor) and value.nbytes > most_bytes:
            raise ValueError("it holds a tensor that is larger than the file")
        waiting += value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
        if len(waiting) > MOST_VALUES:
            break
    raise ValueError(f"it holds over {MOST_VALUES} values")
