"""One corpus, one config, and where their runs go."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pitchssl.config.loading import load_config
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.studies.folders import folder_for
from pitchssl.training.corpora import Corpus, CorpusError, instrument_key
from pitchssl.training.folder import RunFolder, read_json
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import essentials, processes
from pitchssl.workflow import train
from pitchssl.workflow.report.verdict import what_went_wrong


@dataclass(frozen=True)
class Study:
    corpus: Corpus
    test_corpus: Corpus
    runs: Path
    recipe: str | None = None  # by default the config file's, or else `paper`
    config_file: Path | None = None
    overrides: tuple[str, ...] = ()
    report: bool = True

    @cached_property
    def config(self) -> Config:
        overrides = [f"recipe={self.recipe}", *self.overrides] if self.recipe else self.overrides
        return load_config(None, self.config_file, overrides, default_recipe="paper")

    @property
    def changes(self) -> dict[str, object]:
        """The settings, the seed aside, that differ from the recipe's."""
        preset = essentials(load_config(self.config.recipe))
        return {
            key: value
            for key, value in essentials(self.config).items()
            if key != "seed" and preset.get(key, ...) != value
        }

    @property
    def folder(self) -> Path:
        """Named after the settings, so that the same command resumes and another never collides."""
        changes = dict(sorted(self.changes.items()))
        words = re.sub(r"[^\w.]+", "-", " ".join(f"{key.rpartition('.')[2]} {value}" for key, value in changes.items()))
        suffix = f"-{words[:48]}-{hashlib.sha256(json.dumps(changes).encode()).hexdigest()[:6]}" if changes else ""
        return self.runs / self.corpus.name / f"{self.config.recipe}{suffix}"

    @property
    def caption(self) -> str:
        settings = "".join(f", {key}={value}" for key, value in self.changes.items())
        return f"{self.config.recipe} recipe, seed {self.config.seed}{settings}; made by {Provenance.of(self.config)}"

    def run(self, name: str, files: list[Path] | None = None, resumes_any: bool = False) -> RunFolder:
        """Earlier releases named folders by other defaults, so all of the corpus's are searched."""
        own = self.folder / f"{instrument_key(name)}-seed{self.config.seed}"
        others = (folder / own.name for folder in sorted(self.folder.parent.glob("*/")))
        return folder_for(own, self.config, files, others, resumes_any)

    def with_overrides(self, *overrides: str) -> "Study":
        return replace(self, overrides=(*self.overrides, *overrides))

    def finished(self, instrument: str, pitch_from: RunFolder | None = None) -> RunFolder:
        """A run that today's code and these settings have made, trained now if need be."""
        run = self.run(instrument, self.corpus.train_files(instrument))
        if not run.finished:
            self.require_one_process()
            self.train(instrument, run, pitch_from)
        return run

    def require_one_process(self) -> None:
        """DDP starts the whole command again for each rank, which only suits a command with one run."""
        if processes(self.config) != 1:
            raise ConfigError("this task trains several models in turn, on one device; only `make train` takes more")

    def train(self, instrument: str, run: RunFolder | None = None, pitch_from: RunFolder | None = None) -> RunFolder:
        files = self.corpus.train_files(instrument)
        try:
            test = self.test_corpus.test_files(instrument)
        except CorpusError as error:
            print(f"The run will not be scored on test data: {error}")
            test = []
        run = run or self.run(instrument, files, resumes_any=True)
        return train(files, run.path, self.config, test=test, report=self.report, pitch_from=lender(pitch_from))


def lender(run: RunFolder | None) -> RunFolder | None:
    """The run, if it still has a pitch stage to lend: people clear the checkpoints of finished runs."""
    return run if run and run.checkpoint_file.exists() else None


def remarks_on(runs: Mapping[str, RunFolder]) -> str:
    """For a caption: each of the runs that went wrong, by name."""
    faults = {name: what_went_wrong(read_json(run.summary_file)) for name, run in runs.items()}
    marked = [f"{name} ({fault})" for name, fault in faults.items() if fault]
    return f" Went wrong: {'; '.join(marked)}." if marked else ""
