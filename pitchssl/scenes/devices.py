"""What microphones, recorders and codecs do to sound."""

from functools import cache
from typing import Any

import numpy as np
from scipy.signal import correlate, iirpeak, lfilter

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.scenes.draws import Rng, Table, chance, draw, even, pick, scaled, sometimes
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, band_passed, from_db, to_samples

MICROPHONE: Table = {
    "resonance_gain": sometimes(0.25, even(-0.8, 2.5)),
    "resonance_hz": scaled(100, 4000),
    "resonance_q": scaled(0.5, 4),
    "drive": sometimes(0.08, even(0.5, 4)),
    "offset": sometimes(0.06, scaled(1e-3, 0.3)),
    "peak_db": sometimes(0.7, even(-20, -1), even(-50, -20)),
    "sixteen_bits": chance(0.5),
}
SMALL_MICROPHONE: Table = {
    "low_hz": scaled(60, 400),
    "high_hz": even(3000, 7600),
    "order": sometimes(0.25, even(3, 6), even(1.5, 3)),
}
AUTOMATIC_GAIN: Table = {"range_db": even(6, 24), "release_db_per_second": scaled(2, 60), "share": even(0.4, 1)}
CODEC_SHARES = {"libopus": 0.4, "libmp3lame": 0.35, "aac": 0.25}
BITS_PER_SECOND = {"libopus": (8_000, 12_000, 20_000), "libmp3lame": (16_000, 24_000), "aac": (14_000, 24_000)}


def small_microphone(rng: Rng, sound: np.ndarray) -> np.ndarray:
    one = draw(rng, SMALL_MICROPHONE)
    return band_passed(sound, one.low_hz, one.high_hz, int(one.order))


def microphone(rng: Rng, sound: np.ndarray) -> np.ndarray:
    """Any level, and now and then a resonance, saturation, a DC offset, or 16-bit rounding."""
    one = draw(rng, MICROPHONE)
    if one.resonance_gain:
        peak = iirpeak(one.resonance_hz, max(one.resonance_q, one.resonance_hz / 3000), SAMPLE_RATE)
        sound = sound + one.resonance_gain * lfilter(*peak, sound)
    sound = sound / (np.abs(sound).max() + 1e-12)
    sound = np.tanh(sound * one.drive) if one.drive else sound
    sound = (sound + one.offset) * from_db(one.peak_db)
    return np.asarray(np.round(sound * 2**15) / 2**15 if one.sixteen_bits else sound, np.float32)


def automatic_gain(rng: Rng, sound: np.ndarray) -> np.ndarray:
    """A phone's or a camera's: it ducks at once, and brings the background up in the rests."""
    one = draw(rng, AUTOMATIC_GAIN)
    peaks = np.abs(np.pad(sound, (0, -len(sound) % CONTROL_SAMPLES))).reshape(-1, CONTROL_SAMPLES).max(1)
    released_db = np.arange(len(peaks)) * one.release_db_per_second / CONTROL_RATE
    held_db = np.maximum.accumulate(20 * np.log10(peaks + 1e-9) + released_db) - released_db
    return sound * to_samples(from_db(one.share * np.minimum(held_db.max() - held_db, one.range_db)))[: len(sound)]


def compressed(rng: Rng, sound: np.ndarray) -> np.ndarray:
    """Through a lossy codec at a low bit rate, and back at the same time."""
    codec = pick(rng, CODEC_SHARES)
    decoded = _round_trip(0.7 * sound / (np.abs(sound).max() + 1e-12), codec, int(rng.choice(BITS_PER_SECOND[codec])))
    return decoded[_delay_samples(codec) :][: len(sound)]


@cache
def _delay_samples(codec: str) -> int:
    noise = np.random.default_rng(0).normal(0, 0.1, SAMPLE_RATE)
    return int(correlate(_round_trip(noise, codec, 48_000), noise).argmax()) - len(noise) + 1


def _round_trip(sound: np.ndarray, codec: str, bits_per_second: int) -> np.ndarray:
    import av

    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.sample_rate, encoder.layout, encoder.bit_rate = SAMPLE_RATE, "mono", bits_per_second
    encoder.format = "flt" if codec == "libopus" else "fltp"
    encoder.options = {"aac_coder": "fast"} if codec == "aac" else {"compression_level": "5"}
    frame = av.AudioFrame.from_ndarray(np.pad(sound, (0, SAMPLE_RATE // 4)).astype(np.float32)[None], "flt", "mono")
    frame.sample_rate, frame.pts = SAMPLE_RATE, 0
    packets = [*encoder.encode(frame), *encoder.encode(None)]
    decoder: Any = av.CodecContext.create({"libmp3lame": "mp3"}.get(codec, codec), "r")
    decoder.extradata, resampler = encoder.extradata, av.AudioResampler("flt", "mono", SAMPLE_RATE)
    frames = (one for packet in packets for decoded in decoder.decode(packet) for one in resampler.resample(decoded))
    return np.concatenate([one.to_ndarray()[0] for one in frames])
