"""A whole run: frames, the pitch stage, calibration, the voicing stage, and the model file."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import torch
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import SIGTERMException

from pitchssl.config.checks import ConfigError
from pitchssl.config.loading import unknown_key
from pitchssl.config.schema import Config
from pitchssl.data.frames import FrameStore
from pitchssl.model.file import save_model
from pitchssl.model.pitch import PitchNetwork
from pitchssl.model.runtime import compile_graph
from pitchssl.model.tracker import Tracker
from pitchssl.signal.files import write_bytes, write_json
from pitchssl.training.calibration import calibrate
from pitchssl.training.checkpoints import AtomicCheckpoints
from pitchssl.training.errors import CollapseError, TrainingError
from pitchssl.training.logs import make_loggers, replay_pitch_stage
from pitchssl.training.run_folder import RunFolder, essentials
from pitchssl.training.stages import Stages, starting_model
from pitchssl.training.summary import of_tracker, of_training
from pitchssl.training.trainers import trainer_keys
from pitchssl.training.weights import WeightStore


def fit(
    files: list[Path], run: RunFolder, config: Config, pitch_from: RunFolder | None = None, shared: bool = False
) -> bool:
    """Train, resume, or find the run finished. Returns whether this process is the leading rank.

    With `pitch_from`, the pitch stage and its weights are those of that run. A `shared` run only
    serves as such a source: it stops after the pitch stage, and processes that need it take turns.
    """
    for key in config.trainer.keys() - trainer_keys():
        raise ConfigError(unknown_key(f"trainer.{key}", [f"trainer.{known}" for known in trainer_keys()]))
    if not shared:
        run.check_is_free_for(config)
    start = starting_model(config)
    progress = config.trainer.get("enable_progress_bar", True)
    stages = Stages(config, FrameStore.of(files, start.cqt, config.data.cache_dir, progress), start)
    weights = WeightStore(run.weights_folder, len(stages.store))
    trainer = stages.pitch_trainer(run, weights)

    with _training():
        if not trainer.is_global_zero:
            if not (run.finished or pitch_from):
                stages.fit_pitch(trainer, run, weights)
            return False
        if pitch_from:
            _check_same_pitch_stage(pitch_from, config, stages.store)
        with run.claimed(config, stages.store, wait=shared):
            if not run.finished:
                trainer.loggers = loggers = make_loggers(run, config)
                pitch = (
                    _adopt(pitch_from, run, stages, loggers) if pitch_from else stages.fit_pitch(trainer, run, weights)
                )
                if torch.distributed.is_available() and torch.distributed.is_initialized():
                    torch.distributed.destroy_process_group()  # the other ranks are done
                if not shared:
                    _finish(run, stages, pitch, loggers)
    return True


@contextmanager
def _training() -> Iterator[None]:
    torch.set_flush_denormal(True)  # sharp softmaxes are full of them, and they are slow
    try:
        yield
    except SIGTERMException:  # Lightning would exit with status 0
        raise TrainingError("stopped by SIGTERM; the same command resumes the run") from None
    finally:
        torch.set_flush_denormal(False)


def _finish(run: RunFolder, stages: Stages, pitch: PitchNetwork, loggers: list[Logger]) -> None:
    weights = run.weights(_e_steps(run))
    calibration = calibrate(pitch, stages.start.cqt)
    summary = {
        "calibration": asdict(calibration),
        **of_training(stages.store, weights, stages.config.voicing.threshold),
    }
    if calibration.collapsed:
        write_json(run.summary_file, summary)
        raise CollapseError(
            f"{run.path}: training collapsed: only {calibration.chroma_agreement:.0%} of the calibration tones agree, "
            "so no model was saved. Train into a new folder with another seed, more epochs, or the anchored recipe"
        )
    tracker = Tracker(stages.start.cqt, pitch, copy.deepcopy(stages.start.voicing), compile_graph(pitch))
    stages.fit_voicing(tracker, weights, loggers)
    write_json(run.summary_file, summary | of_tracker(tracker, stages.store))
    save_model(tracker, run.model_file)


def _e_steps(run: RunFolder) -> int:
    return int(AtomicCheckpoints().load_checkpoint(run.checkpoint_file)["callbacks"]["EStep"]["e_steps"])


def _check_same_pitch_stage(source: RunFolder, config: Config, store: FrameStore) -> None:
    old, new = essentials(source.config()), essentials(config)
    for key in old | new:
        if old.get(key) != new.get(key) and not key.startswith("voicing."):
            raise ConfigError(f"{key} would change the pitch stage of {source.path}; only voicing.* can be refitted")
    if [entry.key for entry in store.entries] != [recording["key"] for recording in source.record()["recordings"]]:
        raise TrainingError(f"{source.path}: its audio files have changed since it was trained")
    epochs = (
        AtomicCheckpoints().load_checkpoint(source.checkpoint_file)["epoch"] + 1
        if source.checkpoint_file.exists()
        else 0
    )
    if epochs < config.trainer["max_epochs"] and not source.finished:
        raise TrainingError(f"{source.path}: its pitch stage has not finished; resume it first")


def _adopt(source: RunFolder, run: RunFolder, stages: Stages, loggers: list[Logger]) -> PitchNetwork:
    """Copy the pitch stage, so that the new folder stands alone."""
    for path in [*source.weights_folder.glob("e-step-*"), source.checkpoint_file]:
        write_bytes(run.path / path.relative_to(source.path), path.read_bytes())
    replay_pitch_stage(source, loggers)
    state = AtomicCheckpoints().load_checkpoint(run.checkpoint_file)["state_dict"]
    network = copy.deepcopy(stages.start.pitch)
    network.load_state_dict({key.removeprefix("network."): value for key, value in state.items()})
    return network.requires_grad_(False).eval()
