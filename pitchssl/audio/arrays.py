"""Audio that callers hand over as arrays or tensors: its shape and its number type."""

import math
import sys
from typing import Any

import numpy as np

from pitchssl.audio.checks import MOST_CHANNELS, AudioError, Channel, channel_index, check_peak
from pitchssl.audio.mixing import Mixer, covariance_of

LEAST_CORRELATION, EMPTY_POWER = 0.5, 1e-6

Array = Any  # a NumPy array or a torch tensor


def is_tensor(value: object) -> bool:
    """Without importing torch: whoever holds a tensor has done that."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def to_numpy(value: Array) -> np.ndarray:
    return np.asarray(value.detach().cpu().numpy() if is_tensor(value) else value)


def as_samples(audio: Array) -> Array:
    """Float32, with integers scaled so that full scale is 1. A tensor stays a tensor, on its device."""
    if _is_raw(audio):
        raise AudioError(
            f"audio is raw bytes ({type(audio).__name__}), whose sample type cannot be known. For 16-bit samples, "
            'give numpy.frombuffer(data, "<i2"); for a file\'s bytes, call predict_file(io.BytesIO(data))'
        )
    if is_tensor(audio):
        samples = _tensor_samples(audio)
    elif (array := np.asarray(audio)).dtype.kind in "fiu":
        samples = array if array.dtype == np.float32 else full_scale(array)
    else:
        raise AudioError(f"audio must hold real numbers, not {array.dtype}")
    if 0 not in samples.shape:
        peak = np.maximum(float(samples.max()), -float(samples.min()))
        check_peak("audio", peak)
        _check_integers(str((audio if is_tensor(audio) else array).dtype), peak, math.prod(samples.shape))
    return samples


def as_mono(audio: Array, channel: Channel = None) -> Array:
    """(n,), (n, channels) or (channels, n) -> (n,). The channel axis is the one of 32 or fewer."""
    samples = as_samples(audio)
    shape = tuple(samples.shape)
    if 0 in shape:
        raise AudioError("audio holds no samples")
    if samples.ndim == 1 or (samples.ndim == 2 and 1 in shape):
        channels = samples.reshape(1, -1)
    elif samples.ndim == 2 and sum(size <= MOST_CHANNELS for size in shape) == 1:
        channels = samples if shape[0] < shape[1] else samples.T
    else:
        raise AudioError(
            f"audio of shape {shape} is ambiguous: give (samples,), or two axes of which just one, the "
            f"channels, is at most {MOST_CHANNELS} long. For several recordings, use predict_batch"
        )
    if channel is not None or len(channels) == 1:
        return channels[channel_index("audio", channel or 0, len(channels))]
    block = to_numpy(channels).T
    covariance = covariance_of(block)
    if shape[0] < shape[1] and not _share_a_sound(covariance):
        raise AudioError(
            f"audio of shape {shape} could be a batch, since its rows share no sound. If they are the channels of one "
            "recording, give its transpose, (samples, channels); if they are recordings, use predict_batch"
        )
    mono = np.concatenate(list(Mixer(covariance).over([block])))
    return channels.new_tensor(mono) if is_tensor(channels) else mono


def full_scale(samples: np.ndarray) -> np.ndarray:
    """A float32 copy. An integer type's whole range becomes -1 to 1."""
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return samples.astype(np.float32)
    return samples.astype(np.float32) * np.float32(2.0 ** (1 - 8 * samples.itemsize)) - (samples.dtype.kind == "u")


def _share_a_sound(covariance: np.ndarray) -> bool:
    """Whether each channel follows the loudest, or is empty. Separate recordings do not."""
    powers = np.diag(covariance)
    is_alike = covariance[powers.argmax()] ** 2 >= LEAST_CORRELATION**2 * powers * powers.max()
    return bool((is_alike | (powers < EMPTY_POWER * powers.max())).all())


def _check_integers(dtype: str, peak: float, count: int) -> None:
    """16-bit values in a wider type would pass for silence. A short chunk of true 32-bit audio may be as quiet."""
    if 0 < peak <= 2**-16 and ("int64" in dtype or ("int32" in dtype and count >= 16_000)):
        raise AudioError(
            f"audio holds integers of type {dtype} that fill only a sliver of its range, so their full scale cannot "
            "be known. For 16-bit samples, convert them to int16, or divide them by 32768"
        )


def _is_raw(audio: object) -> bool:
    """Any buffer of single bytes but an array, whose type was chosen: bytes, bytearray, memoryview, mmap."""
    if isinstance(audio, list | tuple):
        return bool(audio) and not isinstance(audio[0], list | tuple) and _is_raw(audio[0])
    if isinstance(audio, np.ndarray | np.generic):
        return audio.dtype.kind in "SV"
    try:
        view = memoryview(audio)  # type: ignore[arg-type]
    except TypeError:
        return False
    return view.itemsize == 1 and not isinstance(view.obj, np.ndarray)


def _tensor_samples(audio: Array) -> Array:
    torch = sys.modules["torch"]
    if audio.is_complex() or audio.dtype == torch.bool:
        raise AudioError(f"audio must hold real numbers, not {audio.dtype}")
    if audio.is_floating_point():
        return audio.detach().float()
    limits = torch.iinfo(audio.dtype)
    return audio.float() / 2.0 ** (limits.bits - 1) - float(limits.min == 0)
