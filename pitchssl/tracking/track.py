"""The result of tracking."""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from pitchssl.audio.arrays import is_tensor, to_numpy
from pitchssl.tracking.notes import Notes, find_notes
from pitchssl.tracking.options import NoteKeywords


@dataclass(frozen=True, eq=False)
class Track:
    """One value a frame: NumPy arrays, or tensors on the model's device if the audio was a tensor."""

    time: Any  # seconds, float64
    frequency: Any  # Hz; by default the best guess even where unvoiced
    confidence: Any  # the probability of voicing
    voiced: Any  # confidence > threshold
    loudness: Any = None  # A-weighted dB, on request
    level: Any = None  # unweighted dBFS, which the gate and the notes read
    activations: Any = None  # (frames, bins): the probabilities over pitch bins, on request
    bin_frequencies: Any = None  # (bins,): their Hz
    onset: Any = None  # the probability that a note begins, from the models that have learnt it
    flux: Any = None  # from the others: the spectral flux in dB, which stands in for it
    certainty: Any = None  # the probability that the pitch is within 50 cents, if the frame is voiced

    def __len__(self) -> int:
        return len(self.time)

    def numpy(self) -> "Track":
        return type(self)(*(to_numpy(value) if is_tensor(value) else value for value in vars(self).values()))

    def to(self, device: Any) -> "Track":
        """As tensors. Apple's GPUs have no float64, so there `time` stays on the CPU."""
        torch = sys.modules.get("torch") or __import__("torch")
        time, *others = (None if value is None else torch.as_tensor(value) for value in vars(self).values())
        time = time if time is None or torch.device(device).type == "mps" else time.to(device)
        return type(self)(time, *(None if value is None else value.to(device) for value in others))

    def excerpt(self, first: int, count: int) -> "Track":
        """Those frames, with time starting again at 0."""
        columns = {name: one[first : first + count] for name, one in vars(self).items() if one is not None}
        return Track(**columns | {"time": columns["time"] - self.time[first], "bin_frequencies": self.bin_frequencies})

    def notes(self, **options: Unpack[NoteKeywords]) -> Notes:
        """`NoteOptions` explains the keywords."""
        track = self.numpy()
        notes = find_notes(track.time, track.frequency, track.voiced, track.level, track.onset, track.flux, **options)
        notes.track = track
        return notes

    def save(self, path: str | Path, certainty: bool = False) -> None:
        """As `.npz`, which keeps everything; `.csv`, with `certainty` on request; or `.npy`, the Hz alone."""
        from pitchssl.tracking.outputs import write_frames

        write_frames(self.numpy(), Path(path), certainty)


class Part(Track):
    """The frames that one push of a stream gives."""

    def notes(self, **options: Unpack[NoteKeywords]) -> Notes:
        warnings.warn("part.notes() cuts notes at the part's edges; stream.notes() gives whole ones", stacklevel=2)
        return super().notes(**options)
