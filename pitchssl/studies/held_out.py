"""A quarter of an instrument's training audio, set aside so that a sweep can judge its trials."""

from pathlib import Path

import numpy as np
import soundfile

from pitchssl.audio.checks import Channel, channel_number
from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.audio.reading import read_audio
from pitchssl.evaluation.layouts import has_frame_labels
from pitchssl.files import atomic
from pitchssl.hashes import content_digest, short_hash
from pitchssl.locks import locked
from pitchssl.tracker import load_model

EVERY = 4


def held_out(files: list[Path], home: Path, channel: Channel) -> tuple[list[Path], list[Path], str]:
    """The files to train on, those to score on, and whose labels these have. One long file is cut into pieces."""
    held = files[1::EVERY]
    kept = [file for file in files if file not in held]
    if held and all(map(has_frame_labels, held)):
        return kept, held, "with its own labels"
    model = load_model()
    contents = [model.file.data, str(channel).encode(), *(content_digest(file).digest() for file in files)]
    folder = home / "held-out" / short_hash(contents)
    with locked(folder / ".lock"):
        if not held:
            pieces = enumerate(np.array_split(read_audio(files[0], channel=channel), 2 * EVERY))
            return held_out([_written(folder / f"piece-{k}.wav", piece, channel) for k, piece in pieces], home, channel)
        copies = [folder / f"{number}-{file.stem}.wav" for number, file in enumerate(held)]
        for file, copy in zip(held, copies, strict=True):
            if not has_frame_labels(copy):
                _written(copy, read_audio(file, channel=channel), channel)
                model.predict_file(copy, unvoiced="zero").save(copy.with_suffix(".csv"))
    return kept, copies, "model-labelled by the bundled model"


def with_channel(audio: np.ndarray, channel: Channel) -> np.ndarray:
    """For a file that the study will read, which asks every file for the same channel."""
    return audio if channel is None else np.tile(audio[:, None], 1 + channel_number(channel))


def _written(path: Path, audio: np.ndarray, channel: Channel) -> Path:
    if not path.exists():
        with atomic(path) as scratch:
            soundfile.write(scratch, with_channel(audio, channel), SAMPLE_RATE, "FLOAT")
    return path
