"""The result of tracking."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, Unpack

from pitchssl.audio.arrays import to_numpy
from pitchssl.files import atomic
from pitchssl.tracking.columns import Columns
from pitchssl.tracking.formats import write_frames
from pitchssl.tracking.notes import Notes, find_notes
from pitchssl.tracking.options import NoteKeywords, NoteOptions


class Track(Columns):
    def numpy(self) -> Self:
        arrays: dict[str, Any] = {name: to_numpy(values) for name, values in self.columns().items()}
        return replace(self, **arrays)

    def to(self, device: Any) -> Self:
        """As tensors. Apple's GPUs have no float64, so there `time` stays on the CPU."""
        import torch

        stays = "time" if torch.device(device).type == "mps" else None
        tensors: dict[str, Any] = {name: torch.as_tensor(values) for name, values in self.columns().items()}
        return replace(self, **{name: one if name == stays else one.to(device) for name, one in tensors.items()})

    def excerpt(self, first: int, count: int) -> Self:
        """Those frames, with time starting again at 0."""
        columns = {
            name: one[first : first + count] for name, one in self.columns().items() if name != "bin_frequencies"
        }
        return replace(self, **columns | {"time": columns["time"] - self.time[first]})

    def notes(self, **options: Unpack[NoteKeywords]) -> Notes:
        """`NoteOptions` explains the keywords."""
        return find_notes(self.numpy(), NoteOptions(**options))

    def save(self, path: str | Path, certainty: bool = False) -> None:
        """As `.npz`, which keeps everything; `.csv`, with `certainty` on request; or `.npy`, the Hz alone."""
        if Path(path).suffix.lower() not in (".csv", ".npz", ".npy"):
            raise ValueError(f"{path}: a track is saved as .npz, .csv or .npy")
        with atomic(Path(path)) as scratch:
            write_frames(self.numpy(), scratch, certainty)


class Part(Track):
    """The frames that one push of a stream gives."""

    def notes(self, **options: Unpack[NoteKeywords]) -> Notes:
        warnings.warn("part.notes() cuts notes at the part's edges; stream.notes() gives whole ones", stacklevel=2)
        return super().notes(**options)
