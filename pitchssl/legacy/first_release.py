"""The first release's functions whose arguments have changed since, in terms of today's."""

from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_optimizer import SOAP
from scipy.signal import oaconvolve
from torch import Tensor

from pitchssl.audio.grid import FRAME_RATE, N_BINS
from pitchssl.audio.reading import AudioFile
from pitchssl.config.schema import Config
from pitchssl.networks.cqt import CQT
from pitchssl.networks.framewise import SOUND_FLOOR_DB
from pitchssl.networks.peaks import refine
from pitchssl.report import figures
from pitchssl.runs.starting import starting_file, starting_networks, with_model_defaults
from pitchssl.scenes import machines, noises, rooms
from pitchssl.scenes.draws import Rng
from pitchssl.scenes.phrases import Take
from pitchssl.scenes.tones import plain_tones
from pitchssl.tracking import export, finishing, outputs
from pitchssl.tracking.track import Track
from pitchssl.tracking.tracker import Tracker

soap = partial(SOAP, max_precondition_dim=200, precondition_frequency=20)


def starting_model(config: Config) -> Tracker:
    return Tracker(starting_networks(with_model_defaults(config), starting_file(config)))


def write_track(track: Track, path: Path, audio: Path | None = None, cqt: CQT | None = None) -> None:
    if path.suffix == ".png" and audio:
        figures.draw_track(track.numpy(), path, audio)
    else:
        outputs.write_track(track.numpy(), path)


def overview_levels(path: Path, cqt: CQT) -> np.ndarray:
    levels = torch.cat(list(cqt.in_blocks(AudioFile(path).blocks_at_16k())))[:, :N_BINS].numpy()
    return levels[:: 1 + (len(levels) - 1) // figures.MOST_COLUMNS]


def export_onnx(networks: Any, path: str | Path) -> None:
    export.export_onnx(networks if isinstance(networks, Tracker) else Tracker(networks), path)


def best_peak(probabilities: Tensor, low: int = 0, high: int = N_BINS) -> tuple[Tensor, Tensor]:
    return refine(probabilities, low + probabilities[..., low:high].argmax(-1, keepdim=True))


def has_sound(levels: Tensor) -> Tensor:
    return (levels.amax(-1, keepdim=True) > SOUND_FLOOR_DB).float()


def make_track(columns: Tensor, frames: Tensor, hop_samples: int = 1, sample_rate: int = FRAME_RATE) -> Track:
    frequency, confidence, *loudness = columns.T.contiguous()
    return Track((frames * hop_samples).double() / sample_rate, frequency, confidence, confidence > 0.5, *loudness)


def regrid(columns: Tensor, frames: Tensor, hop_samples: int, sample_rate: int) -> Tensor:
    named = dict(zip(("frequency", "confidence", "loudness"), columns.T.cpu().numpy(), strict=False))
    regridded = finishing.regrid(named, frames.cpu().numpy(), Fraction(sample_rate, hop_samples))
    return columns.new_tensor(np.stack(list(regridded.values()), axis=1))


def reverberation(rng: Rng, sound: np.ndarray, rt60_seconds: float) -> np.ndarray:
    return oaconvolve(sound, rooms.reflections(rng, rt60_seconds))[: len(sound)]


def hum(rng: Rng, n_samples: int) -> np.ndarray:
    return machines.hum(rng, n_samples)


def knocks(rng: Rng, n_samples: int) -> np.ndarray:
    return noises.knocks(rng, n_samples)


def hiss(rng: Rng, n_samples: int) -> np.ndarray:
    return noises.hiss(rng, n_samples)


def plain_tone(rng: Rng, seconds: float) -> Take:
    return plain_tones(rng, seconds)
