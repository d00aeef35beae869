"""What made a run, besides its settings and its audio: the release, the plugins and the starting model."""

import hashlib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pitchssl
from pitchssl.config.plugins import plugin_hash
from pitchssl.config.schema import Config
from pitchssl.tracking.file import NAMED, ModelError, ModelFile

LEARNING_CODE = ("networks", "scenes", "data", "training", "temporal")


@dataclass
class Provenance:
    release: str
    code: str | None = None  # a hash of the package's own, which may have been edited
    plugins: dict[str, str | None] = field(default_factory=dict)  # by config key
    start: str | None = None  # a hash of the user's own starting model

    @classmethod
    def of(cls, config: Config) -> "Provenance":
        """Of a run that would begin now. A hash is None where the file is not on this machine."""
        names = {"loss.extra": config.loss.extra, "network.encoder": config.network.encoder}
        plugins = {key: plugin_hash(name) for key, name in names.items() if name}
        return cls(pitchssl.__version__, _code_hash(), plugins, _start_hash(config.init))

    def edited_plugins(self, now: "Provenance") -> list[str]:
        return [key for key, old in self.plugins.items() if old and now.plugins.get(key) not in (old, None)]

    def differences(self, now: "Provenance") -> list[str]:
        """Why a study cannot take this run for one that it would train now."""
        found = [f"the code of {key} has changed" for key in self.edited_plugins(now)]
        if self.release != now.release:
            found.append(f"it was begun by pitchssl {self.release}")
        elif self.code != now.code:
            found.append("pitchssl's own training code has changed")
        if self.start and now.start not in (self.start, None):
            found.append("the model of init has changed")
        return found

    def __str__(self) -> str:
        hashes = {"code": self.code, **self.plugins, "init": self.start}
        return ", ".join([f"pitchssl {self.release}", *(f"{name} {one[:6]}" for name, one in hashes.items() if one)])


@cache
def _code_hash() -> str:
    files = sorted(
        file for folder in LEARNING_CODE for file in Path(pitchssl.__file__).parent.glob(f"{folder}/**/*.py")
    )
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _start_hash(init: str) -> str | None:
    try:
        return None if init in ("random", *NAMED) else hashlib.sha256(ModelFile.read(init).data).hexdigest()[:12]
    except (ModelError, OSError):
        return None
