"""A study's runs. One is reused only while what made it still holds, and none is deleted."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from glob import escape
from itertools import count
from pathlib import Path

from pitchssl.config.reading import ConfigError
from pitchssl.studies.study import Study
from pitchssl.training.corpora import CorpusError, instrument_key
from pitchssl.training.folder import RunFolder
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import changes_pitch, differences, processes
from pitchssl.workflow import train


def train_on(study: Study, instrument: str) -> RunFolder:
    """As `make train` does. It also resumes a run that other code began."""
    files, test = study.corpus.train_files(instrument), []
    try:
        test = [file for some in study.tests([instrument]).values() for file in some]
    except CorpusError as error:
        print(f"The run will not be scored on test data: {error}")
    run = _stopped(study, instrument, files) or folder_for(study, instrument, files)
    return trained(study, instrument, files, run, test)


def finished(study: Study, name: str, files: list[Path], test: list[Path]) -> RunFolder:
    """A run that today's code and these settings have made, trained now if need be."""
    run = folder_for(study, name, files)
    if not run.finished:
        require_one_process(study)
        trained(study, name, files, run, test)
    return run


def trained(study: Study, name: str, files: list[Path], run: RunFolder, test: list[Path]) -> RunFolder:
    source = None if run.checkpoint_file.exists() or run.finished else lender(study, name, files)
    return train(files, run.path, study.config, test=test, report=study.report, pitch_from=source)


def require_one_process(study: Study) -> None:
    """DDP starts the whole command again for each rank, which only suits a command with one run."""
    if processes(study.config) != 1:
        raise ConfigError(
            "this task trains several models in turn, on one device; `make train` takes more, for one seed"
        )


def lender(study: Study, name: str, files: list[Path]) -> RunFolder | None:
    """A run that has the pitch stage which these settings would train."""
    for run in _namesakes(study, name):
        is_same = run.checkpoint_file.exists() and not changes_pitch(run.config(), study.config)
        if is_same and not _objections(run, study, files) and run.has_pitch_stage:
            return run
    return None


def folder_for(study: Study, name: str, files: list[Path]) -> RunFolder:
    objections = ""
    for run in _namesakes(study, name):
        if not differences(run.config(), study.config):
            if not (reasons := _objections(run, study, files)):
                return run
            objections = f"{run.path} is left as it is, since {' and '.join(reasons)}."
    own = _own_folder(study, name)
    folders = (RunFolder(f"{own}-again{number}" if number else own) for number in count())
    free = next(run for run in folders if not run.has_begun)
    if objections:
        print(f"{objections} Training again in {free.path}.", file=sys.stderr)
    return free


def _stopped(study: Study, name: str, files: list[Path]) -> RunFolder | None:
    """Its folder is named after the same changes to the same recipe, whose own settings may have moved since."""
    changes = study.folder.name.partition("-")[2]
    for run in _namesakes(study, name):
        is_alike = run.config().recipe == study.config.recipe and run.path.parent.name.partition("-")[2] == changes
        if is_alike and not run.finished:
            with suppress(ValueError):
                run.continued_with(study.config, run.own_files(files))
                return run
    return None


def _own_folder(study: Study, name: str) -> Path:
    return study.folder / f"{instrument_key(name)}-seed{study.config.seed}"


def _namesakes(study: Study, name: str) -> Iterator[RunFolder]:
    """The corpus's runs of that name and seed, under any settings. Those in the study's own folder come first."""
    pattern = escape(_own_folder(study, name).name)
    paths = [*study.home.glob(f"*/{pattern}"), *study.home.glob(f"*/{pattern}-again*")]
    for run in map(RunFolder, sorted(paths, key=lambda path: (path.parent != study.folder, path))):
        with suppress(OSError, ValueError):  # a damaged run is passed over
            run.config()
            yield run


def _objections(run: RunFolder, study: Study, files: list[Path]) -> list[str]:
    objections = run.made_by.differences(Provenance.of(study.config))
    return objections if run.has_audio(files) else [*objections, "its audio has changed"]
