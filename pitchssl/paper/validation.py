"""The Callback that scores labelled audio after each E-step. Training never learns from it."""

from pathlib import Path
from typing import Any

import lightning as L
import numpy as np

from pitchssl.audio.grid import FRAME_RATE, bins_to_hz
from pitchssl.evaluation.metrics import align, score
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise.pitch import evaluating
from pitchssl.paper import reweighting
from pitchssl.paper.data_module import labelled_frames
from pitchssl.paper.e_step import EStep, frame_scores, updated
from pitchssl.tracking.track import Track
from pitchssl.training.logs import log_now

METRICS = ("RPA", "RCA", "pitch_F1")


class Validation(L.Callback):
    """Place it after the E-step. With EM off, it scores at the same epochs."""

    def __init__(self, files: list[Path], e_step: EStep, cqt: CQT) -> None:
        self.e_step = e_step
        self.store, self.hz = labelled_frames(files, cqt, e_step.config.data)

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        if not trainer.is_global_zero or not self.e_step.is_due(trainer):
            return
        with evaluating(pl_module):
            bins, confidence = self.estimates(trainer, pl_module)
        time = np.arange(len(bins)) / FRAME_RATE
        scores = score([align(time, self.hz, Track(time, bins_to_hz(bins), confidence, confidence > 0.5))])
        log_now(trainer, {f"validation/{name}": value for name in METRICS if (value := scores[name]) is not None})

    def estimates(self, trainer: L.Trainer, module: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's pitch as a fractional bin, and its probability of voicing."""
        network = module.calibrated(self.e_step.store)
        bins = [
            network.estimate_bins(self.store.patches(block, network.offsets())) for block in self.store.blocks(1024)
        ]
        return np.concatenate(bins), self._voicing(trainer, module)

    def _voicing(self, trainer: L.Trainer, module: Any) -> np.ndarray:
        """There is no classifier yet, so these are the pseudo-labels that the E-steps so far would give."""
        config = self.e_step.config
        if not config.em.enabled:
            return np.ones(len(self.store))
        scores = frame_scores(module, self.store, self.e_step.weights.e_steps).cpu().numpy()
        total = reweighting.total_step(*self.e_step.progress(trainer), config.em, module.parts.annealing)
        return (updated(np.ones_like(scores), scores, total, self.store, module.parts) > config.voicing.threshold) * 1.0
