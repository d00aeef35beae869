import csv
import json
import shlex
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import UNLEARNT, csv_rows, notes, study_of, tone, write, write_take

from pitchssl.config.recipes import TO_PURE, TO_SIEVE
from pitchssl.scenes.phrases import Take
from pitchssl.studies import compare
from pitchssl.studies.__main__ import main
from pitchssl.studies.rows import Row, _model, read_rows
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import open_corpus
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves
from pitchssl.training.settings import differences

ROOT = Path(__file__).parents[2]
QUICK = ["--no-report", *UNLEARNT]


def models_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("model.pt")}


@pytest.mark.slow
def test_compare_gives_means_and_deviations_beside_a_baseline_and_resumes(plain, tmp_path, capsys):
    (rows := tmp_path / "rows.yaml").write_text("mine & yours: {voicing.lr: 0.1}\nready: bundled\n")
    words = ["compare", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", f"--rows={rows}", *QUICK]
    assert main([*words, "--seeds", "0", "1"]) == 0
    files = {path.suffix: path for path in tmp_path.rglob("compare-*")}
    mine, ready = csv.DictReader(files[".csv"].read_text("utf-8").splitlines())
    rpa = [json.loads(path.read_text())["test"]["pooled"]["RPA"] for path in tmp_path.rglob("scores.json")]
    assert [float(mine["RPA"]), float(mine["RPA sd"])] == pytest.approx([np.mean(rpa), np.std(rpa, ddof=1)], abs=0.051)
    assert (mine["recipe"], mine["restarts"], mine["runs"][:12]) == (
        "literal (the paper's, changed)",
        "0+0",
        "2 went wrong",
    )
    assert len(rpa) == 2 and float(ready["RPA"]) > 90 and files.keys() == {".csv", ".md", ".tex", ".png"}
    assert r"mine \& yours" in files[".tex"].read_text("ascii") and str(tmp_path) not in files[".tex"].read_text()
    models = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.pt")}
    assert main([*words, "--seeds", "0", "1"]) == 0
    rows.write_text("new: {voicing.lr: 0.2}\nwrong: {em.scal: 3}\n")
    assert main(words) == 1 and "wrong: " in capsys.readouterr().err
    assert models == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.pt")}


@pytest.mark.slow
def test_any_trackers_are_scored_on_any_labelled_folders(plain, tmp_path):
    write_take(tmp_path / "first set/a.wav", Take(notes((220, 1), (0, 1)), np.repeat([220, 0], 100)))
    write(tmp_path / "MIR-1K/Wavfile/amy_1.wav", np.c_[tone(147), tone(440, partials=[2, 2, 2, 2, 1])])
    (tmp_path / "MIR-1K/PitchLabel").mkdir()
    (tmp_path / "MIR-1K/PitchLabel/amy_1.pv").write_text("69\n" * 49)
    (rows := tmp_path / "rows.yaml").write_text(f"""
mine: [bundled-2, bundled-3]
a function: "{ROOT}/examples/ideas.py:strongest_partial"
""")
    tests = shlex.join([f"{tmp_path}/first set", f"{tmp_path}/MIR-1K"])
    assert (
        main(
            [
                "compare",
                "--instrument=cello",
                f"--data={plain}",
                f"--runs={tmp_path}",
                f"--rows={rows}",
                f"--test-data={tests}",
            ]
        )
        == 0
    )
    mine, function = csv_rows(next(tmp_path.rglob("compare-*.csv")))
    assert float(mine["first set RPA"]) > 95 and float(mine["MIR-1K RPA"]) > 95 and mine["MIR-1K RPA sd"]
    assert float(function["first set pitch F1"]) > 95 and float(function["MIR-1K RPA"]) < 5 < 95 < float(
        function["MIR-1K RCA"]
    )


@pytest.mark.slow
def test_robustness_falls_with_the_level_of_what_is_added(plain, tmp_path):
    write_take(tmp_path / "test/a.wav", Take(notes((220, 2), (0, 2)), np.repeat([220, 0], 200)))
    (rows := tmp_path / "rows.yaml").write_text(f'plain: "{ROOT}/examples/ideas.py:strongest_partial"')
    words = ["robustness", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", f"--rows={rows}"]
    assert main([*words, f"--test-data={tmp_path}/test"]) == 0
    voiced = {
        (row["added"], int(row["dB"])): float(row["Rests called voiced (%)"])
        for row in csv_rows(next(tmp_path.rglob("robustness-*.csv")))
    }
    assert (
        len(voiced) == 12
        and voiced["bleed", -40] < 5 < voiced["bleed", -30] < voiced["bleed", -20] < voiced["bleed", -10]
    )
    assert voiced["noise", -30] < voiced["noise", 0] and voiced["reverberation", -20] < voiced["reverberation", 10]
    assert len(list(tmp_path.rglob("robustness-*.png"))) == 3


def test_tables_keep_text_as_text():
    table = Table("=50% of a_b|<c>", ["name"], [["@x"]])
    assert table.csv().splitlines()[1] == "'@x,'=50% of a_b|<c>"
    assert r"=50\% of a\_b" in table.latex() and r"a_b\|\<c\>" in table.markdown()


def test_a_config_file_beats_the_default_recipe(medley, tmp_path):
    (tmp_path / "a.yaml").write_text("recipe: anchored")
    study = replace(study_of(medley, tmp_path), config_file=tmp_path / "a.yaml")
    assert study.config.recipe == "anchored" and study.with_settings({"recipe": "pure"}).config.recipe == "pure"
    assert "anchored (ours, not the paper's" in study.caption("A table")


@pytest.mark.slow
def test_a_run_is_found_wherever_it_ran_lends_its_pitch_stage_and_is_never_deleted(plain, tmp_path, capsys, cli):
    def trained(*more):
        before = set(models_in(tmp_path))
        main([*words, *more])
        return [RunFolder(path.parent) for path in set(models_in(tmp_path)) - before], "".join(capsys.readouterr())

    (idea := tmp_path / "idea.py").write_text("def loss(views): return views.y.mean(1)")
    words = ["train", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", *QUICK, f"loss.extra={idea}:loss"]
    (first,), said = trained()
    assert "Recipe: literal (the paper's method), changed by" in said and "train/cello (not MedleyDB)" in said
    first.scores_file.unlink()
    new, said = trained("trainer.accelerator=gpu", "trainer.devices=4")
    assert not new and "finished already" in said and "test" in first.scores()
    (refitted,), said = trained("voicing.threshold=0.1")
    assert "Training on" not in said and refitted.checkpoint_file.read_bytes() == first.checkpoint_file.read_bytes()
    idea.write_text("def loss(views): return 99 + 0 * views.y.mean(1)")
    (second,), said = trained()
    assert "the code of loss.extra has changed" in said and read_curves(second)["loss/extra"][0] == 99
    assert first.finished and "was edited" in cli("train", plain / "train/cello", "--out", first.path, *words[4:])[2]
    second.checkpoint_file.unlink()  # people clear those of finished runs
    assert "Training on" in trained("voicing.threshold=0.3")[1]


def test_the_ladder_leads_from_literal_through_pure_to_sieve(medley, tmp_path, monkeypatch):
    monkeypatch.setattr(Row, "on", lambda row, instrument: row)
    monkeypatch.setattr(compare, "published", lambda lines, *_: [row.study.config for row, _ in lines.values()])
    rungs = compare.ladder(Study(open_corpus(medley), (open_corpus(medley),), tmp_path), "cello", every_step=True)
    assert [differences(*pair).keys() - {"recipe"} for pair in pairwise(rungs)] == [
        keys.keys() for keys in (TO_PURE | TO_SIEVE).values()
    ]
    assert [one.recipe for one in (rungs[0], rungs[len(TO_PURE)], rungs[-1])] == ["literal", "pure", "sieve"]


@pytest.mark.slow
def test_a_ladder_is_written(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(compare, "LANDINGS", ())
    short = ["data.frames_per_epoch=64", "voicing.steps=3", "trainer.max_epochs=2", "--seeds", "3"]
    assert main(["ladder", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", "--no-report", *short]) == 0
    recipes = [row["recipe"] for row in csv_rows(next(tmp_path.rglob("ladder-*.csv")))]
    assert recipes == ["literal (the paper's, changed)", "pure (ours, changed)", "sieve (ours, changed)"]


def test_the_ablations_gate_follows_the_level_of_the_file(tmp_path):
    path = write(tmp_path / "a.wav", np.concatenate([tone(220, 1) * 10 ** (db / 20) for db in (-20, -20, -32, -45)]))
    for under_db, expected in ((10, [True, False, False]), (20, [True, True, False]), (30, [True, True, True])):
        assert _model("bundled", under_db).track(path).voiced[[50, 250, 350]].tolist() == expected


@pytest.mark.parametrize("file", sorted(ROOT.glob("experiments/rows/*.yaml")), ids=lambda file: file.stem)
@pytest.mark.slow
def test_the_shipped_rows_are_sound(plain, tmp_path, file):
    assert read_rows(study_of(plain, tmp_path), file).keys() == yaml.safe_load(file.read_text("utf-8")).keys()
