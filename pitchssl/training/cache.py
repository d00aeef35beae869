"""CQT frames on disk, one entry for each recording, named after its content, the front end and the code."""

import json
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pitchssl.audio.checks import Channel, channel_number
from pitchssl.audio.grid import N_BINS
from pitchssl.audio.reading import AudioFile
from pitchssl.files import atomic, cache_root, write_json
from pitchssl.hashes import content_digest, source_hash
from pitchssl.locks import locked
from pitchssl.networks.cqt import CQT

VERSION = 1
SILENT_UNDER_DB = -110.0


@dataclass(frozen=True)
class Entry:
    """`frames_file` is raw little-endian float16, (frames, width), in dB."""

    audio: Path
    frames_file: Path
    frames: int
    sounding_frames: int
    power_db: float  # the mean over frames and bins
    checksum: int
    width: int

    @property
    def key(self) -> str:
        return self.frames_file.stem.partition("-")[0]

    @property
    def sounding_power_db(self) -> float:
        """The mean power, leaving digital silence out."""
        return self.power_db + 10 * math.log10(self.frames / (self.sounding_frames or self.frames))


def cache_folder(chosen: str | None) -> Path:
    return Path(chosen).expanduser() if chosen else cache_root()


def cache_key(audio: Path, front_end: dict[str, Any], channel: Channel = None) -> str:
    digest = content_digest(audio)
    settings = front_end | {"channel": None if channel is None else channel_number(channel)}
    digest.update(json.dumps([VERSION, {key: value for key, value in settings.items() if value is not None}]).encode())
    return digest.hexdigest()[:32]


def cached_frames(audio: Path, cqt: CQT, folder: Path, channel: Channel = None) -> Entry:
    """Find the entry that today's code made, or build it. Other processes wait for the builder and share its work."""
    key = cache_key(audio, cqt.facts(), channel)
    frames_file = folder / f"{key}-{source_hash('audio networks/cqt training/cache', 'av nnAudio soxr')}.f16"
    with locked(folder / f"{key}.lock"):
        return _intact_entry(audio, frames_file) or _build(AudioFile(audio, channel), frames_file, cqt)


def _intact_entry(audio: Path, frames_file: Path) -> Entry | None:
    try:
        entry = Entry(audio, frames_file, **json.loads(frames_file.with_suffix(".json").read_text()))
        checksum = 0
        with frames_file.open("rb") as file:
            while block := file.read(1 << 22):
                checksum = zlib.crc32(block, checksum)
        intact = checksum == entry.checksum and frames_file.stat().st_size == entry.frames * entry.width * 2
    except (OSError, TypeError, ValueError):
        return None
    return entry if intact else None


def _build(source: AudioFile, frames_file: Path, cqt: CQT) -> Entry:
    frames = sounding = checksum = 0
    energy = 0.0
    with atomic(frames_file) as scratch, scratch.open("wb") as file:
        for levels in cqt.in_blocks(source.blocks_at_16k()):
            data = levels.numpy().astype("<f2").tobytes()
            file.write(data)
            checksum = zlib.crc32(data, checksum)
            frames += len(levels)
            sounding += int((levels[:, :N_BINS].amax(1) > SILENT_UNDER_DB).sum())
            energy += float((10 ** (levels[:, :N_BINS] / 10)).mean(1).sum())
    power_db = float(10 * np.log10(energy / frames))
    facts = {
        "frames": frames,
        "sounding_frames": sounding,
        "power_db": power_db,
        "checksum": checksum,
        "width": cqt.width,
    }
    write_json(frames_file.with_suffix(".json"), facts)
    return Entry(source.path, frames_file, **facts)  # type: ignore[arg-type]
