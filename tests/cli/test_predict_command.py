import io
import os

import numpy as np
import pytest
from helpers import cents, middle, read_track, tone, write
from matplotlib.image import imread

from pitchssl.audio.reading import read_audio

FORMATS = [
    *(("a.wav", {"subtype": kind}) for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
    ("a.wav", {"format": "RF64"}),
    ("Étude no. 2 $x^{.WAV", {}),
    *((name, {}) for name in ("a.flac", "a.aiff", "a.ogg", "a.mp3")),
]


def assert_tracks(path, hz):
    track = read_track(path)
    assert track.dtype.names == ("time", "frequency", "confidence", "voiced")
    assert cents(middle(track["frequency"]), hz).max() < 5 and middle(track["voiced"]).all()


@pytest.mark.parametrize(("name", "options"), FORMATS)
def test_formats(cli, tmp_path, name, options):
    path = write(tmp_path / name, np.stack([tone(220, 1, 44_100)] * 2, 1), 44_100, **options)
    assert cli("predict", tmp_path)[0] == 0
    assert_tracks(path.with_suffix(".f0.csv"), 220)


@pytest.mark.parametrize(("name", "options"), FORMATS[5:])
def test_truncated_files_are_refused(cli, tmp_path, name, options):
    path = write(tmp_path / name, np.random.default_rng(0).uniform(-0.5, 0.5, 90_000), **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    status, _, errors = cli("predict", path)
    assert status == 1 and name in errors and "truncated" in errors.replace(str(tmp_path), "")
    assert not list(tmp_path.glob("*.csv"))


def test_a_wav_written_to_a_pipe_is_not_called_truncated(tmp_path):
    data = bytearray(write(tmp_path / "a.wav", tone(220)).read_bytes())
    data[4:8] = data[40:44] = b"\xff" * 4
    (tmp_path / "a.wav").write_bytes(data)
    assert len(read_audio(tmp_path / "a.wav")) == 16_000


def test_a_long_mp3_has_no_clicks_between_blocks(tmp_path):
    audio = tone(220, 40)
    assert np.abs(read_audio(write(tmp_path / "a.mp3", audio)) - audio)[2000:-2000].max() < 0.05


@pytest.mark.parametrize("gains", [(0, 1), (1, -1), (0, 0, 1, 0, 0, 0), (1, 0.5, -1, 0)])
def test_channels_neither_cancel_nor_dilute(cli, tmp_path, gains):
    hiss = np.random.default_rng(0).normal(0, 1e-3, (16_000, len(gains)))
    path = write(tmp_path / "a.wav", tone(220)[:, None] * gains + hiss)
    assert read_audio(path).std() > 0.85 * tone(220).std()
    assert cli("predict", path)[0] == 0
    assert_tracks(tmp_path / "a.f0.csv", 220)


def test_a_channel_can_be_chosen(cli, tmp_path):
    path = write(tmp_path / "a.wav", np.stack([tone(220), 0.5 * tone(330)], 1))
    assert cli("predict", path, "--channel", "right")[0] == 0
    assert_tracks(tmp_path / "a.f0.csv", 330)
    assert "a.wav: has channels 0 to 1" in cli("predict", path, "--channel", 2)[2]


def test_the_summary_names_media_that_was_left_out(cli, tmp_path):
    write(tmp_path / "a.wav", tone(220))
    write(tmp_path / "take.bak", tone(220), format="WAV")
    for name in ("list.m3u", "notes.txt"):
        (tmp_path / name).write_text("a.wav")
    status, said, _ = cli("predict", tmp_path)
    assert status == 0 and "take.bak" in said and "list.m3u" in said and "notes.txt" not in said


def test_broken_files_are_reported_and_the_rest_are_done(cli, tmp_path):
    write(tmp_path / "in/deep/good.wav", tone(330))
    write(tmp_path / "in/nan.wav", np.array([0, np.nan]), subtype="FLOAT")
    write(tmp_path / "in/slow.wav", tone(110), 4000)
    write(tmp_path / "in/wide.wav", np.zeros((9, 33)))
    write(tmp_path / "in/none.wav", np.zeros(0))
    for name, content in (("._good.wav", b"resource fork"), ("text.wav", b"not audio"), ("empty.wav", b"")):
        (tmp_path / "in" / name).write_bytes(content)
    status, _, errors = cli("predict", tmp_path / "in", tmp_path / "lost.wav", "--out", tmp_path / "out")
    assert status == 1 and len(errors.splitlines()) == 7
    for cause in ("nan.wav: has NaN", "4000 Hz", "33 channels", "no samples", "not audio", "is empty", "no such file"):
        assert cause in errors
    assert_tracks(tmp_path / "out/deep/good.f0.csv", 330)


def test_files_with_one_name_keep_apart(cli, tmp_path):
    expected = {"a/take.wav": "a/take.wav", "a/take.flac": "a/take.flac", "b/take.wav": "b/take"}
    for index, name in enumerate(expected, 1):
        write(tmp_path / name, tone(110 * index))
    assert cli("predict", tmp_path / "a", tmp_path / "b/take.wav", "--out", tmp_path / "out", "--threads", 2)[0] == 0
    for index, stem in enumerate(expected.values(), 1):
        assert_tracks(tmp_path / f"out/{stem}.f0.csv", 110 * index)


def test_outputs_and_skip_existing(cli, tmp_path):
    path = write(tmp_path / "$a^{$.wav", tone(220, 1, 48_000), 48_000)
    options = ("--format", "csv,npz,png", "--loudness", "--hop-length", 512, "--viterbi", "--fmin", 100)
    assert cli("predict", path, *options)[0] == 0
    table, arrays = read_track(path.with_suffix(".f0.csv")), np.load(path.with_suffix(".f0.npz"))
    assert table.dtype.names == tuple(arrays)[:5] == ("time", "frequency", "confidence", "voiced", "loudness")
    assert len(table) == 1 + 48_000 // 512
    for name in table.dtype.names:
        assert table[name] == pytest.approx(arrays[name].astype(float), abs=0.01)
    assert imread(path.with_suffix(".f0.png")).std() > 0.1

    path.with_suffix(".f0.csv").write_text("mine")
    assert "1 skipped" in cli("predict", path, "--skip-existing")[1]
    assert path.with_suffix(".f0.csv").read_text() == "mine"
    os.utime(path.with_suffix(".f0.csv"), (0, 0))  # older than the recording
    assert "1 tracked" in cli("predict", path, "--skip-existing", "--overwrite")[1]
    assert_tracks(path.with_suffix(".f0.csv"), 220)


@pytest.mark.parametrize(("name", "words"), [("a.csv", ["evaluate"]), ("a.notes", ["evaluate"]), ("a.yaml", ["train"])])
def test_oversized_text_is_refused_unread(cli, tmp_path, name, words):
    with (tmp_path / name).open("wb") as file:
        file.truncate(20 << 30)
    options = ["--out", tmp_path / "run", "--config", tmp_path / name] * (words == ["train"])
    status, _, errors = cli(*words, write(tmp_path / "a.wav", tone(220)), *options)
    assert status == 1 and f"{name}: is larger than the limit" in errors


def test_a_file_of_25_hours_is_refused_before_it_is_decoded(cli, tmp_path, monkeypatch):
    content, size = write(tmp_path / "a.wav", tone(220), 8000).read_bytes(), 25 * 3600 * 16_000
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(content[:40] + size.to_bytes(4, "little"))
        file.truncate(44 + size)
    monkeypatch.delattr("pitchssl.audio.decoding._samples")
    assert "a.wav: is longer than the limit of 24 hours" in cli("predict", tmp_path / "a.wav")[2]


@pytest.mark.parametrize(
    ("words", "suffix"),
    [
        (["--hop-length=300", "--loudness"], ".f0.csv"),
        (["--frame-rate=250"], ".f0.csv"),
        (["--viterbi"], ".f0.csv"),
        (["--format=notes", "--tuning=440"], ".notes.csv"),
    ],
)
def test_standard_output_has_what_the_file_would(cli, take, tmp_path, monkeypatch, words, suffix):
    path = write(tmp_path / "a.wav", take.audio[:70_001], 22_050)
    monkeypatch.setattr("pitchssl.audio.reading.BLOCK_VALUES", 3000)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    status, piped, _ = cli("predict", "-", *words)
    assert status == cli("predict", path, *words)[0] == 0
    ours, theirs = (
        np.genfromtxt(one.splitlines(), delimiter=",", comments=None)
        for one in (piped, path.with_suffix(suffix).read_text())
    )
    assert len(ours) > 3 and np.allclose(ours, theirs, rtol=1e-3, atol=2e-3, equal_nan=True)
