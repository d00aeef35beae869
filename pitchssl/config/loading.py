"""From what the user chose, or what a run stored, to a whole Config."""

import copy
import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from pitchssl.config.migration import migrated_settings
from pitchssl.config.parts import in_one_form, named_parts
from pitchssl.config.reading import TARGET, ConfigError, flatten, parse_override, read_yaml, typed
from pitchssl.config.recipes import ANCHORED_FRAMEWISE, ANCHORED_FROM_RANDOM, RECIPES, SUMMARIES, Preset
from pitchssl.config.schema import Config
from pitchssl.tracking.file import NAMED, ModelError

Settings = Iterable[tuple[str, Any]]  # dotted keys and their values. A later one beats an earlier one
SCHEMA = Config().flat()


def load_config(
    recipe: str | None = None,
    file: str | Path | None = None,
    overrides: Iterable[str] = (),
    *,
    default_recipe: str = "anchored",
) -> Config:
    """Each beats the next: `recipe`, the overrides, the file, the starting model's architecture, the recipe."""
    from_file = migrated_settings(flatten(read_yaml(Path(file)))) if file else {}
    # A section whose keys are all commented out reads as null.
    from_file = {key: value for key, value in from_file.items() if value is not None or key not in _sections()}
    from_command = [*map(parse_override, overrides), *[("recipe", recipe)] * bool(recipe)]
    chosen = [*from_file.items(), *from_command]
    name = str(dict(chosen).get("recipe", default_recipe))
    try:
        preset = _preset(name, dict(chosen).get("init"))
        config = resolved([*preset.items(), *chosen])
    except ConfigError as error:
        is_in_file = any(key in str(error) for key in from_file.keys() - dict(from_command))
        raise ConfigError(f"{file}: {error}" if is_in_file else error) from None
    given = tuple(f"{key}." for key, _ in chosen)
    is_given = {key for key in config.flat() if any(one.startswith(f"{key}.") for one in given)}
    vars(config)["unchosen"] = {key: value for key, value in config.flat().items() if key not in is_given}
    return config


def resolved(settings: Settings) -> Config:
    """Those settings over the schema's defaults, checked."""
    tree: dict[str, Any] = {"trainer": {"max_epochs": SCHEMA["trainer.max_epochs"]}}
    for key, value in settings:
        try:
            _assign(tree, key.split("."), copy.deepcopy(value))
        except (AttributeError, IndexError, TypeError, ValueError):
            raise ConfigError(unknown_key(key, SCHEMA)) from None
    try:
        config = Config(**tree)
    except ValidationError as error:
        raise ConfigError(_problem(error.errors()[0])) from None
    config.trainer = typed(config.trainer)
    _check(config)
    return config


def checkpoint_config(values: dict[str, Any], needed: Iterable[str] = ()) -> Config:
    """From a checkpoint's hyperparameters. Loading one never imports a part, so none may be `needed`."""
    settings = migrated_settings(flatten(values))
    for key in named_parts(settings).keys() & needed:
        raise ConfigError(f"{key}={settings[key]} is code, which a checkpoint never imports; pass it, or `config`")
    return resolved(settings.items())


def to_yaml(config: Config, leaving_out: tuple[str, ...] = ()) -> str:
    """Without the keys that begin so, where the schema's default gives them back."""
    tree: dict[str, Any] = {}
    for key, value in config.flat().items():
        if not key.startswith(leaving_out) or SCHEMA.get(key) != value:
            _assign(tree, key.split("."), value)
    return yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)


def architecture_of(networks: Any) -> Preset:
    """The settings that a run from those networks must share with them."""
    ours = Config()
    network, voicing = ours.network, ours.voicing.model
    if networks.kind == "framewise":
        network, voicing = networks.pitch.settings, networks.voicing.kind
    return flatten({"front_end": asdict(networks.cqt.settings), "network": asdict(network), "voicing.model": voicing})


def unknown_key(key: str, known: Iterable[str]) -> str:
    related = [name for name in known if name.endswith(f".{key.rpartition('.')[2]}") or name.startswith(f"{key}.")]
    guesses = related[:3] or difflib.get_close_matches(key, known, 1, 0.5)
    advice = f"did you mean {' or '.join(guesses)}?" if guesses else "docs/configuration.md lists the keys"
    return f"unknown key {key!r}; {advice}"


def _preset(recipe: str, init: object) -> Preset:
    if recipe not in RECIPES:
        choices = "".join(f"\n  {name:10}{summary}" for name, summary in SUMMARIES.items())
        cause = "`paper` is now `sieve`, since it is not the paper's" if recipe == "paper" else f"{recipe!r} is unknown"
        raise ConfigError(f"the recipe {cause}. Choose from:{choices}")
    preset = {"recipe": recipe} | RECIPES[recipe]
    if init in (None, "random"):
        return preset | ANCHORED_FROM_RANDOM if recipe == "anchored" and init else preset
    from pitchssl.networks.storing import load_networks

    try:
        start = load_networks(NAMED.get(str(init), str(init)))
    except ModelError:  # a run that has begun has its own copy, and a new one will say what is wrong
        return preset
    is_anchored_framewise = recipe == "anchored" and start.kind == "framewise"
    return preset | architecture_of(start) | (ANCHORED_FRAMEWISE if is_anchored_framewise else {})


def _assign(node: Any, names: list[str], value: Any) -> None:
    """A number picks an item of a list, and a name under a part sets one of its arguments."""
    name: Any = int(names[0]) if isinstance(node, list) else names[0]
    if len(names) == 1:
        node[name] = value
        return
    child = node[name] if isinstance(node, list) else node.get(name)
    node[name] = {TARGET: child} if isinstance(child, str) else child or {}
    _assign(node[name], names[1:], value)


def _sections() -> set[str]:
    return {key.partition(".")[0] for key in SCHEMA if "." in key}


def _problem(error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"][:2]))
    if error["type"] == "unexpected_keyword_argument" or (key not in SCHEMA and key not in _sections()):
        return unknown_key(key, SCHEMA)
    return f"{key}={str(error['input'])[:200]}: {error['msg']}"


def _check(config: Config) -> None:
    """What the schema's types cannot say."""
    trainer = config.trainer
    if type(trainer.get("max_epochs")) is not int or trainer["max_epochs"] < 1:
        raise ConfigError(f"trainer.max_epochs must be a whole number above 0, not {trainer.get('max_epochs')!r}")
    if config.front_end.nnaudio and config.front_end.gamma:
        raise ConfigError("nnAudio's Q is constant, so front_end.gamma above 0 needs front_end.nnaudio=false")
    for key, value in named_parts(config.flat()).items():
        for part in value if isinstance(value, list) else [value]:
            target = part.get(TARGET) if isinstance(part, dict) else part
            if not isinstance(target, str) or not re.fullmatch(r".+[:.]\w+", target):
                raise ConfigError(f"{key}={part}: a part is named as file.py:name, or as package.module.name")
    config.network.encoder = in_one_form(config.network.encoder)
