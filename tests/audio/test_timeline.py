"""Containers, codecs, offsets, gaps and joins, against what the ffmpeg program decodes."""

import io
import os
import struct
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from helpers import cents, ffmpeg, middle, notes, read_track, tone, write
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pitchssl.audio.checks import AudioError, AudioWarning
from pitchssl.audio.reading import AudioFile, read_audio

STAMPED = [
    *(("mp4", "aac"), ("mov", "pcm_s16le"), ("matroska", "flac"), ("matroska", "libvorbis"), ("webm", "libopus")),
    *(("mpegts", "mp2"), ("mpegts", "aac"), ("flv", "aac"), ("asf", "wmav2"), ("ogg", "libvorbis"), ("nut", "mp2")),
]
PLAIN = [
    *(("wav", "pcm_s24le"), ("w64", "pcm_s16le"), ("aiff", "pcm_s16be"), ("caf", "pcm_f32le"), ("caf", "alac")),
    *(("au", "pcm_s16be"), ("flac", "flac"), ("mp3", "libmp3lame"), ("adts", "aac"), ("ogg", "libopus")),
    *(("ipod", "alac"), ("avi", "pcm_s16le"), ("wv", "wavpack"), ("tta", "tta"), ("ac3", "ac3")),
]
PICTURES = {"webm": "libvpx", "flv": "flv", "ogg": "libtheora", "mpegts": "mpeg2video"}
TAKE = notes((0, 0.5), (220, 0.5), (0, 1), (330, 0.5), (0, 0.5))


class Pipe(io.RawIOBase):
    def __init__(self, data):
        self.readinto = io.BytesIO(data).readinto

    def readable(self):
        return True


def encoded(folder, container, codec, rate=48_000, late=0.0, gap=0.0, offset=0):
    picture = ["-f", "lavfi", "-i", "color=s=32x32:r=10:d=6", "-itsoffset", late] if late else []
    options = ["-c:v", PICTURES.get(container, "mpeg4")] if late else []
    filters = f"aresample={rate},asetpts=PTS+gte(T\\,1.5)*{gap}/TB"
    options += ["-af", filters, "-c:a", codec, "-output_ts_offset", offset, "-f", container]
    ffmpeg(*picture, "-i", write(folder / "source.wav", TAKE), *options, folder / "part")
    return (folder / "part").read_bytes()


def played(folder, has_picture=False):
    """The last part, with its gaps filled. Without a picture, it begins with its first sample."""
    words = ["-vn", "-af", "aresample=16000:async=1" + ":first_pts=0" * has_picture, "-f", "f32le", "-"]
    picture = ["-map", "0:v?", "-map", "0:a", "-c", "copy", "-f", "null", os.devnull]  # so that all streams count
    return np.frombuffer(ffmpeg("-i", folder / "part", *picture, *words), np.float32)


def onsets(audio):
    loud = np.abs(audio[: len(audio) // 160 * 160]).reshape(-1, 160).max(1) > 0.1
    return np.flatnonzero(loud[1:] & ~loud[:-1]) / 100


def heard(file):
    with warnings.catch_warnings(action="error", category=AudioWarning):
        return np.concatenate(list(AudioFile(file).blocks_at_16k()))


def covered(content):
    cover = b"\0image/jpeg\0\3\0" + np.random.default_rng(0).bytes(1_500_000)
    frame = b"APIC" + struct.pack(">IH", len(cover), 0) + cover
    return b"ID3\3\0\0" + bytes(len(frame) >> shift & 127 for shift in (21, 14, 7, 0)) + frame + content


@pytest.mark.slow
@settings(max_examples=int(os.environ.get("EXAMPLES", 25)))
@given(
    st.sampled_from(STAMPED), st.sampled_from([0, 0.4, 2]), st.sampled_from([0, 0.3, 1.5]), st.sampled_from([0, 100])
)
@example(("asf", "wmav2"), 2, 0, 100)
def test_sound_is_where_a_player_has_it(tmp_path, kind, late, gap, offset):
    content = encoded(tmp_path, *kind, late=late, gap=gap, offset=offset)
    expected = onsets(played(tmp_path, has_picture=late > 0))
    assert len(expected) == 2
    for file in (io.BytesIO(content), Pipe(content)):
        assert onsets(heard(file)) == pytest.approx(expected, abs=0.06)


@pytest.mark.slow
@settings(max_examples=int(os.environ.get("EXAMPLES", 25)))
@given(st.sampled_from(STAMPED[:-1] + PLAIN), st.lists(st.sampled_from([48_000, 32_000]), min_size=2, max_size=3))
@example(("mpegts", "aac"), [48_000, 32_000])
@example(("adts", "aac"), [32_000, 48_000, 32_000])
def test_joined_files_follow_each_other(tmp_path, kind, rates):
    if kind[1] == "libopus":
        rates = [48_000 if rate == 48_000 else 24_000 for rate in rates]
    parts = [(encoded(tmp_path, *kind, rate), played(tmp_path)) for rate in rates]
    content, expected = b"".join(part for part, _ in parts), onsets(np.concatenate([audio for _, audio in parts]))
    assert onsets(heard(io.BytesIO(content))) == pytest.approx(expected, abs=0.06 * len(parts))


@pytest.mark.parametrize("kinds", [(0, 2), (2, 6), (10, 0), (0, 9), (6, 7)])
def test_files_of_two_kinds_follow_each_other(tmp_path, kinds):
    content = b"".join(encoded(tmp_path, *PLAIN[kind]) for kind in kinds)
    assert onsets(heard(io.BytesIO(content))) == pytest.approx([0.5, 2, 3.5, 5], abs=0.06)


@pytest.mark.parametrize("kind", PLAIN[6:9])
def test_a_large_cover_hides_nothing(tmp_path, kind):
    content = 2 * covered(encoded(tmp_path, *kind))
    for file in (io.BytesIO(content), Pipe(content)):
        assert onsets(heard(file)) == pytest.approx([0.5, 2, 3.5, 5], abs=0.08)


def test_a_second_sound_track_is_named_as_left_out(tmp_path, cli):
    source = write(tmp_path / "source.wav", TAKE)
    ffmpeg("-i", source, "-i", source, "-map", 0, "-map", 1, tmp_path / "film.mka")
    with pytest.warns(AudioWarning, match=r"film\.mka: has 2 sound tracks"):
        read_audio(tmp_path / "film.mka")
    status, _, errors = cli("predict", tmp_path / "film.mka")
    assert status == 0 and errors.count("pitchssl: warning:") == 1


@pytest.mark.parametrize("kind", [PLAIN[0], PLAIN[6], PLAIN[9]])
def test_a_pipe_that_was_cut_is_refused(tmp_path, kind):
    content = encoded(tmp_path, *kind)
    with pytest.raises(AudioError, match="truncated"):
        heard(Pipe(content[: len(content) * 2 // 3]))


def test_an_open_file_is_read_from_where_it_stands(tmp_path, model):
    path = write(tmp_path / "a.flac", np.c_[TAKE, 0.7 * TAKE], 22_050)
    file = io.BytesIO(b"a header of the caller's" + path.read_bytes())
    file.seek(24)
    assert np.array_equal(model.predict_file(file).frequency, model.predict_file(path).frequency) and not file.closed
    with path.open() as text, pytest.raises(AudioError, match="'rb'"):
        model.predict_file(text)


@pytest.mark.parametrize("wrap", [bytes, bytearray, memoryview, lambda data: [data, data], lambda data: np.array(data)])
def test_raw_bytes_are_refused_with_the_way_to_convert_them(model, wrap):
    data = wrap((32767 * tone(220)).astype("<i2").tobytes())
    for call in (lambda: model.predict(data, 16_000), lambda: model.stream(16_000).push(data)):
        with pytest.raises(AudioError, match=r"numpy\.frombuffer"):
            call()


def test_a_live_pipe_is_tracked_as_it_comes(tmp_path, cli):
    path = write(tmp_path / "a.wav", tone(220, 4, 22_050), 22_050)
    command = [sys.executable, "-m", "pitchssl", "predict", "-", "--live"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        (watchdog := threading.Timer(60, process.kill)).start()
        process.stdin.write(path.read_bytes()[:100_000])
        process.stdin.flush()
        early = [process.stdout.readline() for _ in range(50)]  # while the pipe is still open
        process.stdin.write(path.read_bytes()[100_000:])
        process.stdin.close()
        (tmp_path / "piped.csv").write_bytes(b"".join(early) + process.stdout.read())
        watchdog.cancel()
    assert process.returncode == 0 and cli("predict", path)[0] == 0
    piped, whole = read_track(tmp_path / "piped.csv"), read_track(tmp_path / "a.f0.csv")
    assert piped.dtype == whole.dtype and np.array_equal(piped["time"], whole["time"])
    assert cents(middle(piped["frequency"]), middle(whole["frequency"])).max() < 0.1


@pytest.mark.parametrize("case", ["turns", "soft beside noise", "inverted halfway", "centre"])
def test_mixing_loses_no_player(tmp_path, model, case):
    first, second = notes((220, 1), (0, 1)), notes((0, 1), (330, 1))
    noise = np.random.default_rng(0).normal(0, 0.15, len(first)) * (case != "centre" or np.arange(len(first)) < 8000)
    channels = {
        "turns": [first, 0.1 * second],
        "soft beside noise": [noise, 0.7 * (first + second)],
        "inverted halfway": [first + second, first - 0.95 * second],
        "centre": [2 * noise, 2 * noise, 0.3 * (first + second), 0 * noise],
    }[case]
    path = write(tmp_path / "a.wav", audio := np.stack(channels, 1), subtype="FLOAT")
    for track in (model.predict(audio, 16_000), model.predict_file(path), model.predict_file(Pipe(path.read_bytes()))):
        assert track.voiced[[80, 160]].all() and cents(track.frequency[[80, 160]], [220, 330]).max() < 20
