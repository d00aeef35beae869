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
from pitchssl.config.loading import to_yaml
from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.departures import parts_of, plugged_in
from pitchssl.departures.anchored import FramewiseStages
from pitchssl.files import write_bytes, write_json
from pitchssl.networks.base import Networks
from pitchssl.networks.storing import model_file
from pitchssl.networks.temporal.networks import TemporalNetworks
from pitchssl.paper.parts import Parts
from pitchssl.paper.stages import PaperStages
from pitchssl.tracker import Tracker
from pitchssl.tracking.file import with_graphs
from pitchssl.training.batches import steps_per_epoch
from pitchssl.training.corpora import data_in_words
from pitchssl.training.errors import CollapseError, TrainingError
from pitchssl.training.folder import RunFolder
from pitchssl.training.frames import FrameStore
from pitchssl.training.logs import make_loggers
from pitchssl.training.provenance import Provenance
from pitchssl.training.ranks import leave_group
from pitchssl.training.reuse import adopt, check_reusable, inherited
from pitchssl.training.settings import changes_to_recipe, differences, processes, recipe_in_words
from pitchssl.training.stages import Stages
from pitchssl.training.starting import starting_file, starting_networks
from pitchssl.training.trainers import check_trainer_keys, placement, shows_progress, training
from pitchssl.workflow.summary import of_tracker, of_training
from pitchssl.workflow.trials import check_annealing, try_out
from pitchssl.workflow.verdict import pitch_fault

Afterwards = Callable[[], object]


def fit(files: list[Path], run: RunFolder, config: Config, afterwards: Afterwards, source: RunFolder | None) -> None:
    """Train, resume, or find the run finished. A `source` lends its pitch stage and its weights.

    The leading rank calls `afterwards` once the model is there, while the others still wait.
    """
    check_trainer_keys(config)
    files = (source or run).own_files(files)
    if source:
        check_reusable(source, config, files)
    config = run.continued_with(config, files)
    if not (source or run.has_pitch_stage):
        _fit_both_stages(files, run, config, afterwards)
    elif processes(config) != 1 and getattr(rank_zero_only, "rank", 0) > 0:  # the rest needs only one rank
        _follow(run)
    elif run.finished:
        afterwards()
    else:
        _fit_voicing(files, run, config, afterwards, source or run)


def check(config: Config) -> None:
    """Raises for the settings and the code that a new run would refuse, without any work."""
    check_trainer_keys(config)
    start = starting_networks(config, starting_file(config))
    _refuse_unused(changes_to_recipe(config), config, start)
    try_out(config, start, parts_of(config))


def _fit_both_stages(files: list[Path], run: RunFolder, config: Config, afterwards: Afterwards) -> None:
    file, parts = starting_file(config, run.start_file), parts_of(config)
    start = starting_networks(config, file)
    kind = _kind_of_stages(config, start)
    if not run.has_begun:  # a run that has begun may go on
        _refuse_unused(changes_to_recipe(config), config, start)
        try_out(config, start, parts)
        if kind is PaperStages:
            check_annealing(config, parts)
    device = kind.bare_trainer(config).strategy.root_device
    stages = kind(run, config, parts, _frames(files, run, config, start, device), start, file)
    trainer = stages.trainer
    with ExitStack() as claim:
        with stages.ranks.together(trainer), training():
            if trainer.is_global_zero:
                claim.enter_context(_claimed(stages, files, Provenance.of(config)))
                _announce(stages, files)
            if run.has_pitch_stage:
                raise TrainingError(f"{run.path}: another job has trained this run meanwhile")
            trainer.loggers = make_loggers(run, config) if trainer.is_global_zero else []
            stages.fit_pitch()
            leave_group(trainer)
        if not trainer.is_global_zero:
            return _follow(run)
        _finish(stages, trainer.loggers)
        afterwards()


def _fit_voicing(files: list[Path], run: RunFolder, config: Config, afterwards: Afterwards, source: RunFolder) -> None:
    file = starting_file(config, source.start_file)
    start = starting_networks(config, file)
    kind = _kind_of_stages(config, start)
    _refuse_unused(differences(source.config(), config), config, start)
    if config.voicing.model != source.config().voicing.model:
        try_out(config, start, parts_of(config))
    store = _frames(files, source, config, start, kind.device_for(config))
    stages = kind(run, config, plugged_in(Parts(), config), store, start, file)
    with _claimed(stages, files, inherited(source, config)):
        loggers = make_loggers(run, config)
        if source is not run:
            adopt(source, run, loggers)
        _finish(stages, loggers)
        afterwards()


def _kind_of_stages(config: Config, start: Networks) -> type[Stages[Any]]:
    if isinstance(start, TemporalNetworks):
        return TemporalStages
    return PaperStages if config.init == "random" and not config.anchors.scenes else FramewiseStages


def _refuse_unused(changes: dict[str, Any], config: Config, start: Networks) -> None:
    unused = _kind_of_stages(config, start).unused_keys(config)
    for key in changes.keys() & config.chosen().keys():
        if key.startswith(unused):
            needs = "a framewise network, as the recipe literal has" if start.kind != "framewise" else "anchors.scenes"
            raise ConfigError(f"{key} would have no effect on this run: it needs {needs}")


def _frames(files: list[Path], run: RunFolder, config: Config, start: Networks, device: Any) -> FrameStore:
    cqt = copy.deepcopy(start.cqt).to(device)
    store = FrameStore.of(files, cqt, config.data.cache_dir, shows_progress(config.trainer), config.data.channel)
    return store.cut_to(run.frame_counts()) if run.has_begun else store


def _announce(stages: Stages[Any], files: list[Path]) -> None:
    config, ranks, n_frames = stages.config, stages.trainer.world_size, len(stages.store)
    lines = [f"Recipe: {recipe_in_words(config)}.", f"Data: {data_in_words(files)}."]
    steps = steps_per_epoch(config.data, n_frames, ranks) * config.trainer["max_epochs"]
    if type(stages) is PaperStages and (share := steps * config.data.batch_size * ranks / n_frames) < 1:
        lines.append(f"The M-steps draw {share:.0%} as many frames as there are; data.frames_per_epoch sets that.")
    print(*lines, f"Training on {placement(stages.trainer)}.", sep="\n", file=sys.stderr)


@contextmanager
def _claimed(stages: Stages[Any], files: list[Path], made_by: Provenance) -> Iterator[None]:
    run, config = stages.run, stages.config
    with run.locked():
        run.continued_with(config, files)  # another job may have taken the folder meanwhile
        run.begin(to_yaml(config, stages.unused_keys(config)), made_by, stages.store, stages.start.cqt)
        if stages.start_file and not run.start_file.exists():
            write_bytes(run.start_file, stages.start_file.data)
        yield


def _follow(run: RunFolder) -> None:
    """Stay until the leader has done: `srun` may kill a job soon after its first task ends."""
    with run.locked(wait=True):
        pass


def _finish(stages: Stages[Any], loggers: list[Logger]) -> None:
    """A model whose pitch went wrong is saved only on request, and then says so whenever it is loaded."""
    run, config = stages.run, stages.config
    summary: dict[str, Any] = {}
    with training():
        file = model_file(stages.finish(summary, loggers), run.model_file)
    summary |= of_training(stages) | of_tracker(Tracker(file), run.audio_seconds(), config.data.channel)
    write_json(run.summary_file, summary)
    fault = pitch_fault(summary)
    if fault and config.calibration.refuse_collapse:
        raise CollapseError(
            f"{run.path}: training went wrong, and no model was saved: {fault}. "
            "Try another seed in a new folder; calibration.refuse_collapse=false saves this model all the same"
        )
    write_bytes(file.path, with_graphs(file.data, file.graphs, fault))
