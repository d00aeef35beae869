"""The command line. A command's module is imported only to run it, so `--help` is instant.

Each has a `run` that takes the parsed arguments and may return an exit status.
"""

import gc
import os
from collections.abc import Sequence
from importlib import import_module

from pitchssl.cli.console import parse, positive, report_error, run_reporting_errors
from pitchssl.cli.parser import build_parser

__all__ = ["build_parser", "main", "parse", "positive", "report_error", "run_reporting_errors"]


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(build_parser(), argv)
    os.environ.setdefault("MKL_CBWR", "AUTO")  # else MKL rounds differently from run to run, and a resumed run drifts

    def run() -> int | None:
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
