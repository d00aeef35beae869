from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import cents, notes, tone, write, write_take

from pitchssl import load_model
from pitchssl.scenes.phrases import Take
from pitchssl.studies.__main__ import main
from pitchssl.training.corpora import INSTRUMENTS, CorpusError, Medley, open_corpus


def test_the_table_of_clips(medley, capsys):
    assert main(["clips", "--data", str(medley)]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.strip().splitlines()[4:]]
    assert [int(row[1]) for row in rows] == [9, 13, 17, 63, 27, 129]
    assert [int(row[4]) for row in rows] == [8, 11, 14, 58, 14, 105]
    assert rows[0][2:4] == ["2.70", "0.30"]


def test_playing_time_leaves_out_long_rests_and_digital_silence(tmp_path, capsys):
    stem = np.r_[notes((220, 2), (0, 0.5), (330, 2.5), (0, 12)), np.random.default_rng(0).normal(0, 1e-3, 48_000)]
    for split, instrument in product(("train", "test"), INSTRUMENTS):
        write_take(tmp_path / split / instrument / "a.wav", Take(stem, np.zeros(9)))
    assert main(["clips", "--data", str(tmp_path)]) == 0
    cello = capsys.readouterr().out.splitlines()[5].strip("| ").split(" | ")
    assert float(cello[2]) == 20 and float(cello[-1]) == pytest.approx(5, abs=0.6)


def test_the_generated_corpus_is_seeded_and_has_rests(tmp_path, monkeypatch):
    monkeypatch.setattr("pitchssl.scenes.stems.SIZES", {"train": (1, 30), "test": (1, 30)})
    made = []
    for cache in "ab":
        monkeypatch.setenv("PITCHSSL_CACHE", str(tmp_path / cache))
        made += (corpus := open_corpus(Path("generated"))).test_files("cello")
    assert made[0] != made[1] and made[0].read_bytes() == made[1].read_bytes()
    assert corpus.train_files("cello")[0].read_bytes() != made[0].read_bytes() and "not MedleyDB" in corpus.describe("")
    hz, track = np.loadtxt(made[0].with_suffix(".csv"), delimiter=",")[:, 1], load_model().predict_file(made[0])
    assert 0.25 < (hz > 0).mean() < 0.75 and np.quantile(cents(track.frequency[hz > 0], hz[hz > 0]), 0.9) < 20


@pytest.mark.parametrize(("version", "bleed", "count"), [("2", "any", 1), ("all", "any", 14), ("1", "yes", 2)])
def test_stems_are_selected_by_version_and_bleed(medley, version, bleed, count):
    assert len(Medley(medley, version, bleed).train_files("Cello")) == count


def test_missing_data_says_how_to_get_it(medley, tmp_path):
    with pytest.raises(CorpusError, match=r"(?s)on request.*DATA=generated"):
        open_corpus(tmp_path / "nothing").train_files("cello")
    with pytest.raises(CorpusError, match="make data"):
        open_corpus(tmp_path).test_files("cello")
    (tmp_path / "MedleyDB").symlink_to(medley / "MedleyDB")
    with pytest.raises(CorpusError, match=r"METADATA.*make data"):
        open_corpus(tmp_path).train_files("cello")
    for instrument in INSTRUMENTS:
        write(tmp_path / "plain" / "train" / instrument / "a.wav", tone(220))
    for root in (medley, tmp_path / "plain"):
        with pytest.raises(CorpusError, match=r"unknown instrument 'chello'.*cello, clarinet, double_bass"):
            open_corpus(root).train_files("chello")
