"""One corpus, one config, its seeds and test sets, and where their runs and tables go."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pitchssl.config.loading import load_config
from pitchssl.config.schema import Config
from pitchssl.hashes import short_hash
from pitchssl.training.corpora import Corpus, LabelledFolder
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import changes_to_recipe, recipe_in_words

KEEPS_EVERY_RUN = "calibration.refuse_collapse=false"  # and its tables mark those that went wrong


@dataclass(frozen=True)
class Study:
    corpus: Corpus
    test_data: tuple[Corpus | LabelledFolder, ...]
    runs: Path
    config_file: Path | None = None
    overrides: tuple[str, ...] = ()
    seeds: tuple[int, ...] = ()  # by default the config's
    report: bool = True

    @cached_property
    def config(self) -> Config:
        return load_config(None, self.config_file, [KEEPS_EVERY_RUN, *self.overrides], default_recipe="literal")

    @property
    def home(self) -> Path:
        return self.runs / self.corpus.name

    @cached_property
    def folder(self) -> Path:
        """Named after the settings, so that the same command resumes and another never collides."""
        changes = changes_to_recipe(self.config)
        words = re.sub(r"[^\w.]+", "-", " ".join(f"{key.rpartition('.')[2]} {value}" for key, value in changes.items()))
        suffix = f"-{words[:48]}-{short_hash([json.dumps(changes).encode()])[:6]}" if changes else ""
        return self.home / f"{self.config.recipe}{suffix}"

    def with_settings(self, settings: Mapping[str, object]) -> "Study":
        overrides = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in settings.items())
        return replace(self, overrides=(*self.overrides, *overrides))

    def each_seed(self) -> list["Study"]:
        return [self.with_settings({"seed": seed}) for seed in self.seeds] or [self]

    def tests(self, instruments: list[str]) -> dict[str, list[Path]]:
        """By name. A corpus has a test set for each instrument, and a labelled folder is one."""
        tests: dict[str, list[Path]] = {}
        for data in self.test_data:
            if isinstance(data, LabelledFolder):
                tests[str(data.root) if data.name in tests else data.name] = data.files
                continue
            prefix = f"{data.name} " * (len(self.test_data) > 1)
            tests |= {prefix + one.replace("_", " "): data.test_files(one) for one in instruments}
        return tests

    def caption(self, what: str, tested_on: str = "", names_recipe: bool = True) -> str:
        """Without `names_recipe`, each row names its own."""
        tested_on = tested_on or " and ".join(data.describe("test") for data in self.test_data)
        recipe = f" Recipe: {recipe_in_words(self.config)}." * names_recipe
        seeds = ", ".join(map(str, self.seeds or [self.config.seed]))
        spread = f"Mean ± standard deviation of seeds {seeds}" if len(self.seeds) > 1 else f"Seed {seeds}"
        data = f"trained on {self.corpus.describe('train')} and tested on {tested_on}"
        return f"{what}, {data}.{recipe} {spread}. Made by {Provenance.of(self.config)}."

    def table_name(self, kind: str, *facts: object) -> str:
        """Tables that differ in their settings or in those `facts` never share a name."""
        tests = "-".join(data.name for data in self.test_data)[:60]
        seeds = "-".join(map(str, self.seeds or [self.config.seed]))[:30]
        rest = repr([self.folder.name, self.seeds, [data.root for data in self.test_data], facts])
        return f"{kind}-on-{tests}-seed{seeds}-{short_hash([rest.encode()])[:6]}"
