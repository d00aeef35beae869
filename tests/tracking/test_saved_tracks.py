"""Tracks that are saved, corrected and read back, and finding what to correct."""

import csv
from dataclasses import replace

import mido
import numpy as np
import pytest
import soundfile
from helpers import cents, middle, notes, read_track, tone, write

import pitchssl
from pitchssl.tracking.review import doubtful_stretches

TUNE = ((0, 0.2), (220, 0.5), (330, 0.5), (0, 0.3))
FIXED = [(frame / 100, 0 if not 20 <= frame < 120 else 220 if frame < 70 else 165.5) for frame in range(151)]


@pytest.mark.parametrize("name", ["bundled", "bundled-1"])
def test_an_npz_keeps_the_whole_track_and_its_notes(take, tmp_path, name):
    track = pitchssl.load_model(name).predict(take.audio, 16_000, loudness=True, activations=True)
    track.save(tmp_path / "a.npz")
    again = pitchssl.load_track(str(tmp_path / "a.npz"))
    np.testing.assert_equal(vars(again), vars(track))
    assert len(again.notes()) > 8 and again.notes() == track.notes()


def test_a_csv_keeps_its_columns_and_notes_are_saved_as_the_command_saves_them(model, cli, tmp_path):
    track = model.predict_file(path := write(tmp_path / "a.wav", notes(*TUNE)))
    track.save(tmp_path / "b.csv", certainty=True)
    again = pitchssl.load_track(tmp_path / "b.csv")
    for name in ("time", "frequency", "confidence", "voiced", "certainty"):
        assert getattr(again, name) == pytest.approx(getattr(track, name), abs=1e-3)
    assert cli("predict", path, "--format=csv,notes,mid", "--certainty")[0] == 0
    track.notes().save(tmp_path / "c.csv")
    track.notes().save(tmp_path / "c.mid")
    for ours, theirs in (("b.csv", "a.f0.csv"), ("c.csv", "a.notes.csv"), ("c.mid", "a.notes.mid")):
        assert (tmp_path / ours).read_bytes() == (tmp_path / theirs).read_bytes()
    with pytest.raises(ValueError, match=r"a\.wav: a track is saved as"):
        track.save(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("".join(f"{time},{hz}\n" for time, hz in FIXED), "utf-8"),
        ("Zeit (s);Hz\r\n" + "".join(f"{time};{hz}\r\n".replace(".", ",") for time, hz in FIXED), "utf-16"),
        ("".join(f"{time}\t{hz}\n" for time, hz in FIXED[::2] if hz), "utf-8"),
    ],
    ids=["plain", "spreadsheet", "voiced rows"],
)
def test_a_corrected_track_gives_the_notes(cli, tmp_path, text, encoding):
    (fixed := tmp_path / "fixed.csv").write_text(text, encoding)
    assert cli("predict", write(tmp_path / "a.wav", notes(*TUNE)), "--f0", fixed, "--format=mid,notes")[0] == 0
    assert [one.note for one in mido.MidiFile(tmp_path / "a.notes.mid") if one.type == "note_on"] == [57, 52]
    assert read_track(tmp_path / "a.notes.csv")["start"] == pytest.approx([0.2, 0.7], abs=0.03)


@pytest.mark.slow
def test_a_corrected_track_is_heard(model, cli, tmp_path):
    np.savetxt(tmp_path / "fixed.csv", [(frame / 100, 233) for frame in range(101)], delimiter=",")
    words = ["resynth", write(tmp_path / "a.wav", tone(220)), "--f0", tmp_path / "fixed.csv", "--steps=2"]
    assert cli(*words, "--out", tmp_path / "b.wav")[0] == 0
    assert cents(middle(model.predict(*soundfile.read(tmp_path / "b.wav")).frequency), 233).max() < 10


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("time,midi\n0,57\n1,57\n", "'midi'"),
        ("".join(f"{frame / 100},57\n" for frame in range(100)), "as MIDI numbers"),
        ("0,220\n500,220\n1000,220\n", "in seconds"),
    ],
    ids=["midi header", "midi", "milliseconds"],
)
def test_a_track_in_other_units_is_refused(cli, tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(rows)
    path = write(tmp_path / "a.wav", tone(220))
    for words in (["predict", path, "--f0", tmp_path / "a.csv"], ["evaluate", path]):
        status, _, errors = cli(*words)
        assert status == 1 and "a.csv: " in errors and message in errors


@pytest.mark.parametrize("content", [b"", b"PK\3\4 cut", {"time": [0.0]}, {"time": [0, 1], "frequency": [None, 1]}])
def test_a_bad_npz_is_named(tmp_path, content):
    np.savez(tmp_path / "a.npz", **content) if isinstance(content, dict) else (tmp_path / "a.npz").write_bytes(content)
    with pytest.raises(ValueError, match=r"a\.npz: "):
        pitchssl.load_track(tmp_path / "a.npz")


def test_the_threshold_moves_the_voicing_decision(model, cli, room, tmp_path):
    strict = model.predict_file(room / "take.wav", threshold=0.9)
    assert (
        np.array_equal(strict.voiced, strict.confidence > 0.9) and strict.voiced.sum() < (strict.confidence > 0.5).sum()
    )
    assert cli("predict", room, "--out", tmp_path, "--threshold=0.9")[0] == 0
    assert np.array_equal(pitchssl.load_track(tmp_path / "take.f0.csv").voiced, strict.voiced)
    assert cli("predict", room, "--out", tmp_path, "--threshold=50")[0] == 1


@pytest.mark.parametrize("name", ["bundled", "bundled-3", "bundled-1"])
def test_a_clear_note_is_certain_and_the_errors_in_noise_are_not(take, name):
    model, noise = pitchssl.load_model(name), np.random.default_rng(0).normal(0, 3 * take.audio.std(), len(take.audio))
    assert middle(model.predict(tone(220), 16_000).certainty).min() > 0.9
    track, voiced = model.predict(take.audio + noise, 16_000), take.f0_hz > 0
    is_wrong, certainty = cents(track.frequency[voiced], take.f0_hz[voiced]) > 50, track.certainty[voiced]
    assert is_wrong.sum() > 5 and certainty[is_wrong].mean() < certainty[~is_wrong].mean() - 0.15


def test_doubtful_stretches_come_worst_first(model):
    track = model.predict(tone(220, 3), 16_000)
    certainty = np.repeat([1, 0.7, 1, 0.2, 1], [50, 30, 100, 20, 101])
    stretches = doubtful_stretches(replace(track, certainty=certainty))
    assert [one[1:] for one in stretches] == [pytest.approx(span, abs=0.03) for span in ((1.8, 2), (0.5, 0.8))]


def test_a_review_lists_a_whole_folder(cli, take, tmp_path):
    write(tmp_path / "clear.wav", tone(220, 2))
    write(tmp_path / "=noisy.wav", 0.3 * take.audio + np.random.default_rng(0).normal(0, 0.1, len(take.audio)))
    assert cli("predict", tmp_path, "--review", tmp_path / "review.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "review.csv").read_text().splitlines()))
    doubts = [float(row["doubt"]) for row in rows]
    assert rows[0]["file"].endswith("=noisy.wav") and len(rows) > 2 and doubts == sorted(doubts, reverse=True)


def test_npy_has_ddsp_svcs_name_and_frames_and_a_silent_clip_is_named(cli, tmp_path):
    write(tmp_path / "audio/a.wav", np.pad(tone(220, 1, 44_100), 9000), 44_100)
    write(tmp_path / "audio/quiet.wav", np.zeros(5120), 44_100)
    words = ["--out", tmp_path / "f0", "--format=npy", "--hop-length=512", "--unvoiced=interpolate"]
    status, said, _ = cli("predict", tmp_path / "audio", *words)
    hz = np.load(tmp_path / "f0/a.wav.npy")
    assert status == 0 and hz.shape == (1 + 62_100 // 512,) and cents(hz, 220).max() < 100
    assert np.load(tmp_path / "f0/quiet.wav.npy").tolist() == [0] * 11 and "quiet.wav: no frame is voiced" in said


def test_one_tuning_serves_a_whole_folder(cli, tmp_path):
    for name, midi in {"a": [57.3, 59.3, 61.3, 62.3], "b": [60.55]}.items():
        write(tmp_path / f"{name}.wav", notes(*((440 * 2 ** ((one - 69) / 12), 0.4) for one in midi)))
    for words, expected in (([], 61), (["--tuning=shared"], 60)):
        assert cli("predict", tmp_path, "--format=notes", "--overwrite", *words)[0] == 0
        assert (tmp_path / "b.notes.csv").read_text().splitlines()[1].split(",")[3] == str(expected)
