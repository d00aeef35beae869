"""The command line of the experiments."""

import argparse
import os
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pitchssl.cli.console import parse, positive, run_reporting_errors
from pitchssl.studies.study import Study
from pitchssl.training.corpora import open_corpus, open_test_data

TASKS = {
    "download": "fetch MDB-stem-synth and MedleyDB's metadata",
    "clips": "print the table of clips and durations",
    "train": "train on one instrument",
    "models": "train whichever of one instrument's models a table still lacks",
    "matrix": "train five models and write the 5x5 matrix",
    "cross-corpus": "write the Medley->MDB and MDB->MDB table",
    "reproduce": "write all the paper's tables and figures on one page",
    "compare": "score named rows of settings, and baselines, over seeds",
    "ladder": "score the steps from literal to sieve, on one instrument",
    "robustness": "score rows against the level of bleed, noise and reverberation",
    "smoke": "try a tiny run on the devices at hand",
    "sweep": "create a wandb sweep and start an agent",
    "sweep-local": "run a sweep file without wandb",
    "trial": "one point of a sweep, as an agent runs it",
}
OF_ONE_INSTRUMENT = ("train", "models", "ladder", "robustness", "sweep", "sweep-local", "trial")
OVER_THREE_SEEDS = ("reproduce", "compare", "ladder", "robustness")


def folder(text: str) -> Path:
    return Path(text).expanduser().absolute()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m pitchssl.studies",
        usage="%(prog)s TASK [options] [key=value ...]",
        epilog="tasks:\n" + "\n".join(f"  {task:14}{summary}" for task, summary in TASKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("task", choices=TASKS, metavar="TASK")
    parser.add_argument("--instrument", default="", help="compare takes several, with commas, and by default all")
    parser.add_argument("--only", nargs="+", help="the same, as words")
    parser.add_argument("--data", type=folder, default=os.environ.get("PITCHSSL_DATA") or "data")
    parser.add_argument("--test-data", default="", help="corpora or labelled folders; default: --data")
    parser.add_argument("--medleydb-version", choices=["1", "2", "all"], default="1")
    parser.add_argument("--bleed", choices=["yes", "no", "any"], default="any")
    parser.add_argument("--runs", type=Path, default="runs")
    parser.add_argument("--recipe", help="default: that of --config, or else literal")
    parser.add_argument("--seeds", nargs="+", type=int, help="default: 0 1 2 for a comparison, or else one")
    parser.add_argument("--rows", type=Path, default="examples/rows.yaml", help="for compare and robustness")
    parser.add_argument("--every-step", action="store_true", help="a row of the ladder for each departure")
    parser.add_argument("--launch", default="", help="a prefix for smoke's training, such as srun")
    parser.add_argument("--config", type=folder)
    parser.add_argument("--validation", type=folder, help="labelled audio to score after each E-step")
    parser.add_argument("--no-report", action="store_true")
    parser.add_argument("--protocol", nargs="+", choices=["paper", "song"], default=["paper", "song"])
    parser.add_argument("--sweep", type=Path, default="experiments/sweeps/threshold.yaml")
    parser.add_argument("--count", type=positive, help="the most trials to run")
    parser.set_defaults(overrides=[])
    return parser


def study_of(args: argparse.Namespace) -> Study:
    corpus = open_corpus(args.data, args.medleydb_version, args.bleed)
    roots = [args.test_data] if args.test_data and folder(args.test_data).exists() else shlex.split(args.test_data)
    test_data = tuple(open_test_data(folder(root)) for root in roots) or (corpus,)
    overrides = [f"recipe={args.recipe}"] * bool(args.recipe)
    overrides += [word for word in args.overrides if not word.startswith("instrument=")]
    overrides += [f"data.validation={args.validation}"] * bool(args.validation)
    study = Study(corpus, test_data, args.runs, args.config, tuple(overrides), report=not args.no_report)
    is_over_three = "seed" not in study.config.chosen() and args.task in OVER_THREE_SEEDS
    if args.seeds and any(word.startswith("seed=") for word in overrides):
        raise ValueError("give the seeds with SEEDS= or with seed=, not with both")
    return replace(study, seeds=tuple(dict.fromkeys(args.seeds or [0, 1, 2] * is_over_three)))


def run(args: argparse.Namespace) -> int | None:
    if args.task == "download":
        from pitchssl.studies.download import download_all

        download_all(args.data)
        return None
    study = study_of(args)
    # An agent passes the instrument as one more parameter.
    instruments = args.only or dict(word.split("=", 1) for word in args.overrides).get(
        "instrument", args.instrument
    ).split(",")
    if args.task == "compare" and instruments == [""]:
        instruments = study.corpus.instruments()
    if args.task in OF_ONE_INSTRUMENT:
        study.corpus.train_files(",".join(instruments))
    from pitchssl.studies.tasks import perform  # only now, so that a bad argument does not wait for torch

    return perform(args, study, instruments)


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(build_parser(), argv)
    return run_reporting_errors(lambda: run(args))


if __name__ == "__main__":
    sys.exit(main())
