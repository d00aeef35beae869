"""Files as users bring them. They are encoded here with PyAV, so no ffmpeg program is needed."""

import io
import struct

import av
import numpy as np
import pytest
import soundfile
from helpers import tone, write
from hypothesis import given, settings
from hypothesis import strategies as st

from pitchssl.audio import reading
from pitchssl.audio.checks import AudioError
from pitchssl.audio.decoding import decode
from pitchssl.audio.reading import excerpts, read_audio
from pitchssl.audio.resampling import resampled

KINDS = [
    ("webm", "libopus"),
    ("matroska", "flac"),
    ("mov", "aac"),
    ("mp4", "alac"),
    ("caf", "alac"),
    ("asf", "wmav2"),
    ("ogg", "flac"),
    ("ogg", "libopus"),
    ("flac", "flac"),
    ("mp3", "libmp3lame"),
    ("wav", "libmp3lame"),
    ("wav", "pcm_s16le"),
    ("avi", "pcm_s16le"),
    ("aiff", "pcm_s16be"),
]


class Pipe:
    """It cannot seek, so a writer never learns the length."""

    def __init__(self, buffer):
        self.write = buffer.write


def burst(rate, seconds=3):
    """Sound from 1 s to 2 s, over a little noise."""
    audio = np.random.default_rng(0).normal(0, 0.002, rate * seconds).astype(np.float32)
    audio[rate : 2 * rate] += tone(220, 1, rate)
    return audio


def encoded(container, codec, rate=48_000, piped=False, seconds=3):
    buffer = io.BytesIO()
    with av.open(Pipe(buffer) if piped else buffer, "w", format=container) as file:
        stream = file.add_stream(codec, rate, layout="mono")
        stream.bit_rate = 96_000
        frame = av.AudioFrame.from_ndarray(burst(rate, seconds)[None], "flt", "mono")
        frame.sample_rate, frame.pts = rate, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def read(tmp_path, content, name="take.wav"):
    (tmp_path / name).write_bytes(content)
    return read_audio(tmp_path / name)


def onsets(audio):
    loud = np.abs(audio[: len(audio) // 160 * 160]).reshape(-1, 160).max(1) > 0.1
    return np.flatnonzero(loud[1:] & ~loud[:-1]) / 100 + 0.01


@pytest.mark.parametrize(("container", "codec"), KINDS)
def test_any_kind_is_read_whole_and_on_time_under_any_name(tmp_path, capfd, container, codec):
    audio = read(tmp_path, encoded(container, codec), "-a: b.mp3")
    slack = 0.06 if container in ("asf", "wav") else 0.011  # these do not record their codec's delay
    assert len(audio) / 16_000 == pytest.approx(3, abs=0.06) and onsets(audio) == pytest.approx([1], abs=slack)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("container", "codec"), [kind for kind in KINDS if kind[0] in ("mp3", "webm", "flac", "wav")])
def test_a_file_without_a_length_is_read_whole(tmp_path, container, codec):
    assert len(read(tmp_path, encoded(container, codec, piped=True))) / 16_000 == pytest.approx(3, abs=0.08)


@pytest.mark.parametrize(
    ("container", "codec"),
    [("mp3", "libmp3lame"), ("ogg", "libopus"), ("ogg", "flac"), ("wav", "pcm_s16le"), ("flac", "flac")],
)
@pytest.mark.parametrize("second_rate", [48_000, 24_000])
def test_joined_files_give_all_their_parts(tmp_path, container, codec, second_rate):
    audio = read(tmp_path, encoded(container, codec) + encoded(container, codec, second_rate))
    assert len(audio) / 16_000 == pytest.approx(6, abs=0.15) and onsets(audio) == pytest.approx([1, 4], abs=0.12)


@pytest.mark.parametrize(
    ("container", "codec"), [("flac", "flac"), ("mp3", "libmp3lame"), ("wav", "pcm_s16le"), ("ogg", "libopus")]
)
def test_a_trailing_tag_is_no_damage(tmp_path, container, codec):
    content = encoded(container, codec)
    assert np.array_equal(read(tmp_path, content + b"TAG" + bytes(125)), read(tmp_path, content))


@pytest.mark.parametrize("error", [None, 44, -44, 2, -2, -40_000])
def test_a_wav_with_a_wrong_length_is_read_whole(tmp_path, error):
    content = write(tmp_path / "a.wav", tone(220, 3)).read_bytes()
    size = 0 if error is None else len(content) - 44 + error
    audio = read(
        tmp_path, content[:4] + struct.pack("<I", size + 36) + content[8:40] + struct.pack("<I", size) + content[44:]
    )
    assert np.array_equal(audio, read_audio(tmp_path / "a.wav"))


@pytest.mark.parametrize(("container", "codec"), KINDS)
def test_a_cut_file_is_refused(tmp_path, container, codec):
    content = encoded(container, codec)
    with pytest.raises(AudioError, match=r"take\.wav: .*truncated"):
        read(tmp_path, content[: len(content) * 2 // 3])


@pytest.mark.parametrize(
    ("container", "codec", "piped"),
    [
        ("flac", "flac", False),
        ("flac", "flac", True),
        ("ogg", "libopus", False),
        ("webm", "libopus", False),
        ("mp3", "libmp3lame", False),
    ],
)
def test_a_hole_is_refused(tmp_path, container, codec, piped):
    content = encoded(container, codec, piped=piped, seconds=12)
    with pytest.raises(AudioError, match="damaged"):
        read(tmp_path, content[: len(content) * 4 // 10] + content[len(content) * 6 // 10 :])


@pytest.mark.parametrize(
    "text",
    ["#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}\n#EXT-X-ENDLIST\n", "ffconcat version 1.0\nfile other.mp3\n"],
)
def test_a_playlist_opens_nothing(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.mp3").write_bytes(encoded("mp3", "libmp3lame"))
    with pytest.raises(AudioError, match="not audio"):
        read(tmp_path, text.format(tmp_path / "other.mp3").encode(), "list.m3u8")


@pytest.mark.parametrize(("rate", "channels"), [(384_000, 1), (16_000, 12)])
def test_high_rates_and_many_channels(tmp_path, rate, channels):
    audio = read_audio(write(tmp_path / "a.wav", np.tile(tone(220, 1, rate)[:, None], channels), rate))
    assert np.abs(audio - tone(220))[500:-500].max() < 1e-3


@given(st.sampled_from([8000, 16_000, 44_100]), st.integers(1, 9000), st.integers(1, 4000), st.data())
def test_any_blocks_decode_to_the_same_samples(tmp_path, monkeypatch, rate, n_samples, block_values, data):
    audio = np.random.default_rng(n_samples).uniform(-0.5, 0.5, n_samples).astype(np.float32)
    cuts = sorted(data.draw(st.lists(st.integers(0, n_samples), max_size=6)))
    whole, in_blocks = (
        np.concatenate(list(resampled(iter(blocks), rate, 16_000))) for blocks in ([audio], np.split(audio, cuts))
    )
    monkeypatch.setattr(reading, "BLOCK_VALUES", block_values)
    assert in_blocks == pytest.approx(whole, abs=1e-5)
    assert read_audio(write(tmp_path / "a.wav", audio, rate, subtype="FLOAT")) == pytest.approx(whole, abs=1e-5)


def test_excerpts_cover_a_file_or_are_spread_over_it(tmp_path):
    path = write(tmp_path / "a.wav", audio := np.linspace(0, 1, 320_000, dtype=np.float32), subtype="FLOAT")
    assert np.array_equal(np.concatenate(list(excerpts({path: 20}, 99, 3))), audio)
    assert [part[0] for part in excerpts({path: 20}, 3, 1)] == pytest.approx([0, 0.5, 0.95], abs=1e-4)


@settings(max_examples=250)
@given(
    st.sampled_from(["WAV", "RF64", "W64", "AIFF", "CAF", "OGG", "FLAC"]),
    st.lists(st.tuples(st.integers(0, 130), st.sampled_from([0, 1, 127, 255])), max_size=4),
    st.integers(1, 5000),
)
def test_a_damaged_header_gives_audio_or_a_named_error(tmp_path, kind, changes, length):
    soundfile.write(buffer := io.BytesIO(), tone(220, 0.1), 16_000, format=kind)
    content = bytearray(buffer.getvalue())
    for place, value in changes:
        content[place] = value
    try:
        assert len(read(tmp_path, content[:length])) < 1_000_000
    except AudioError as error:
        assert "take.wav: " in str(error)


@given(
    st.sampled_from(["WAV", "WAVEX"]),
    st.sampled_from(["PCM_16", "PCM_24", "PCM_32", "FLOAT"]),
    st.sampled_from([1, 2, 6]),
    st.integers(1, 40_000),
)
def test_a_plain_wav_is_read_as_libsndfile_reads_it(tmp_path, kind, subtype, channels, n_samples):
    audio = np.random.default_rng(n_samples).uniform(-1, 1, (n_samples, channels))
    soundfile.write(path := tmp_path / "a.wav", audio, 44_100, subtype, format=kind)
    ours = np.concatenate([samples for samples, _ in decode(path)])
    assert np.array_equal(ours, soundfile.read(path, dtype="float32", always_2d=True)[0])


def test_compressed_sound_in_a_plain_wav_is_decoded(tmp_path):
    frames = np.frombuffer(encoded("spdif", "ac3"), "<i2").reshape(-1, 2)
    soundfile.write(path := tmp_path / "a.wav", frames, 48_000)
    assert onsets(read_audio(path)) == pytest.approx([1], abs=0.03)
