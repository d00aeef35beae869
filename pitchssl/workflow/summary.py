"""What can be said of a trained model, mostly without labels."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pitchssl.audio.checks import AudioError, Channel
from pitchssl.audio.grid import FRAME_RATE, SAMPLE_RATE, hz_to_bins
from pitchssl.audio.reading import excerpts
from pitchssl.departures.calibration import FEWEST_FRAMES
from pitchssl.departures.sieve import clearest, read_pitch
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.metrics import Scores, align, score
from pitchssl.evaluation.tables import LabelError
from pitchssl.networks.cqt import CQT
from pitchssl.networks.settings import FrontEndSettings
from pitchssl.paper.calibration import TOLERANCE_BINS, agreement
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.scenes.players import Player
from pitchssl.tracker import Tracker, load_model
from pitchssl.training.checkpoints import read_checkpoint
from pitchssl.training.frames import FrameStore
from pitchssl.training.stages import Stages

SAMPLED_SECONDS, EXCERPT_SECONDS = 300, 35
SURELY_A_REST, SURELY_A_NOTE = 0.05, 0.95  # the bundled model's confidence
ROOMS, ROOM_SECONDS, ROOM_SEED = 12, 12, (0, 0, 1)


def of_training(stages: Stages[Any]) -> dict[str, Any]:
    store, w = stages.store, stages.e_step.weights.values
    is_kept = w > stages.config.voicing.threshold
    return {
        "seconds": len(store) / FRAME_RATE,
        "power_db": float(np.median([entry.sounding_power_db for entry in store.entries if entry.sounding_frames])),
        "restarts": read_checkpoint(stages.run.checkpoint_file)["callbacks"].get("Watchdog", {}).get("restarts", 0),
        "e_steps": stages.e_step.weights.e_steps,
        "weights": {"low": float((w < 0.2).mean()), "high": float((w > 0.8).mean()), "kept": float(is_kept.mean())},
        "kept_of": _kept_of_notes_and_rests(store, is_kept),
    }


def _kept_of_notes_and_rests(store: FrameStore, is_kept: np.ndarray) -> dict[str, float]:
    """Where the training audio happens to have labels. Training never reads them."""
    hz = np.full(len(store), np.nan)
    for entry, start, stop in zip(store.entries, store.starts, store.starts[1:], strict=False):
        with suppress(LabelError, OSError):
            hz[start:stop] = reference_of(entry.audio).on_frames(stop - start)
    kinds = {"notes": hz > 0, "rests": hz == 0}
    return {kind: float(is_kept[frames].mean()) for kind, frames in kinds.items() if frames.any()}


def of_tracker(tracker: Tracker, seconds: dict[Path, float], channel: Channel = None) -> dict[str, Any]:
    """The finished model on the recordings, as users will run it.

    Its pitch is judged where the sieve and the bundled model agree, and its voicing where the latter is sure.
    """
    cqt, bundled, columns = CQT(FrontEndSettings()), load_model(), []
    for audio in filter(len, excerpts(seconds, SAMPLED_SECONDS, EXCERPT_SECONDS, channel)):
        own, other = tracker.predict(audio, SAMPLE_RATE), bundled.predict(audio, SAMPLE_RATE)
        sieved = read_pitch(cqt(torch.from_numpy(audio).unsqueeze(0))[0], cqt.settings.gamma)
        columns.append(np.stack([own.frequency, own.voiced, other.frequency, other.confidence, *sieved]))
    if not columns:
        raise AudioError(f"{next(iter(seconds))}: is shorter than it was in training")
    hz, voiced, other_hz, other_confidence, bins, clarity = np.hstack(columns)
    is_clear = np.abs(hz_to_bins(other_hz) - clearest(bins, clarity)) < TOLERANCE_BINS
    is_rest = (other_confidence < SURELY_A_REST) & np.isfinite(clarity)  # and not digital silence
    is_note = other_confidence > SURELY_A_NOTE
    return {
        "voiced": float(voiced.mean()),
        "rests_voiced": float(voiced[is_rest].mean()) if is_rest.sum() >= FEWEST_FRAMES else None,
        "notes_voiced": float(voiced[is_note].mean()) if is_note.sum() >= FEWEST_FRAMES else None,
        "pitch_range_hz": np.quantile(hz[voiced > 0], [0.02, 0.98]).tolist() if voiced.any() else None,
        "own_agreement": agreement((hz_to_bins(hz) - bins)[is_clear]) if is_clear.sum() >= FEWEST_FRAMES else None,
    }


def in_generated_rooms(tracker: Tracker, power_db: float) -> Scores:
    """Scores on other instruments in fixed rooms, at the level of the training audio."""
    generator, cqt, aligned = (
        SceneGenerator(np.random.default_rng(ROOM_SEED), ROOM_SECONDS),
        CQT(FrontEndSettings()),
        [],
    )
    for _ in range(ROOMS):
        solo = generator.solo(Player(generator.rng))
        audio = generator.room(solo.audio)
        power = float((10 ** (cqt(torch.from_numpy(audio).unsqueeze(0)) / 10)).mean())
        track = tracker.predict(audio * np.sqrt(10 ** (power_db / 10) / power), SAMPLE_RATE)
        aligned.append(align(track.time, solo.f0_hz, track))
    return score(aligned)
