import csv
import json
import os
import runpy
import shlex
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import UNLEARNT, cents, notes, thorough, tone, wandb_records, write, write_take

from pitchssl import load_model
from pitchssl.config.loading import load_config
from pitchssl.config.recipes import TO_PURE, TO_SIEVE
from pitchssl.scenes.generator import rehearsal
from pitchssl.scenes.phrases import Take
from pitchssl.studies import ladder, sweeps
from pitchssl.studies.__main__ import main
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import INSTRUMENTS, CorpusError, Medley, open_corpus, song_of
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import read_curves
from pitchssl.training.settings import differences
from pitchssl.workflow.trials import check_annealing

pytestmark = pytest.mark.usefixtures("untraced")

ROOT = Path(__file__).parents[2]
QUICK = ["--recipe=paper", "--no-report", *UNLEARNT]
TRAIN_COUNTS, TEST_COUNTS = (9, 13, 17, 63, 27), (8, 11, 14, 58, 14)


def add_track(root, track, instrument, bleed, version, synthetic):
    audio = np.concatenate([tone(110 + len(track) * 7, 0.2), np.zeros(1600)])
    folder = root / "MedleyDB" / ("Audio" if version == 1 else "V2") / track
    mix = write(folder / f"{track}_MIX.wav", audio)
    for name in ("STEMS/{}_STEM_01.wav", "STEMS/{}_STEM_02.wav", "RAW/{}_RAW_01_01.wav"):
        (path := folder / f"{track}_{name.format(track)}").parent.mkdir(exist_ok=True)
        path.hardlink_to(mix)
    stems = {"S01": {"instrument": instrument}, "S02": {"instrument": "violin section"}}
    (root / f"MedleyDB-metadata/{track}_METADATA.yaml").write_text(yaml.dump({"has_bleed": bleed, "stems": stems}))
    with (root / f"MedleyDB-metadata/tracklist_v{version}.txt").open("a") as tracklist:
        print(track, file=tracklist)
    if synthetic:
        write(root / f"MDB-stem-synth/audio_stems/{track}_STEM_01.RESYN.wav", audio)
        (root / f"MDB-stem-synth/audio_stems/._{track}_STEM_01.RESYN.wav").write_text("fork")
        labels = f"0,{110 + len(track) * 7}\n0.1,{110 + len(track) * 7}\n0.25,0\n"
        (root / f"MDB-stem-synth/annotation_stems/{track}_STEM_01.RESYN.csv").write_text(labels)


@pytest.fixture(scope="module")
def medley(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    for folder in ("MedleyDB-metadata", "MDB-stem-synth/annotation_stems"):
        (root / folder).mkdir(parents=True)
    for instrument, train, test in zip(INSTRUMENTS, TRAIN_COUNTS, TEST_COUNTS, strict=True):
        for index in range(train):
            bleed = "yes" if index < 2 else "no"
            add_track(root, f"{instrument}_Song{index}", instrument.replace("_", " "), bleed, 1, index < test)
    add_track(root, "Later_Song", ["cello"], "no", 2, False)
    add_track(root, "Other_Song", "bass clarinet", "no", 1, True)
    return root


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    root = tmp_path_factory.mktemp("my corpus")
    for index, instrument in enumerate(INSTRUMENTS):
        write(root / "train" / instrument / "a.flac", rehearsal(0, 6, index).audio)
        write_take(root / "test" / instrument / "b.flac", rehearsal(1, 3, index))
    return root


def test_the_table_of_clips(medley, capsys):
    assert main(["clips", "--data", str(medley)]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.strip().splitlines()[4:]]
    assert [int(row[1]) for row in rows] == [*TRAIN_COUNTS, 129]
    assert [int(row[4]) for row in rows] == [*TEST_COUNTS, 105]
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


@pytest.mark.slow
def test_the_matrix_reuses_finished_runs(plain, tmp_path):
    options = [f"--data={plain}", f"--runs={tmp_path}", *QUICK, "seed=7"]
    assert main(["train", "--instrument=cello", *options]) == 0
    (first,) = tmp_path.rglob("model.pt")
    written = first.stat().st_mtime_ns
    assert main(["matrix", *options]) == 0
    assert len(list(tmp_path.rglob("model.pt"))) == 5 and first.stat().st_mtime_ns == written
    files = {path.suffix: path for path in tmp_path.rglob("matrix-*")}
    assert files.keys() == {".csv", ".md", ".tex", ".png"}
    rows = list(csv.DictReader(files[".csv"].read_text().splitlines()))
    own_score = json.loads(first.with_name("scores.json").read_text())["test"]["pooled"]["RPA"]
    assert len(rows) == 5 and float(rows[1]["cello RPA"]) == pytest.approx(own_score, abs=0.01)
    assert all(
        words in rows[0]["source"]
        for words in ("my corpus", "not MedleyDB", "paper", "seed 7", "pitchssl 0.", "Went wrong")
    )


@pytest.mark.slow
def test_the_split_by_song_holds_songs_out(medley, tmp_path):
    assert main(["cross-corpus", f"--data={medley}", f"--runs={tmp_path}", *QUICK]) == 0
    rows = list(csv.DictReader(next(tmp_path.rglob("cross-corpus-*.csv")).read_text("utf-8").splitlines()))
    counts = [(row["train clips"], row["test clips"]) for row in rows]
    assert counts == [("129", "105"), ("105", "105"), ("108", "21"), ("84", "21")]
    songs = {path.name: set(map(song_of, RunFolder(path).audio_files())) for path in tmp_path.rglob("all_*")}
    held_out = songs["all_mdb_paper-seed0"] - songs["all_mdb_song-seed0"]
    assert not held_out & songs["all_medley_song-seed0"]


@pytest.mark.slow
def test_a_local_threshold_sweep_trains_pitch_once(plain, tmp_path):
    sweep = ROOT / "experiments/sweeps/threshold.yaml"
    options = [f"--data={plain}", f"--runs={tmp_path}", f"--sweep={sweep}", "--count=3", *QUICK]
    assert main(["sweep-local", "--instrument=violin", *options]) == 0
    runs = [RunFolder(path.parent) for path in tmp_path.rglob("model.pt")]
    assert sorted(run.config().voicing.threshold for run in runs) == [0.1, 0.3, 0.5]
    assert len({run.checkpoint_file.read_bytes() for run in runs}) == 1
    assert not any("test" in json.loads(run.scores_file.read_text()) for run in runs)


@pytest.mark.slow
def test_finished_runs_are_found_and_scored_wherever_they_ran(plain, tmp_path, capsys):
    options = ["train", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", *QUICK]
    assert main(options) == 0
    (first,) = tmp_path.rglob("model.pt")
    first.with_name("scores.json").unlink()
    for where in (["trainer.accelerator=gpu", "trainer.devices=4"], ["trainer.devices=4", "trainer.num_nodes=1"]):
        assert main([*options, *where]) == 0 and "finished already" in capsys.readouterr().out
    assert list(tmp_path.rglob("model.pt")) == [first] and first.with_name("scores.json").exists()


@pytest.mark.parametrize(("name", "threshold"), [("threshold", 0.5), thorough("annealing", 0.3)])
@pytest.mark.slow
def test_a_trial_with_the_arguments_that_an_agent_passes(plain, tmp_path, name, threshold):
    """At the default threshold, the trial shares the folder of its own source."""
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    study = Study(open_corpus(plain), open_corpus(plain), tmp_path, "paper", overrides=tuple(QUICK[2:]))
    options = [f"--data={plain}", f"--runs={tmp_path}", *QUICK[:2]]
    sweep = sweeps.agent_sweep(study, "double_bass", ROOT / f"experiments/sweeps/{name}.yaml", options)
    point = sweeps.points(sweep, 1)[0] | {"voicing.threshold": threshold}
    macros = create_sweep_command_args({"args": {key: {"value": value} for key, value in point.items()}})
    macros |= {"env": ["/usr/bin/env"], "interpreter": [sys.executable], "program": [sweep["program"]]}
    command = [word for part in sweep["command"] for word in (macros[part[2:-1]] if part[0] == "$" else [part])]
    agent = {"WANDB_SWEEP_ID": "sweep1", "WANDB_RUN_ID": "trial1", "WANDB_MODE": "offline", "HOME": str(tmp_path)}
    subprocess.run(command, env=os.environ | agent | {"WANDB_ERROR_REPORTING": "false"}, check=True)
    (logged,) = tmp_path.rglob("run-trial1.wandb")
    run = RunFolder(logged.parents[2])
    assert run.config().voicing.threshold == point["voicing.threshold"] and "double_bass" in run.path.name
    ((keys, exit_code),) = wandb_records(tmp_path)
    assert {sweep["metric"]["name"], "loss/sce", "em/lambda", "loss/voicing"} <= keys and exit_code == 0


def test_make_passes_text_as_text():
    command = [
        "make",
        "-n",
        "-o",
        ".venv/.installed",
        "-j5",
        "cross-instrument",
        "DATA=Ann's (2); data",
        "ARGS=a=[1,2]",
    ]
    lines = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    calls = [shlex.split(line) for line in lines if "pitchssl.studies" in line]
    assert [call[call.index("-m") + 2] for call in calls] == ["clips", *["train"] * 5, "matrix"]
    assert all({"--data=Ann's (2); data", "a=[1,2]"} <= set(call) for call in calls)
    assert "--recipe" not in "".join(lines)  # or it would beat CONFIG


def test_our_variable_beats_a_sites_own_data():
    command = ["make", "-n", "-o", ".venv/.installed", "clips"]
    environment = os.environ | {"DATA": "/theirs", "PITCHSSL_DATA": "/ours", "MAKEFLAGS": ""}
    assert "--data='/ours'" in subprocess.check_output(command, cwd=ROOT, env=environment, text=True)


@pytest.mark.slow
def test_compare_gives_means_and_deviations_beside_a_baseline_and_resumes(plain, tmp_path, capsys):
    (rows := tmp_path / "rows.yaml").write_text("mine & yours: {voicing.lr: 0.1}\nready: bundled\n")
    words = ["compare", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", f"--rows={rows}", *QUICK]
    assert main([*words, "--seeds", "0", "1"]) == 0
    files = {path.suffix: path for path in tmp_path.rglob("compare-*")}
    mine, ready = csv.DictReader(files[".csv"].read_text("utf-8").splitlines())
    rpa = [json.loads(path.read_text())["test"]["pooled"]["RPA"] for path in tmp_path.rglob("scores.json")]
    assert [float(mine["RPA"]), float(mine["RPA sd"])] == pytest.approx([np.mean(rpa), np.std(rpa, ddof=1)], abs=0.051)
    assert len(rpa) == 2 and float(ready["RPA"]) > 90 and files.keys() == {".csv", ".md", ".tex", ".png"}
    assert r"mine \& yours" in files[".tex"].read_text("ascii") and str(tmp_path) not in files[".tex"].read_text()
    models = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.pt")}
    assert main([*words, "--seeds", "0", "1"]) == 0
    rows.write_text("new: {voicing.lr: 0.2}\nwrong: {em.scal: 3}\n")
    assert main(words) == 1 and "wrong: " in capsys.readouterr().err
    assert models == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.pt")}


def test_no_point_of_the_shipped_sweep_is_refused():
    for point in sweeps.points(yaml.safe_load((ROOT / "experiments/sweeps/annealing.yaml").read_text("utf-8")), 40):
        check_annealing(load_config("paper", None, [f"{key}={one}" for key, one in point.items() if "." in key]))


def test_tables_keep_text_as_text():
    table = Table("=50% of a_b|<c>", ["name"], [["@x"]])
    assert table.csv().splitlines()[1] == "'@x,'=50% of a_b|<c>"
    assert r"=50\% of a\_b" in table.latex() and r"a_b\|\<c\>" in table.markdown()


def test_a_config_file_beats_the_default_recipe(medley, tmp_path):
    (tmp_path / "a.yaml").write_text("recipe: anchored")
    study = Study(open_corpus(medley), open_corpus(medley), tmp_path, config_file=tmp_path / "a.yaml")
    assert study.config.recipe == "anchored" and replace(study, recipe="pure").config.recipe == "pure"
    assert replace(study, config_file=None).config.recipe == "paper"


@pytest.mark.slow
def test_an_edited_loss_is_trained_again_and_nothing_is_deleted(plain, tmp_path, capsys, cli):
    (idea := tmp_path / "idea.py").write_text("def loss(views): return views.y.mean(1)")
    words = ["train", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", *QUICK, f"loss.extra={idea}:loss"]
    assert main(words) == 0
    (first,) = tmp_path.rglob("model.pt")
    idea.write_text("def loss(views): return 99 + 0 * views.y.mean(1)")
    assert main(words) == 0 and "the code of loss.extra has changed" in capsys.readouterr().err
    (second,) = set(tmp_path.rglob("model.pt")) - {first}
    assert first.exists() and min(read_curves(RunFolder(second.parent))["loss/extra"].values()) > 9
    assert main(words) == 0 and "finished already" in capsys.readouterr().out
    assert "was edited" in cli("train", plain / "train/cello", "--out", first.parent, *words[4:])[2]


def test_the_ladder_leads_from_literal_through_pure_to_paper(medley, tmp_path):
    rungs = [one.config for _, one in ladder.rungs(Study(open_corpus(medley), open_corpus(medley), tmp_path))]
    steps = [set(differences(*pair)) - {"recipe"} for pair in pairwise(rungs)]
    assert steps == [set(keys) for keys in (TO_PURE | TO_SIEVE).values()]
    assert [rungs[index] for index in (0, len(TO_PURE), -1)] == list(map(load_config, ("literal", "pure", "paper")))
    assert not (rungs[len(TO_PURE)].loss.periodicity or rungs[len(TO_PURE)].optimizer.restarts)


def test_the_ablations_gate_follows_the_level_of_the_file(tmp_path):
    gated = runpy.run_path(str(ROOT / "experiments/ablation.py"))["gated"]
    path = write(tmp_path / "a.wav", np.concatenate([tone(220, 1) * 10 ** (db / 20) for db in (-20, -20, -32, -45)]))
    for under_db, expected in ((10, [True, False, False]), (20, [True, True, False]), (30, [True, True, True])):
        assert gated(load_model(), under_db, path).voiced[[50, 250, 350]].tolist() == expected


@pytest.mark.slow
def test_a_ladder_is_written_shares_pitch_stages_and_resumes(plain, tmp_path, monkeypatch):
    def three_rungs(study):
        return [("literal", study), *((one, study.with_overrides(one)) for one in ("voicing.lr=1", "loss.sce=2"))]

    monkeypatch.setattr(ladder, "rungs", three_rungs)
    words = ["ladder", "--instrument=cello", f"--data={plain}", f"--runs={tmp_path}", "--recipe=literal", "--no-report"]
    words += [word for word in UNLEARNT if not word.startswith("calibration")]
    assert main([*words, "--seeds", "3"]) == 0
    models = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.pt")}
    assert len(models) == 3 and len({path.read_bytes() for path in tmp_path.rglob("last.ckpt")}) == 2
    rows = list(csv.DictReader(next(tmp_path.rglob("ladder-*.csv")).read_text().splitlines()))
    assert rows[0]["RPA"] == rows[1]["RPA"] and rows[0]["runs"] == "1 went wrong" and "pitchssl" in rows[2]["made by"]
    compared, compare = [], RunFolder.differences
    monkeypatch.setattr(RunFolder, "differences", lambda run, config: compared.append(run.path) or compare(run, config))
    assert main([*words, "--seeds", "3"]) == 0 and list(tmp_path.rglob("ladder-*.png"))
    assert sorted(compared) == sorted(path.parent for path in models)
    assert models == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("model.pt")}


@pytest.mark.slow
def test_studies_go_on_after_the_checkpoints_of_finished_runs_are_cleared(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "AFTER_PITCH_KEYS", ("voicing.threshold",))  # so that the shared run is quick too
    study = Study(open_corpus(plain), open_corpus(plain), tmp_path, "paper", overrides=tuple(UNLEARNT), report=False)
    source = study.with_overrides("wandb.mode=disabled").finished("cello")
    source.checkpoint_file.unlink()
    assert study.with_overrides("voicing.threshold=0.3").finished("cello", pitch_from=source).finished
    assert sweeps.trial(study.with_overrides("voicing.threshold=0.1"), "cello").finished
