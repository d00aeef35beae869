"""What made a run, besides its settings and its audio: the release, the researcher's parts and the starting model."""

from dataclasses import dataclass, field

from pitchssl.about import __version__
from pitchssl.config.parts import named_parts, part_hash
from pitchssl.config.schema import Config
from pitchssl.hashes import short_hash, source_hash
from pitchssl.tracking.file import ModelError, ModelFile

TRAINING_CODE = "audio tracking networks scenes training paper departures adaptation workflow/fitting"
LIBRARIES = "torch lightning numpy scipy nnAudio pytorch-optimizer av soxr"


@dataclass
class Provenance:
    release: str
    code: str | None = None  # a hash of the training code, and of its libraries' versions
    plugins: dict[str, str | None] = field(default_factory=dict)  # a hash of each part, by config key
    start: str | None = None  # a hash of the starting model

    @classmethod
    def of(cls, config: Config) -> "Provenance":
        """Of a run that would begin now. A hash is None where the file is not on this machine."""
        plugins = {key: part_hash(part) for key, part in named_parts(config.flat()).items()}
        return cls(__version__, source_hash(TRAINING_CODE, LIBRARIES), plugins, _start_hash(config.init))

    def edited_parts(self, now: "Provenance") -> list[str]:
        return [key for key, old in self.plugins.items() if old and now.plugins.get(key) not in (old, None)]

    def differences(self, now: "Provenance") -> list[str]:
        """Why a study cannot take this run for one that it would train now."""
        found = [f"the code of {key} has changed" for key in self.edited_parts(now)]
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
        return None if init == "random" else short_hash([ModelFile.read(init).data])
    except (ModelError, OSError):
        return None
