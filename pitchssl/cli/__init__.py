"""The command line. Each command imports what it needs as it starts, so that none waits for torch without need."""

import gc
from collections.abc import Sequence

from pitchssl.cli.console import exit_on_signals, parse, run_reporting_errors
from pitchssl.cli.parser import build_parser

TRAINING_COMMANDS = ("train", "refit", "demo")  # they stop in their own way, so that they can resume


def main(argv: Sequence[str] | None = None) -> int:
    def run() -> int | None:
        args = parse(build_parser(), argv)
        if argv is None:  # the process is ours
            gc.set_threshold(100_000)  # imports make many lasting objects, and scanning torch's costs half a second
            if args.command not in TRAINING_COMMANDS:
                exit_on_signals()
        return args.run(args)

    return run_reporting_errors(run)
