"""A whole run: frames, the pitch stage, the voicing stage, and the model file."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from pitchssl.adaptation.stages import TemporalStages
from pitchssl.config.relevance import idle_settings
from pitchssl.config.schema import Config
from pitchssl.departures.anchored import FramewiseStages
from pitchssl.files import write_bytes, write_json
from pitchssl.networks.storing import model_file
from pitchssl.networks.temporal.networks import TemporalNetworks
from pitchssl.paper.stages import PaperStages
from pitchssl.tracker import Tracker
from pitchssl.training.errors import CollapseError, TrainingError
from pitchssl.training.folder import VERSION, RunFolder
from pitchssl.training.frames import FrameStore
from pitchssl.training.logs import make_loggers
from pitchssl.training.ranks import leave_group
from pitchssl.training.reuse import adopt, check_reusable, has_pitch_stage
from pitchssl.training.settings import processes
from pitchssl.training.stages import Stages, shows_progress
from pitchssl.training.starting import starting_file, starting_networks, with_model_defaults
from pitchssl.training.trainers import check_trainer_keys, placement, training
from pitchssl.workflow.report.summary import of_tracker, of_training
from pitchssl.workflow.trials import check_annealing, try_plugins

Afterwards = Callable[[], object]


def fit(
    files: list[Path], run: RunFolder, config: Config, shared: bool = False, afterwards: Afterwards = lambda: None
) -> bool:
    """Train, resume, or find the run finished. Returns whether this process is the leading rank.

    The leader calls `afterwards` once the model is there, while the other ranks still wait. A `shared` run
    only serves as a source for `refit`: it stops after the pitch stage, and the processes that need it take turns.
    """
    check_trainer_keys(config)
    files, config = run.own_files(files), run.with_release_defaults(config)
    if not shared or run.record_file.exists():
        run.check_is_free_for(config, files, resumes=not has_pitch_stage(run))
    if has_pitch_stage(run):  # the rest needs neither the accelerator nor the other ranks
        if processes(config) != 1 and getattr(rank_zero_only, "rank", 0) > 0:
            return _follow(run)
        if not shared:
            _complete(files, run, config, run, afterwards)
        return True
    stages = _prepare(files, run, config, run, fits_pitch=True)
    trainer = stages.trainer
    with ExitStack() as claim:
        with stages.ranks.together(trainer), training():
            if trainer.is_global_zero:
                claim.enter_context(_claimed(stages, files, wait=shared))
            if not has_pitch_stage(run):
                trainer.loggers = make_loggers(run, config) if trainer.is_global_zero else []
                stages.fit_pitch()
                leave_group(trainer)
            elif trainer.world_size > 1:
                raise TrainingError(f"{run.path}: another job has trained this run meanwhile")
        if not trainer.is_global_zero:
            return _follow(run)
        if not shared:
            _finish(stages, trainer.loggers)
            afterwards()
    return True


def refit(
    files: list[Path], run: RunFolder, config: Config, source: RunFolder, afterwards: Afterwards = lambda: None
) -> None:
    """Like `fit`, with the pitch stage and the weights of `source`."""
    files, config = source.own_files(files), source.with_release_defaults(config)
    check_reusable(source, config, files)
    run.inherit(source, config)
    run.check_is_free_for(config, files, resumes=False)
    _complete(files, run, config, source, afterwards)


def check(config: Config) -> None:
    """Raises for the settings and the code that a new run would refuse, without any work."""
    check_trainer_keys(config)
    config = with_model_defaults(config)
    try_plugins(config, starting_networks(config, starting_file(config)))


def _complete(files: list[Path], run: RunFolder, config: Config, source: RunFolder, afterwards: Afterwards) -> None:
    if run.finished:
        afterwards()
        return
    stages = _prepare(files, run, config, source, fits_pitch=False)
    with _claimed(stages, files):
        loggers = make_loggers(run, config)
        if source is not run:
            adopt(source, run, loggers)
        _finish(stages, loggers)
        afterwards()


def _prepare(files: list[Path], run: RunFolder, config: Config, source: RunFolder, fits_pitch: bool) -> Stages[Any]:
    file = starting_file(config, source.start_file)
    start = starting_networks(config, file)
    try_plugins(config, start)
    kind = _kind_of_stages(config, start)
    if fits_pitch and kind is PaperStages and not run.record_file.exists():  # a run that has begun may go on
        check_annealing(config)
    remarks, device, is_leader = idle_settings(config, start, source.defaults), None, True
    if source.defaults < VERSION:
        remarks.append(f"{source.path} was begun by an earlier release, and keeps that release's defaults.")
    if fits_pitch:
        trainer = kind.bare_trainer(config)
        device, is_leader = trainer.strategy.root_device, trainer.is_global_zero
        remarks.append(f"Training on {placement(trainer)}.")
    for remark in remarks if is_leader else ():
        print(remark, file=sys.stderr)
    cqt = copy.deepcopy(start.cqt).to(device or kind.device_for(config))
    store = FrameStore.of(files, cqt, config.data.cache_dir, shows_progress(config), config.data.channel)
    if source.record_file.exists():
        store = store.cut_to(source.frame_counts())
    return kind(run, config, store, start, file)


def _kind_of_stages(config: Config, start: object) -> type[Stages[Any]]:
    if isinstance(start, TemporalNetworks):
        return TemporalStages
    return PaperStages if config.init == "random" and not config.anchors.scenes else FramewiseStages


@contextmanager
def _claimed(stages: Stages[Any], files: list[Path], wait: bool = False) -> Iterator[None]:
    run = stages.run
    with run.locked(wait):
        run.check_is_free_for(stages.config, files, resumes=False)
        run.begin(stages.config, stages.store, stages.start.cqt.facts())
        if stages.start_file and not run.start_file.exists():
            write_bytes(run.start_file, stages.start_file.data)
        yield


def _follow(run: RunFolder) -> bool:
    """Stay until the leader has done: `srun` may kill a job soon after its first task ends."""
    with run.locked(wait=True):
        return False


def _finish(stages: Stages[Any], loggers: list[Logger]) -> None:
    run, config = stages.run, stages.config
    summary: dict[str, Any] = {}

    def write_summary() -> None:
        trained = of_training(stages.store, stages.e_step.weights, config.voicing.threshold)
        write_json(run.summary_file, summary | trained)

    if run.finished:
        return
    try:
        with training():
            file = model_file(stages.finish(summary, loggers), run.model_file)
    except CollapseError:
        write_summary()
        raise
    summary |= of_tracker(Tracker(file), run.audio_seconds(), config.data.channel)
    write_summary()
    write_bytes(file.path, file.data)
