"""Rows of settings and baselines, over seeds, as one table. The ladder, the ablation, places and sweeps all use it."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

from pitchssl.config.reading import ConfigError, flatten, read_yaml
from pitchssl.evaluation import figures
from pitchssl.evaluation.metrics import Scores
from pitchssl.evaluation.scoring import evaluate, scoring_hash
from pitchssl.files import write_json
from pitchssl.hashes import package_hash, short_hash
from pitchssl.studies.baselines import BASELINES, PACKAGES, track_file
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Spread, Table
from pitchssl.tracker import load_model
from pitchssl.tracking.file import ModelFile
from pitchssl.training.corpora import instrument_key
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder, read_json
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import AFTER_PITCH_KEYS, differences
from pitchssl.workflow import score_run
from pitchssl.workflow.fitting import check
from pitchssl.workflow.report.verdict import what_went_wrong

METRICS = ("pitch_F1", "RPA", "F1", "RCA", "false_alarm", "cents", "ECE")
TITLES = {"F1": "voicing F1"}


@dataclass(frozen=True)
class Row:
    """The study's settings, trained on the instrument. Or a `baseline`: another tracker, or a finished model."""

    name: str
    study: Study
    instrument: str
    baseline: str | None = None


@dataclass
class Result:
    scores: list[Scores] = field(default_factory=list)  # for each seed that gave a model
    runs: list[RunFolder] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def values(self, metric: str) -> list[float]:
        return [value for scores in self.scores if (value := scores.get(metric)) is not None]

    def health(self) -> str:
        wrong = sum(bool(what_went_wrong(read_json(run.summary_file))) for run in self.runs)
        return ", ".join(f"{n} {what}" for what, n in (("went wrong", wrong), ("failed", len(self.failures))) if n)


Trial = Callable[[Study, str, RunFolder | None], tuple[RunFolder, Scores]]


def tested(study: Study, instrument: str, pitch_from: RunFolder | None) -> tuple[RunFolder, Scores]:
    files = study.test_corpus.test_files(instrument)
    score_run(run := study.finished(instrument, pitch_from), files)
    return run, read_json(run.scores_file)["test"]["pooled"]


def results_of(rows: Sequence[Row], seeds: Sequence[int | None], trial: Trial = tested) -> dict[str, Result]:
    """Finished runs are reused, and so are the pitch stages of rows above. A seed of None is the row's own."""
    for row in rows:
        _check(row)
    results, trained = {row.name: Result() for row in rows}, list[tuple[Study, str, RunFolder]]()
    for row in rows:
        result = results[row.name]
        if row.baseline:
            result.scores.append(_baseline_scores(row.baseline, row.study, row.instrument))
        for seed in () if row.baseline else dict.fromkeys(seeds):
            study = row.study if seed is None else row.study.with_overrides(f"seed={seed}")
            lenders = (run for other, on, run in trained if on == row.instrument and _shares_pitch(other, study))
            try:
                run, scores = trial(study, row.instrument, next(lenders, None))
            except TrainingError as error:  # some settings are meant to be bad
                print(f"{row.name} gives no model: {error}")
                result.failures.append(str(error))
                continue
            trained.append((study, row.instrument, run))
            result.runs.append(run)
            result.scores.append(scores)
    if failures := [one.failures for one in results.values() if not trained and one.failures]:
        raise TrainingError(f"every trial failed; the last said: {failures[-1][-1]}")
    return results


def published(results: Mapping[str, Result], metrics: Sequence[str], caption: str, stem: Path, first: str) -> Table:
    """Writes the table as CSV, Markdown and LaTeX, and a plot. `first` heads the column of names."""
    titles = [TITLES.get(metric, metric.replace("_", " ")) for metric in metrics]
    rows: list[list[str | Spread]] = [
        [name, *(Spread.of(one.values(metric), 3 if metric == "ECE" else 1) for metric in metrics), one.health()]
        for name, one in results.items()
    ]
    details = {
        "made by": ["; ".join(sorted({str(run.made_by) for run in one.runs})) for one in results.values()],
        "folders": ["; ".join([*(str(run.path) for run in one.runs), *one.failures]) for one in results.values()],
    }
    table = Table(caption, [first, *titles, "runs"], rows, details)
    table.write(stem)
    shown = metrics[:3]
    scores = {
        name: np.array([[*map(scores.get, shown)] for scores in one.scores], float).reshape(-1, len(shown))
        for name, one in results.items()
    }
    figures.save(figures.ladder_figure(scores, titles[:3], f"{caption} Each dot is a seed."), Path(f"{stem}.png"))
    print(f"Wrote {stem}.csv, .md, .tex and .png")
    return table


def caption_of(study: Study, what: str, seeds: Sequence[int]) -> str:
    settings = "".join(f", {key}={value}" for key, value in study.changes.items())
    data = f"trained on {study.corpus.describe('train')} and tested on {study.test_corpus.describe('test')}"
    of_seeds = f"Mean ± standard deviation of seeds {', '.join(map(str, seeds))}"
    return f"{what}, {data}{settings}. {of_seeds}. Made by {Provenance.of(study.config)}."


def compare(study: Study, instrument: str, file: Path, seeds: Sequence[int]) -> Table:
    """Each entry of the file is a row's name, with its settings or with the name of a baseline."""
    rows = []
    for name, entry in read_yaml(file).items():
        if not isinstance(entry, dict | None):
            rows.append(Row(name, study, instrument, str(entry)))
        elif "seed" in (settings := flatten(entry or {})):
            raise ConfigError(f"{file}: {name}: every row runs over the same seeds; give them with SEEDS=")
        else:
            rows.append(Row(name, study.with_overrides(*as_overrides(settings)), instrument))
    stem = study.folder / f"compare-{file.stem}-{instrument_key(instrument)}-on-{study.test_corpus.name}"
    return published(results_of(rows, seeds), METRICS, caption_of(study, instrument, seeds), stem, "row")


def as_overrides(settings: Mapping[str, object]) -> list[str]:
    return [f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in settings.items()]


def _check(row: Row) -> None:
    """A mistake in the last row should not wait for the night's runs."""
    try:
        if row.baseline:
            _identity(row.baseline)
        else:
            check(row.study.config)
    except ValueError as error:
        raise ConfigError(f"{row.name}: {error}") from error


def _shares_pitch(one: Study, other: Study) -> bool:
    return all(key.startswith(AFTER_PITCH_KEYS) for key in differences(one.config, other.config))


def _peer(baseline: str) -> str | None:
    return next((name for name in BASELINES if name.lower() == baseline.lower()), None)


def _identity(baseline: str) -> bytes:
    if not (peer := _peer(baseline)):
        try:
            return ModelFile.read(baseline).data
        except ValueError as error:
            raise ConfigError(f"{error}. The other baselines are {', '.join(BASELINES)}") from error
    try:
        return f"{peer} {version(PACKAGES[peer])} {package_hash('studies.baselines')}".encode()
    except PackageNotFoundError:
        raise ConfigError(f"this baseline is not installed; pip install {PACKAGES[peer]}") from None


def _baseline_scores(baseline: str, study: Study, instrument: str) -> Scores:
    files, channel, peer = study.test_corpus.test_files(instrument), study.config.data.channel, _peer(baseline)
    kept = study.runs / "baselines" / f"{short_hash([_identity(baseline), scoring_hash(files, channel).encode()])}.json"
    if not kept.exists():
        predict = partial(track_file, BASELINES[peer]()) if peer else load_model(baseline).predict_file
        write_json(kept, evaluate(predict, files, channel=channel).pooled)
    return read_json(kept)
