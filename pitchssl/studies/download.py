"""Fetching what may be fetched: MDB-stem-synth, and MedleyDB's metadata."""

import hashlib
import json
import re
import tarfile
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from pitchssl.locks import locked
from pitchssl.studies.fetching import fetch
from pitchssl.training.corpora import HOW_TO_GET, METADATA_FOLDER, CorpusError, read_metadata, read_tracklist


def archive_md5(archive: Path, unpacked: Path) -> str:
    with archive.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def metadata_sha256(archive: Path, unpacked: Path) -> str:
    """A sum of the facts that we use. GitHub builds archives on request, so their bytes can change."""
    tracks = {track for path in unpacked.rglob("tracklist_v1.txt") for track in read_tracklist(path)}
    stems = sorted(
        item
        for path in unpacked.rglob("*_METADATA.yaml")
        if path.name[:-14] in tracks
        for item in read_metadata(path).items()
    )
    return hashlib.sha256(
        json.dumps([[*stem, facts.instruments, facts.has_bleed] for stem, facts in stems]).encode()
    ).hexdigest()


@dataclass(frozen=True)
class Source:
    folder: str
    url: str
    wanted: str  # a pattern for the members to unpack
    checksum: str
    compute_checksum: Callable[[Path, Path], str]


SOURCES = (
    Source(
        METADATA_FOLDER,
        "https://github.com/marl/medleydb/archive/537bb7b.tar.gz",
        r"/data/Metadata/[^/]+_METADATA\.yaml$|/resources/tracklist_v\d\.txt$|^[^/]+/LICENSE",
        "1367c7fcdab715c3956d6a21c7256f258afe4c6291eacc7728adc4fbe28a6563",
        metadata_sha256,
    ),
    Source(
        "MDB-stem-synth",
        "https://zenodo.org/records/1481172/files/MDB-stem-synth.tar.gz?download=1",
        r"(^|/)(?!\._)[^/]+$",
        "31c1f6b4888e5fd108af91c69789a809",
        archive_md5,
    ),
)


def download_all(root: Path) -> None:
    try:
        for source in SOURCES:
            install(source, root)
    finally:
        print(HOW_TO_GET["MedleyDB"].format(root=root) + ".")


def install(source: Source, root: Path) -> None:
    """The folder appears only once it is complete and checked."""
    target, archive = root / source.folder, root / f".{source.folder}.download"
    root.mkdir(parents=True, exist_ok=True)
    with locked(archive.with_suffix(".lock")):
        if target.is_dir() and any(target.iterdir()):
            print(f"{target} is there already.")
            return
        fetch(source.url, archive, "docs/experiments.md says how to fetch it by hand")
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as scratch:
            unpacked = Path(scratch) / "unpacked"
            try:
                _unpack(archive, unpacked, source.wanted)
                if (found := source.compute_checksum(archive, unpacked)) != source.checksum:
                    raise CorpusError(f"its checksum is {found}, not {source.checksum}")
            except (CorpusError, EOFError, tarfile.TarError) as error:
                archive.unlink()
                raise CorpusError(f"{source.url}: the download was discarded: {error}") from error
            top, *others = unpacked.iterdir()
            (top if top.is_dir() and not others else unpacked).replace(target)
        archive.unlink()
        print(f"{target} is ready.")


def _unpack(archive: Path, folder: Path, wanted: str) -> None:
    """Plain files only, and the `data` filter refuses any that would land outside the folder."""
    with tarfile.open(archive, "r|*") as tar:
        for member in tqdm(tar, desc="Unpacking", unit=" files", leave=False, disable=None):
            if member.isfile() and re.search(wanted, member.name):
                tar.extract(member, folder, filter="data")
