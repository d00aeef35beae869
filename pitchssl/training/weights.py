"""The per-frame weights w_i, as one memory-mapped file for each E-step.

A file is complete before any checkpoint names it and never changes afterwards. So whichever
checkpoint survives a crash, its weights are there, and no E-step is applied twice.
"""

import io
from pathlib import Path

import numpy as np

from pitchssl.files import write_bytes
from pitchssl.training.errors import TrainingError


def write_array(path: Path, values: np.ndarray) -> None:
    np.save(buffer := io.BytesIO(), values)
    write_bytes(path, buffer.getvalue())


class WeightStore:
    def __init__(self, folder: str | Path, n_frames: int) -> None:
        self.folder, self.n_frames = Path(folder), n_frames
        self.e_steps = 0
        self.values: np.ndarray = np.ones(n_frames, np.float32)

    def advance(self, values: np.ndarray, write: bool = True) -> None:
        """Only one rank writes. The others keep their copy in memory, and never map its file."""
        self.e_steps, self.values = self.e_steps + 1, values
        if write:
            write_array(self.path(self.e_steps), values)
            self.open(self.e_steps)

    def open(self, e_steps: int) -> "WeightStore":
        if e_steps:
            path = self.path(e_steps)
            try:
                values = np.load(path, mmap_mode="r")
                if values.shape != (self.n_frames,) or not 0 <= values.min() <= values.max() <= 1:
                    raise ValueError(f"it should hold {self.n_frames} values from 0 to 1")
            except (EOFError, OSError, ValueError) as error:
                raise TrainingError(f"{path}: the weight store is missing or damaged ({error})") from error
            self.e_steps, self.values = e_steps, values
        return self

    def take_over(self, folder: Path) -> None:
        """Copy the present E-step's file from another folder, which is left as it is."""
        old = WeightStore(folder, self.n_frames).open(self.e_steps)
        write_bytes(self.path(self.e_steps), old.path(self.e_steps).read_bytes())

    def path(self, e_steps: int) -> Path:
        return self.folder / f"e-step-{e_steps:04d}.npy"
