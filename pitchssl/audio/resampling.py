"""Changing the sample rate chunk by chunk. The result does not depend on where the chunks were cut."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import soxr

from pitchssl.audio.checks import AudioError
from pitchssl.audio.grid import SAMPLE_RATE

QUICK_FILTER_SECONDS = 0.0005
LEAST_CUBIC_RATE = 44_100  # from a lower one, the images of a high tone would pass for a low note


def resampled(blocks: Iterable[np.ndarray], rate: int, new_rate: int) -> Iterator[np.ndarray]:
    """Blocks of (samples,) or (samples, channels)."""
    stream = None
    for block in blocks:
        if rate != new_rate:
            stream = stream or soxr.ResampleStream(rate, new_rate, block.shape[1] if block.ndim == 2 else 1)
        yield stream.resample_chunk(block) if stream else block
    if stream:
        yield stream.resample_chunk(block[:0], last=True)


class Resampler:
    """To 16 kHz, chunk by chunk. The result does not depend on where the chunks were cut.

    soxr's good filters hold back up to 130 ms. `quick` uses a short low-pass filter and cubic
    interpolation instead, which hold back under 2 ms.
    """

    def __init__(self, sample_rate: int, quick: bool = False) -> None:
        self._factor = math.ceil(LEAST_CUBIC_RATE / sample_rate) if quick and sample_rate > SAMPLE_RATE else 1
        sample_rate *= self._factor
        self._soxr = soxr.ResampleStream(sample_rate, SAMPLE_RATE, 1, quality="QQ" if quick else "HQ")
        self._reach = round(QUICK_FILTER_SECONDS * sample_rate) if quick and sample_rate > SAMPLE_RATE else 0
        taps = np.arange(-self._reach, self._reach + 1)
        kernel = np.sinc(taps * SAMPLE_RATE / sample_rate) * np.kaiser(len(taps), 8)
        self._kernel = (self._factor * kernel / kernel.sum()).astype(np.float32)
        self._held = np.zeros(self._reach, np.float32)
        self.longest_delay_seconds = 0.002 if quick else 0.13

    def push(self, chunk: np.ndarray, last: bool = False) -> np.ndarray:
        if self._factor > 1:
            chunk = np.outer(chunk, np.arange(self._factor) == 0).ravel()  # zeros between, which the filter fills in
        if self._reach:
            held = np.concatenate([self._held, chunk, np.zeros(self._reach * last, np.float32)])
            ready = max(len(held) - 2 * self._reach, 0)
            chunk, self._held = np.convolve(held, self._kernel, "valid")[:ready], held[ready:]
        return np.asarray(self._soxr.resample_chunk(np.ascontiguousarray(chunk), last=last))


def resample_on_device(samples: Any, sample_rate: int) -> Any:
    """A tensor, (..., samples), to 16 kHz by torchaudio, without leaving its device."""
    try:
        from torchaudio.functional import resample
    except (ImportError, OSError) as error:
        raise AudioError("resampling on a GPU needs a torchaudio that matches torch: install the gpu extra") from error
    return resample(samples, sample_rate, SAMPLE_RATE, 32, 0.95, "sinc_interp_kaiser")
