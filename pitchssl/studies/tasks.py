"""Each task of `python -m pitchssl.studies` that trains or scores."""

import shlex
from argparse import Namespace

from pitchssl.studies import compare, paper_tables, runs, sweeps
from pitchssl.studies.reproduce import reproduce
from pitchssl.studies.robustness import robustness
from pitchssl.studies.rows import Row
from pitchssl.studies.smoke import smoke
from pitchssl.studies.study import Study
from pitchssl.workflow.verdict import pitch_fault


def perform(args: Namespace, study: Study, instruments: list[str]) -> int | None:
    instrument, table = instruments[0], None
    match args.task:
        case "clips":
            table = paper_tables.clips_table(study)
        case "train":
            if len(study.seeds) > 1:
                runs.require_one_process(study)
            done = [runs.train_on(one, instrument) for one in study.each_seed()]
            return int(any(pitch_fault(run.summary()) for run in done if run.finished))
        case "models":
            Row(study).on(instrument)
        case "matrix":
            table = paper_tables.cross_instrument(study)
        case "cross-corpus":
            table = paper_tables.cross_corpus(study, args.protocol)
        case "reproduce":
            print(f"\nThe page: {reproduce(study)}")
        case "compare":
            table = compare.compare(study, instruments, args.rows)
        case "ladder":
            table = compare.ladder(study, instrument, args.every_step)
        case "robustness":
            table = robustness(study, instrument, args.rows)
        case "smoke":
            smoke(study, args.launch)
        case "trial":
            sweeps.trial(study, instrument)
        case "sweep-local":
            variables = (
                f"{name.upper().replace('-', '_')}={shlex.quote(value)}" for name, value in _places(args).items()
            )
            command = f"make train INSTR={shlex.quote(instrument)} {' '.join(variables)}"
            table = sweeps.sweep_locally(study, instrument, args.sweep, args.count, command)
        case "sweep":
            options = [f"--{name}={value}" for name, value in _places(args).items()] + ["--no-report"] * args.no_report
            return sweeps.sweep_with_wandb(study, instrument, args.sweep, options, args.count)
    if table:
        print(table.markdown())
    return None


def _places(args: Namespace) -> dict[str, str]:
    """The options that another command needs to find the same data and runs."""
    usual = {"medleydb_version": "1", "bleed": "any", "data": None, "runs": None, "config": None}
    return {name.replace("_", "-"): str(value) for name in usual if (value := getattr(args, name)) != usual[name]}
