"""The one reader of model files and checkpoints. Both are zip files, and neither is trusted."""

import io
import zipfile
from pathlib import Path

LARGEST_BYTES, MOST_ENTRIES = 1 << 30, 20_000
# Weights hardly shrink, so a file that unpacks to much more than its size holds something else.
MOST_GROWTH, ALWAYS_ALLOWED_BYTES = 8, 32 << 20
LARGEST_STRUCTURE_BYTES = 4 << 20  # of an entry that is parsed into objects


class ModelError(ValueError):
    """A stored model or checkpoint that cannot be used."""


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size > LARGEST_BYTES:
            raise damaged(path, "it is over 1 GB")
        if file.read(2) != b"PK":
            raise damaged(path, "it is not a zip file")
        file.seek(0)
        return file.read()


def read_entries(path: Path, data: bytes) -> dict[str, bytes]:
    """All of them, with their sums checked. No entry yields more than it declares."""
    try:
        if data.count(b"PK\x01\x02") > MOST_ENTRIES:
            raise ValueError(f"it has over {MOST_ENTRIES} entries")
        archive = zipfile.ZipFile(io.BytesIO(data))
        limit = min(max(MOST_GROWTH * len(data), ALWAYS_ALLOWED_BYTES), LARGEST_BYTES)
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise ValueError(f"it unpacks to over {limit >> 20} MB")
        return {entry.filename: _read(archive, entry) for entry in archive.infolist()}
    except Exception as error:  # a damaged zip file can raise anything
        raise damaged(path, error) from error


def zipped(entries: dict[str, bytes], deflated: tuple[str, ...] = ()) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in entries.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED if name in deflated else None)
    return buffer.getvalue()


def checked(name: str, value: object, low: float, high: float, kind: type = int) -> None:
    """Raises unless it is a number of that kind within the range. An int will do for a float."""
    if type(value) not in (int, kind) or not low <= value <= high:  # type: ignore[operator]
        raise ValueError(f"{name} must be {'a whole' if kind is int else 'a'} number from {low} to {high}")


def damaged(path: Path, cause: object) -> ModelError:
    return ModelError(f"{path}: the file is damaged, truncated, or not pitchssl's ({str(cause)[:300]})")


def check_version(path: Path, found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise ModelError(f"{path}: the file is damaged (it has no format version)")
    if found > newest:
        raise ModelError(f"{path}: format version {found} is newer than this pitchssl reads ({newest}); upgrade it")


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{entry.filename} is neither stored nor deflated")
    if entry.filename.endswith((".pkl", ".json")) and entry.file_size > LARGEST_STRUCTURE_BYTES:
        raise ValueError(f"{entry.filename} is over {LARGEST_STRUCTURE_BYTES >> 20} MB")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
