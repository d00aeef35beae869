"""Fetching what may be fetched: MDB-stem-synth, and MedleyDB's metadata."""

import email.utils
import hashlib
import http.client
import json
import re
import ssl
import sys
import tarfile
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from pitchssl import __version__
from pitchssl.data.corpora import HOW_TO_GET, METADATA_FOLDER, CorpusError, read_metadata, read_tracklist
from pitchssl.data.locks import locked

WAITS_SECONDS, LONGEST_WAIT_SECONDS = (1, 4, 16), 600
WORTH_RETRYING = (http.HTTPStatus.REQUEST_TIMEOUT, http.HTTPStatus.TOO_MANY_REQUESTS)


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
        fetch(source.url, archive)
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


def fetch(url: str, path: Path) -> None:
    """Download, going on from whatever `path` holds already."""
    for wait_seconds in (*WAITS_SECONDS, None):
        try:
            return _fetch_rest(url, path)
        except (ConnectionError, TimeoutError, ssl.SSLError, http.client.HTTPException, urllib.error.URLError) as error:
            asked_seconds = 0.0
            if isinstance(error, urllib.error.HTTPError):
                if error.code < 500 and error.code not in WORTH_RETRYING:
                    raise CorpusError(
                        f"{url}: the server answered {error.code} {error.reason}; "
                        "docs/experiments.md says how to fetch it by hand"
                    ) from error
                asked_seconds = _retry_after(error.headers.get("Retry-After", ""))
            is_too_long = asked_seconds > LONGEST_WAIT_SECONDS
            if wait_seconds is None or is_too_long:
                when = f" in {asked_seconds / 60:.0f} minutes, as the server asks" if is_too_long else ""
                raise CorpusError(f"{url}: the download failed ({error}); the same command resumes it{when}") from error
            print(f"{url}: {error}; trying again in {max(wait_seconds, asked_seconds):.0f} s", file=sys.stderr)
            time.sleep(max(wait_seconds, asked_seconds))


def _retry_after(header: str) -> float:
    """It is a number of seconds, or a date."""
    if header.strip().isdecimal():
        return float(header)
    date = email.utils.parsedate_tz(header)
    return email.utils.mktime_tz(date) - time.time() if date else 0.0


def _fetch_rest(url: str, path: Path) -> None:
    have = path.stat().st_size if path.exists() else 0
    headers = {"Range": f"bytes={have}-", "User-Agent": f"pitchssl/{__version__}"}  # Zenodo has refused Python's own
    try:
        response = urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60)
    except urllib.error.HTTPError as error:
        if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # nothing is left
            return
        raise
    have = have if response.status == http.HTTPStatus.PARTIAL_CONTENT else 0
    total = None if response.length is None else have + response.length
    bar = tqdm(desc=path.stem.lstrip("."), total=total, initial=have, unit="B", unit_scale=True)
    with response, bar, path.open("ab" if have else "wb") as file:
        while block := response.read(1 << 20):
            bar.update(file.write(block))
    if total is not None and path.stat().st_size < total:
        raise ConnectionError("the connection closed early")


def _unpack(archive: Path, folder: Path, wanted: str) -> None:
    """Plain files only, and the `data` filter refuses any that would land outside the folder."""
    with tarfile.open(archive, "r|*") as tar:
        for member in tqdm(tar, desc="Unpacking", unit=" files", leave=False):
            if member.isfile() and re.search(wanted, member.name):
                tar.extract(member, folder, filter="data")
