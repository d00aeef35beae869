"""Which folder a study's run goes in. A run is reused only while what made it still holds, and none is deleted."""

import sys
from collections.abc import Iterable
from glob import escape
from itertools import count
from pathlib import Path

import pitchssl
from pitchssl.config.schema import Config
from pitchssl.training.folder import RunFolder
from pitchssl.training.provenance import Provenance

OTHER_AUDIO = "its audio has changed"


def folder_for(
    own: Path, config: Config, files: list[Path] | None = None, others: Iterable[Path] = (), resumes_any: bool = False
) -> RunFolder:
    """The run with these settings, in `own`, beside it or in one of the `others`; or else a free folder beside `own`.

    With `resumes_any`, it may also be an earlier release's run, or one that earlier code left unfinished.
    """
    places = dict.fromkeys([own, *sorted(own.parent.glob(f"{escape(own.name)}-again*")), *others])
    objections: dict[Path, list[str]] = {}
    # Reading a run's settings is slow, and a ladder has dozens of folders, so the first that fits ends the search.
    for run in map(RunFolder, places):
        if _has_settings(run, config):
            objections[run.path] = _objections(run, config, files)
            if not objections[run.path]:
                return run
    for run in map(RunFolder, objections):
        if resumes_any and _may_go_on(run, config, files):
            return run
    if not objections and not _is_another_run(RunFolder(own)):
        return RunFolder(own)
    names = (own.with_name(f"{own.name}-again{number}") if number else own for number in count())
    free = next(path for path in names if not RunFolder(path).record_file.exists())
    for path, reasons in list(objections.items())[-1:]:
        print(f"{path} is left as it is, since {' and '.join(reasons)}. Training again in {free}.", file=sys.stderr)
    return RunFolder(free)


def _has_settings(run: RunFolder, config: Config) -> bool:
    try:
        return run.record_file.exists() and not run.differences(config)
    except ValueError:  # damaged; if it is the one that is needed, training will say so
        return False


def _is_another_run(run: RunFolder) -> bool:
    """An earlier release may have given the same name to other settings."""
    try:
        return run.record_file.exists() and run.config() is not None
    except ValueError:
        return False


def _objections(run: RunFolder, config: Config, files: list[Path] | None) -> list[str]:
    assert run.made_by
    objections = run.made_by.differences(Provenance.of(config))
    if files is not None and not run.has_audio(run.own_files(files)):
        objections.append(OTHER_AUDIO)
    return objections


def _may_go_on(run: RunFolder, config: Config, files: list[Path] | None) -> bool:
    assert run.made_by
    if run.made_by.edited_plugins(Provenance.of(config)) or OTHER_AUDIO in _objections(run, config, files):
        return False
    return not run.finished or run.made_by.release != pitchssl.__version__
