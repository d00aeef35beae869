"""A track is read as its author meant it, or refused with the cause."""

import numpy as np
import pytest
from helpers import notes, write

import pitchssl
from pitchssl.evaluation.errors import by_register
from pitchssl.evaluation.metrics import align

TIME = np.arange(301) / 100
HZ = np.select([(TIME >= 0.5) & (TIME < 1.2), (TIME >= 1.8) & (TIME < 2.5)], [220.0, 330.0])
PRAAT = 'File type = "ooTextFile"\nObject class = "PitchTier"\n\n0\n3\n'


def rows(pattern, keep=lambda hz: True):
    return "".join(pattern(t, hz) + "\n" for t, hz in zip(TIME, HZ, strict=True) if keep(hz))


@pytest.fixture
def take(tmp_path):
    return write(tmp_path / "take.wav", notes((0, 0.5), (220, 0.7), (0, 0.6), (330, 0.7), (0, 0.5)))


FILES = {
    "deleted rows": "time,frequency,confidence,voiced\n" + rows(lambda t, hz: f"{t},{hz},0.9,1", bool),
    "blank voicing": "time,frequency,confidence,voiced\n"
    + rows(lambda t, hz: f"{t},{hz or 99},0.9,{'1' if hz else ''}"),
    "unsure notes": "time,frequency,confidence\n" + rows(lambda t, hz: f"{t},{hz},{0.4 if t < 1.5 else 0.9}"),
    "pandas": ",time,f0,voiced_flag\n" + rows(lambda t, hz: f"{round(100 * t)},{t},{hz or ''},{hz > 0}"),
    "units": "time,frequency\ns,Hz\n" + rows(lambda t, hz: f"{t},{hz}"),
    "a repeated time": rows(lambda t, hz: f"{t},{hz}" + f"\n{t},{hz}" * int(t == 1)),
    "audacity": "0.500000\t1.200000\tA3\n1.800000\t2.500000\t330 Hz\n",
}


@pytest.mark.parametrize("name", FILES)
def test_an_ordinary_file_gives_its_notes(cli, take, tmp_path, name):
    (fixed := tmp_path / "a.txt").write_text(FILES[name])
    assert cli("predict", take, "--f0", fixed, "--format=npz")[0] == 0
    found = pitchssl.load_track(tmp_path / "take.f0.npz").notes()
    assert [note.name for note in found] == ["A3", "E4"]
    assert [[note.start, note.end] for note in found] == pytest.approx(np.array([[0.5, 1.2], [1.8, 2.5]]), abs=0.04)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows(lambda t, hz: f"{t},{1000 * hz}"), "line 51: a pitch must be in Hz"),
        (rows(lambda t, hz: f"{1.5 * t},{hz}"), "this recording"),
        ("0.500000\t1.200000\tverse\n1.800000\t2.500000\tchorus\n", "verse"),
        (PRAAT + "4\n0.5\n220\n1.2\n220\n1.8\n330\n2.5\n330\n", "stylised"),
        (None, "No such file"),
    ],
    ids=["pitch", "length", "words", "stylised", "missing"],
)
def test_a_wrong_file_is_refused_before_any_tracking(cli, take, tmp_path, monkeypatch, text, cause):
    monkeypatch.delattr(pitchssl.Tracker, "predict_file")
    if text:
        (tmp_path / "a.txt").write_text(text)
    status, _, errors = cli("predict", take, "--f0", tmp_path / "a.txt")
    assert status == 1 and "a.txt" in errors and cause in errors


@pytest.mark.parametrize(
    ("late", "ratio", "said"), [(0, 1, ""), (0.4, 1, "s late"), (-0.3, 1, "s early"), (0, 2, "an octave above")]
)
def test_evaluate_says_when_labels_look_late_or_an_octave_off(cli, take, late, ratio, said):
    np.savetxt(take.with_suffix(".csv"), np.c_[TIME, np.roll(HZ, round(100 * late)) * ratio], "%.2f", ",")
    table = cli("evaluate", take)[1]
    assert said in table and ("labels" in table) == bool(said) and "voicing_F1" in table


def test_the_errors_are_named_by_kind_and_register():
    hz = np.repeat([110.0, 440], 4)
    track = pitchssl.Track(TIME[:8], hz * [1, 1, 2, 1.3, 1, 1, 1, 0.5], np.ones(8), np.ones(8, bool))
    registers = by_register(align(TIME[:8], hz, track))
    assert registers["C2 to B2"] == {"share": 50, "RPA": 50, "octave_up": 25, "octave_down": 0, "other": 25}
    assert registers["C4 to B4"]["octave_down"] == 25 and registers["all registers"]["RPA"] == 62.5
