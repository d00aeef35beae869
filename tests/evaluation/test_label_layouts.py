import importlib
import json
import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import notes, read_labels, tone, write
from hypothesis import given, settings
from hypothesis import strategies as st

from pitchssl.evaluation.tables import LabelError

PRAAT = 'File type = "ooTextFile"\nObject class = "PitchTier"\n\n'


def lines(pattern, time, hz, only_voiced=False):
    rows = [(t, f) for t, f in zip(time, hz, strict=True) if f or not only_voiced]
    values = (
        {"t": t, "f": f, "i": i, "v": int(f > 0), "guess": f or 97.0, "midi": f and 69 + 12 * np.log2(f / 440)}
        for i, (t, f) in enumerate(rows, 1)
    )
    return "".join(pattern.format(**row) + "\n" for row in values)


# Each layout's suffix, first time, hop, and writer.
LAYOUTS = {
    "plain": (".csv", 0, 128 / 44_100, lambda t, f: lines("{t:.6f},{f:.4f}", t, f)),
    "tony": (".csv", 0, 256 / 44_100, lambda t, f: lines("{t:.6f},{f:.4f},", t, f, True)),
    "european": (".csv", 0, 0.01, lambda t, f: lines("{t:.3f};{f:.4f}", t, f, True).replace(".", ",")),
    "tabs": (".txt", 0.023, 0.01, lambda t, f: lines("{t:.3f}\t{f:.4f}", t, f)),
    "crepe": (".csv", 0, 0.01, lambda t, f: "time,frequency,confidence\n" + lines("{t:.3f},{guess:.4f},0.{v}e1", t, f)),
    "ours": (
        ".csv",
        0,
        0.01,
        lambda t, f: "time,frequency,confidence,voiced\n" + lines("{t:.3f},{guess:.4f},0.5,{v}", t, f),
    ),
    "mir-1k": (".pv", 0.02, 0.02, lambda t, f: lines("{midi:.6f}", t, f)),
    "ptdb": (".f0", 0.0217, 0.01, lambda t, f: lines("{f:.4f} {v}.0 12.5 0.8", t, f)),
    "praat short": (
        ".PitchTier",
        0,
        0.01,
        lambda t, f: f"{PRAAT}0\n9\n{np.count_nonzero(f)}\n" + lines("{t}\n{f}", t, f, True),
    ),
    "praat sheet": (
        ".PitchTier",
        0,
        0.01,
        lambda t, f: f'"ooTextFile"\n"PitchTier"\n0 9 {np.count_nonzero(f)}\n' + lines("{t}\t{f}", t, f, True),
    ),
    "praat long": (
        ".PitchTier",
        0,
        0.01,
        lambda t, f: (
            f"{PRAAT}xmin = 0\nxmax = 9\npoints: size = {np.count_nonzero(f)}\n"
            + lines("points [{i}]:\n    number = {t}\n    value = {f}", t, f, True)
        ),
    ),
}
tracks = st.lists(st.tuples(st.integers(0, 30), st.integers(3, 30), st.floats(28, 4000)), min_size=1, max_size=5)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=20)
@given(tracks, st.integers(0, 30), st.sampled_from(["utf-8", "utf-16"]))
def test_any_track_survives_any_layout(tmp_path, layout, parts, last_rest, encoding):
    suffix, first, hop, text = LAYOUTS[layout]
    hz = np.concatenate([*([0] * rest + [pitch] * length for rest, length, pitch in parts), [0] * last_rest])
    time = first + np.arange(len(hz)) * hop
    (path := tmp_path / f"a{suffix}").write_text(text(time, hz), encoding)
    read_time, read_hz = read_labels(path, seconds=time[-1] + hop / 4)
    shown = read_time > first - hop / 2
    assert read_time[shown] == pytest.approx(time, abs=2e-4) and read_hz[shown] == pytest.approx(hz, rel=1e-5)


PIECES = [
    "0",
    "0.01",
    "1e308",
    "1e-300",
    "220",
    "-",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    '"',
    "time",
    "f0",
    "voiced",
    "nan",
    "#",
    ".",
    "\0",
    PRAAT,
]


@pytest.mark.slow
@settings(max_examples=1500)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode) | st.binary(max_size=30),
    st.sampled_from([".csv", ".pv", ".f0"]),
)
def test_any_file_gives_labels_or_a_named_error(tmp_path, content, suffix):
    (path := tmp_path / f"a{suffix}").write_bytes(content)
    try:
        time, hz = read_labels(path, seconds=2)
    except LabelError as error:
        assert str(error).startswith(str(path))
    else:
        assert (
            len(time) == len(hz) > 0 and (np.diff(time) > 0).all() and (hz >= 0).all() and np.isfinite([time, hz]).all()
        )


@pytest.mark.parametrize(
    ("layout", "audio", "labels", "unlabelled"),
    [
        ("mir-1k", "Wavfile/amy_1_01.wav", "PitchLabel/amy_1_01.pv", "UndividedWavfile/amy_1.wav"),
        ("mir-1k", "Wavfile/amy_1_01.wav", "PitchLabel/amy_1_01.pv", "LyricsWav/amy_1_01_lyrics.wav"),
        ("ptdb", "FEMALE/MIC/F01/mic_F01_sa1.wav", "FEMALE/REF/F01/ref_F01_sa1.f0", "FEMALE/LAR/F01/lar_F01_sa1.wav"),
        ("tabs", "01_Air/AuSep_1_vn_01_Air.wav", "01_Air/F0s_1_vn_01_Air.txt", "01_Air/AuMix_01_Air_vn_vc.wav"),
        ("plain", "Audio/vocadito_1.wav", "Annotations/F0/vocadito_1_f0.csv", None),
        ("tony", "audio/A_B_STEM_01.wav", "pitch/A_B_STEM_01.csv", None),
        ("tony", "Audio/A_B/A_B_STEMS/A_B_STEM_01.wav", "Annotations/Pitch/A_B_STEM_01.csv", "Audio/A_B/A_B_MIX.wav"),
        ("praat long", "TAKE.WAV", "TAKE.PITCHTIER", None),
        ("crepe", "take.wav", "take.TXT", None),
    ],
)
def test_data_sets_are_scored_as_downloaded(cli, tmp_path, layout, audio, labels, unlabelled):
    _, first, hop, text = LAYOUTS[layout]
    voice, time = notes((0, 0.5), (220, 1), (0, 0.5), (330, 1), (0, 0.5)), np.arange(first, 3.5, hop)
    write(tmp_path / audio, np.stack([3 * tone(147, 3.5), voice], 1) if layout == "mir-1k" else voice)
    (tmp_path / labels).parent.mkdir(parents=True, exist_ok=True)
    hz = np.array([0.0, 220, 0, 330, 0])[np.digitize(time.round(6), [0.5, 1.5, 2, 3])]
    (tmp_path / labels).write_text(text(time, hz))
    if unlabelled:
        write(tmp_path / unlabelled, tone(100))
    status, said, _ = cli("evaluate", tmp_path, "--json", tmp_path / "scores.json")
    scores = json.loads((tmp_path / "scores.json").read_text())["pooled"]
    assert status == 0 and scores["pitch_F1"] > 97 and scores["cents"] < 5 and scores["false_alarm"] < 5
    remark = {"mir-1k": "right channel", "tony": "counts as rests", "crepe": "`confidence` is"}.get(layout, "")
    assert remark in said and ("left out" in said) == bool(unlabelled)


@pytest.mark.slow
def test_the_example_scores_a_mirdata_data_set(tmp_path, monkeypatch, capsys):
    need = importlib.import_module if os.environ.get("PITCHSSL_ALL_TESTS") else pytest.importorskip
    vocadito, paths = (
        need("mirdata.datasets.vocadito"),
        {"audio": "Audio/vocadito_1.wav", "f0": "Annotations/F0/vocadito_1_f0.csv"},
    )
    write(tmp_path / paths["audio"], notes((0, 0.5), (220, 1), (330, 1)))
    (tmp_path / paths["f0"]).parent.mkdir(parents=True)
    (tmp_path / paths["f0"]).write_text(
        lines("{t},{f}", np.arange(250) / 100, np.repeat([0, 220, 660], [50, 100, 100]))
    )
    clip = {name: [paths.get(name), None] for name in ("audio", "f0", "lyrics", "notesA1", "notesA2")}
    (tmp_path / "index.json").write_text(json.dumps({"version": "1.0", "tracks": {"1": clip}}))
    monkeypatch.setattr(vocadito.INDEXES["1.0"], "filename", str(tmp_path / "index.json"))  # which it would download
    monkeypatch.setattr("sys.argv", ["score_mirdata.py", "vocadito", str(tmp_path)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/score_mirdata.py"))
    scores = dict(line.split(": ") for line in capsys.readouterr().out.splitlines()[1:])
    assert 48 < float(scores["Raw Pitch Accuracy"]) < 52 and float(scores["Raw Chroma Accuracy"]) > 97
