"""What made a run, besides its settings and its audio: the release, the plugins and the starting model."""

import hashlib
from dataclasses import dataclass, field

import pitchssl
from pitchssl.config.code import package_hash
from pitchssl.config.plugins import named_plugins, plugin_hash
from pitchssl.config.schema import Config
from pitchssl.tracking.file import ModelError, ModelFile

LIBRARIES = ("torch", "lightning", "numpy", "scipy", "nnAudio", "pytorch-optimizer", "av", "soxr")


@dataclass
class Provenance:
    release: str
    code: str | None = None  # a hash of all of the package's own that training imports, and of its libraries' versions
    plugins: dict[str, str | None] = field(default_factory=dict)  # by config key
    start: str | None = None  # a hash of the starting model

    @classmethod
    def of(cls, config: Config) -> "Provenance":
        """Of a run that would begin now. A hash is None where the file is not on this machine."""
        plugins = {key: plugin_hash(name) for key, name in named_plugins(config).items()}
        return cls(
            pitchssl.__version__, package_hash("workflow.fitting", *LIBRARIES), plugins, _start_hash(config.init)
        )

    def edited_plugins(self, now: "Provenance") -> list[str]:
        pairs = ((key, old, now.plugins.get(key)) for key, old in self.plugins.items())
        return [key for key, old, new in pairs if old and new and set(old.split("-")).isdisjoint(new.split("-"))]

    def differences(self, now: "Provenance") -> list[str]:
        """Why a study cannot take this run for one that it would train now."""
        found = [f"the code of {key} has changed" for key in self.edited_plugins(now)]
        if self.release != now.release:
            found.append(f"it was begun by pitchssl {self.release}")
        elif self.code != now.code:
            found.append("pitchssl's own training code, or one of its libraries, has changed")
        if self.start and now.start not in (self.start, None):
            found.append("the model of init has changed")
        return found

    def __str__(self) -> str:
        hashes = {"code": self.code, **self.plugins, "init": self.start}
        return ", ".join([f"pitchssl {self.release}", *(f"{name} {one[:6]}" for name, one in hashes.items() if one)])


def _start_hash(init: str) -> str | None:
    try:
        return None if init == "random" else hashlib.sha256(ModelFile.read(init).data).hexdigest()[:12]
    except (ModelError, OSError):
        return None
