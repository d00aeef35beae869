"""Generated scenes as CQT frames: the training data whose pitch and voicing are known."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import torch
from scipy.ndimage import binary_dilation, distance_transform_edt
from torch import Tensor
from tqdm import tqdm

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, N_BINS, SAMPLE_RATE, hz_to_bins, near_sound
from pitchssl.audio.reading import excerpts
from pitchssl.networks.cqt import CQT, SILENCE_DB
from pitchssl.scenes.generator import MILD_ROOM, SceneGenerator
from pitchssl.scenes.imitation import Imitator
from pitchssl.scenes.phrases import Acoustics, Take
from pitchssl.scenes.signals import at_level
from pitchssl.tracker import Tracker
from pitchssl.training.cache import SILENT_UNDER_DB
from pitchssl.training.frames import FrameStore

SCENE_SECONDS = 16
CHANGING_SHARE = 0.35
HELD_FRAMES = 2
MOST_SECONDS = 900  # of the recordings, to imitate


class GeneratedScenes:
    """`levels` is (scenes, frames, bins); `voiced` and `bins` are (scenes, frames).

    `bins` holds a note's pitch for a moment on either side, so that a track can be interpolated
    at a note's edge, and is NaN in the remaining rests.
    """

    def __init__(self, scenes: Iterable[Take], count: int, cqt: CQT, progress: bool = True) -> None:
        """Reads `count` scenes of one length."""
        bar = tqdm(islice(scenes, count), "Generating scenes", count, leave=False, disable=not progress)
        for index, scene in enumerate(bar):
            if index == 0:
                self.levels = torch.empty(count, len(scene.f0_hz), N_BINS, dtype=torch.float16)
                self.voiced = torch.empty(count, len(scene.f0_hz), dtype=torch.bool)
                self.bins = torch.empty(count, len(scene.f0_hz))
            self.levels[index] = cqt(torch.from_numpy(scene.audio).unsqueeze(0))[0]
            self.voiced[index] = torch.from_numpy(scene.f0_hz > 0)
            self.bins[index] = torch.from_numpy(held_bins(scene.f0_hz))
        bins = self.bins.flatten().numpy()
        moves = np.abs(np.diff(np.nan_to_num(bins, nan=-9), prepend=0)) > 1
        self._pitched = np.flatnonzero(np.isfinite(bins))
        self._changing = np.flatnonzero(np.isfinite(bins) & binary_dilation(moves, iterations=3))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Frames with a pitch. Nearly all errors lie where it changes, so those get a larger share."""
        if not len(self._pitched):
            raise ValueError(f"anchors.scenes is {len(self.bins)}, and none of them holds a note; raise it")
        n_changing = round(count * CHANGING_SHARE) if len(self._changing) else 0
        frames = np.append(rng.choice(self._changing, n_changing), rng.choice(self._pitched, count - n_changing))
        return rng.permutation(frames)

    def patches(self, frames: np.ndarray, offsets: Tensor) -> Tensor:
        """Patches around `frames`, which count through all scenes."""
        length = self.bins.shape[1]
        scene, frame = map(torch.from_numpy, np.divmod(frames, length))
        times = frame.unsqueeze(1) + offsets
        inside = times.clamp(0, length - 1)
        return self.levels[scene.unsqueeze(1), inside].float().masked_fill((inside != times).unsqueeze(2), SILENCE_DB)


def held_bins(f0_hz: np.ndarray) -> np.ndarray:
    """A note's pitch for a moment on either side too, so that a track can be interpolated at its edge."""
    if not f0_hz.any():
        return np.full(len(f0_hz), np.nan)
    distance, (nearest,) = distance_transform_edt(f0_hz == 0, return_indices=True)
    return np.where(distance <= HELD_FRAMES, hz_to_bins(f0_hz[nearest]), np.nan)


def imitator_of(
    tracker: Tracker, store: FrameStore, generator: SceneGenerator, place: Acoustics = MILD_ROOM
) -> Imitator:
    imitator = Imitator(generator, place)
    lengths = {entry.audio: entry.frames / FRAME_RATE for entry in store.entries}
    for audio in excerpts(lengths, MOST_SECONDS, 70, store.channel):
        hops = audio[: len(audio) // HOP_SAMPLES * HOP_SAMPLES].reshape(-1, HOP_SAMPLES)
        audio = hops[near_sound(np.abs(hops).max(1) > 10 ** (SILENT_UNDER_DB / 20))].ravel()
        if len(audio) >= SAMPLE_RATE // 4 and audio.std() > 0:
            levels = tracker.networks.cqt(torch.from_numpy(at_level(audio, 0)).unsqueeze(0))[0, :, :N_BINS].numpy()
            imitator.add_recording(audio, tracker.predict(audio, SAMPLE_RATE, viterbi=True), levels)
    return imitator


def mixed_scenes(imitator: Imitator | None, generator: SceneGenerator, own_share: float) -> Iterator[Take]:
    """Imitations, evenly mixed with scenes of every other kind, so that nothing is forgotten."""
    owed = 0.0
    while True:
        owed += own_share
        if imitator and owed >= 1:
            owed -= 1
            yield imitator.scene()
        else:
            yield generator.any_scene()
