"""The folder that holds all that a run made, and the record that says which run it is."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.grid import FRAME_RATE
from pitchssl.config.loading import resolved
from pitchssl.config.migration import migrated_record, migrated_settings
from pitchssl.config.parts import named_parts
from pitchssl.config.reading import ConfigError, flatten, parse_override, read_yaml
from pitchssl.config.schema import Config
from pitchssl.files import write_json, write_text
from pitchssl.locks import locked
from pitchssl.networks.cqt import CQT
from pitchssl.tracking.file import check_version
from pitchssl.training.cache import cache_key
from pitchssl.training.checkpoints import epochs_done
from pitchssl.training.errors import TrainingError
from pitchssl.training.frames import FrameStore
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import INCIDENTAL_KEYS, differences, essentials, processes
from pitchssl.training.weights import WeightStore

VERSION = 5
PATIENCE_SECONDS = 2


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.record_file = self.path / "run.json"
        self.config_file = self.path / "config.yaml"
        self.start_file = self.path / "start.pt"
        self.checkpoint_file = self.path / "checkpoints" / "last.ckpt"
        self.weights_folder = self.path / "weights"
        self.frame_scores_file = self.path / "frame-scores.npy"
        self.logs = self.path / "logs"
        self.summary_file = self.path / "summary.json"
        self.model_file = self.path / "model.pt"
        self.scores_file = self.path / "scores.json"
        self.report_file = self.path / "report.html"
        self.figures = self.path / "figures"

    @property
    def has_begun(self) -> bool:
        return self.record_file.exists()

    @property
    def has_pitch_stage(self) -> bool:
        if self.finished or not self.checkpoint_file.exists():
            return self.finished
        return epochs_done(self.checkpoint_file) >= self.config().trainer["max_epochs"]

    @property
    def finished(self) -> bool:
        """The model is the last thing that training writes."""
        return self.model_file.is_file()

    @property
    def made_by(self) -> Provenance:
        return Provenance(**self.record()["made_by"])

    def record(self) -> dict[str, Any]:
        if not self.has_begun:
            raise TrainingError(f"{self.path}: not a run folder (it has no {self.record_file.name})")
        record = read_json(self.record_file)
        check_version(self.record_file, record.get("version"), VERSION)
        return migrated_record(record)

    def config(self, *overrides: str) -> Config:
        version = self.record()["version"]
        stored = migrated_settings(flatten(read_yaml(self.config_file)), version)
        try:
            return resolved([*stored.items(), *map(parse_override, overrides)])
        except ConfigError as error:
            raise ConfigError(error if overrides else f"{self.config_file}: {error}") from None

    def summary(self) -> dict[str, Any]:
        if not self.summary_file.exists():
            raise TrainingError(f"{self.path}: the run has not finished; its train command resumes it")
        return read_json(self.summary_file)

    def scores(self) -> dict[str, Any]:
        return read_json(self.scores_file) if self.scores_file.exists() else {}

    def audio_files(self) -> list[Path]:
        return [Path(recording["path"]) for recording in self.record()["recordings"]]

    def frame_counts(self) -> list[int]:
        return [recording["frames"] for recording in self.record()["recordings"]]

    def audio_seconds(self) -> dict[Path, float]:
        return {path: frames / FRAME_RATE for path, frames in zip(self.audio_files(), self.frame_counts(), strict=True)}

    def weights(self, e_steps: int = 0) -> WeightStore:
        return WeightStore(self.weights_folder, sum(self.frame_counts())).open(e_steps)

    def own_files(self, files: list[Path]) -> list[Path]:
        """Without the kinds of file that the run passed over when it began."""
        if not self.has_begun or "suffixes" not in (record := self.record()):
            return files
        names = {path.name for path in self.audio_files()}
        return [file for file in files if file.suffix.lower() in record["suffixes"] or file.name in names]

    def keys_of(self, files: list[Path]) -> list[str]:
        """What the record would call those recordings."""
        config = self.config()
        front_end = self.record().get("front_end") or CQT(config.front_end).facts()
        return [cache_key(file, front_end, config.data.channel) for file in files]

    def has_audio(self, files: list[Path]) -> bool:
        return self.keys_of(self.own_files(files)) == [one["key"] for one in self.record()["recordings"]]

    def continued_with(self, config: Config, files: list[Path]) -> Config:
        """The config to train with here: the stored one, if there is one. What the user chose must agree with it."""
        if not self.has_begun:
            # A run that was killed between its first two files has left only a config.
            names = {path.name for path in self.path.glob("[!.]*")}
            if names - {self.config_file.name} or (names and not (self.path / ".lock").exists()):
                raise self._refusal("files that are not a pitchssl run")
            return config
        stored = self.config()
        compared = config.chosen().keys() | named_parts(stored.flat())  # a stored run never brings code of its own
        changes = {key: pair for key, pair in differences(stored, config).items() if key in compared}
        if self.checkpoint_file.exists() and processes(stored) != processes(config) and not self.has_pitch_stage:
            changes["trainer.devices times trainer.num_nodes"] = processes(stored), processes(config)
        if said := [f"{key} was {old}, now {new}" for key, (old, new) in changes.items()]:
            raise self._refusal(f"a run with other settings ({'; '.join(said[:4])})")
        for key in self.made_by.edited_parts(Provenance.of(stored)):
            raise self._refusal(f"a run that was made before {key} was edited")
        if not self.has_audio(files):
            raise self._refusal("a run on other audio")
        incidental = {key: value for key, value in config.flat().items() if key.startswith(INCIDENTAL_KEYS)}
        return resolved((essentials(stored) | incidental).items())

    @contextmanager
    def locked(self, wait: bool = False) -> Iterator[None]:
        with locked(self.path / ".lock", None if wait else PATIENCE_SECONDS) as is_ours:
            if not is_ours:
                raise TrainingError(f"{self.path}: another process is training this run")
            yield

    def begin(self, config_text: str, made_by: Provenance, store: FrameStore, cqt: CQT) -> None:
        """Create or reopen the run, under its lock."""
        for leftover in self.path.rglob(".partial-*"):
            leftover.unlink()
        places = zip(store.entries, store.starts.tolist(), np.diff(store.starts).tolist(), strict=False)
        recordings = [
            {"path": os.path.abspath(entry.audio), "key": entry.key, "first_frame": first, "frames": frames}
            for entry, first, frames in places
        ]
        record = self.record() if self.has_begun else {"id": uuid.uuid4().hex[:12], "made_by": asdict(made_by)}
        write_text(self.config_file, config_text)
        write_json(self.record_file, record | {"version": VERSION, "front_end": cqt.facts(), "recordings": recordings})

    def _refusal(self, contents: str) -> TrainingError:
        return TrainingError(f"{self.path}: holds {contents}; choose another folder, or delete this one")


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (TypeError, ValueError) as error:
        raise TrainingError(f"{path}: the file is damaged ({error})") from error
