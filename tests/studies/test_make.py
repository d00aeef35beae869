import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pitchssl.cli.console import parse
from pitchssl.studies.__main__ import build_parser, study_of

ROOT = Path(__file__).parents[2]


def calls_of(*words):
    command = ["make", "-n", "-o", ".venv/.installed", "-o", ".venv/.peers", *words]
    said = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"MAKEFLAGS": ""}, text=True)
    lines = said.replace("\\\n", "").splitlines()
    return [shlex.split(line.partition("pitchssl.studies")[2]) for line in lines if "pitchssl.studies" in line]


def test_make_passes_text_as_text():
    calls = calls_of("-j5", "cross-instrument", "DATA=Ann's (2); data", "ARGS=a=[1,2]")
    assert [call[0] for call in calls] == ["clips", *["models"] * 5, "matrix"]
    assert all({"--data=Ann's (2); data", "a=[1,2]"} <= set(call) for call in calls)


TARGETS = "train cross-instrument cross-corpus reproduce compare ladder ablation robustness sweep-local sweep smoke"


@pytest.mark.parametrize("target", TARGETS.split())
def test_every_target_runs_the_paper_over_the_seeds(target):
    for call in calls_of(target, "INSTR=cello", "DATA=generated", "SEEDS=4 5"):
        study = study_of(parse(build_parser(), call))
        assert (study.config.recipe, study.seeds) == ("literal", (4, 5))


def test_all_jobs_of_reproduce_take_the_same_three_seeds():
    assert {study_of(parse(build_parser(), call)).seeds for call in calls_of("reproduce")} == {(0, 1, 2)}


def test_places_adapts_the_bundled_model_to_the_places_that_are_named(plain):
    (call,) = calls_of("places", f"PLACES={plain}", "ARGS=--only near/cello")
    args = parse(build_parser(), call)
    assert (study_of(args).config.recipe, args.data, args.only, args.seeds) == ("anchored", plain, ["near/cello"], [0])


@pytest.mark.parametrize("mistake", ["em.scal=3", "--instrument=chello", "--recipe=paper"])
def test_a_bad_argument_does_not_wait_for_torch(mistake):
    code = "import sys; from pitchssl.studies.__main__ import main; print(main(), 'torch' in sys.modules)"
    command = [sys.executable, "-c", code, "train", "--data=generated", "--instrument=violin", mistake]
    assert subprocess.run(command, capture_output=True, text=True).stdout.split() == ["1", "False"]


def test_our_variable_beats_a_sites_own_data():
    command = ["make", "-n", "-o", ".venv/.installed", "clips"]
    environment = os.environ | {"DATA": "/theirs", "PITCHSSL_DATA": "/ours", "MAKEFLAGS": ""}
    assert "--data='/ours'" in subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
