"""Where the outputs of each recording go."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from pitchssl.audio.checks import AudioError
from pitchssl.audio.finding import Tell, find_audio

SUFFIXES = {"csv": ".f0.csv", "npz": ".f0.npz", "png": ".f0.png", "notes": ".notes.csv", "mid": ".notes.mid"}
SUFFIXES |= {"npy": ".npy"}
FORMATS = tuple(SUFFIXES)


def parse_formats(options: list[str]) -> list[str]:
    formats = list(dict.fromkeys(",".join(options).lower().split(",")))
    for unknown in set(formats) - set(FORMATS):
        raise ValueError(f"unknown format {unknown!r}; choose from {', '.join(FORMATS)}")
    return formats


def output_stems(
    inputs: Iterable[str], out: Path | None, tell: Tell | None = None
) -> tuple[dict[Path, Path], list[AudioError]]:
    """For each audio file, its outputs' path without a suffix; and the inputs that gave no files.

    Files that would share a name keep their folders, and if that is not enough, their extensions.
    """
    stems: dict[Path, Path] = {}
    problems: list[AudioError] = []
    for root in (Path(os.path.abspath(name)) for name in inputs):
        try:
            for file in find_audio([root], tell, problems.append):
                relative = file.relative_to(root if root.is_dir() else root.parent)
                stems.setdefault(file, (out / relative if out else file).with_suffix(""))
        except AudioError as error:
            problems.append(error)
    if out and (clashing := _clashing(stems)) and len({file.parent for file in clashing}) > 1:
        common = os.path.commonpath([file.parent for file in clashing])
        stems |= {file: out / file.relative_to(common).with_suffix("") for file in clashing}
    stems |= {file: stems[file].with_name(file.name) for file in _clashing(stems)}
    stems |= {file: Path(f"{stems[file]}-{number}") for number, file in enumerate(_clashing(stems), 1)}
    return stems, problems


def _clashing(stems: dict[Path, Path]) -> list[Path]:
    """Compared as macOS and Windows would compare them."""
    names = {file: unicodedata.normalize("NFC", str(stem)).casefold() for file, stem in stems.items()}
    counts = Counter(names.values())
    return [file for file, name in names.items() if counts[name] > 1]


def output_path(audio: Path, stem: Path, file_format: str) -> Path:
    """An `.npy` keeps the recording's whole name, as DDSP-SVC expects."""
    kept = audio.suffix if file_format == "npy" and audio.name not in stem.name else ""
    return Path(f"{stem}{kept}{SUFFIXES[file_format]}")
