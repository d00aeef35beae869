"""A WAV of plain samples in which every byte is accounted for. Loading FFmpeg would take longer than tracking it."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pitchssl.audio.arrays import full_scale
from pitchssl.audio.sources import Source

INTEGER, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
SUBFORMAT_TAIL = bytes.fromhex("000000001000800000aa00389b71")
TYPES = {(INTEGER, 16): "<i2", (INTEGER, 24): "<i4", (INTEGER, 32): "<i4", (FLOAT, 32): "<f4"}
DISGUISED = re.compile(rb"\xff\x1f\x00\xe8|\xfe\x7f\x01\x80|\x72\xf8\x1f\x4e")  # DTS and S/PDIF pass for samples
MOST_CHUNKS, PIECE_BYTES = 16, 1 << 16


@dataclass(frozen=True)
class PlainWav:
    source: Source
    data: range  # of bytes
    rate: int
    channels: int
    sample_bytes: int
    dtype: str

    @classmethod
    def of(cls, source: Source) -> "PlainWav | None":
        chunks = _chunks(source)
        if not (data := chunks.get(b"data")) or len(head := chunks.get(b"fmt ", range(0))) < 16:
            return None
        fields = source.read(head.start, min(len(head), 40))
        kind, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", fields)
        if kind == EXTENSIBLE and fields[18:20] == fields[14:16] and fields[26:] == SUBFORMAT_TAIL:
            kind = int.from_bytes(fields[24:26], "little")
        is_whole = rate and 0 < frame_bytes == channels * bits // 8 and len(data) % frame_bytes == 0
        if (kind, bits) not in TYPES or not is_whole or DISGUISED.search(source.read(data.start, PIECE_BYTES)):
            return None
        return cls(source, data, rate, channels, bits // 8, TYPES[kind, bits])

    @property
    def seconds(self) -> float:
        return len(self.data) / (self.rate * self.channels * self.sample_bytes)

    def pieces(self) -> Iterator[tuple[np.ndarray, int]]:
        step = PIECE_BYTES - PIECE_BYTES % (self.channels * self.sample_bytes)
        for place in self.data[::step]:
            raw = np.frombuffer(self.source.read(place, min(step, self.data.stop - place)), np.uint8)
            if self.sample_bytes == 3:
                raw = np.insert(raw.reshape(-1, 3), 0, 0, axis=1)
            yield full_scale(raw.view(self.dtype).reshape(-1, self.channels)), self.rate


def _chunks(source: Source) -> dict[bytes, range]:
    """Nothing, unless they fill the file exactly, and each comes once."""
    size = source.size or 0
    if not 12 < size < 1 << 32 or source.read(0, 12) != b"RIFF" + struct.pack("<I", size - 8) + b"WAVE":
        return {}
    chunks, place = dict[bytes, range](), 12
    while place + 8 <= size and len(chunks) < MOST_CHUNKS:
        name, length = struct.unpack("<4sI", source.read(place, 8))
        if name in chunks or not re.fullmatch(rb"[\w ]{4}", name):
            return {}
        chunks[name] = range(place + 8, place + 8 + length)
        place += 8 + length + length % 2
    return chunks if place == size else {}
