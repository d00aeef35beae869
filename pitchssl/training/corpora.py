"""The paper's data sets as they are distributed, and plain corpora that stand in for them."""

import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import yaml

from pitchssl.audio.checks import AudioError
from pitchssl.audio.finding import find_audio
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.files import cache_root, read_text
from pitchssl.hashes import source_hash
from pitchssl.locks import locked
from pitchssl.scenes.stems import INSTRUMENTS, write_stems

METADATA_FOLDER = "MedleyDB-metadata"
STEM_NAME = re.compile(r"(?P<track>.+)_STEM_(?P<number>\d+)(?P<synthetic>\.RESYN)?")
HOW_TO_GET = {
    "MedleyDB": "MedleyDB's audio is given out on request, at https://zenodo.org/records/1649325 (version 1) and "
    "https://zenodo.org/records/1715175 (version 2). Unpack it under {root}/MedleyDB",
    "MDB-stem-synth": "`make data DATA={root}` downloads it",
    "metadata": "`make data DATA={root}` downloads it",
}


class CorpusError(ValueError):
    """Data that is missing or not what it should be. Nothing is ever substituted for it."""


@dataclass(frozen=True)
class StemFacts:
    instruments: tuple[str, ...]
    has_bleed: bool


def instrument_key(name: str) -> str:
    """`double bass`, `Double-Bass` and `double_bass` are one instrument."""
    return re.sub(r"[\s_/-]+", "_", name.strip().lower())


def song_of(stem: Path) -> str:
    return stem.name.partition("_STEM_")[0]


def data_in_words(files: list[Path]) -> str:
    """For a run, which knows only its files."""
    if all(file.stem.endswith(".RESYN") for file in files):
        return "MDB-stem-synth"
    if all(file.parent.name == f"{song_of(file)}_STEMS" for file in files):
        return "MedleyDB"
    folder = Path(os.path.commonpath([file.absolute().parent for file in files]))
    is_generated = any(re.fullmatch(r"generated-\w{12}", part) for part in folder.parts)
    return f"{'generated stems' if is_generated else '/'.join(folder.parts[1:][-2:])} (not MedleyDB)"


class LabelledFolder:
    """Only to test on, in any layout that `evaluate` reads. It is the same for every instrument."""

    def __init__(self, root: Path) -> None:
        self.root, self.name = root, root.resolve().name
        self.files = find_labelled([root])

    def test_files(self, instrument: str) -> list[Path]:
        return self.files

    def describe(self, split: str) -> str:
        return data_in_words(self.files)


class PlainCorpus:
    """ROOT/train/INSTRUMENT and ROOT/test/INSTRUMENT."""

    def __init__(self, root: Path) -> None:
        self.root, self.name = root, root.resolve().name

    def instruments(self) -> list[str]:
        train = self.root / "train"
        return sorted({file.parent.relative_to(train).as_posix() for file in find_audio([train])})

    def train_files(self, instrument: str) -> list[Path]:
        return self._files("train", instrument)

    def test_files(self, instrument: str) -> list[Path]:
        return self._files("test", instrument)

    def describe(self, split: str) -> str:
        return f"{self.name}/{split} (not MedleyDB)"

    def _files(self, split: str, instrument: str) -> list[Path]:
        folders = {instrument_key(path.name): path for path in self.root.glob(f"{split}/[!.]*") if path.is_dir()}
        if "/" in instrument and (self.root / split / instrument).is_dir():  # such as near/cello
            return find_audio([self.root / split / instrument])
        check_known(instrument, folders, self.root / split)
        return find_audio([folders[instrument_key(instrument)]])


class GeneratedCorpus(PlainCorpus):
    """An instrument's stems are made when they are first asked for. Its test stems have other players."""

    def __init__(self) -> None:
        super().__init__(cache_root() / f"generated-{source_hash('scenes', 'numpy scipy')}")
        self.name = "generated"

    def instruments(self) -> list[str]:
        return list(INSTRUMENTS)

    def describe(self, split: str) -> str:
        return f"generated {split} stems (not MedleyDB)"

    def _files(self, split: str, instrument: str) -> list[Path]:
        check_known(instrument, INSTRUMENTS, "the generated corpus")
        folder = self.root / split / instrument_key(instrument)
        with locked(self.root / f".{split}-{folder.name}.lock"):
            if not folder.is_dir():
                folder.parent.mkdir(exist_ok=True)
                with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.root) as scratch:
                    write_stems(Path(scratch, "stems"), split, folder.name).replace(folder)
        return super()._files(split, instrument)


class Medley:
    """MedleyDB's stems to train on and MDB-stem-synth's to test on, anywhere under one folder.

    `version` (1, 2 or all) and `bleed` (yes, no or any) select the training stems.
    """

    def __init__(self, root: Path, version: str = "1", bleed: str = "any") -> None:
        self.root, self.version, self.bleed = root, version, bleed
        self.name = f"medleydb-v{version}" + ("" if bleed == "any" else f"-bleed-{bleed}")
        self._stems: dict[bool, dict[tuple[str, int], Path]] = {False: {}, True: {}}
        try:
            files = find_audio([root])
        except AudioError:
            files = []
        for path in files:
            if match := STEM_NAME.fullmatch(path.stem):
                self._stems[bool(match["synthetic"])].setdefault((match["track"], int(match["number"])), path)
        self._facts: dict[tuple[str, int], StemFacts] = {}

    def instruments(self) -> list[str]:
        return list(INSTRUMENTS)

    def train_files(self, instrument: str) -> list[Path]:
        stems = self._stems_of(instrument, "MedleyDB")
        if self.version != "all":
            first_version = read_tracklist(self._find("tracklist_v1.txt")[-1])
            stems = [stem for stem in stems if (stem[0] in first_version) == (self.version == "1")]
        if self.bleed != "any":
            stems = [stem for stem in stems if self._facts[stem].has_bleed == (self.bleed == "yes")]
        return self._paths(stems, False, f"{instrument} stems of {self.describe('train')}")

    def test_files(self, instrument: str) -> list[Path]:
        return self._paths(self._stems_of(instrument, "MDB-stem-synth"), True, f"{instrument} stems of MDB-stem-synth")

    def describe(self, split: str) -> str:
        return "MDB-stem-synth" if split == "test" else f"MedleyDB (version {self.version}, bleed {self.bleed})"

    def _stems_of(self, instrument: str, data_set: str) -> list[tuple[str, int]]:
        present = self._stems[data_set == "MDB-stem-synth"]
        if not present:
            raise self._missing(data_set)
        if not self._facts:
            for path in self._find("*_METADATA.yaml"):
                self._facts |= read_metadata(path)
        described = {track for track, _ in self._facts}
        for track in sorted({track for track, _ in present} - described):
            raise self._missing("metadata", f"{track}_METADATA.yaml")
        check_known(instrument, {name for facts in self._facts.values() for name in facts.instruments}, self.root)
        only = (instrument_key(instrument),)
        return sorted(stem for stem in present if stem in self._facts and self._facts[stem].instruments == only)

    def _paths(self, stems: list[tuple[str, int]], synthetic: bool, what: str) -> list[Path]:
        if not stems:
            raise CorpusError(f"{self.root}: holds no {what}")
        return [self._stems[synthetic][stem] for stem in stems]

    def _find(self, pattern: str) -> list[Path]:
        """The maintained copies come last, so that they win over those in the audio's download."""
        folders = sorted(self.root.glob("*/"), key=lambda folder: folder.name == METADATA_FOLDER)
        found = [*self.root.glob(pattern), *(path for folder in folders for path in sorted(folder.rglob(pattern)))]
        if found := [path for path in found if not path.name.startswith(".")]:
            return found
        raise self._missing("metadata", f"MedleyDB's {pattern}")

    def _missing(self, kind: str, what: str = "") -> CorpusError:
        advice = HOW_TO_GET[kind].format(root=self.root)
        advice += "; or give another folder with DATA=. DATA=generated needs no download"
        return CorpusError(f"{self.root}: {what or kind} is not there. {advice}")


Corpus = PlainCorpus | Medley


def open_corpus(root: Path, version: str = "1", bleed: str = "any") -> Corpus:
    if root.name == "generated" and not root.exists():
        return GeneratedCorpus()
    is_plain = (root / "train").is_dir() or (root / "test").is_dir()
    return PlainCorpus(root) if is_plain else Medley(root, version, bleed)


def open_test_data(root: Path) -> Corpus | LabelledFolder:
    is_corpus = any(root.glob("test/*/")) or (any(root.rglob("*_METADATA.yaml")) and any(root.rglob("*.RESYN.wav")))
    return open_corpus(root) if is_corpus or (root.name == "generated" and not root.exists()) else LabelledFolder(root)


def read_tracklist(path: Path) -> set[str]:
    return set(read_text(path).split())


def read_metadata(path: Path) -> dict[tuple[str, int], StemFacts]:
    facts = {}
    try:
        metadata = yaml.load(read_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        for key, stem in metadata["stems"].items():
            names = stem["instrument"] if isinstance(stem["instrument"], list) else [stem["instrument"]]
            instruments = tuple(sorted(set(map(instrument_key, names))))
            stem_id = (path.name.removesuffix("_METADATA.yaml"), int(key.removeprefix("S")))
            facts[stem_id] = StemFacts(instruments, metadata["has_bleed"] in ("yes", True))
    except (AttributeError, KeyError, TypeError, ValueError, yaml.YAMLError) as error:
        raise CorpusError(f"{path}: not MedleyDB metadata ({error!r})") from error
    return facts


def check_known(instrument: str, known: Iterable[str], where: object) -> None:
    if instrument_key(instrument) not in known:
        raise CorpusError(f"unknown instrument {instrument!r}; {where} has: {', '.join(sorted(known)) or 'none'}")
