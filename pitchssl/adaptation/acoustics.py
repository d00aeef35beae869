"""What the recordings say of their place."""

import numpy as np
import torch

from pitchssl.adaptation.sequences import CHUNK_FRAMES, acoustics_of
from pitchssl.networks.memory import Memory
from pitchssl.networks.temporal.networks import TemporalNetworks
from pitchssl.scenes.phrases import Acoustics
from pitchssl.training.frames import FrameStore

SURVEY_CLIPS, SURVEY_FRAMES = 24, 12 * CHUNK_FRAMES


@torch.no_grad()
def estimate_acoustics(networks: TemporalNetworks, store: FrameStore) -> Acoustics:
    """The networks estimate the place as they listen. This is the median of what they think after some seconds."""
    levels = store.levels(store.sounding_clips(SURVEY_FRAMES, SURVEY_CLIPS))
    memory = Memory()
    facts = []
    for chunk in levels[:, : levels.shape[1] // CHUNK_FRAMES * CHUNK_FRAMES].split(CHUNK_FRAMES, dim=1):
        memory = Memory(memory.state)
        facts.append(networks(chunk.float().to(networks.device), memory).place)
    return acoustics_of(np.median(torch.cat(facts[len(facts) // 3 :], dim=2).cpu().numpy(), axis=(0, 2)))


def usual_peak_db(store: FrameStore) -> float:
    """The level of the strongest partial in a typical passage."""
    return float(store.levels(store.sounding_clips(SURVEY_FRAMES, SURVEY_CLIPS)).amax((1, 2)).median())
