"""The frames that stand furthest above their recording's background, in the most bins.

In the others, often one partial is all that shows. The losses then teach the network to follow the strongest.
"""

import numpy as np
import torch

from pitchssl.hashes import source_hash
from pitchssl.training.cache import SILENT_UNDER_DB
from pitchssl.training.frames import FrameStore

BLOCK_FRAMES, COUNTED_BINS = 6000, 40


def prominent_frames(store: FrameStore, share: float) -> np.ndarray:
    """The indices of that share of each recording's sounding frames."""

    def height_db(block: np.ndarray) -> torch.Tensor:
        levels = store.patches(block, torch.tensor([0]))[:, 0]
        above_db = (levels - store.background(block[:1])[0]).clamp(min=0).topk(COUNTED_BINS).values.mean(1)
        return above_db.masked_fill(levels.amax(1) <= SILENT_UNDER_DB, -1)

    heights_db = store.derived(f"prominence-{source_hash('departures/prominence')}", height_db, BLOCK_FRAMES)
    recordings = np.split(heights_db, store.starts[1:-1])
    is_chosen = [one >= np.quantile(one[one >= min(one.max(), 0)], 1 - share) for one in recordings]
    chosen = np.flatnonzero(np.concatenate(is_chosen) & (heights_db > 0))
    return chosen if len(chosen) else np.arange(len(store))
