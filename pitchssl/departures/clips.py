"""Examples for the voicing stage as whole clips, for classifiers that hear context and for clips that are changed."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pitchssl.audio.grid import FRAME_RATE
from pitchssl.config.schema import Config
from pitchssl.departures.generated_scenes import GeneratedScenes
from pitchssl.departures.noisier import could_hide_a_note, noisier
from pitchssl.networks.framewise.networks import FramewiseNetworks
from pitchssl.networks.framewise.pitch import LOW_LATENCY_EVERY
from pitchssl.networks.framewise.voicing import FrameVoicing
from pitchssl.paper.voicing_module import Examples
from pitchssl.training.batches import Batch
from pitchssl.training.frames import FrameStore
from pitchssl.training.weights import WeightStore

CLIP_SECONDS = 16
CLIP_FRAMES = 1 + CLIP_SECONDS * FRAME_RATE
WINDOWS, WINDOW_FRAMES = 16, 320  # a batch is so many stretches of the clips


@dataclass
class Clips(Examples):
    """Described clips with a label and an importance for each frame, both (clips, frames)."""

    described: Tensor
    labels: Tensor
    importance: Tensor

    @classmethod
    def of_scenes(cls, networks: FramewiseNetworks, anchors: GeneratedScenes) -> "Clips":
        return cls(describe(networks, anchors.levels), anchors.voiced, torch.ones_like(anchors.voiced))

    def batch(self, rng: np.random.Generator, count: int = WINDOWS) -> Batch:
        n_clips, n_frames = self.labels.shape
        length = min(WINDOW_FRAMES, n_frames)
        clips = torch.from_numpy(rng.integers(n_clips, size=(count, 1)))
        # Drawn past the ends and clamped, or a recording's first and last frames would be rare.
        starts = torch.from_numpy(rng.integers(-length // 2, n_frames - length // 2, (count, 1)))
        starts = starts.clamp(0, n_frames - length)
        frames = starts + torch.arange(length)
        with_context = starts + torch.arange(length + self.described.shape[1] - n_frames)
        return {
            "described": self.described[clips, with_context].float(),
            "labels": self.labels[clips, frames].float(),
            "importance": self.importance[clips, frames].float(),
        }


def pseudo_labelled(networks: FramewiseNetworks, store: FrameStore, weights: WeightStore, config: Config) -> Clips:
    settings = config.voicing
    indices = clip_indices(store, config)[: None if weights.e_steps else 1]  # else all are voiced
    labels = torch.from_numpy(weights.values[indices] > settings.threshold)
    levels = store.levels(indices)
    counts = ~could_hide_a_note(levels, labels, settings.masking_db)
    levels = noisier(levels, labels, settings.noisier_share, seed=0)
    gains = np.random.default_rng(config.seed).uniform(-1, 1, (*labels.shape, 1))
    levels += torch.from_numpy(gains * networks.voicing.level_range_db).half()
    return Clips(describe(networks, levels), labels, counts.float())


def clip_indices(store: FrameStore, config: Config) -> np.ndarray:
    minutes = config.voicing.most_minutes
    return store.clips(CLIP_FRAMES, math.ceil(minutes * 60 / CLIP_SECONDS) if minutes else len(store))


@torch.no_grad()
def describe(networks: FramewiseNetworks, clips: Tensor) -> Tensor:
    """What the classifier reads of (clips, frames, bins). The pitch network runs once, here."""
    described = torch.empty(0)
    for index, clip in enumerate(clips):
        if isinstance(networks.voicing, FrameVoicing):
            one = networks.voicing.of_levels(clip.float().to(networks.device))
        else:
            one = networks.observe_whole(clip, low_latency=index % LOW_LATENCY_EVERY == 1)[1]
        if index == 0:
            described = torch.empty(len(clips), *one.shape, dtype=torch.float16)
        described[index] = one
    return described
