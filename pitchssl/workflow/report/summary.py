"""What can be said of a trained model without labels."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from pitchssl.audio.checks import AudioError, Channel
from pitchssl.audio.grid import FRAME_RATE, SAMPLE_RATE, hz_to_bins
from pitchssl.audio.loudness import usual_db
from pitchssl.audio.reading import excerpts
from pitchssl.departures.calibration import FEWEST_FRAMES
from pitchssl.departures.sieve import clearest, read_pitch
from pitchssl.networks.cqt import CQT
from pitchssl.networks.settings import FrontEndSettings
from pitchssl.paper.calibration import agreement
from pitchssl.tracker import Tracker
from pitchssl.training.frames import FrameStore
from pitchssl.training.weights import WeightStore

SAMPLED_SECONDS, EXCERPT_SECONDS = 300, 35
QUIET_UNDER_DB, LEAST_QUIET_SHARE = 40, 0.03


def of_training(store: FrameStore, weights: WeightStore, threshold: float) -> dict[str, Any]:
    w = weights.values
    return {
        "seconds": len(store) / FRAME_RATE,
        "power_db": float(np.median([entry.sounding_power_db for entry in store.entries if entry.sounding_frames])),
        "e_steps": weights.e_steps,
        "weights": {
            "low": float((w < 0.2).mean()),
            "high": float((w > 0.8).mean()),
            "kept": float((w > threshold).mean()),
        },
    }


def of_tracker(tracker: Tracker, seconds: dict[Path, float], channel: Channel = None) -> dict[str, Any]:
    """The finished model on the recordings, as users will run it, against the pitch of their clearest frames."""
    cqt, columns = CQT(FrontEndSettings()), []
    for audio in excerpts(seconds, SAMPLED_SECONDS, EXCERPT_SECONDS, channel):
        if len(audio):
            track, levels = tracker.predict(audio, SAMPLE_RATE), cqt(torch.from_numpy(audio).unsqueeze(0))[0]
            columns.append(
                np.stack([track.frequency, track.voiced, track.level, *read_pitch(levels, cqt.settings.gamma)])
            )
    if not columns:
        raise AudioError(f"{next(iter(seconds))}: is shorter than it was in training")
    hz, voiced, level_db, bins, clarity = np.hstack(columns)
    is_quiet = (level_db < usual_db(level_db) - QUIET_UNDER_DB) & np.isfinite(clarity)  # and not digital silence
    errors = hz_to_bins(hz) - clearest(bins, clarity)
    errors = errors[np.isfinite(errors)]
    return {
        "voiced": float(voiced.mean()),
        "voiced_when_quiet": float(voiced[is_quiet].mean()) if is_quiet.mean() > LEAST_QUIET_SHARE else None,
        "pitch_range_hz": np.quantile(hz[voiced > 0], [0.02, 0.98]).tolist() if voiced.any() else None,
        "own_agreement": agreement(errors) if len(errors) >= FEWEST_FRAMES else None,
    }
