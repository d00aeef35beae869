"""The bytes of a file or a pipe, and the parts into which joined files fall."""

import os
from typing import Any, BinaryIO

from pitchssl.audio import signatures
from pitchssl.audio.signatures import FLAC, HEADER_BYTES, MP4, SIGNATURE_BYTES, SIGNATURES, TAG

BLOCK_BYTES, EDGE_BYTES = 1 << 20, 1 << 16


class Source:
    """Read at any place. A pipe has no `size`, and keeps only its last megabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self._kept = bytearray()
        self._first = 0  # where a file stood, or the place of a pipe's first kept byte
        self.size = None
        if getattr(file, "seekable", bool)():
            self._first = file.tell()
            file.seek(0, os.SEEK_END)
            self.size = file.tell() - self._first

    def read(self, place: int, count: int, least: int = BLOCK_BYTES) -> bytes:
        """A pipe waits only for `least` bytes."""
        if self.size is not None:
            self.file.seek(self._first + min(place, self.size))
            return self.file.read(count)
        read_what_has_come = getattr(self.file, "read1", self.file.read)
        while self._first + len(self._kept) < place + min(least, count):
            if not (data := read_what_has_come(BLOCK_BYTES)):
                break
            self._forget_before(place - 2 * BLOCK_BYTES)
            self._kept += data
        offset = place - self._first
        return bytes(self._kept[offset : offset + count]) if offset >= 0 else b""

    def _forget_before(self, place: int) -> None:
        spare = min(max(place - self._first, 0), len(self._kept))
        del self._kept[:spare]
        self._first += spare

    def has_index_at_end(self) -> bool:
        """Whether it must be read whole before it is played. Only formats that are made for streams need not be."""
        head = self.read(0, HEADER_BYTES)
        if TAG.match(head) and (size := signatures.tag_bytes(head)) < BLOCK_BYTES:
            head = self.read(size, HEADER_BYTES)
        return not signatures.STREAM.match(head)

    def next_file(self, place: int) -> int | None:
        if self.size is None:
            place = max(place, self._first)
        while data := self.read(place, BLOCK_BYTES):
            if starts := [match.start() for one in SIGNATURES if (match := one.search(data))]:
                return place + min(starts)
            place += max(len(data) - SIGNATURE_BYTES, SIGNATURE_BYTES)
        return None


class Part:
    """A file object for FFmpeg, from `start` to the next file of its kind. It has no name, so its content decides."""

    def __init__(self, source: Source, start: int) -> None:
        while TAG.match(head := source.read(start, HEADER_BYTES)):  # a cover may outlast FFmpeg's probe
            start += signatures.tag_bytes(head)
        self.source = source
        self.start = start
        self.head = head
        self.end = source.size
        self.place = 0
        self.pretended_size = 0
        self.stated_bytes = signatures.riff_bytes(head)
        self._ends = [one for one in SIGNATURES if one.match(head)]  # the signatures that would begin another file
        if self._ends == [FLAC] or head.startswith(b"\xff"):  # frames with nothing around them, such as MP3's
            self._ends.append(TAG)
        elif self._ends == [MP4] and b"mvex" not in source.read(start, 8 * HEADER_BYTES):  # its index says where
            self._ends = []

    def is_cut(self) -> bool:
        """Whether it ends before its stated size, or within an Ogg page. FFmpeg says nothing of either."""
        end = self.end or self.start + self.place
        first = max(end - EDGE_BYTES, self.start)
        tail = self.source.read(first, end - first)
        if self.head.startswith(b"OggS") and b"OggS\0" in tail:
            return signatures.ends_within_a_page(tail)
        head = self.source.read(self.start, EDGE_BYTES) or self.head  # a pipe has forgotten its start
        return signatures.stated_bytes(head) > end - self.start + HEADER_BYTES

    def has_no_chunk(self, place: int) -> bool:
        head = self.source.read(self.start + place, SIGNATURE_BYTES)
        return len(head) > 1 and not signatures.CHUNK.match(head)

    def find_end(self) -> None:
        while self._ends and self.source.size and self.read(BLOCK_BYTES):
            pass
        if self.seekable():
            self._ends = []

    def read(self, count: int) -> bytes:
        place = self.start + self.place
        data = self.source.read(place, count + SIGNATURE_BYTES, least=2 * SIGNATURE_BYTES)
        past_own_header = max(HEADER_BYTES - self.place, 0)
        for signature in self._ends:
            if match := signature.search(data, past_own_header):
                self.end = min(place + match.start(), self.end or place + len(data))
        if len(data) >= 2 * SIGNATURE_BYTES:  # a signature may lie across the edge
            count = min(count, len(data) - SIGNATURE_BYTES)
        if self.end is not None:
            count = max(min(count, self.end - place), 0)
        self.place += len(data[:count])
        return data[:count]

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END and self.pretended_size:
            return self.pretended_size
        origins = (0, self.place, (self.end or 0) - self.start)
        self.place = min(max(origins[whence] + offset, 0), 2**60)
        return self.place

    def tell(self) -> int:
        return self.place

    def seekable(self) -> bool:
        return self.source.size is not None

    def open(self, pretended_size: int = 0, **options: str) -> Any:
        """With no protocol allowed, FFmpeg can open nothing but these bytes."""
        import av

        self.place, self.pretended_size = 0, pretended_size
        file: Any = self
        return av.open(file, "r", container_options={"protocol_whitelist": "none", **options}, metadata_errors="ignore")
