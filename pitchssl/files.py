"""Reading text however it was saved, and writing files so that no reader finds a part of one."""

import errno
import json
import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

unfinished: set[Path] = set()  # the scratch files that are being written now


def cache_root() -> Path:
    if chosen := os.environ.get("PITCHSSL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pitchssl"


@contextmanager
def atomic(path: Path, is_wanted: Callable[[Path], bool] = Path.exists) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds and it `is_wanted`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    unfinished.add(scratch)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if is_wanted(scratch):
            scratch.replace(path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(scratch)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)
        unfinished.discard(scratch)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=2) + "\n")


def read_text(path: Path, most_bytes: int = 200 << 20) -> str:
    """UTF-8, UTF-16 or UTF-32. Any other byte becomes the replacement character."""
    with path.open("rb") as file:
        data = file.read(min(path.stat().st_size or most_bytes, most_bytes) + 1)
    if len(data) > most_bytes:
        raise OSError(errno.EFBIG, f"is larger than the limit of {most_bytes >> 20} MB", str(path))
    return data.decode(json.detect_encoding(data), "replace").lstrip("\ufeff").rstrip("\x1a\0")


def spreadsheet_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[+-][\d.]*", text)
    return "'" + text if is_formula else text
