"""The bytes of a file or a pipe, and the parts into which joined files fall."""

import re
from typing import Any, BinaryIO

# How files begin. FFmpeg would read on into a second file of the same kind, and take its header for sound.
TAG, FLAC, MP4 = rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", rb"fLaC[\0\x80]\0\0\x22", rb"\0\0\0.ftyp"
SIGNATURES = (
    *(TAG, FLAC, MP4, rb"RIF[FX]....(?:WAVE|AVI )", rb"RF64....WAVE", rb"riff\x2e\x91\xcf\x11", rb"FORM....AIF"),
    *(rb"caff\0\x01\0\0", rb"\.snd\0\0\0", rb"OggS\0\x02", rb"\x1aE\xdf\xa3.{1,8}B\x86", rb"0&\xb2u\x8ef\xcf\x11"),
    *(rb"FLV\x01.\0\0\0\t", rb"wvpk.{12}\0{4}.{5}[\x08-\x0f\x18-\x1f]", rb"TTA1\x01\0", rb"MAC [\x82-\x96]\x0f"),
)
SIGNATURE_BYTES, HEADER_BYTES, BLOCK_BYTES = 32, 512, 1 << 20
PLACEHOLDER_BYTES = 0x7E000000  # programs that write to a pipe promise at least so much
# An MP3 that states its length is a file.
STREAMS = re.compile(
    rb"RIFF|RF64|FORM|\.snd|OggS|fLaC|FLV|\x1aE\xdf\xa3|\x0bw|G.{187}G|\0\0\x01\xba|....ftyp.*moov|\xff(?!.*(Xing|Info|VBRI))",
    re.DOTALL,
)
# FFmpeg takes raw samples for these formats, which have no header.
GUESSED_FORMATS = ("adp", "amrnb", "amrwb")
CHUNK = re.compile(rb"TAG|ID3|APET|LYRI|fLaC|OggS|RIFF|FORM|\w{4}\xf3\xac|[\w ]{4}(?:\0|...\0)", re.DOTALL)


class Source:
    """Read at any place. A pipe has no `size`, and keeps only its last megabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self._kept = bytearray()
        self._first = 0
        self.size = None
        if getattr(file, "seekable", bool)():
            self._first = file.tell()
            file.seek(0, 2)
            self.size = file.tell() - self._first

    def read(self, place: int, count: int, least: int = BLOCK_BYTES) -> bytes:
        """A pipe waits only for `least` bytes."""
        if self.size is not None:
            self.file.seek(self._first + min(place, self.size))
            return self.file.read(count)
        while self._first + len(self._kept) < place + min(least, count):
            if not (data := getattr(self.file, "read1", self.file.read)(BLOCK_BYTES)):
                break
            spare = max(min(place - self._first - 2 * BLOCK_BYTES, len(self._kept)), 0)
            del self._kept[:spare]
            self._first += spare
            self._kept += data
        return bytes(self._kept[place - self._first : place - self._first + count]) if place >= self._first else b""

    def has_index_at_end(self) -> bool:
        """Whether it must be read whole before it is played. Only formats that are made for streams need not be."""
        head = self.read(0, HEADER_BYTES)
        if re.match(TAG, head, re.DOTALL) and (size := _tag_bytes(head)) < BLOCK_BYTES:
            head = self.read(size, HEADER_BYTES)
        return not STREAMS.match(head)

    def next_file(self, place: int) -> int | None:
        place = max(place, self._first) if self.size is None else place
        while data := self.read(place, BLOCK_BYTES):
            if found := [match.start() for one in SIGNATURES if (match := re.search(one, data, re.DOTALL))]:
                return place + min(found)
            place += max(len(data) - SIGNATURE_BYTES, SIGNATURE_BYTES)
        return None


class Part:
    """A file object for FFmpeg, from `start` to the next file of its kind. It has no name, so its content decides."""

    def __init__(self, source: Source, start: int) -> None:
        while re.match(TAG, head := source.read(start, HEADER_BYTES), re.DOTALL):  # a cover may outlast FFmpeg's probe
            start += _tag_bytes(head)
        self.source = source
        self.start = start
        self.head = head
        self.end = source.size
        self.place, self.pretended_size = 0, 0
        own = [one for one in SIGNATURES if re.match(one, head, re.DOTALL)]
        is_bare = own == [FLAC] or head[:1] == b"\xff"  # frames with nothing around them, such as MP3
        is_indexed = own == [MP4] and b"mvex" not in source.read(start, 8 * HEADER_BYTES)
        ends = [] if is_indexed else [*own, TAG] if is_bare else own
        self._ends = [re.compile(one, re.DOTALL) for one in ends]

    @property
    def stated_bytes(self) -> int | None:
        """Of a WAV or an AVI. It is 0 where a recorder crashed, or wrote to a pipe."""
        if not (found := re.match(rb"RIFF(?=....AVI )(....)|RIFF.*?data(....)", self.head, re.DOTALL)):
            return None
        length = int.from_bytes(found[0][-4:], "little")
        return found.end() + length if 0 < length < PLACEHOLDER_BYTES else 0

    def is_cut(self) -> bool:
        """Whether it ends before its stated size, or within an Ogg page. FFmpeg says nothing of either."""
        end = self.end or self.start + self.place
        tail = self.source.read(first := max(end - (1 << 16), self.start), end - first)
        page = tail[tail.rfind(b"OggS\0") :].ljust(27) if self.head.startswith(b"OggS") and b"OggS\0" in tail else None
        if page:
            return len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
        return (self.stated_bytes or self._stated_long_bytes()) > end - self.start + HEADER_BYTES

    def _stated_long_bytes(self) -> int:
        """Of a W64 or a CAF; 0 if it is neither, or was written to a pipe."""
        if self.head.startswith(b"riff"):
            length = int.from_bytes(self.head[16:24], "little")
        elif found := re.match(rb"caff.*?data(\0\0.{6})", self.source.read(self.start, 1 << 16), re.DOTALL):
            length = found.end() + int.from_bytes(found[1])
        else:
            return 0
        return length if length < 1 << 48 else 0

    def has_no_chunk(self, place: int) -> bool:
        head = self.source.read(self.start + place, SIGNATURE_BYTES)
        return len(head) > 1 and not (CHUNK.match(head) or (head[0] == 0 and CHUNK.match(head, 1)))

    def find_end(self) -> None:
        while self._ends and self.source.size and self.read(BLOCK_BYTES):
            pass
        if self.seekable():
            self._ends = []

    def read(self, count: int) -> bytes:
        place = self.start + self.place
        data = self.source.read(place, count + SIGNATURE_BYTES, least=2 * SIGNATURE_BYTES)
        for match in filter(None, (one.search(data, max(HEADER_BYTES - self.place, 0)) for one in self._ends)):
            self.end = min(place + match.start(), self.end or place + len(data))
        whole = len(data) - SIGNATURE_BYTES * (len(data) >= 2 * SIGNATURE_BYTES)  # a signature may lie across the edge
        data = data[: max(min(count, whole, count if self.end is None else self.end - place), 0)]
        self.place += len(data)
        return data

    def seek(self, offset: int, whence: int = 0) -> int:
        if whence == 2 and self.pretended_size:
            return self.pretended_size
        self.place = min(max((0, self.place, (self.end or 0) - self.start)[whence] + offset, 0), 2**60)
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


def _tag_bytes(head: bytes) -> int:
    return 10 + sum(byte << 7 * (3 - index) for index, byte in enumerate(head[6:10]))
