"""How every command meets the terminal: its arguments and its errors."""

import argparse
import errno
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pitchssl.about import install_advice
from pitchssl.audio.checks import AudioWarning
from pitchssl.files import unfinished
from pitchssl.tracker import ModelWarning

OVERRIDE = re.compile(r"[A-Za-z_][\w.-]*=")
PACKAGES = {"yaml": "pyyaml"}


def parse(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> argparse.Namespace:
    """Lets paths and key=value overrides stand anywhere among the options."""
    args, rest = parser.parse_known_args(argv)
    takes_paths, takes_overrides = hasattr(args, "audio") and isinstance(args.audio, list), hasattr(args, "overrides")
    words = [*(args.audio if takes_paths else []), *rest, *(args.overrides if takes_overrides else [])]
    lists = [getattr(args, name, []) for name in ("test", "validation")]  # they take all the words that follow
    for values in filter(lambda values: isinstance(values, list), lists):
        words += [word for word in values if takes_overrides and _is_override(word)]
        values[:] = [word for word in values if word not in words or not _is_override(word)]
    overrides = [word for word in words if takes_overrides and _is_override(word)]
    paths = [word for word in words if word not in overrides]
    if unknown := [word for word in rest if word.startswith("-") and word != "-"] if takes_paths else paths:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if takes_paths:
        args.audio = paths or parser.error("no audio was given")
    args.overrides = overrides
    return args


def _is_override(word: str) -> bool:
    return bool(OVERRIDE.match(word)) and not os.path.exists(word)


def run_reporting_errors(command: Callable[[], int | None]) -> int:
    """Bad input ends in one line and status 1. PITCHSSL_DEBUG=1 shows the traceback instead."""
    sys.stdout, sys.stderr = (one or open(os.devnull, "w") for one in (sys.stdout, sys.stderr))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")  # a code page lacks most characters of names and notes
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning, set())
            try:
                return command() or 0
            finally:
                sys.stdout.flush()  # here, where a failure can still be answered
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        _drop_output()
        return 141
    except MemoryError:
        report_error("there is not enough memory for this")
        return 1
    except ModuleNotFoundError as error:
        name = (error.name or "").partition(".")[0]
        if os.environ.get("PITCHSSL_DEBUG") or name in ("", "pitchssl"):
            raise
        package = PACKAGES.get(name, name)
        report_error(f"this needs {package}, which is not installed. To add it: {install_advice(package)}")
        return 1
    except (OSError, ValueError) as error:
        if os.environ.get("PITCHSSL_DEBUG"):
            raise
        report_error(error)
        if isinstance(error, OSError) and not error.filename:  # it may be standard output that is full or closed
            _drop_output()
        return 1
    except KeyboardInterrupt:
        return 130


def _drop_output() -> None:
    """Or Python would try to flush it again as it exits, and complain."""
    if sys.__stdout__ and sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno())


def exit_on_signals() -> None:
    """Ctrl-C and SIGTERM end the process at once, whatever its threads are doing, and leave no part of a file."""

    def stop(number: int, frame: object) -> None:
        while unfinished:
            unfinished.pop().unlink(missing_ok=True)
        os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)


def _show_warning(show: Callable[..., None], said: set[str], message: Warning, *details: Any) -> None:
    """What is wrong with a file is said plainly, and once, however often the file is read."""
    if not isinstance(message, AudioWarning | ModelWarning):
        show(message, *details)
    elif str(message) not in said:
        said.add(str(message))
        sys.stderr.write(f"pitchssl: warning: {message}\n")


def report_error(error: Exception | str) -> None:
    if isinstance(error, OSError) and error.strerror:
        cause = "the disk is full; free some space and run the same command again"
        cause = cause if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
        error = f"{error.filename}: {cause}" if error.filename else cause
    over_a_bar = "\r\x1b[K" * sys.stderr.isatty()
    sys.stderr.write(f"{over_a_bar}pitchssl: error: {error}\n")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
