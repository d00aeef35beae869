"""A recording, block by block, as mono float32 at one rate."""

import io
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import chain, groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pitchssl.audio.arrays import as_samples
from pitchssl.audio.checks import AudioError, Channel, channel_index, check_format, check_peak
from pitchssl.audio.decoding import decode
from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.audio.mixing import Mixer, covariance_of
from pitchssl.audio.resampling import resampled
from pitchssl.audio.sources import BLOCK_BYTES, Source

BLOCK_VALUES = 1 << 17


class AudioFile(ExitStack):
    """A path, or an open binary file, read from where it stands. A pipe is first copied to a temporary file.

    If it `is_live`, it gives its blocks as they come instead, and once.
    Without a `channel`, all are mixed. Damage shows as an AudioError while the blocks are read.
    """

    def __init__(self, path: str | Path | BinaryIO, channel: Channel = None, is_live: bool = False) -> None:
        super().__init__()
        self._source = _source_of(path, is_live)
        self.channel = channel
        name = getattr(path, "name", None) if hasattr(path, "read") else path
        self.path = Path(os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else "the audio")
        if not self._source and not self.path.is_file():
            raise AudioError(f"{path}: no such file")
        self.is_pipe = bool(self._source and self._source.size is None)
        self._begun = decode(self.path, self._source, joins=self.is_pipe)
        if (first := next(self._begun, None)) is None:
            raise AudioError(f"{self.path}: holds no samples")
        if not self.is_pipe:
            self._begun.close()
        self._first = first
        self.sample_rate = first[1]
        self.channels = int(first[0].shape[1])
        check_format(self.path, self.sample_rate, self.channels)
        if channel is not None:
            channel_index(self.path, channel, self.channels)

    @cached_property
    def n_samples(self) -> int:
        """Counted by decoding, since headers can be wrong."""
        return sum(map(len, self._channel_blocks()))

    def blocks(self) -> Iterator[np.ndarray]:
        covariances: dict[int, np.ndarray] = {}
        for block in self._channel_blocks() if self.channel is None and self.channels > 1 and not self.is_pipe else ():
            covariances[block.shape[1]] = covariances.get(block.shape[1], 0.0) + covariance_of(block)
        for channels, blocks in groupby(self._channel_blocks(), lambda block: block.shape[1]):
            if channels > 1 and self.channel is None:
                yield from Mixer(covariances.get(channels)).over(blocks)
            else:
                index = channel_index(self.path, self.channel or 0, channels) if channels > 1 else 0
                yield from (np.ascontiguousarray(block[:, index]) for block in blocks)

    def blocks_at_16k(self) -> Iterator[np.ndarray]:
        return resampled(self.blocks(), self.sample_rate, SAMPLE_RATE)

    def _channel_blocks(self) -> Iterator[np.ndarray]:
        """(samples, channels). Parts that were joined on at another rate are brought to the first one's."""
        count, whole = 0, chain([self._first], self._begun) if self.is_pipe else decode(self.path, self._source)
        for (rate, channels), pieces in groupby(whole, lambda piece: (piece[1], piece[0].shape[1])):
            check_format(self.path, rate, channels)
            blocks = _gathered((piece[0] for piece in pieces), 1 if self.is_pipe else BLOCK_VALUES)
            for block in resampled(blocks, rate, self.sample_rate):
                count += len(block)
                check_peak(self.path, np.abs(block).max(initial=0))
                check_format(self.path, self.sample_rate, n_samples=count)
                yield block


def _source_of(file: Any, is_live: bool) -> Source | None:
    """None for the path of a plain file, which is opened anew for each pass."""
    if isinstance(file, bytes | bytearray | memoryview):
        as_samples(bytes(0))  # refused as any raw bytes are
    if isinstance(file, str | os.PathLike):
        if not Path(file).is_fifo():
            return None
        file = Path(file).open("rb")  # noqa: SIM115 (it is read once, by a generator)
    if not hasattr(file, "read") or not isinstance(file.read(0), bytes):
        raise AudioError(f"{getattr(file, 'name', type(file).__name__)}: give a path, or a file that is open as 'rb'")
    source = Source(file)
    if source.size is None and (not is_live or source.has_index_at_end()):
        spool: Any = tempfile.TemporaryFile()  # noqa: SIM115 (it goes with the source)
        while data := source.read(spool.tell(), BLOCK_BYTES):
            spool.write(data)
        spool.seek(0)
        return Source(spool)
    return source


def _gathered(pieces: Iterator[np.ndarray], least_values: int) -> Iterator[np.ndarray]:
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        if (size := size + piece.size) >= least_values:
            yield np.concatenate(held)
            held, size = [], 0
    if held:
        yield np.concatenate(held)


def read_audio(
    path: str | Path, start_seconds: float = 0, seconds: float = np.inf, channel: Channel = None
) -> np.ndarray:
    """A file, or a part of it, as mono at 16 kHz."""
    return next(_parts(AudioFile(path, channel), [(start_seconds, seconds)]))


def excerpts(lengths: dict[Path, float], total: float, longest: float, channel: Channel = None) -> Iterator[np.ndarray]:
    """Pieces at 16 kHz, spread evenly over files of those lengths, up to about `total`. All are in seconds."""
    return (audio for *_, audio in placed_excerpts(lengths, total, longest, channel))


def placed_excerpts(
    lengths: dict[Path, float], total: float, longest: float, channel: Channel = None
) -> Iterator[tuple[Path, float, np.ndarray]]:
    """Each with its file and its start."""
    counts = {path: max(math.ceil(seconds / longest), 1) for path, seconds in lengths.items()}
    pieces = [(path, index * lengths[path] / n, lengths[path] / n) for path, n in counts.items() for index in range(n)]
    wanted = min(len(pieces), math.ceil(len(pieces) * total / max(sum(lengths.values()), 1)))
    chosen = [pieces[index] for index in np.linspace(0, len(pieces) - 1, wanted).round().astype(int)]
    for path, own in groupby(chosen, lambda piece: piece[0]):
        spans = [piece[1:] for piece in own]
        for (start, _), audio in zip(spans, _parts(AudioFile(path, channel), spans), strict=True):
            yield path, start, audio


def _parts(file: AudioFile, spans: list[tuple[float, float]]) -> Iterator[np.ndarray]:
    """For each start and length in seconds, in rising order. The file is decoded once."""
    blocks, block, position = file.blocks_at_16k(), np.empty(0, np.float32), 0
    for start_seconds, seconds in spans:
        start = round(start_seconds * SAMPLE_RATE)
        end = (start_seconds + seconds) * SAMPLE_RATE
        parts = []
        while True:
            parts.append(block[max(start - position, 0) : round(min(end - position, len(block)))].copy())
            if position + len(block) >= end or (following := next(blocks, None)) is None:
                break
            position, block = position + len(block), following
        yield np.concatenate(parts)


def encode(audio: np.ndarray, file_format: str = "WAV") -> bytes:
    """16 kHz audio as the bytes of a 16-bit file."""
    import soundfile

    buffer = io.BytesIO()
    soundfile.write(buffer, np.clip(audio, -1, 1), SAMPLE_RATE, format=file_format)
    return buffer.getvalue()
