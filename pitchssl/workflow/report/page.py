"""RUN/report.html: one page that opens offline, and its figures as files."""

from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.checks import AudioError
from pitchssl.audio.grid import FRAME_RATE, SAMPLE_RATE
from pitchssl.audio.reading import read_audio
from pitchssl.evaluation import figures
from pitchssl.evaluation.metrics import METRICS, TITLES, format_score
from pitchssl.evaluation.spectra import picture_levels
from pitchssl.files import write_text
from pitchssl.paper.synthesis.resynthesis import resynthesise
from pitchssl.tracker import Tracker, load_model
from pitchssl.tracking.file import ModelFile
from pitchssl.training.corpora import data_in_words
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves
from pitchssl.training.settings import recipe_in_words
from pitchssl.workflow.report.differences import add_differences
from pitchssl.workflow.report.media import Media, render_page
from pitchssl.workflow.report.passage import Passage
from pitchssl.workflow.verdict import findings, headline

EXCERPT_FRAMES = 600
RESYNTHESIS_STEPS = 40
CURVES = {
    "loss/equivariance": "Equivariance loss",
    "loss/invariance": "Invariance loss",
    "loss/sce": "SCE loss",
    "loss/periodicity": "Periodicity loss",
    "loss/extra": "Extra loss",
    "loss/anchor": "Anchor loss",
    "loss/voicing": "Voicing loss",
    "em/lambda": "λ of each E-step",
    "health/agreement": "Agreement on clear frames",
    "validation/RPA": "Validation RPA",
    "validation/pitch_F1": "Validation pitch F1",
}


def write_report(run: RunFolder) -> None:
    config, summary, scores = run.config(), run.summary(), run.scores()
    weights, media = run.weights(summary["e_steps"]).values, Media(run.figures)
    media.add_figure("weights", figures.weight_histogram(weights, config.voicing.threshold))
    logged = read_curves(run)
    if curves := {title: logged[name] for name, title in CURVES.items() if name in logged}:
        media.add_figure("curves", figures.curves_figure(curves))
    missing_audio, differences = "", None
    try:
        if run.finished:
            _add_excerpt(media, run, weights, scores.get("test_audio", []))
        if run.finished and run.start_file.exists():
            models = load_model(run.start_file), Tracker(ModelFile.read(run.path))
            differences = add_differences(media, *models, run.audio_seconds(), config.data.channel)
    except AudioError as error:
        missing_audio = str(error)
    splits = {split: [*map(Path, scores.get(f"{split}_audio", []))] for split in ("test", "validation")}
    page = render_page(
        "report.html.j2",
        run=run,
        config=config,
        summary=summary,
        recipe=recipe_in_words(config),
        data={split: data_in_words(files) for split, files in (splits | {"train": run.audio_files()}).items() if files},
        headline=headline(summary, config),
        findings=findings(summary, config),
        media=media.urls,
        missing_audio=missing_audio,
        differences=differences,
        scores=scores,
        metrics={metric: TITLES.get(metric, metric) for metric in METRICS},
        format_score=format_score,
    )
    write_text(run.report_file, page)


def _add_excerpt(media: Media, run: RunFolder, weights: np.ndarray, test_audio: list[str]) -> None:
    def twin(recording: dict[str, Any]) -> Path | None:
        name = f"{Path(recording['path']).stem}.RESYN.wav"
        return next((path for path in map(Path, test_audio) if path.name == name and path.exists()), None)

    def own_weights(recording: dict[str, Any]) -> np.ndarray:
        return weights[recording["first_frame"] :][: recording["frames"]]

    # Where the weights vary most, there are clear notes and clear rests.
    recording = max(run.record()["recordings"], key=lambda one: (twin(one) is not None, own_weights(one).var()))
    passage = Passage(run, recording, _telling_start(own_weights(recording)), EXCERPT_FRAMES + 1)
    audio, start = passage.audio, passage.start
    again = np.concatenate(list(resynthesise([audio], passage.track, RESYNTHESIS_STEPS)))[: len(audio)]

    def levels(sound: np.ndarray) -> np.ndarray:
        return picture_levels([sound])

    media.add_figure("track", passage.figure())
    media.add_figure(
        "resynthesis", figures.comparison_figure({"Target": levels(audio), "Resynthesis": levels(again)}, start)
    )
    if synthetic := twin(recording):
        panels = {
            "MedleyDB": levels(audio),
            "MDB-stem-synth": levels(read_audio(synthetic, start, len(audio) / SAMPLE_RATE)),
        }
        media.add_figure("stems", figures.comparison_figure(panels, start))
    media.add_sounds({"original": audio, "again": again})


def _telling_start(weights: np.ndarray) -> int:
    """The first frame of an excerpt that is mostly notes, with some rests."""
    if len(weights) <= EXCERPT_FRAMES:
        return 0
    sums = np.cumsum(weights, dtype=float)
    means = (sums[EXCERPT_FRAMES:] - sums[:-EXCERPT_FRAMES]) / EXCERPT_FRAMES
    return int(np.abs(means[::FRAME_RATE] - 0.7).argmin()) * FRAME_RATE
