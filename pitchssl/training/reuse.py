"""Taking over another run's pitch stage, so that only voicing is fitted again."""

from dataclasses import replace
from pathlib import Path

from lightning.pytorch.loggers import Logger

from pitchssl.config.reading import ConfigError
from pitchssl.config.schema import Config
from pitchssl.files import write_bytes
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import replay_pitch_stage
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import AFTER_PITCH_KEYS, changes_pitch


def check_reusable(source: RunFolder, config: Config, files: list[Path]) -> None:
    for key in changes_pitch(source.config(), config):
        raise ConfigError(
            f"{key} would change the pitch stage of {source.path}; "
            "only voicing.*, calibration.* and network.vote_* can be refitted"
        )
    if not source.has_audio(files):
        raise TrainingError(f"{source.path}: its audio files have changed since it was trained")
    if not source.has_pitch_stage:
        raise TrainingError(f"{source.path}: its pitch stage has not finished; resume it first")


def inherited(source: RunFolder, config: Config) -> Provenance:
    """The new run was made by what made the old one, but for its own voicing head."""
    old, now = source.made_by, Provenance.of(config)
    plugins = {key: (now if key.startswith(AFTER_PITCH_KEYS) else old).plugins.get(key) for key in now.plugins}
    return replace(old, plugins=plugins)


def adopt(source: RunFolder, run: RunFolder, loggers: list[Logger]) -> None:
    """Copy the pitch stage, so that the new folder stands alone."""
    if not run.checkpoint_file.exists():
        replay_pitch_stage(source, loggers)
    scores = source.path.glob(source.frame_scores_file.name)
    for path in [*source.weights_folder.glob("e-step-*"), *scores, source.checkpoint_file]:
        write_bytes(run.path / path.relative_to(source.path), path.read_bytes())
