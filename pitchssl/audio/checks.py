"""The limits on any audio, from a file or an array, and the choice among its channels."""

from numbers import Integral

LOWEST_RATE, HIGHEST_RATE = 8_000, 384_000
MOST_CHANNELS = 32
LONGEST_HOURS = 24
LARGEST_SAMPLE = 1e12  # beyond this, squares overflow
CHANNEL_NAMES = {"left": 0, "right": 1}

Channel = int | str | None


class AudioError(ValueError):
    """Audio that cannot be used. The message names its source and the cause."""


class TooLongError(AudioError):
    pass


class AudioWarning(UserWarning):
    """A part of a file was left out. The message names the file and the part."""


def check_format(source: object, sample_rate: float, channels: int = 1, n_samples: int = 0) -> None:
    if not LOWEST_RATE <= sample_rate <= HIGHEST_RATE or sample_rate != int(sample_rate):
        raise AudioError(
            f"{source}: the sample rate is {sample_rate} Hz; it must be a whole number "
            f"from {LOWEST_RATE} to {HIGHEST_RATE}"
        )
    if channels > MOST_CHANNELS:
        raise AudioError(f"{source}: has {channels} channels; the limit is {MOST_CHANNELS}")
    check_seconds(source, n_samples / sample_rate)


def check_seconds(source: object, seconds: float) -> None:
    if seconds > LONGEST_HOURS * 3600:
        raise TooLongError(f"{source}: is longer than the limit of {LONGEST_HOURS} hours")


def check_peak(source: object, peak: float) -> None:
    if not peak < LARGEST_SAMPLE:
        raise AudioError(f"{source}: has NaN, infinite or absurdly large samples")


def channel_number(channel: int | str) -> int:
    if isinstance(channel, str) and channel.lower() in CHANNEL_NAMES:
        return CHANNEL_NAMES[channel.lower()]
    if not (isinstance(channel, Integral | str) and str(channel).isdecimal()):
        raise AudioError(f"the channel must be left, right, or a number from 0 up, not {channel!r}")
    return int(channel)


def channel_index(source: object, channel: int | str, channels: int) -> int:
    if (index := channel_number(channel)) >= channels:
        has = "is mono" if channels == 1 else f"has channels 0 to {channels - 1}"
        raise AudioError(f"{source}: {has}, so channel {channel} is not in it")
    return index
