"""From what the user chose to a whole Config. `resolve_config` alone decides which value wins."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pitchssl.config.checks import ConfigError, problems
from pitchssl.config.reading import as_meant, first_line, flatten, parse_override, read_yaml, unknown_key
from pitchssl.config.recipes import ANCHORED_FRAMEWISE, ANCHORED_FROM_RANDOM, RECIPES, Preset
from pitchssl.config.schema import Config
from pitchssl.legacy.defaults import RECIPES_OF_RELEASE, is_paper_made_literal
from pitchssl.networks.base import Networks
from pitchssl.networks.framewise import FramewiseNetworks
from pitchssl.networks.pitch import NetworkSettings

SECTIONS = {key for key, value in asdict(Config()).items() if isinstance(value, dict)}


def resolve_config(
    chosen: Mapping[str, Any],
    source: Callable[[str], str] = lambda key: "",
    *,
    start: Networks | None = None,
    release: int | None = None,
) -> Config:
    """Each of these beats those above it.

    1. The defaults in schema.py.
    2. The recipe's preset: as it was in `release`, if an earlier one began the run.
    3. What suits the `start`: its own architecture, and the kind of network that it is.
    4. What the user has `chosen`, as dotted keys: in a file, and over that on the command line.

    `source` says where a key came from, for the start of a message.
    """
    recipes, name = RECIPES | RECIPES_OF_RELEASE.get(release or 0, {}), str(chosen.get("recipe", Config.recipe))
    if name not in recipes:
        raise ConfigError(f"{source('recipe')}unknown recipe {name!r}; choose from {', '.join(RECIPES)}")
    values = {"recipe": name} | flatten(recipes[name])
    values |= _suiting(start, name, chosen.get("init"))
    values |= {key: value for key, value in chosen.items() if key != "recipe"}
    if release in RECIPES_OF_RELEASE and values.get("init", Config.init) == "bundled":
        values["init"] = f"bundled-{release}"
    config = _typed(values, source)
    vars(config).update(given=frozenset(chosen), as_resolved=flatten(asdict(config)), preset=name)
    return config


def load_config(
    recipe: str | None = None,
    file: str | Path | None = None,
    overrides: Iterable[str] = (),
    *,
    default_recipe: str | None = None,
) -> Config:
    """`recipe` counts as the last of the overrides, and `default_recipe` only if nothing else names one."""
    sections = read_yaml(Path(file)) if file else {}
    # A section whose keys are all commented out reads as null.
    from_file = flatten({key: one for key, one in sections.items() if one is not None or key not in SECTIONS})
    from_command = dict(map(parse_override, overrides)) | ({"recipe": recipe} if recipe else {})
    if file and from_file.get("recipe") == "literal" and is_paper_made_literal(from_command.get("recipe"), Path(file)):
        del from_command["recipe"]
    chosen = ({"recipe": default_recipe} if default_recipe else {}) | from_file | from_command
    decided_by_file = from_file.keys() - from_command
    return resolve_config(chosen, lambda key: f"{file}: " if key in decided_by_file else "")


def stored_config(values: dict[str, Any], given: Mapping[str, object] | None = None) -> Config:
    """From a checkpoint's hyperparameters. Loading one never imports a plugin, so those must be `given`."""
    chosen = flatten(values)
    for key, plugin in (given or {}).items():
        if chosen.get(key) and plugin is None:
            raise ConfigError(f"{key}={chosen[key]} is code, which a checkpoint never imports; pass it, or `config`")
    return resolve_config(chosen)


def choices(config: Config) -> dict[str, Any]:
    """What the user chose: the keys that they gave, and those that their program has changed since."""
    resolved = vars(config).get("as_resolved") or vars(resolve_config({"recipe": config.recipe}))["as_resolved"]
    values = flatten(asdict(config))
    chosen = {key: value for key, value in values.items() if key in config.given or resolved.get(key, ...) != value}
    # An earlier release's `literal` calls itself `paper`.
    preset = vars(config).get("preset", config.recipe) if resolved["recipe"] == config.recipe else config.recipe
    return chosen | {"recipe": preset}


def architecture_of(networks: Networks) -> Preset:
    """The settings that a run from those networks must share with them."""
    network, voicing = NetworkSettings(), "context"
    if isinstance(networks, FramewiseNetworks):
        network, voicing = networks.pitch.settings, networks.voicing.kind
    return flatten({"front_end": asdict(networks.cqt.settings), "network": asdict(network), "voicing.model": voicing})


def to_yaml(config: Config) -> str:
    return OmegaConf.to_yaml(OmegaConf.structured(config))


def _suiting(start: Networks | None, recipe: str, init: object) -> Preset:
    if start is None:
        return ANCHORED_FROM_RANDOM if recipe == "anchored" and init == "random" else {}
    is_anchored_framewise = recipe == "anchored" and isinstance(start, FramewiseNetworks)
    return architecture_of(start) | (ANCHORED_FRAMEWISE if is_anchored_framewise else {})


def _typed(values: Preset, source: Callable[[str], str]) -> Config:
    structured, known = OmegaConf.structured(Config), flatten(asdict(Config()))
    for key, value in values.items():
        if key not in known and not key.startswith("trainer."):
            raise ConfigError(source(key) + unknown_key(key, known))
        if key in known and repr(value) == repr(known[key]):  # OmegaConf is slow
            continue
        try:
            OmegaConf.update(structured, key, as_meant(key, value), merge=False)
        except (OmegaConfBaseException, ValueError) as error:
            raise ConfigError(f"{source(key)}{key}={value}: {first_line(error)}") from error
    try:
        config = cast(Config, OmegaConf.to_object(structured))
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {first_line(error)}") from error
    for key, problem in problems(config):
        raise ConfigError(source(key) + problem)
    return config
