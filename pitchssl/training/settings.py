"""Which settings make a run the run that it is."""

from typing import Any

from pitchssl.config.loading import load_config
from pitchssl.config.recipes import SUMMARIES
from pitchssl.config.schema import Config

# These change how a run is watched, where it runs and whether a bad one is saved. A resumed run may alter them.
INCIDENTAL_KEYS = (
    *("data.cache_dir", "data.workers", "data.validation", "wandb.", "calibration.refuse_collapse"),
    *("trainer.enable_progress_bar", "trainer.log_every"),
    *("trainer.accelerator", "trainer.devices", "trainer.num_nodes", "trainer.strategy"),
)
# These come into play only once the pitch stage is over.
AFTER_PITCH_KEYS = ("voicing.", "calibration.", "network.vote_")


def essentials(config: Config) -> dict[str, Any]:
    return {key: value for key, value in config.flat().items() if not key.startswith(INCIDENTAL_KEYS)}


def differences(old: Config, new: Config) -> dict[str, tuple[Any, Any]]:
    before, after = essentials(old), essentials(new)
    pairs = {key: (before.get(key, "unset"), after.get(key, "unset")) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def changes_to_recipe(config: Config) -> dict[str, Any]:
    """The settings, the seed aside, that differ from the recipe's."""
    changed = differences(load_config(config.recipe), config)
    return {key: new for key, (_, new) in sorted(changed.items()) if key != "seed"}


def recipe_in_words(config: Config) -> str:
    changes = ", ".join(f"{key}={value}" for key, value in changes_to_recipe(config).items())
    return f"{config.recipe} ({SUMMARIES[config.recipe]})" + (f", changed by {changes}" if changes else "")


def changes_pitch(old: Config, new: Config) -> list[str]:
    """The keys by which their pitch stages differ."""
    return [key for key in differences(old, new) if not key.startswith(AFTER_PITCH_KEYS)]


def processes(config: Config) -> int | str:
    """As text where only Lightning can count them, as with `auto`."""
    devices, nodes = config.trainer.get("devices", 1), config.trainer.get("num_nodes", 1)
    devices = len(devices) if isinstance(devices, list) else devices
    is_counted = isinstance(devices, int) and isinstance(nodes, int) and devices > 0
    return devices * nodes if is_counted else f"{devices} on each of {nodes} nodes"
