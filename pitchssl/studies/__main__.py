"""The command line of the experiments."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pitchssl.cli import parse, positive, run_reporting_errors
from pitchssl.studies import paper_tables, sweeps
from pitchssl.studies.compare import compare
from pitchssl.studies.download import download_all
from pitchssl.studies.ladder import ladder
from pitchssl.studies.smoke import smoke
from pitchssl.studies.study import Study
from pitchssl.training.corpora import open_corpus

TASKS = {
    "download": "fetch MDB-stem-synth and MedleyDB's metadata",
    "clips": "print the table of clips and durations",
    "train": "train on one instrument",
    "matrix": "train five models and write the 5x5 matrix",
    "cross-corpus": "write the Medley->MDB and MDB->MDB table",
    "compare": "score named rows of settings, and baselines, over seeds",
    "ladder": "score the steps from literal to paper, on one instrument",
    "smoke": "try a tiny run on the devices at hand",
    "sweep": "create a wandb sweep and start an agent",
    "sweep-local": "run a sweep file without wandb",
    "trial": "one point of a sweep, as an agent runs it",
}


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
    parser.add_argument("--instrument", default="")
    parser.add_argument("--data", type=folder, default=os.environ.get("PITCHSSL_DATA") or "data")
    parser.add_argument("--test-data", type=folder, help="default: --data")
    parser.add_argument("--medleydb-version", choices=["1", "2", "all"], default="1")
    parser.add_argument("--bleed", choices=["yes", "no", "any"], default="any")
    parser.add_argument("--runs", type=Path, default="runs")
    parser.add_argument("--recipe", help="default: that of --config, or else paper")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="of compare and the ladder")
    parser.add_argument("--rows", type=Path, default="examples/rows.yaml", help="for compare")
    parser.add_argument("--every-step", action="store_true", help="a row of the ladder for each departure")
    parser.add_argument("--launch", default="", help="a prefix for smoke's training, such as srun")
    parser.add_argument("--config", type=Path)
    parser.add_argument("--validation", type=folder, help="labelled audio to score after each E-step")
    parser.add_argument("--no-report", action="store_true")
    parser.add_argument("--protocol", nargs="+", choices=["paper", "song"], default=["paper", "song"])
    parser.add_argument("--sweep", type=Path, default="experiments/sweeps/threshold.yaml")
    parser.add_argument("--count", type=positive, help="the most trials to run")
    parser.set_defaults(overrides=[])
    return parser


def study_of(args: argparse.Namespace) -> Study:
    corpus = open_corpus(args.data, args.medleydb_version, args.bleed)
    test_corpus = open_corpus(args.test_data) if args.test_data else corpus
    overrides = tuple(word for word in args.overrides if not word.startswith("instrument="))
    if args.validation:
        overrides += (f"data.validation={args.validation}",)
    return Study(corpus, test_corpus, args.runs, args.recipe, args.config, overrides, not args.no_report)


def run(args: argparse.Namespace) -> int | None:
    study = study_of(args)
    # An agent passes the instrument as one more parameter.
    instrument = dict(word.split("=", 1) for word in args.overrides).get("instrument", args.instrument)
    match args.task:
        case "download":
            download_all(args.data)
        case "clips":
            print(paper_tables.clips_table(study).markdown())
        case "train":
            study.train(instrument)
        case "matrix":
            print(paper_tables.cross_instrument(study).markdown())
        case "cross-corpus":
            print(paper_tables.cross_corpus(study, args.protocol).markdown())
        case "compare":
            print(compare(study, instrument, args.rows, args.seeds).markdown())
        case "ladder":
            print(ladder(study, instrument, args.seeds, args.every_step).markdown())
        case "smoke":
            smoke(study, args.launch)
        case "trial":
            sweeps.trial(study, instrument)
        case "sweep-local":
            print(sweeps.sweep_locally(study, instrument, args.sweep, args.count).markdown())
        case "sweep":
            options = [f"--data={args.data}", f"--medleydb-version={args.medleydb_version}", f"--bleed={args.bleed}"]
            options += [
                f"--runs={args.runs.absolute()}",
                f"--recipe={study.config.recipe}",
                *["--no-report"] * args.no_report,
            ]
            options += [f"--config={args.config.absolute()}"] if args.config else []
            return sweeps.sweep_with_wandb(study, instrument, args.sweep, options, args.count)
    return None


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(build_parser(), argv)
    return run_reporting_errors(lambda: run(args))


if __name__ == "__main__":
    sys.exit(main())
