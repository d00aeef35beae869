"""The command line. A command's module is imported only to run it, so `--help` is instant.

Each has a `run` that takes the parsed arguments and may return an exit status.
"""

import gc
from collections.abc import Sequence
from importlib import import_module

from pitchssl.cli.console import exit_on_signals, parse, positive, report_error, run_reporting_errors
from pitchssl.cli.parser import build_parser

__all__ = ["build_parser", "main", "parse", "positive", "report_error", "run_reporting_errors"]
TRAINING_COMMANDS = ("train", "refit", "demo")  # they stop in their own way, so that they can resume


def main(argv: Sequence[str] | None = None) -> int:
    def run() -> int | None:
        args = parse(build_parser(), argv)
        if argv is None and args.command not in TRAINING_COMMANDS:
            exit_on_signals()
        gc.disable()  # imports make many lasting objects, and scanning torch's costs half a second
        try:
            command = import_module(f"pitchssl.cli.{args.command}")
        finally:
            if argv is None:  # the process is ours
                gc.freeze()
            gc.enable()
        status: int | None = command.run(args)
        return status

    return run_reporting_errors(run)
