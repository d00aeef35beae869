import shutil

import pytest
from helpers import UNLEARNT, csv_rows, write_take

from pitchssl.scenes.generator import rehearsal
from pitchssl.studies.__main__ import main
from pitchssl.studies.paper_tables import is_medleydb
from pitchssl.studies.reproduce import beside
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Spread, Table
from pitchssl.training.corpora import INSTRUMENTS, open_corpus, song_of
from pitchssl.training.folder import RunFolder

pytestmark = pytest.mark.slow
QUICK = ["--no-report", *UNLEARNT]


@pytest.fixture(scope="module")
def reproduced(medley, tmp_path_factory):
    """On a tree in MedleyDB's layout, whose stems are long enough together to train on."""
    runs = tmp_path_factory.mktemp("reproduced")
    options = [f"--data={medley}", f"--runs={runs}", *QUICK, "--seeds", "7"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pitchssl.training.frames.LEAST_SECONDS", 1)
        assert main(["train", "--instrument=cello", *options]) == 1  # so short a run goes wrong, and says so
        (first,) = runs.rglob("model.pt")
        written = first.stat().st_mtime_ns
        assert main(["reproduce", *options]) == 0
    assert len(list(runs.rglob("model.pt"))) == 9 and first.stat().st_mtime_ns == written
    return runs, first, options


def test_the_matrix_holds_each_runs_own_score_and_names_its_recipe_and_data(reproduced):
    runs, first, _ = reproduced
    files = {path.suffix: path for path in runs.rglob("matrix-*")}
    rows, own_score = csv_rows(files[".csv"]), RunFolder(first.parent).scores()["test"]["pooled"]["RPA"]
    assert files.keys() == {".csv", ".md", ".tex", ".png"}
    assert len(rows) == 5 and float(rows[1]["cello RPA"]) == pytest.approx(own_score, abs=0.01)
    said = ("MedleyDB", "literal (the paper's method), changed by", "Seed 7", "pitchssl 0.", "went wrong", "Restarts: ")
    assert [words for words in said if words not in rows[0]["source"]] == []


def test_the_split_by_song_holds_songs_out(reproduced):
    rows = csv_rows(next(reproduced[0].rglob("cross-corpus-*.csv")))
    counts = [(row["train clips"], row["test clips"]) for row in rows]
    assert counts == [("129", "105"), ("105", "105"), ("108", "21"), ("84", "21")]
    songs = {path.name: set(map(song_of, RunFolder(path).audio_files())) for path in reproduced[0].rglob("all_*")}
    held_out = songs["all_mdb_paper-seed7"] - songs["all_mdb_song-seed7"]
    assert held_out and not held_out & songs["all_medley_song-seed7"]


def test_the_page_sets_the_papers_figures_beside_ours_and_resumes(reproduced):
    runs, _, options = reproduced
    (page,) = runs.rglob("index.html")
    ours, theirs, difference = csv_rows(page.with_name("matrix.csv"))[3:6]
    assert (theirs["tested on"], theirs["cello RPA"]) == ("cello: published in the paper", "83.29")
    assert float(difference["cello RPA"]) == pytest.approx(float(ours["cello RPA"]) - 83.29)
    assert csv_rows(page.with_name("clips.csv"))[2]["train clips"] == "+0.00"
    assert "CREPE: published in the paper" in page.with_name("cross-corpus.tex").read_text()
    assert page.read_text("utf-8").count("<img") == 5
    models = {path: path.stat().st_mtime_ns for path in runs.rglob("model.pt")}
    assert main(["reproduce", *options]) == 0
    assert models == {path: path.stat().st_mtime_ns for path in runs.rglob("model.pt")}


def test_on_other_data_no_difference_is_given(plain, tmp_path):
    ours, published = (
        Table("Ours.", ["on", "RPA"], [["cello", Spread("90.00")]]),
        {"columns": ["RPA"], "rows": {"cello": ["80"]}},
    )
    assert [row[1] for row in beside(ours, published, False).rows] == [Spread("90.00"), "80"]
    assert not is_medleydb(Study(open_corpus(plain), (open_corpus(plain),), tmp_path))


@pytest.mark.thorough
def test_a_plain_corpus_is_reproduced_whole(plain, tmp_path):
    for instrument in INSTRUMENTS:
        shutil.copytree(plain / "train" / instrument, tmp_path / "data/train" / instrument)
        for name in "bc":
            write_take(tmp_path / "data/test" / instrument / f"{name}.flac", rehearsal(ord(name), 3))
    assert main(["reproduce", f"--data={tmp_path}/data", f"--runs={tmp_path}", *QUICK, "seed=1"]) == 0
    page = next(tmp_path.rglob("index.html")).read_text("utf-8")
    assert "not MedleyDB" in page and ": difference" not in page and "95.84" in page
