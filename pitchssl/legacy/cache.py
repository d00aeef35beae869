"""Cache entries of earlier releases, which do not say what code made them."""

from typing import TYPE_CHECKING

import numpy as np
import torch

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import FRAME_RATE, frame_count
from pitchssl.audio.reading import AudioFile, read_audio
from pitchssl.legacy.formats import has_whole_recording
from pitchssl.networks.cqt import CQT

if TYPE_CHECKING:
    from pitchssl.data.cache import Entry

MARGIN_FRAMES, TOLERANCE = 120, 0.005  # more than the longest window's half; of the frame's strongest magnitude


def still_holds(entry: "Entry", cqt: CQT, channel: Channel) -> bool:
    """Whether it has the whole recording, and today's front end gives the same for a loud frame of it."""
    if not entry.timed:
        file = AudioFile(entry.audio)
        if not has_whole_recording(entry.frames, frame_count(file.n_samples, file.sample_rate)):
            return False
    levels = np.memmap(entry.frames_file, "<f2", "r", shape=(entry.frames, entry.width))
    frame = FRAME_RATE * int(levels[::FRAME_RATE].max(1).argmax())
    first = max(frame - MARGIN_FRAMES, 0)
    audio = read_audio(entry.audio, first / FRAME_RATE, 2 * MARGIN_FRAMES / FRAME_RATE, channel)
    now, then = torch.cat(list(cqt.in_blocks([audio])))[frame - first].numpy(), levels[frame].astype(float)
    return bool(np.abs(10 ** (now / 20) - 10 ** (then / 20)).max() <= TOLERANCE * 10 ** (then.max() / 20))
