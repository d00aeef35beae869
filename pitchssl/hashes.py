"""Short hashes of what a result depends on, so that it is reused only while all of that is the same."""

import hashlib
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parent


def short_hash(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


@cache
def source_hash(paths: str, libraries: str = "") -> str:
    """Of the package's source files that begin with those paths, and of the versions of those libraries."""
    names = sorted(file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py"))
    sources = [(PACKAGE / name).read_bytes() for name in names if name.startswith(tuple(paths.split()))]
    # A build for CUDA and one for the CPU count as the same, so that a login node finds a cluster's runs.
    versions = [one.version.partition("+")[0] for name in libraries.split() for one in distributions(name=name)]
    return short_hash([*sources, *map(str.encode, versions)])


def content_digest(path: Path) -> Any:
    """A SHA-256 that has read the file. A process reads a file once for as long as it stays unchanged."""
    return _digest(path.absolute(), state_of(path)).copy()


def state_of(path: Path) -> tuple[int, ...]:
    """It changes whenever the file does."""
    stat = path.stat()
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


@lru_cache(maxsize=10_000)
def _digest(path: Path, state: tuple[int, ...]) -> Any:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256")
