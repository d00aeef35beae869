"""Other trackers behind one call: audio at 16 kHz -> time, Hz, confidence, voiced. `make compare` installs them.

Each keeps its default voicing threshold. Praat and pYIN search 30 to 2,000 Hz.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE
from pitchssl.audio.reading import read_audio
from pitchssl.tracking.track import Track

PIECE_SECONDS = 60  # PESTO and pYIN need a gigabyte for each minute

Columns = tuple[np.ndarray, ...]
Predict = Callable[[np.ndarray], Columns]


def swift() -> Predict:
    from swift_f0 import SwiftF0

    model = SwiftF0(threads=1)

    def predict(audio: np.ndarray) -> Columns:
        result = model.detect(audio, SAMPLE_RATE)
        return result.timestamps, result.pitch_hz, result.confidence, result.confidence >= 0.5

    return predict


def praat() -> Predict:
    import parselmouth

    def predict(audio: np.ndarray) -> Columns:
        pitch = parselmouth.Sound(audio.astype(float), SAMPLE_RATE).to_pitch_ac(
            0.01, pitch_floor=30, pitch_ceiling=2000
        )
        hz = pitch.selected_array["frequency"]
        return pitch.xs(), hz, pitch.selected_array["strength"], hz > 0

    return predict


def pesto() -> Predict:
    import torch

    # PESTO needs torchaudio only to read files, and one built for another torch fails on import.
    sys.modules.setdefault("torchaudio", stand_in := ModuleType("torchaudio"))
    try:
        import pesto
    finally:
        if sys.modules["torchaudio"] is stand_in:
            del sys.modules["torchaudio"]

    model = pesto.load_model("mir-1k_g7", step_size=10.0, sampling_rate=SAMPLE_RATE)

    @torch.no_grad()
    def predict(audio: np.ndarray) -> Columns:
        hz, confidence = (
            column.numpy() for column in model(torch.from_numpy(audio), SAMPLE_RATE, convert_to_freq=True)[:2]
        )
        return np.arange(len(hz)) / FRAME_RATE, hz, confidence, confidence >= 0.5

    return predict


def pyin() -> Predict:
    import librosa

    def predict(audio: np.ndarray) -> Columns:
        hz, voiced, confidence = librosa.pyin(
            audio, fmin=30, fmax=2000, sr=SAMPLE_RATE, hop_length=HOP_SAMPLES, fill_na=None
        )
        return np.arange(len(hz)) / FRAME_RATE, hz, confidence, voiced

    return predict


BASELINES = {"SwiftF0": swift, "Praat": praat, "PESTO": pesto, "pYIN": pyin}
PACKAGES = {"SwiftF0": "swift-f0", "Praat": "praat-parselmouth", "PESTO": "pesto-pitch", "pYIN": "librosa"}


def track_file(predict: Predict, path: Path, channel: Channel = None) -> Track:
    audio = read_audio(path, channel=channel)
    pieces = np.array_split(audio, 1 + len(audio) // (PIECE_SECONDS * SAMPLE_RATE))
    tracked, start = [], 0.0
    for piece in pieces:
        time, *others = predict(piece)
        is_inside = time < len(piece) / SAMPLE_RATE
        tracked.append([start + time[is_inside], *(column[is_inside] for column in others)])
        start += len(piece) / SAMPLE_RATE
    return Track(*map(np.concatenate, zip(*tracked, strict=True)))


def own_track(function: Callable[..., Any], path: Path, channel: Channel = None) -> Track:
    """A researcher's function of (audio, sample_rate) gives a Track; or time, Hz, and perhaps the confidence."""
    result = function(read_audio(path, channel=channel), SAMPLE_RATE)
    if isinstance(result, Track):
        return result.numpy()
    time, hz, *others = map(np.nan_to_num, result)
    confidence = (others[0] if others else 1.0) * (hz > 0)
    return Track(time, np.abs(hz), confidence, confidence > 0.5)
