"""Decoding with FFmpeg, through PyAV. One rule holds for every container.

A sound's time is the one that a player shows: its time stamp, less the start of the file's earliest stream. Where
stamps jump ahead, there is silence. Where they go back, or jump by over 10 s in a format that FFmpeg marks as
discontinuous (its `dts_delta_threshold`), the sound just goes on. Where FFmpeg stops, the rest of the bytes is
read as a further file. What is still left out gets a warning. A file is refused only on its own evidence: it ends
before the length that it states, or sound is missing from its middle.
"""

import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.arrays import full_scale
from pitchssl.audio.checks import AudioError, AudioWarning, TooLongError, check_seconds
from pitchssl.audio.signatures import PLACEHOLDER_BYTES
from pitchssl.audio.sources import Part, Source

LEAST_LEAD_SECONDS, LEAST_GAP_SECONDS, DISCONTINUITY_SECONDS = 0.005, 0.05, 10
SLACK_SECONDS, PICTURE_SECONDS = 0.2, 1  # codecs pad and prime by less, and the last picture may stay up for so long
FRAMING_BYTES, TRAILER_BYTES = 320, 1 << 16  # a container's own, between two packets and after the last
FRAMELESS_PACKETS = 3  # a recording of a broadcast begins in mid-frame
CHUNKED = ("wav", "w64", "aiff", "caf", "au")
RESYNCING = ("ogg", "matroska")  # they skip damage without a word
GUESSED_FORMATS = ("adp", "amrnb", "amrwb")  # FFmpeg takes raw samples for these, which have no header
AVFMT_TS_DISCONT = 0x200
TAG_MARKS = re.compile(rb"TAG|ID3|APETAGEX|LYRICSBEGIN")

Piece = tuple[np.ndarray, int]  # (samples, channels) of float32, and the sample rate


def decode(path: Path, source: Source | None = None, joins: bool = True) -> Generator[Piece, None, None]:
    """Pieces of any size, whose rate and channels may change at a join. Without `joins`, only for a first look.

    `path` only names a `source`, if one is given.
    """
    with ExitStack() as opened:
        source = source or Source(opened.enter_context(path.open("rb")))
        if not source.read(0, 1):
            raise AudioError(f"{path}: the file is empty")
        yield from _parts(source, path, joins)


def _parts(source: Source, name: Path, joins: bool) -> Iterator[Piece]:
    import av

    start: int | None = 0
    while start is not None:
        part = Part(source, start)
        decoder = None
        if start and not part.head:  # only a tag
            return
        try:
            if joins:
                part.find_end()
            decoder = _Decoder(part, name)
            yield from decoder.pieces()
        except (av.FFmpegError, AudioError) as error:
            cause = f"not audio, or damaged or truncated ({error.strerror})" if hasattr(error, "strerror") else error
            if decoder or not start or isinstance(error, TooLongError):
                raise AudioError(f"{name}: {str(cause).removeprefix('it: ')}") from error
            if part.start == start:  # after a tag, it may be any chunk
                _warn(name, f"what follows byte {start} is left out: {cause}")
        finally:
            if decoder:
                decoder.container.close()
        start = source.next_file(part.start + max(decoder.decoded_to if decoder else 0, 1))


def has_audio(path: Path) -> bool | None:
    """None if the file is no media at all, or cannot be read."""
    import av

    with suppress(av.FFmpegError, OSError):
        if path.is_file():
            with path.open("rb") as file, Part(Source(file), 0).open() as container:
                return any(stream.codec_context and stream.rate for stream in container.streams.audio)
    return None


class _Decoder:
    """One part's main sound track."""

    def __init__(self, part: Part, name: object) -> None:
        options: dict[str, Any] = {"ignore_length": str(int(part.stated_bytes == 0))}
        if not part.seekable() and part.stated_bytes is not None:  # or FFmpeg would listen for seconds first
            options |= {"max_probe_packets": "1", "analyzeduration": "100000"}
        self.part = part
        self.name = name
        self.container = part.open(**options)
        self.kind = self.container.format.name.partition(",")[0]
        streams = self.container.streams
        if self.kind in GUESSED_FORMATS:
            raise AudioError("not audio, or raw samples without a header; give it one, as `ffmpeg -f wav` does")
        self.stream: Any = streams.best("audio") if streams.audio else None
        if self.stream is None or self.stream.codec_context is None:
            raise AudioError("FFmpeg cannot decode its sound track" if self.stream else "not audio: no sound track")
        start = (self.container.start_time or 0) / 1e6
        check_seconds("it", (self.container.duration or 0) / 1e6 - max(start, 0))
        self.is_alone = sum(not one.disposition & one.disposition.attached_pic for one in streams) == 1
        self.origin = None if self.is_alone else start  # None stands for the stamp of the next sound
        self.seconds = self.last_stamp = 0.0
        self.first_rate = 0
        self.decoded_to = self.read_to = 0  # places in the part's bytes
        self.skipped_bytes = 0  # the most between two packets
        self.bad_packets = self.bad_bytes = 0

    def pieces(self) -> Iterator[Piece]:
        if (count := len(self.container.streams.audio)) > 1:
            _warn(self.name, f"has {count} sound tracks, and all but stream {self.stream.index} are left out")
        for packet in chain(self._packets(), self._samples_past_the_end(), [None]):
            for frame in self._frames(packet):
                yield from self._silence_before(frame)
                self.seconds += frame.samples / frame.sample_rate
                yield _samples(frame), frame.sample_rate
        self._check_is_whole()

    def _check_is_whole(self) -> None:
        reached = max(self.last_stamp, self.seconds) + SLACK_SECONDS + (0 if self.is_alone else PICTURE_SECONDS)
        if self.part.is_cut() or reached < self._stated_seconds():
            raise AudioError(f"the file is damaged or truncated: it promises more than its {self.seconds:.2f} s")
        unread = self.part.place - self.read_to if self.kind == "wav" and not self.part.seekable() else 0
        if (lost := self.bad_bytes + unread) > TRAILER_BYTES:
            _warn(self.name, f"{lost} bytes after {self.seconds:.2f} s are no sound that FFmpeg knows, and left out")

    def _stated_seconds(self) -> float:
        """FFmpeg fits a length to the file's size, or guesses one from it. So it is asked again, with another size."""
        duration = 0 if self.kind == "ogg" else self.container.duration or 0
        if self.kind == "mp3":  # only a file that states its length states its encoder's delay
            duration = duration if self.stream.start_time and not self.bad_packets else 0
        elif duration and self.part.seekable() and self.part.stated_bytes is None:
            with self.part.open(pretended_size=-1 if self.kind == "asf" else 2**46) as container:
                duration = container.duration or 0
        if self.kind == "asf" and duration:  # it states its end, to which FFmpeg adds each stream's start
            duration -= (max(one.start_time or 0 for one in self.container.streams) * 1e3) - self.container.start_time
        is_placeholder = duration / 1e6 * (self.stream.bit_rate or 8000) / 8 >= PLACEHOLDER_BYTES
        return 0 if is_placeholder else duration / 1e6

    def _packets(self) -> Iterator[Any]:
        with suppress(IndexError):  # PyAV's, at the end of a file in which a stream appeared late
            for packet in filter(attrgetter("size"), self.container.demux()):
                if packet.pos is not None:  # of a page or a block, which several packets may share
                    self.skipped_bytes = max(self.skipped_bytes, packet.pos - (self.read_to or packet.pos))
                self.read_to = max(self.read_to, packet.pos or 0) + packet.size
                end = ((packet.pts or 0) + (packet.duration or 0)) * packet.time_base
                self.last_stamp = max(self.last_stamp, float(end))
                if packet.stream.index == self.stream.index:
                    yield packet

    def _samples_past_the_end(self) -> Iterator[Any]:
        """Behind a header that was never brought up to date, they just go on."""
        import av

        codec, part = self.stream.codec_context, self.part
        if self.kind in CHUNKED and codec.name.startswith("pcm_") and self.read_to and part.has_no_chunk(self.read_to):
            frame_bytes = max(codec.bit_rate // max(8 * codec.sample_rate, 1), 1)
            part.place = self.read_to
            while len(data := part.read(frame_bytes << 12)) >= frame_bytes:
                spare = len(data) % frame_bytes
                part.place -= spare
                yield av.Packet(data[: len(data) - spare])

    def _frames(self, packet: Any) -> list[Any]:
        """A packet that does not decode is harmless if it is a tag, or if no sound lies on one side of it."""
        import av

        try:
            frames: list[Any] = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self.bad_packets += 1
            data = bytes(packet) if packet else b""
            begins_in_mid_frame = not self.seconds and self.bad_packets <= FRAMELESS_PACKETS
            if begins_in_mid_frame or TAG_MARKS.search(data):
                self.origin = None  # its time stamp was counted, and no player waits for it
            else:
                self.bad_bytes += len(data)
            return []
        if frames and self.bad_bytes:
            raise self._hole()
        if packet and not self.bad_bytes:
            self.decoded_to = max(self.decoded_to, packet.pos or 0)
        return frames

    def _silence_before(self, frame: Any) -> Iterator[Piece]:
        rate = self.first_rate = self.first_rate or frame.sample_rate
        if rate != frame.sample_rate:  # FFmpeg fills in stamps at the first rate, so these are wrong
            self.origin = None
        if frame.pts is None:
            return
        stamp = float(frame.pts * self.stream.time_base)
        gap = -np.inf if self.origin is None else stamp - self.origin - self.seconds
        has_lost_bytes = self.kind == "flac" or (self.kind in RESYNCING and self.skipped_bytes > FRAMING_BYTES)
        if gap >= LEAST_GAP_SECONDS and has_lost_bytes:
            raise self._hole()
        is_discontinuous = self.seconds and self.container.format.flags & AVFMT_TS_DISCONT
        if gap < -LEAST_GAP_SECONDS or (is_discontinuous and gap > DISCONTINUITY_SECONDS):
            self.origin = stamp - self.seconds
        elif gap >= (LEAST_GAP_SECONDS if self.seconds else LEAST_LEAD_SECONDS):
            self.seconds += gap
            check_seconds("it", self.seconds)
            for left in range(round(gap * rate), 0, -rate):
                yield np.zeros((min(left, rate), frame.layout.nb_channels), np.float32), rate

    def _hole(self) -> AudioError:
        return AudioError(f"the file is damaged or truncated: sound is missing at {self.seconds:.2f} s")


def _warn(name: object, text: str) -> None:
    warnings.warn(f"{name}: {text}", AudioWarning, stacklevel=2)


def _samples(frame: Any) -> np.ndarray:
    channels, kind = frame.layout.nb_channels, frame.format.packed.name
    dtype = np.dtype({"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}[kind])
    if frame.format.is_planar:
        samples = np.stack([np.frombuffer(frame.planes[k], dtype, frame.samples) for k in range(channels)], axis=1)
    else:
        samples = np.frombuffer(frame.planes[0], dtype, frame.samples * channels).reshape(-1, channels)
    return full_scale(samples)
