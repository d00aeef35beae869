"""A row of a table: the trackers that stand in it, one for each seed, and their scores."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.checks import Channel
from pitchssl.audio.loudness import usual_db
from pitchssl.config.parts import as_function, part_hash
from pitchssl.config.reading import TARGET, ConfigError, flatten, read_yaml, typed
from pitchssl.evaluation.scoring import evaluate, scoring_hash
from pitchssl.files import write_json
from pitchssl.hashes import short_hash, source_hash
from pitchssl.studies.baselines import BASELINES, PACKAGES, own_track, track_file
from pitchssl.studies.runs import finished
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Spread
from pitchssl.tracker import Tracker
from pitchssl.tracking.file import ModelFile
from pitchssl.tracking.track import Track
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder, read_json
from pitchssl.training.settings import changes_to_recipe
from pitchssl.workflow.fitting import check
from pitchssl.workflow.verdict import pitch_fault, voicing_fault

PEERS = {name.lower(): name for name in BASELINES}


@dataclass
class Entrant:
    identity: str  # of all that its tracks depend on
    track: Callable[..., Track]  # from a file


@dataclass
class Row:
    """Its `entrants` are given, or else the study trains them."""

    study: Study
    entrants: list[Entrant] = field(default_factory=list)
    gate_db: float | None = None
    runs: list[RunFolder] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def on(self, instrument: str) -> "Row":
        if self.entrants:
            return self
        test = [file for files in self.study.tests([instrument]).values() for file in files]
        return self.trained(instrument, self.study.corpus.train_files(instrument), test)

    def trained(self, name: str, files: list[Path], test: list[Path]) -> "Row":
        row = Row(self.study)
        for study in self.study.each_seed():
            try:
                row.runs.append(finished(study, name, files, test))
            except TrainingError as error:  # some settings are meant to be bad
                print(f"{study.folder.name}, {name}, gives no model: {error}")
                row.failures.append(str(error))
        row.entrants = [_model(run.path, self.gate_db) for run in row.runs]
        return row

    def scores(self, files: list[Path], *metrics: str) -> np.ndarray:
        """(metrics, entrants), with NaN for what the labels cannot define. They are kept, so that a table resumes."""
        channel, columns = self.study.config.data.channel, []
        for entrant in self.entrants:
            name = short_hash([entrant.identity.encode(), scoring_hash(files, channel).encode()])
            if not (kept := self.study.runs / "scores" / f"{name}.json").exists():
                write_json(kept, evaluate(entrant.track, files, channel=channel).pooled)
            columns.append([*map(read_json(kept).get, metrics)])
        return np.array(columns, float).reshape(-1, len(metrics)).T

    def spreads(self, files: list[Path], *metrics: str, digits: int = 1) -> list[Spread]:
        scores = zip(metrics, self.scores(files, *metrics), strict=True)
        return [Spread.of(values, 3 if metric == "ECE" else digits) for metric, values in scores]

    @property
    def recipe(self) -> str:
        if not self.runs and not self.failures:
            return ""
        config = self.study.config
        whose = "the paper's" if config.recipe == "literal" else "ours"
        return f"{config.recipe} ({whose}{', changed' * bool(changes_to_recipe(config))})"

    @property
    def restarts(self) -> str:
        return "+".join(str(run.summary()["restarts"]) for run in self.runs)

    @property
    def health(self) -> str:
        counts = {
            "went wrong": sum(bool(pitch_fault(run.summary())) for run in self.runs),
            "with poor voicing": sum(bool(voicing_fault(run.summary())) for run in self.runs),
            "failed": len(self.failures),
        }
        return ", ".join(f"{count} {what}" for what, count in counts.items() if count)


def read_rows(study: Study, file: Path) -> dict[str, Row]:
    """All are checked now: a mistake in the last should not wait for the night's runs."""
    rows = {}
    for name, entry in read_yaml(file).items():
        try:
            rows[name] = _row(study, entry or {})
        except ValueError as error:
            raise ConfigError(f"{file}: {name}: {error}") from error
    return rows


def _row(study: Study, entry: Any) -> Row:
    if not isinstance(entry, dict) or TARGET in entry:
        return Row(study, [*map(_entrant, entry if isinstance(entry, list) else [entry])])
    settings = flatten(entry)
    if "seed" in settings:
        raise ConfigError("every row runs over the same seeds; give them with SEEDS=")
    gate_db = float(settings.pop("gate")) if "gate" in settings else None
    row = Row(study.with_settings(settings), gate_db=gate_db)
    check(row.study.config)
    return row


def _entrant(entry: Any) -> Entrant:
    if isinstance(entry, dict) or (":" in entry and not Path(entry).exists()):
        return Entrant(f"{entry} {part_hash(entry)}", partial(own_track, as_function(typed(entry))))
    if not (peer := PEERS.get(entry.lower())):
        try:
            return _model(entry)
        except ValueError as error:
            raise ConfigError(f"{error}. The other baselines are {', '.join(BASELINES)}") from error
    try:
        identity = f"{peer} {version(PACKAGES[peer])} {source_hash('studies/baselines')}"
    except PackageNotFoundError:
        raise ConfigError(f"this baseline is not installed; pip install {PACKAGES[peer]}") from None
    return Entrant(identity, partial(track_file, BASELINES[peer]()))


def _model(path: str | Path, gate_db: float | None = None) -> Entrant:
    model = Tracker(ModelFile.read(path))
    track = model.predict_file if gate_db is None else partial(_gated, model, gate_db)
    return Entrant(f"{short_hash([model.file.data])} {gate_db}", track)


def _gated(model: Tracker, under_db: float, file: Path, channel: Channel = None) -> Track:
    """The model's pitch, voiced wherever the level is within `under_db` of the file's usual one."""
    track = model.predict_file(file, channel=channel)
    voiced = track.level > usual_db(track.level) - under_db
    return Track(track.time, track.frequency, voiced.astype(float), voiced)
