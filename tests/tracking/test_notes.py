import csv
import json
import re
import subprocess
from dataclasses import astuple
from itertools import pairwise

import mido
import numpy as np
import pytest
from helpers import cents, notes, program, sung, tone, write
from hypothesis import given
from hypothesis import strategies as st

import pitchssl
from pitchssl.evaluation.notes import read_notes
from pitchssl.evaluation.tables import LabelError
from pitchssl.tracking.notes import NoteFinder
from pitchssl.tracking.options import NoteOptions

SECOND = np.arange(16_000) / 16_000


def midis(model, audio):
    return [note.midi for note in model.predict(np.pad(audio, 3200), 16_000).notes()]


@pytest.mark.parametrize("depth_cents", [30, 80, 130])
def test_vibrato_stays_one_note(model, depth_cents):
    assert midis(model, sung(64 + depth_cents / 100 * np.sin(2 * np.pi * 5.5 * SECOND))) == [64]


@pytest.mark.parametrize("semitones", [-3, -1.5, 2])
def test_a_scoop_stays_one_note(model, semitones):
    assert midis(model, sung(57 + semitones * np.exp(-SECOND / 0.06))) == [57]


def test_a_note_at_the_very_start_has_no_minus_sign(model):
    assert f"{model.predict(tone(220), 16_000).notes()[0].start:.3f}" == "0.000"


def test_repeated_notes_are_split(model):
    tongued = 1 - 0.9 * np.exp(-(((SECOND * 4 + 0.5) % 1 - 0.5) ** 2) / 0.01)
    plucked = np.exp(-(SECOND * 4 % 1) * 2.5)
    assert midis(model, sung(np.full(16_000, 60), tongued)) == [60] * 4
    assert midis(model, sung(np.full(16_000, 45), plucked)) == [45] * 4


def test_a_soft_tongue_splits_a_calm_note_and_tremolo_does_not(model):
    soft = 1 - 0.45 * np.exp(-((SECOND - 0.5) ** 2) / 0.001)
    tremolo = 1 + 0.29 * np.sin(2 * np.pi * 5 * SECOND)
    assert midis(model, sung(np.full(16_000, 60), soft)) == [60, 60]
    assert midis(model, sung(np.full(16_000, 60), tremolo)) == [60]


@pytest.mark.parametrize(
    ("frames_later", "step", "expected"), [(7, 0, [60]), (7, 2, [60, 62]), (10, 0, [60, 60])], ids=str
)
def test_one_attack_heard_twice_is_one_note(frames_later, step, expected):
    frames, second = np.arange(80), 20 + frames_later
    hz, onset = 261.63 * 2 ** (step * (frames >= second) / 12), 0.8 * np.isin(frames, (20, second))
    assert [
        note.midi for note in pitchssl.Track(frames / 100, hz, 1.0 * (frames >= 20), frames >= 20, onset=onset).notes()
    ] == expected


def test_a_slow_attack_begins_where_it_is_heard(model):
    swell_db = np.minimum(SECOND * 150 - 30, 0)  # within 15 dB of its peak after 0.1 s
    (note,) = model.predict(np.pad(sung(np.full(16_000, 60), 10 ** (swell_db / 20)), 3200), 16_000).notes()
    assert note.start == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize(("drop_db", "expected"), [(0, [60, 61, 64]), (15, [60, 64])])
def test_a_bent_release_is_no_note_but_a_quick_note_is(drop_db, expected):
    pitch, level = np.repeat([[60, 61, 64], [-10, -10 - drop_db, -10]], [40, 7, 40], axis=1)
    found = pitchssl.Track(
        np.arange(87) / 100, 440 * 2 ** ((pitch - 69) / 12), np.ones(87), np.ones(87, bool), level=1.0 * level
    ).notes()
    assert [note.midi for note in found] == expected


@pytest.mark.parametrize("tuning", [0, 0.42, -0.42])
def test_a_slurred_scale_gets_its_names_in_any_tuning(model, tuning):
    scale = np.array([60, 62, 64, 65, 67, 69, 71, 72])
    assert midis(model, sung(np.repeat(scale + tuning + np.resize([0.13, -0.13], 8), 3200))) == scale.tolist()


def test_silence_has_no_notes(cli, tmp_path):
    assert cli("predict", write(tmp_path / "a.wav", np.zeros(800)), "--format", "notes,mid,png")[0] == 0
    assert len((tmp_path / "a.notes.csv").read_text().splitlines()) == 1
    assert not any(message.type == "note_on" for message in mido.MidiFile(tmp_path / "a.notes.mid"))


def test_the_csv_and_the_midi_file_play_what_was_played(cli, tmp_path):
    audio = np.concatenate([notes((0, 0.5), (223, 0.5), (0, 0.25)), 0.2 * tone(330, 0.75)])
    assert cli("predict", write(tmp_path / "a.wav", audio), "--format", "notes,mid")[0] == 0
    header, *rows = csv.reader((tmp_path / "a.notes.csv").read_text().splitlines())
    start, end, hz = np.array([row[:3] for row in rows], float).T
    assert header[:3] == ["start", "end", "frequency"] and cents(hz, [223, 330]).max() < 5
    assert start == pytest.approx([0.5, 1.25], abs=0.02) and end == pytest.approx([1, 2], abs=0.03)

    now, bend, played = 0, 0, []
    for message in mido.MidiFile(tmp_path / "a.notes.mid"):
        now += message.time
        bend = message.pitch / 4096 if message.type == "pitchwheel" and min(abs(now - end)) > 0.1 else bend
        if message.type == "note_on":
            onset, velocity = now, message.velocity
        elif message.type == "note_off":
            played.append((onset, 440 * 2 ** ((message.note + bend - 69) / 12), velocity))
    onsets, bent, velocities = np.array(played).T
    assert onsets == pytest.approx(start, abs=0.002) and cents(bent, [223, 330]).max() < 6
    assert velocities[0] > velocities[1] + 15


def plucks(midi, seconds, decay_db_per_second, count=8):
    """The last one rings on."""
    time = np.arange(round((seconds + 0.4) * 16_000)) / 16_000
    click = np.random.default_rng(1).normal(0, 0.06, len(time)) * np.exp(-time / 0.004)
    pluck = sung(np.full(len(time), midi), 10 ** (-decay_db_per_second * time / 20)) + click
    return np.r_[np.tile(pluck[: round(seconds * 16_000)], count - 1), pluck]


@pytest.mark.parametrize(("midi", "seconds", "decay"), [(40, 0.4, 15), (52, 0.15, 30), (71, 0.3, 20)])
@pytest.mark.parametrize("name", ["bundled", "bundled-2", "bundled-1"])
def test_each_pluck_of_a_ringing_string_is_a_note(name, midi, seconds, decay):
    assert midis(pitchssl.load_model(name), plucks(midi, seconds, decay)) == [midi] * 8


@pytest.mark.parametrize(("depth_db", "rate_hz"), [(2, 7), (5, 4.5)])
def test_a_tremolo_is_one_note(model, depth_db, rate_hz):
    swing = np.sin(2 * np.pi * rate_hz * np.arange(32_000) / 16_000)
    assert midis(model, sung(62 + 0.3 * swing, 10 ** (depth_db * swing / 20) / 2)) == [62]


@pytest.mark.parametrize(("to", "seconds"), [(55, 0.12), (64, 0.25), (72, 0.3)])
@pytest.mark.parametrize("name", ["bundled", "bundled-2"])
def test_a_slide_adds_no_note(name, to, seconds):
    contour = np.interp(np.arange(24_000) / 16_000, [0.6, 0.6 + seconds], [60, to])
    assert midis(pitchssl.load_model(name), sung(contour)) == [60, to]


@pytest.mark.parametrize(("step", "seconds"), [(1, 0.1), (2, 0.075)])
def test_a_trill_keeps_its_notes(model, step, seconds):
    assert midis(model, sung(np.repeat([67, 67 + step] * 6, round(seconds * 16_000)))) == [67, 67 + step] * 6


def test_the_options(model, cli, tmp_path):
    audio = notes((0, 0.2), *((415 * 2 ** (step / 12), 0.4) for step in (0, 2, 4)), (0, 0.2), (415, 0.1), (0, 0.2))
    track = model.predict(audio, 16_000)
    assert [note.name for note in track.notes()] == ["Ab4", "Bb4", "C5", "Ab4"]
    assert [note.name for note in track.notes(tuning=415)] == ["A4", "B4", "C#5", "A4"]
    written = track.notes(tuning=415, transpose=2, shortest_note=0.2)
    assert [note.name for note in written] == ["B4", "C#5", "Eb5"] and cents(written[0].frequency, 415) < 3
    path = write(tmp_path / "a.wav", audio, 16_250)
    assert float(re.search(r"A4 = (\S+) Hz", cli("predict", path, "--format=notes")[1])[1]) == pytest.approx(
        446.6, abs=1
    )
    for words in (["--tuning=44"], ["--shortest-note=nan"], ["--transpose=99"], ["--format=mid", "--tempo=0"]):
        assert cli("predict", path, "--format=notes", *words)[0] == 1
    assert "add notes or mid" in cli("predict", path, "--tuning=415")[2]


def test_one_long_sharp_note_does_not_rename_the_others(model):
    contour = np.repeat([57.0, 58.88, 60.9, 64.4], [6000, 6000, 6000, 60_000])
    assert midis(model, sung(contour)) == [57, 59, 61, 64]


@pytest.mark.parametrize("name", ["bundled-3", "bundled-1"])
def test_a_stream_without_a_second_pass_gives_the_offline_notes_within_its_delay(take, name):
    model, found = pitchssl.load_model(name), []
    stream = model.stream(16_000, tuning=440)
    for chunk in np.split(take.audio, np.sort(np.random.default_rng(0).integers(len(take.audio), size=300))):
        before = stream.n_samples / 16_000
        stream.push(chunk)
        found += (new := stream.notes())
        assert all(note.end + stream.note_delay >= before for note in new)
    with pytest.warns(UserWarning, match="cuts notes"):
        stream.flush().notes()
    offline = [astuple(note) for note in model.predict(take.audio, 16_000).notes(tuning=440)]
    assert len(offline) > 8 and np.allclose([astuple(note) for note in found + stream.notes()], offline, rtol=1e-4)


@pytest.mark.slow
@given(st.integers(0, 9999), st.booleans())
def test_any_portions_of_any_frames_give_the_same_notes(seed, is_flux):
    rng = np.random.default_rng(seed)
    steps = [np.repeat(rng.random(600), rng.integers(1, 40, 600))[:1500] for _ in range(3)]
    columns = (
        200 + 40 * steps[0] + rng.random(1500),
        steps[1] > 0.2,
        -40 * steps[2],
        rng.random(1500) ** 60 * 9**is_flux,
    )
    whole, parts, found = NoteFinder(NoteOptions(440), is_flux), NoteFinder(NoteOptions(440), is_flux), []
    whole.push(*columns)
    for frames in np.split(np.arange(1500), np.sort(rng.integers(1500, size=40))):
        parts.push(*(column[frames] for column in columns))
        found += parts.take()
    found += parts.take(15)
    assert found == whole.take(15) and all(a.start < a.end <= b.start for a, b in pairwise(found))


@pytest.mark.parametrize("options", [[], ["--tuning=415", "--transpose=2", "--tempo=77"]])
def test_a_synthesiser_plays_back_a_wide_fall(model, cli, tmp_path, options):
    contour = np.interp(np.arange(24_000) / 16_000, [1.1, 1.5], [69, 61])
    take = np.pad(sung(contour), 8000)
    assert cli("predict", write(tmp_path / "a.wav", take), "--format=mid", *options)[0] == 0
    midi = mido.MidiFile(tmp_path / "a.notes.mid")
    midi.tracks[0].insert(0, mido.Message("program_change", program=71))  # a clarinet, which holds its notes
    midi.save(tmp_path / "b.mid")
    words = ["-ni", "-R0", "-C0", "-F", tmp_path / "b.wav", "/usr/share/sounds/sf2/TimGM6mb.sf2", tmp_path / "b.mid"]
    subprocess.run([program("fluidsynth"), *words], check=True, capture_output=True)
    played = model.predict_file(tmp_path / "b.wav").frequency[60:195]
    assert np.quantile(cents(played, 440 * 2 ** ((contour[1600:23_200:160] - 69) / 12)), 0.95) < 50


@pytest.mark.parametrize(
    "labels",
    ["0.5,1,220\n1.5,2.4,330\n", "Take 1\r\nMIDI;Onset (s);Duration (s)\r\n57;0,5;0,5\r\n64;1,5;0,9\r\n"],
)
def test_evaluate_scores_notes(cli, tmp_path, labels):
    write(tmp_path / "a.wav", notes((0, 0.5), (220, 0.5), (0, 0.5), (330, 0.5), (0, 0.5), (262, 0.3)))
    (tmp_path / "a.notes").write_text(labels)
    assert "note_F1" in cli("evaluate", tmp_path, "--json", tmp_path / "s.json")[1]
    assert json.loads((tmp_path / "s.json").read_text())["pooled"] == {"note_F1": 80, "with_offsets": 40}


@pytest.mark.parametrize(
    "labels", ["0.5,220,0.4\n", "0,1,57\n1,2,59\n2,3,60\n", "start (ms),end (ms),hz\n0,500,220\n", "500,900,220\n"]
)
def test_note_labels_that_could_be_misread_are_refused(cli, tmp_path, labels):
    (tmp_path / "a.notes").write_text(labels)
    status, _, errors = cli("evaluate", write(tmp_path / "a.wav", tone(220, 3)))
    assert status == 1 and "a.notes: " in errors


@given(st.text('0123456789.,;\t\n -+eE"#naN', max_size=60), st.sampled_from(["", "start,end,midi\n", "onset dur hz\n"]))
def test_any_note_labels_give_notes_or_a_named_error(tmp_path, text, header):
    (tmp_path / "a.notes").write_text(header + text)
    try:
        start, end, hz = read_notes(tmp_path / "a.notes").T
        assert (start >= 0).all() and (end > start).all() and (hz > 0).all()
    except LabelError as error:
        assert "a.notes: " in str(error)
