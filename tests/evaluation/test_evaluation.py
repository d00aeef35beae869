import json

import mir_eval
import numpy as np
import pytest
from helpers import read_labels, read_track, tone, write

from pitchssl.evaluation.metrics import align, calibration_error, mean_scores, score
from pitchssl.evaluation.tables import LabelError
from pitchssl.tracking.track import Track

CLEAN = "0.00,0\n0.01,220.5\n0.02,1234.25\n0.03,0\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", delimiter) for delimiter in (",", "\t", " ", "   ", ";", ", ", " , ")),
        *(EUROPEAN.replace(";", delimiter) for delimiter in (";", "\t", " ")),
        *(CLEAN.replace(",0\n", f",{mark}\n") for mark in ("", "NaN", "-1", "-220.5", "NA")),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,\n", ",\n")),
        *(top + CLEAN for top in ("time,hz\n", "Take 2, cello\n\nTime (s),F0 (Hz)\n", "# made 2024\n", "1st take\n")),
        ("Étude; f0\n" + EUROPEAN).encode("cp1252"),
        "0.00\n0.01 220.5\n0.02 1234.25\n0.03\n",
        '"0,00","0"\n"0,01","220,5"\n"0,02","1.234,25"\n"0,03","0"\n',
        "0e0,0\n1e-2,2.205e2\n2E-2,1234.25\n.03,0\n",
        "f0,time\n0,0\n220.5,0.01\n1234.25,0.02\n0,0.03\n",
        ",time,frequency,voiced\n0,0,99,0\n1,0.01,220.5,1\n2,0.02,1234.25,1\n3,0.03,99,0\n",
        "time,frequency,confidence\n0,99,0.1\n0.01,220.5,0.9\n0.02,1234.25,0.6\n0.03,99,0.4\n",
        "time;pitch;pitch confidence\n0;99;10\n0,01;220,5;90\n0,02;1234,25;60,5\n0,03;99;1\n",
        "t,f0,voiced_prob,voiced_flag\n0,99,0.9,False\n0.01,220.5,0,True\n0.02,1234.25,0,TRUE\n0.03,99,1,no\n",
        "0.00,0,\n0.01,220.5,[1]\n0.02,1234.25,new point\n0.03,0,\n",
    ],
)
def test_labels_as_people_save_them(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    time, hz = read_labels(tmp_path / "a.csv")
    assert time.tolist() == [0, 0.01, 0.02, 0.03] and hz.tolist() == [0, 220.5, 1234.25, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(".", ","), "ambiguous"),
        ("time,hz\n" + CLEAN.replace(".", ","), "ambiguous"),
        ("0,0.00,220\n1,0.01,220\n", "ambiguous"),
        ("0,00;0\n0,01;1.234\n", "line 2: '1.234' is ambiguous"),
        ("time (ms),hz\n0,0\n10,220\n", "unit 'ms'"),
        ("0.02,220\n0.01,220\n", "line 2: times must"),
        ("0.00,220\n0.01,A3\n", "line 2: 'A3' is not a number"),
        ("#REF!,220\n0.01,220\n", "line 1: '#REF!' is not a number"),
        ("time,hz\nNaN,220\n0.01,220\n", "line 2: times must"),
        ("220\n221\n", "one column"),
        ("", "no rows"),
        ("time,frequency\n0,\n0.01,\n", "empty in every row"),
        ("time,frequency,confidence\n0,,1\n0.01,NaN,1\n", "empty in every row"),
        ("time,hz,voiced\n0,220,maybe\n", "line 2: 'maybe' is not a number"),
        ('File type = "ooTextFile"\nObject class = "PitchTier"\n0\n1\n3\n0.1\n220\n', "cut short"),
        ('File type = "ooTextFile"\nObject class = "Pitch 1"\n', "no PitchTier"),
    ],
)
def test_unclear_labels_are_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(LabelError, match=r"a\.csv: .*" + message):
        read_labels(tmp_path / "a.csv")


def test_scores_worked_by_hand():
    time, confidence = np.arange(6) / 100, np.array([1, 1, 0, 1, 1, 0.0])
    track = Track(time, np.array([220, 440, 220, 300, 220, 220.0]), confidence, confidence > 0.5)
    scores = score([align(time, np.array([220, 220, 220, 220, 0, 0.0]), track)])
    expected = {"RPA": 50, "RCA": 75, "recall": 75, "false_alarm": 50, "F1": 75, "OA": 100 / 3, "cents": 0}
    assert scores == pytest.approx(expected | {"ECE": 1 / 3, "pitch_F1": 25})
    silent = score([align(time, np.zeros(6), track)])
    assert silent["RPA"] is None and mean_scores([scores, silent])["RPA"] == 50
    assert calibration_error(np.full(4, 0.75), np.array([1, 1, 1, 0])) == 0


def test_evaluate_agrees_with_mir_eval_on_the_predicted_file(cli, room, tmp_path):
    assert cli("predict", room, "--out", tmp_path)[0] == cli("evaluate", room, "--json", tmp_path / "s.json")[0] == 0
    ours, track = json.loads((tmp_path / "s.json").read_text()), read_track(tmp_path / "take.f0.csv")
    signed = np.where(track["voiced"], track["frequency"], -track["frequency"])
    theirs = mir_eval.melody.evaluate(*np.loadtxt(room / "take.csv", delimiter=",").T, track["time"], signed)
    assert ours["files"]["take.wav"] == ours["pooled"]
    assert ours["pooled"]["RPA"] == pytest.approx(100 * theirs["Raw Pitch Accuracy"])
    assert ours["pooled"]["OA"] == pytest.approx(100 * theirs["Overall Accuracy"])


def test_mdb_layout_and_files_that_cannot_be_scored(cli, tmp_path):
    for name in ("A", "B", "C"):
        write(tmp_path / f"audio_stems/{name}_STEM_01.RESYN.wav", tone(220))
    (tmp_path / "annotation_stems").mkdir()
    for name, unit in (("A", 1), ("B", 1000)):
        rows = "".join(f"{frame * 128 / 44_100 * unit},220\n" for frame in range(344))
        (tmp_path / f"annotation_stems/{name}_STEM_01.RESYN.csv").write_text(rows)
    status, _, errors = cli("evaluate", tmp_path, "--json", tmp_path / "s.json")
    assert status == 1 and "in seconds" in errors and "C_STEM_01.RESYN.wav: has no labels" in errors
    assert json.loads((tmp_path / "s.json").read_text())["pooled"]["RPA"] > 98
