"""Which settings make a run the run that it is."""

from dataclasses import asdict
from typing import Any

from pitchssl.config.reading import flatten
from pitchssl.config.schema import Config

# These change how a run is watched, not what it learns, so a resumed run may alter them.
INCIDENTAL_KEYS = (
    *("data.cache_dir", "data.workers", "data.validation", "wandb."),
    *("trainer.enable_progress_bar", "trainer.log_every"),
)
# These say where it runs. Only the number of processes matters, and only until it has finished.
PLACEMENT_KEYS = ("trainer.accelerator", "trainer.devices", "trainer.num_nodes", "trainer.strategy")
# These come into play only once the pitch stage is over.
AFTER_PITCH_KEYS = ("voicing.", "calibration.", "network.vote_")


def essentials(config: Config) -> dict[str, Any]:
    flat = flatten(asdict(config))
    return {key: value for key, value in flat.items() if not key.startswith(INCIDENTAL_KEYS + PLACEMENT_KEYS)}


def differences(old: Config, new: Config) -> dict[str, tuple[Any, Any]]:
    before, after, unset = essentials(old), essentials(new), "unset"
    pairs = {key: (before.get(key, unset), after.get(key, unset)) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def processes(config: Config) -> int | str:
    """As text where only Lightning can count them, as with `auto`."""
    devices, nodes = config.trainer.get("devices", 1), config.trainer.get("num_nodes", 1)
    devices = len(devices) if isinstance(devices, list) else devices
    is_counted = isinstance(devices, int) and isinstance(nodes, int) and devices > 0
    return devices * nodes if is_counted else f"{devices} on each of {nodes} nodes"
