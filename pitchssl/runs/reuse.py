"""Taking over another run's pitch stage, so that only voicing is fitted again."""

from pathlib import Path

from lightning.pytorch.loggers import Logger

from pitchssl.audio.files import write_bytes
from pitchssl.config.checks import ConfigError
from pitchssl.config.schema import Config
from pitchssl.runs.checkpoints import read_checkpoint
from pitchssl.runs.errors import TrainingError
from pitchssl.runs.folder import RunFolder
from pitchssl.runs.logs import replay_pitch_stage
from pitchssl.runs.settings import AFTER_PITCH_KEYS


def has_pitch_stage(run: RunFolder) -> bool:
    if run.finished or not run.checkpoint_file.exists():
        return run.finished
    return bool(read_checkpoint(run.checkpoint_file)["epoch"] + 1 >= run.config().trainer["max_epochs"])


def check_reusable(source: RunFolder, config: Config, files: list[Path]) -> None:
    for key in source.differences(config):
        if not key.startswith(AFTER_PITCH_KEYS):
            raise ConfigError(
                f"{key} would change the pitch stage of {source.path}; "
                "only voicing.*, calibration.* and network.vote_* can be refitted"
            )
    if not source.has_audio(files):
        raise TrainingError(f"{source.path}: its audio files have changed since it was trained")
    if not has_pitch_stage(source):
        raise TrainingError(f"{source.path}: its pitch stage has not finished; resume it first")


def adopt(source: RunFolder, run: RunFolder, loggers: list[Logger]) -> None:
    """Copy the pitch stage, so that the new folder stands alone."""
    if not run.checkpoint_file.exists():
        replay_pitch_stage(source, loggers)
    for path in [
        *source.weights_folder.glob("e-step-*"),
        *source.path.glob(source.frame_scores_file.name),
        source.checkpoint_file,
    ]:
        write_bytes(run.path / path.relative_to(source.path), path.read_bytes())
