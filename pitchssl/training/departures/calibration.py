"""Calibration on the recordings' own clearest frames, and logits that are scaled to follow the pitch between bins."""

import numpy as np
import torch

from pitchssl.config.schema import Config
from pitchssl.data.frames import FrameStore
from pitchssl.networks.cqt import CQT
from pitchssl.networks.pitch import PitchNetwork
from pitchssl.training import calibration as paper
from pitchssl.training.calibration import TOLERANCE_BINS, Calibration, commonest, consensus
from pitchssl.training.departures.sieve import sieve_pitch

LOGIT_SCALES = (1, 0.7, 0.5, 0.35)
FEWEST_FRAMES, MOST_FRAMES = 50, 1000


def calibrated_as(config: Config, network: PitchNetwork, cqt: CQT, store: FrameStore | None) -> Calibration:
    """Generated scenes have already given the pitch more exactly than the recordings could."""
    settings, has_scenes = config.calibration, config.anchors.scenes > 0
    store = store if settings.source == "recordings" and not has_scenes else None
    return calibrate(network, cqt, store, settings.soften and not has_scenes)


def measured_as(config: Config, network: PitchNetwork, cqt: CQT, store: FrameStore | None) -> Calibration:
    return measure(network, cqt, store if config.calibration.source == "recordings" else None)


def calibrate(
    network: PitchNetwork, cqt: CQT, store: FrameStore | None = None, softens: bool | None = None
) -> Calibration:
    """Without a `store`, only the tones are heard, and by default the logits stay as sharp as they are."""
    if softens or (softens is None and store is not None):
        soften(network, cqt)
    calibration = measure(network, cqt, store)
    network.head.shift(-calibration.offset_bins)
    return calibration


def measure(
    network: PitchNetwork, cqt: CQT, store: FrameStore | None = None, sieve_bins: np.ndarray | None = None
) -> Calibration:
    own = None
    if store is not None:
        own = own_offsets(network, store, sieve_pitch(store, cqt.settings.gamma) if sieve_bins is None else sieve_bins)
    return consensus(paper.tone_offsets(network, cqt), own)


@torch.no_grad()
def soften(network: PitchNetwork, cqt: CQT) -> None:
    """The losses reward a sharp peak, which snaps to the bins. Scale the logits to follow the tones between them."""
    kernel, errors = network.head.kernel.clone(), {}
    for scale in LOGIT_SCALES:
        network.head.kernel.copy_(scale * kernel)
        offsets = paper.tone_offsets(network, cqt)
        errors[scale] = np.abs(offsets - commonest(offsets)).clip(max=TOLERANCE_BINS).mean()
    network.head.kernel.copy_(min(errors, key=errors.__getitem__) * kernel)


def own_offsets(network: PitchNetwork, store: FrameStore, sieve_bins: np.ndarray) -> np.ndarray:
    """The same for an even sample of the clear frames."""
    frames = np.flatnonzero(np.isfinite(sieve_bins))
    if len(frames) < FEWEST_FRAMES:
        return np.empty(0)
    frames = frames[:: 1 + len(frames) // MOST_FRAMES]
    return np.asarray(network.estimate_bins(store.patches(frames, network.offsets())) - sieve_bins[frames])
