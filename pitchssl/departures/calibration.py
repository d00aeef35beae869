"""Calibration on the recordings' own clearest frames, and logits that are scaled to follow the pitch between bins."""

import numpy as np
import torch

from pitchssl.config.schema import CalibrationSettings
from pitchssl.departures.sieve import sieve_pitch
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.paper import calibration as paper
from pitchssl.paper.calibration import TOLERANCE_BINS, Calibration, commonest
from pitchssl.training.frames import FrameStore

LOGIT_SCALES = (1, 0.7, 0.5, 0.35)
FEWEST_FRAMES, MOST_FRAMES = 50, 1000


def calibrate_as(
    settings: CalibrationSettings, network: PitchNetwork, cqt: CQT, store: FrameStore | None
) -> Calibration:
    return calibrate(network, cqt, store if settings.source == "recordings" else None, settings.soften)


def calibrate(
    network: PitchNetwork, cqt: CQT, store: FrameStore | None = None, softens: bool | None = None
) -> Calibration:
    """Without a `store`, only the tones are heard, and by default the logits stay as sharp as they are."""
    if softens or (softens is None and store is not None):
        soften(network, cqt)
    offsets = np.empty(0) if store is None else own_offsets(network, store, cqt.settings.gamma)
    return (
        paper.shifted_by(commonest(offsets), network, cqt) if len(offsets) else paper.calibrate_on_tones(network, cqt)
    )


@torch.no_grad()
def soften(network: PitchNetwork, cqt: CQT) -> None:
    """The losses reward a sharp peak, which snaps to the bins. Scale the logits to follow the tones between them."""
    kernel, errors = network.head.kernel.clone(), {}
    for scale in LOGIT_SCALES:
        network.head.kernel.copy_(scale * kernel)
        offsets = paper.tone_offsets(network, cqt)
        errors[scale] = np.abs(offsets - commonest(offsets)).clip(max=TOLERANCE_BINS).mean()
    network.head.kernel.copy_(min(errors, key=errors.__getitem__) * kernel)


def own_offsets(network: PitchNetwork, store: FrameStore, gamma: float) -> np.ndarray:
    """How many bins too high the network hears an even sample of the clear frames; none if they are too few."""
    sieve_bins = sieve_pitch(store, gamma)
    frames = np.flatnonzero(np.isfinite(sieve_bins))
    if len(frames) < FEWEST_FRAMES:
        return np.empty(0)
    frames = frames[:: 1 + len(frames) // MOST_FRAMES]
    return np.asarray(network.estimate_bins(store.patches(frames, network.offsets())) - sieve_bins[frames])
