"""The Callback that scores labelled audio after each E-step. Training never learns from it."""

from pathlib import Path
from typing import Any

import lightning as L
import numpy as np

from pitchssl.audio.grid import FRAME_RATE, bins_to_hz
from pitchssl.data.cache import cache_folder, cached_frames
from pitchssl.data.frames import FrameStore
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.metrics import align, score
from pitchssl.networks.cqt import CQT
from pitchssl.networks.pitch import evaluating
from pitchssl.tracking.track import Track
from pitchssl.training import reweighting
from pitchssl.training.e_step import EStep, log_now

METRICS = ("RPA", "RCA", "pitch_F1")


class Validation(L.Callback):
    """Place it after the E-step. With EM off, it scores at the same epochs."""

    def __init__(self, files: list[Path], e_step: EStep, cqt: CQT) -> None:
        self.e_step, self.cqt, data = e_step, cqt, e_step.config.data
        self.references = [reference_of(file, data.channel) for file in files]
        folder = cache_folder(data.cache_dir)
        self.store = FrameStore([cached_frames(one.audio, cqt, folder, one.channel) for one in self.references])

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        if not trainer.is_global_zero or not self.e_step.is_due(trainer):
            return
        with evaluating(pl_module):
            bins, confidence = self.estimates(trainer, pl_module)
        parts = (np.split(column, self.store.starts[1:-1]) for column in (bins_to_hz(bins), confidence))
        tracks = (Track(np.arange(len(hz)) / FRAME_RATE, hz, p, p > 0.5) for hz, p in zip(*parts, strict=True))
        scores = score(
            align(*one.until(track.time[-1]), track) for one, track in zip(self.references, tracks, strict=True)
        )
        log_now(trainer, {f"validation/{name}": value for name in METRICS if (value := scores[name]) is not None})

    def estimates(self, trainer: L.Trainer, module: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's pitch as a fractional bin, and its probability of voicing."""
        return self._pitch(module), self._voicing(trainer, module)

    def _pitch(self, module: Any) -> np.ndarray:
        """Calibrated as the finished model will be."""
        network, e_step = module.network, self.e_step
        bins = [
            network.estimate_bins(self.store.patches(block, network.offsets())) for block in self.store.blocks(1024)
        ]
        return np.concatenate(bins) - e_step.parts.measure(network, self.cqt, e_step.store).offset_bins

    def _voicing(self, trainer: L.Trainer, module: Any) -> np.ndarray:
        """There is no classifier yet, so these are the pseudo-labels that the E-steps so far would give."""
        config = self.e_step.config
        if not config.em.enabled:
            return np.ones(len(self.store))
        scorer = EStep(self.store, self.e_step.weights, config)
        starts = range(0, len(self.store), scorer.chunk_frames(module.device))
        scores = np.concatenate([scorer.score_chunk(module.network, start, module.device).cpu() for start in starts])
        total = reweighting.total_step(*self.e_step.progress(trainer), config.em, scorer.parts.annealing)
        return (scorer.updated(np.ones_like(scores), scores, total) > config.voicing.threshold) * 1.0
