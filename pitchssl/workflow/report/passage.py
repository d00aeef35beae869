"""A stretch of a training file: the paper's figure, and each frame's weight and score beside it."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.checks import AudioError
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE
from pitchssl.audio.reading import read_audio
from pitchssl.evaluation import figures
from pitchssl.evaluation.spectra import picture_levels
from pitchssl.files import write_text
from pitchssl.tracker import Tracker
from pitchssl.tracking.file import ModelFile
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder

LEAD_IN_FRAMES = 2000  # voicing weighs a frame against what came before
LEAD_OUT_FRAMES = 100  # the longest window's half


class Passage:
    """`count` frames of one of the run's recordings, from its frame `first` on."""

    def __init__(self, run: RunFolder, recording: dict[str, Any], first: int, count: int) -> None:
        config, lead_in = run.config(), min(first, LEAD_IN_FRAMES)
        self.path, self.start = Path(recording["path"]), first / FRAME_RATE
        seconds = (lead_in + count + LEAD_OUT_FRAMES) / FRAME_RATE
        heard = read_audio(self.path, (first - lead_in) / FRAME_RATE, seconds, config.data.channel)
        self.audio = heard[lead_in * HOP_SAMPLES :][: (count - 1) * HOP_SAMPLES]
        if len(self.audio) == 0:
            raise AudioError(f"{self.path}: is shorter than it was in training")
        count = min(1 + len(self.audio) // HOP_SAMPLES, recording["frames"] - first)
        frames = slice(recording["first_frame"] + first, recording["first_frame"] + first + count)
        self.weights = run.weights(run.summary()["e_steps"]).values[frames]
        self.scores = np.load(run.frame_scores_file, "r")[frames] if run.frame_scores_file.exists() else None
        self.track = Tracker(ModelFile.read(run.path)).predict(heard, SAMPLE_RATE).excerpt(lead_in, count)
        step = 1 + count // figures.MOST_COLUMNS
        self.levels = picture_levels([heard], step, config.front_end.gamma)[lead_in // step :][: -(-count // step)]

    def figure(self) -> figures.Figure:
        return figures.track_figure(self.levels, self.track, self.path.name, self.weights, self.start)

    def csv(self) -> str:
        scores = [""] * len(self.weights) if self.scores is None else [f"{one:.4f}" for one in self.scores]
        columns = (self.start + self.track.time, self.weights, scores, self.track.frequency, self.track.confidence)
        rows = ("{:.2f},{:.4f},{},{:.3f},{:.4f}\n".format(*row) for row in zip(*columns, strict=True))
        return "time,weight,score,frequency,confidence\n" + "".join(rows)


def write_passage(run: RunFolder, wanted: str) -> Path:
    """`wanted` is FILE:FROM-TO, in seconds. Returns the figure's path; the CSV and a PDF lie beside it."""
    if not (found := re.fullmatch(r"(.+):(\d+\.?\d*)-(\d+\.?\d*)", wanted, re.DOTALL)):
        raise ValueError(f"--passage {wanted}: give a training file and seconds, as in take.wav:10-20")
    recording = _recording(run, Path(found[1]))
    if not run.finished:
        raise TrainingError(f"{run.path}: the run has not finished; its train command resumes it")
    first, last = (round(float(seconds) * FRAME_RATE) for seconds in found.groups()[1:])
    if not first < min(last, recording["frames"] - 1):
        seconds = (recording["frames"] - 1) / FRAME_RATE
        raise ValueError(f"--passage {wanted}: must start before it ends, and within the file's {seconds:g} s")
    passage = Passage(run, recording, first, min(last + 1, recording["frames"]) - first)
    is_only = sum(path.stem == passage.path.stem for path in run.audio_files()) == 1
    name = passage.path.stem if is_only else f"{passage.path.stem}-{recording['key'][:6]}"
    stem = run.figures / f"passage-{name}-{first / FRAME_RATE:g}-{last / FRAME_RATE:g}"
    for suffix in (".png", ".pdf"):
        figures.save(passage.figure(), Path(f"{stem}{suffix}"))
    write_text(Path(f"{stem}.csv"), passage.csv())
    if passage.scores is None:
        print("The `score` column is empty: this run kept no scores of an E-step.")
    return Path(f"{stem}.png")


def _recording(run: RunFolder, file: Path) -> dict[str, Any]:
    """By its path, or by the end of it. It must still be the audio that the run learnt from."""
    record = run.record()
    matches = [one for one in record["recordings"] if os.path.realpath(one["path"]) == os.path.realpath(file)]
    matches = matches or [
        one for one in record["recordings"] if Path(one["path"]).parts[-len(file.parts) :] == file.parts
    ]
    if len(matches) != 1:
        names = ", ".join(one["path"] for one in (matches or record["recordings"])[:5])
        raise ValueError(f"{file}: names {len(matches)} of the run's training files, which include {names}")
    if run.keys_of([Path(matches[0]["path"])]) != [matches[0]["key"]]:
        raise AudioError(f"{matches[0]['path']}: has changed since the run learnt from it")
    return dict(matches[0])
