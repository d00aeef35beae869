"""Takes the package, its version and the `full` extra from the project above. An sdist holds a copy of that."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

HERE = Path(__file__).parent
PROJECT = HERE / "project" if (HERE / "project").exists() else HERE.parent


class Metadata(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        full = tomllib.loads((PROJECT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
        metadata["optional-dependencies"] = {"full": full}
        metadata["version"] = re.findall('__version__ = "(.+)"', (PROJECT / "pitchssl/about.py").read_text())[0]


class Build(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        is_sdist = self.target_name == "sdist"
        for name in ("pitchssl", "pyproject.toml") if is_sdist else ("pitchssl",):
            build_data["force_include"][str(PROJECT / name)] = f"project/{name}" if is_sdist else name
