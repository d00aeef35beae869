"""The folder that holds all that a run made, and the record that says which run it is."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pitchssl.audio.files import write_json, write_text
from pitchssl.audio.grid import FRAME_RATE
from pitchssl.config.loading import resolve_config, to_yaml
from pitchssl.config.reading import flatten, parse_override, read_yaml
from pitchssl.config.schema import Config
from pitchssl.data.cache import cache_key
from pitchssl.data.frames import FrameStore
from pitchssl.data.locks import locked
from pitchssl.legacy.defaults import files_of_first_release
from pitchssl.legacy.formats import RELEASE_OF_RUN_FOLDER
from pitchssl.networks.cqt import CQT
from pitchssl.runs.errors import TrainingError
from pitchssl.runs.provenance import Provenance
from pitchssl.runs.settings import AFTER_PITCH_KEYS, differences, processes
from pitchssl.runs.starting import with_model_defaults
from pitchssl.runs.weights import WeightStore
from pitchssl.tracking.file import check_version

VERSION = 4
PATIENCE_SECONDS = 2
ADVICE = "choose another folder, or delete this one"


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.record_file, self.config_file = self.path / "run.json", self.path / "config.yaml"
        self.summary_file, self.scores_file = self.path / "summary.json", self.path / "scores.json"
        self.model_file, self.checkpoint_file = self.path / "model.pt", self.path / "checkpoints" / "last.ckpt"
        self.report_file, self.figures = self.path / "report.html", self.path / "figures"
        self.logs, self.weights_folder = self.path / "logs", self.path / "weights"
        self.start_file, self.frame_scores_file = self.path / "start.pt", self.path / "frame-scores.npy"
        self._source: RunFolder | None = None
        self._inherited: Provenance | None = None

    @property
    def finished(self) -> bool:
        """The model is the last thing that training writes."""
        return self.model_file.is_file()

    @property
    def defaults(self) -> int:
        """The release that began the run, known by the version of the folders that it wrote."""
        if not self.record_file.exists():
            return self._source.defaults if self._source else VERSION
        return int(self.record().get("defaults", self.record()["version"]))

    @property
    def made_by(self) -> Provenance | None:
        """None before it has begun."""
        if not self.record_file.exists():
            return self._inherited
        return Provenance(**self.record().get("made_by") or {"release": RELEASE_OF_RUN_FOLDER[self.defaults]})

    def inherit(self, source: "RunFolder", config: Config | None = None) -> None:
        """A new run that takes over another's pitch stage was made by what made that, but for its own voicing head."""
        self._source, self._inherited = source, source.made_by
        if self._inherited and config:
            old, now = self._inherited.plugins, Provenance.of(config).plugins
            plugins = {key: one if key.startswith(AFTER_PITCH_KEYS) else old.get(key) for key, one in now.items()}
            self._inherited = replace(self._inherited, plugins=plugins)

    def record(self) -> dict[str, Any]:
        if not self.record_file.is_file():
            raise TrainingError(f"{self.path}: not a run folder (it has no {self.record_file.name})")
        record = read_json(self.record_file)
        check_version(self.record_file, record.get("version"), VERSION)
        return record

    def config(self, *overrides: str) -> Config:
        self.record()
        stored = resolve_config(
            flatten(read_yaml(self.config_file)), lambda key: f"{self.config_file}: ", release=self.defaults
        )
        return resolve_config(flatten(asdict(stored)) | dict(map(parse_override, overrides)), release=self.defaults)

    def with_release_defaults(self, config: Config) -> Config:
        """A run keeps the defaults of the release that began it, so the same command stays the same run."""
        return with_model_defaults(config, self.start_file, self.defaults)

    def own_files(self, files: list[Path]) -> list[Path]:
        return files_of_first_release(files, self.audio_files()) if self.defaults == 1 else files

    def audio_files(self) -> list[Path]:
        return [Path(recording["path"]) for recording in self.record()["recordings"]]

    def frame_counts(self) -> list[int]:
        return [recording["frames"] for recording in self.record()["recordings"]]

    def audio_seconds(self) -> dict[Path, float]:
        return {path: frames / FRAME_RATE for path, frames in zip(self.audio_files(), self.frame_counts(), strict=True)}

    def weights(self, e_steps: int = 0) -> WeightStore:
        return WeightStore(self.weights_folder, sum(self.frame_counts())).open(e_steps)

    def differences(self, config: Config) -> dict[str, tuple[Any, Any]]:
        return differences(self.config(), self.with_release_defaults(config))

    def has_audio(self, files: list[Path]) -> bool:
        record, config = self.record(), self.config()
        front_end = record.get("front_end") or CQT(config.front_end).facts()
        keys = [cache_key(file, front_end, config.data.channel) for file in files]
        return keys == [recording["key"] for recording in record["recordings"]]

    def check_is_free_for(self, config: Config, files: list[Path] | None = None, resumes: bool = True) -> None:
        """Refuse a folder that holds anything but this very run. `resumes` is whether a pitch stage would go on."""
        if not self.record_file.exists():
            contents = [path.name for path in self.path.iterdir()] if self.path.exists() else []
            # A run killed between its first two files left only its own config.
            own = self.config_file.is_file() and self.config_file.read_bytes() == to_yaml(config).encode()
            if any(not name.startswith(".") and not (own and name == self.config_file.name) for name in contents):
                raise TrainingError(f"{self.path}: holds files that are not a pitchssl run; {ADVICE}")
            return
        changes = self.differences(config)
        if resumes and self.checkpoint_file.exists() and processes(self.config()) != processes(config):
            changes["trainer.devices times trainer.num_nodes"] = processes(self.config()), processes(config)
        if said := [f"{key} was {old}, now {new}" for key, (old, new) in changes.items()]:
            raise TrainingError(f"{self.path}: holds a run with other settings ({'; '.join(said[:4])}); {ADVICE}")
        if self.made_by and (edited := self.made_by.edited_plugins(Provenance.of(config))):
            raise TrainingError(f"{self.path}: holds a run that was made before {edited[0]} was edited; {ADVICE}")
        if files and not self.has_audio(files):
            raise TrainingError(f"{self.path}: holds a run on other audio; {ADVICE}")

    @contextmanager
    def locked(self, wait: bool = False) -> Iterator[None]:
        with locked(self.path / ".lock", None if wait else PATIENCE_SECONDS) as is_ours:
            if not is_ours:
                raise TrainingError(f"{self.path}: another process is training this run")
            yield

    def begin(self, config: Config, store: FrameStore, front_end: dict[str, Any]) -> None:
        """Create or reopen the run, under its lock."""
        for leftover in self.path.rglob(".partial-*"):
            leftover.unlink()
        recordings = [
            {
                "path": os.path.abspath(entry.audio),
                "key": entry.key,
                "first_frame": int(start),
                "frames": int(end - start),
            }
            for entry, start, end in zip(store.entries, store.starts, store.starts[1:], strict=False)
        ]
        record = {
            "version": VERSION,
            "defaults": self.defaults,
            "id": self.record()["id"] if self.record_file.exists() else uuid.uuid4().hex[:12],
            "made_by": asdict(self.made_by or Provenance.of(config)),
            "front_end": front_end,
            "recordings": recordings,
        }
        write_text(self.config_file, to_yaml(config))
        write_json(self.record_file, record)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (TypeError, ValueError) as error:
        raise TrainingError(f"{path}: the file is damaged ({error})") from error
