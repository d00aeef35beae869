"""The second release's `audio.containers`. Today's reader has no use for it."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from pitchssl.audio.checks import AudioError

SLIGHTLY_BYTES = 128  # a writer that counts its header in is off by less
PLACEHOLDER_BYTES = 0x7F000000  # programs that write to a pipe promise at least this
TAG_MARKS = (b"TAG", b"ID3", b"APETAGEX", b"LYRICSBEGIN")
# For each container, how far before the first sample its length stands, its type, and what else it counts.
LENGTH_FIELDS = {"wav": (4, "<I", 0), "w64": (8, "<Q", 24), "caf": (12, ">Q", 4), "aiff": (12, ">I", 8)}
DATA_MARKS = (b"data", b"SSND")
ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


@dataclass(frozen=True)
class Part:
    """Bytes that decode by themselves. `field` is a length field to be read as all ones, which means unknown."""

    start: int
    end: int
    field: range = range(0)


def sample_parts(file: BinaryIO, kind: str, start: int, size: int, first_sample: int) -> tuple[Part, int]:
    """For a container of plain chunks that begins at `start`: its part, and where a further file begins."""
    back, layout, overhead = LENGTH_FIELDS[kind]
    field = range(first_sample - back, first_sample - back + struct.calcsize(layout))
    mark = _read(file, field.start - (16 if kind == "w64" else 4), 4)
    (length,) = struct.unpack(layout, _read(file, field.start, len(field)).ljust(len(field)))
    is_placeholder = length >= PLACEHOLDER_BYTES << (8 * len(field) - 32)
    if mark not in DATA_MARKS or is_placeholder or _read(file, start, 4) == b"RIFX":
        return Part(start, size), size
    end = first_sample + max(length - overhead, 0)
    _check_size(end, size, max(SLIGHTLY_BYTES, first_sample - start))
    if kind != "wav" or end + 1 >= size:
        return Part(start, size), size
    for place in (end, end + 1, *range(end - 1, max(end - SLIGHTLY_BYTES, first_sample), -1)):
        if (following := _after_chunks(file, place, size)) is not None:
            return Part(start, min(place, end), field), following
    # The header is stale, and the samples go on: to the end, or to chunks that lie just past their stated end.
    for place in range(end + 2, min(end + SLIGHTLY_BYTES, size)):
        if (following := _after_chunks(file, place, size)) is not None:
            return Part(start, place, field), following
    return Part(start, size, field), size


def check_stated_size(file: BinaryIO, kind: str, size: int) -> None:
    """FFmpeg shortens the stated duration of a cut AVI or ASF file to fit."""
    head = _read(file, 0, 1 << 16)
    if kind == "avi" and (stated := int.from_bytes(head[4:8], "little")) < PLACEHOLDER_BYTES:
        _check_size(stated + 8, size, SLIGHTLY_BYTES)
    if kind == "asf" and (place := head.find(ASF_FILE_PROPERTIES)) >= 0:
        _check_size(int.from_bytes(head[place + 40 : place + 48], "little"), size, size // 100 + SLIGHTLY_BYTES)


def _check_size(stated: int, size: int, slack: int) -> None:
    if stated > size + slack:
        raise AudioError(f"the file is truncated: its header promises {stated} bytes, and it has {size}")


def _after_chunks(file: BinaryIO, place: int, size: int) -> int | None:
    """If chunks or tags stand here, and not samples: where the next file begins, or else `size`."""
    first = place
    while place < size:
        head = _read(file, place, 12)
        if head.startswith(b"RIFF") and head.endswith(b"WAVE"):
            return place
        if head.startswith(TAG_MARKS):
            return size
        name, length = head[:4], int.from_bytes(head[4:8], "little")
        if not (name.replace(b" ", b"a").replace(b"_", b"a").isalnum() and place + 8 + length <= size + 1):
            return size if place > first else None
        place += 8 + length + length % 2
    return size


def ogg_parts(file: BinaryIO, size: int) -> Iterator[Part]:
    """The links of a chain. FFmpeg stops at one whose rate, channels or codec differ from the first's."""
    start = place = 0
    in_headers = True
    while (head := _read(file, place, 27)).startswith(b"OggS"):
        begins = len(head) == 27 and bool(head[5] & 2)
        if begins and not in_headers:
            yield Part(start, place)
            start = place
        in_headers = begins
        place += 27 + head[-1] + sum(file.read(head[-1]))
        if place > size:
            raise AudioError("the file is truncated: it ends in the middle of an Ogg page")
    yield Part(start, size)


def _read(file: BinaryIO, place: int, count: int) -> bytes:
    file.seek(max(place, 0))
    return file.read(count)
