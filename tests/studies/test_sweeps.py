import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import UNLEARNT, csv_rows, study_of, thorough, wandb_records, write_take

from pitchssl.config.loading import load_config
from pitchssl.paper.reweighting import total_step
from pitchssl.studies import sweeps
from pitchssl.studies.__main__ import main
from pitchssl.studies.held_out import held_out
from pitchssl.training.folder import RunFolder

ROOT = Path(__file__).parents[2]
QUICK = ["--no-report", *UNLEARNT]


@pytest.mark.slow
def test_a_local_sweep_trains_pitch_once_scores_held_out_audio_and_names_the_winner(plain, tmp_path):
    sweep = ROOT / "experiments/sweeps/threshold.yaml"
    options = [
        "sweep-local",
        "--instrument=violin",
        f"--data={plain}",
        f"--runs={tmp_path}",
        f"--sweep={sweep}",
        *QUICK,
    ]
    assert main([*options, "--count=2"]) == 0
    runs = [RunFolder(path.parent) for path in tmp_path.rglob("model.pt")]
    assert sorted(run.config().voicing.threshold for run in runs) == [0.1, 0.3, 0.6]
    assert len({run.checkpoint_file.read_bytes() for run in runs}) == 1
    for run in runs:
        trained_on, scored_on = (
            set(map(str, files)) for files in (run.audio_files(), run.scores()["validation_audio"])
        )
        assert "test" not in run.scores() and (len(trained_on), len(scored_on), len(trained_on | scored_on)) == (
            6,
            2,
            8,
        )
    rows = csv_rows(next(tmp_path.rglob("sweep-*.csv")))
    scores = [float(row["pitch F1"]) for row in rows]
    assert scores == sorted(scores, reverse=True) and "the default" in {row["row"] for row in rows}
    assert all(row["ECE"] and Path(row["folders"]).is_dir() for row in rows) and "model-labelled" in rows[0]["source"]
    assert (
        "make train INSTR=violin" in rows[0]["source"]
        and rows[0]["row"].removeprefix("the default") in rows[0]["source"]
    )
    assert main([*options, "--count=1"]) == 0 and len(list(tmp_path.rglob("sweep-*.csv"))) == 2


def test_labelled_training_audio_is_held_out_with_its_own_labels(tmp_path, take):
    files = [tmp_path / f"{number}.wav" for number in range(8)]
    for file in files:
        write_take(file, take)
    assert held_out(files, tmp_path, None) == (
        [files[k] for k in (0, 2, 3, 4, 6, 7)],
        files[1::4],
        "with its own labels",
    )


@pytest.mark.parametrize(("name", "threshold"), [("threshold", 0.5), thorough("annealing", 0.3)])
@pytest.mark.slow
def test_a_trial_with_the_arguments_that_an_agent_passes(plain, tmp_path, name, threshold):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    study = study_of(plain, tmp_path, *UNLEARNT)
    options = [f"--data={plain}", f"--runs={tmp_path}", "--no-report"]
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


def test_the_papers_constants_lie_inside_the_shipped_sweep():
    sweep, totals = yaml.safe_load((ROOT / "experiments/sweeps/annealing.yaml").read_text("utf-8")), []
    for point in sweeps.points(sweep, 40):
        config = load_config("literal", None, [f"{key}={one}" for key, one in point.items() if "." in key])
        totals.append(total_step(15, 15, config.em))
    assert 1 < min(totals) < 5 and 20 < max(totals) < 100  # the paper's is 10.2
    exponent, scale, every = (sweep["parameters"][f"em.{name}"] for name in ("exponent", "scale", "every_epochs"))
    assert exponent["min"] < 1.25 < exponent["max"] and scale["min"] < 1000 < scale["max"] and 5 in every["values"]
