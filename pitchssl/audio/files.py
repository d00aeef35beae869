"""Reading text however it was saved, and writing files so that no reader finds a part of one."""

import errno
import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
MOST_TEXT_BYTES = 200 << 20  # a day of labels, 10 ms apart

unfinished: set[Path] = set()  # the scratch files that are being written now


def cache_root() -> Path:
    if chosen := os.environ.get("PITCHSSL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pitchssl"


def content_digest(path: Path) -> Any:
    """A SHA-256 that has read the file. A process reads a file once for as long as it stays unchanged."""
    stat = path.stat()
    return _digest(path.absolute(), stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns).copy()


@lru_cache(maxsize=10_000)
def _digest(path: Path, *state: int) -> Any:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    unfinished.add(scratch)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(scratch)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)
        unfinished.discard(scratch)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path | None]) -> None:
    """No output replaces an input, by any name or link, nor another output."""
    read, written = {_identity(Path(one)): one for one in inputs if one}, set()
    for output in filter(None, outputs):
        if (identity := _identity(output)) in read:
            raise ValueError(f"{output}: the output would replace the input {read[identity]}; choose another name")
        if output.absolute() in written:
            raise ValueError(f"{output}: two outputs would have this name; choose another")
        written.add(output.absolute())


def _identity(path: Path) -> object:
    """A run folder stands for its model."""
    try:
        stat = (path / "model.pt" if path.is_dir() else path).stat()
        return stat.st_dev, stat.st_ino
    except OSError:
        return os.path.realpath(path)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def read_text(path: Path, code_page: str = "cp1252", most_bytes: int = MOST_TEXT_BYTES) -> str:
    """Text however it was saved: UTF-8, UTF-16 or UTF-32 with or without a mark, or else `code_page`.

    Bytes that the code page lacks come out as UNREADABLE.
    """
    with path.open("rb") as file:
        data = b"" if (size := path.stat().st_size) > most_bytes else file.read(size or most_bytes + 1)
    if max(size, len(data)) > most_bytes:
        raise OSError(errno.EFBIG, f"is larger than the limit of {most_bytes >> 20} MB", str(path))
    # The JSON rule tells the Unicode encodings apart by their marks and their zero bytes.
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        text = data.decode(code_page, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=2) + "\n")


def spreadsheet_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
