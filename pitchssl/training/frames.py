"""All the training frames behind one index: the recordings in order, and time within each."""

import zipfile
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from pitchssl.audio.checks import AudioError, Channel
from pitchssl.audio.grid import FRAME_RATE, N_BINS, near_sound
from pitchssl.audio.loudness import usual_db
from pitchssl.files import atomic
from pitchssl.networks.cqt import CQT, SILENCE_DB
from pitchssl.training.cache import SILENT_UNDER_DB, Entry, cache_folder, cached_frames

LEAST_SECONDS = 5
BACKGROUND_QUANTILE, BACKGROUND_FRAMES = 0.3, 2000
USUAL_FRAMES = 20_000


class FrameStore:
    def __init__(self, entries: list[Entry], lengths: list[int] | None = None, channel: Channel = None) -> None:
        self.entries, self.channel = entries, channel
        self.starts = np.cumsum([0, *(lengths or (entry.frames for entry in entries))])
        self._power_db = torch.tensor([entry.sounding_power_db for entry in entries])

    @classmethod
    def of(
        cls, files: list[Path], cqt: CQT, cache_dir: str | None = None, progress: bool = True, channel: Channel = None
    ) -> "FrameStore":
        folder = cache_folder(cache_dir)
        bar = tqdm(files, desc="Caching frames", disable=not progress, leave=False)
        entries = [cached_frames(file, cqt, folder, channel) for file in bar]
        seconds = sum(entry.sounding_frames for entry in entries) / FRAME_RATE
        source = f"{files[0]}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        if seconds == 0:
            raise AudioError(f"{source}: the audio is all silent")
        if seconds < LEAST_SECONDS:
            raise AudioError(
                f"{source}: too little audio: {seconds:.1f} s of sound, where training needs "
                f"{LEAST_SECONDS} s and does best with ten minutes"
            )
        return cls(entries, channel=channel)

    def cut_to(self, lengths: list[int]) -> "FrameStore":
        """With so many frames of each recording, as a run counted them when it began. Missing ones are silent."""
        return FrameStore(self.entries, lengths, self.channel)

    def __len__(self) -> int:
        return int(self.starts[-1])

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """The recording that each frame belongs to."""
        return np.searchsorted(self.starts, indices, side="right") - 1

    def recording_power_db(self, indices: np.ndarray) -> Tensor:
        return self._power_db[self.owners(indices)]

    def usual_peak_db(self) -> float:
        """The level of the strongest partial in a typical note, over all recordings."""
        return usual_db(self.levels(self.clips(1, USUAL_FRAMES).T)[0].amax(1).numpy())

    def background(self, indices: np.ndarray) -> Tensor:
        """(indices, 1, bins) in dB: the steady sound of each frame's recording."""
        return torch.stack([_background(self.entries[owner]) for owner in self.owners(indices)]).unsqueeze(1)

    def patches(self, indices: np.ndarray, offsets: Tensor) -> Tensor:
        """(indices, offsets, bins) in dB. Beyond a recording's ends lies silence, not its neighbour."""
        patches = np.empty((len(indices), len(offsets), self.entries[0].width), np.float16)
        owners = self.owners(indices)
        for owner in np.unique(owners):
            entry, chosen = self.entries[owner], owners == owner
            times = (indices[chosen] - self.starts[owner])[:, None] + offsets.numpy()
            inside = times.clip(0, entry.frames - 1)
            levels = _mapped(entry)[inside]
            levels[inside != times] = SILENCE_DB
            patches[chosen] = levels
        return torch.from_numpy(patches).float()

    def blocks(self, most_frames: int) -> Iterator[np.ndarray]:
        """The indices of all frames, in runs that each lie within one recording."""
        for start, stop in pairwise(self.starts):
            yield from np.array_split(np.arange(start, stop), -(-(stop - start) // most_frames))

    def derived(self, name: str, compute: Callable[[np.ndarray], Any], most_frames: int) -> np.ndarray:
        """`compute` of each block, joined on the last axis. It is cached beside the frames, so that resuming is quick.

        `name` must say all else that it depends on.
        """
        parts = []
        for owner, blocks in groupby(self.blocks(most_frames), lambda block: self.owners(block[:1])[0]):
            count = self.starts[owner + 1] - self.starts[owner]
            file = self.entries[owner].frames_file.with_suffix(f".{name}-{count}.npz")
            try:
                with np.load(file) as kept:
                    parts.append(kept["values"])
            except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):  # its CRC-32 shows damage
                parts.append(np.concatenate([*map(compute, blocks)], axis=-1))
                with atomic(file) as scratch, scratch.open("wb") as stream:
                    np.savez(stream, values=parts[-1])
        return np.concatenate(parts, axis=-1)

    def clips(self, length: int, most: int) -> np.ndarray:
        """Indices, (clips, frames), of evenly spread runs. They cover all frames if `most` allows."""
        return _spread(len(self), length, most)

    def sounding_clips(self, length: int, most: int) -> np.ndarray:
        """Like `clips`, but passing over long digital silences, which say nothing of the player or the room."""
        is_sounding = [_mapped(entry)[:, :N_BINS].max(1) > SILENT_UNDER_DB for entry in self.entries]
        lengths = zip(is_sounding, np.diff(self.starts), strict=True)
        kept = np.flatnonzero(near_sound(np.concatenate([np.resize(one, length) for one, length in lengths])))
        return kept[_spread(len(kept), length, most)]

    def levels(self, indices: np.ndarray) -> Tensor:
        """Single frames, for indices of any shape, as float16."""
        rows = [self.patches(row, torch.tensor([0])).half() for row in indices.reshape(-1, indices.shape[-1])]
        return torch.stack(rows).view(*indices.shape, -1)


def _spread(total: int, length: int, most: int) -> np.ndarray:
    length = min(length, total)
    starts = np.linspace(0, total - length, min(most, -(-total // length))).astype(int)
    return starts[:, None] + np.arange(length)


@lru_cache(maxsize=200)  # each map holds a file descriptor
def _mapped(entry: Entry) -> np.ndarray:
    return np.asarray(np.memmap(entry.frames_file, "<f2", "r", shape=(entry.frames, entry.width)))


@cache
def _background(entry: Entry) -> Tensor:
    levels = _mapped(entry)[:: 1 + entry.frames // BACKGROUND_FRAMES].astype(np.float32)
    sounding = levels[levels.max(1) > SILENT_UNDER_DB]
    return torch.from_numpy(np.quantile(sounding if len(sounding) else levels, BACKGROUND_QUANTILE, axis=0)).float()
