"""The second release's ways to resolve a config, in terms of `resolve_config`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from pitchssl.config.loading import choices, resolve_config
from pitchssl.config.reading import flatten
from pitchssl.config.recipes import ANCHORED_FRAMEWISE
from pitchssl.config.schema import Config
from pitchssl.legacy.defaults import RECIPES_OF_RELEASE

FIRST_DEFAULTS = {"anchored": ANCHORED_FRAMEWISE, "paper": RECIPES_OF_RELEASE[1]["paper"]}


def build_config(chosen: Mapping[str, Any], source: Callable[[str], str] = lambda key: "") -> Config:
    return resolve_config(chosen, source)


def with_defaults(config: Config, defaults: Mapping[str, Any]) -> Config:
    changed = resolve_config(flatten(asdict(config)) | dict(defaults) | choices(config))
    vars(changed).update(given=frozenset(choices(config)), as_resolved=None)
    return changed


def under_first_defaults(config: Config) -> Config:
    defaults = FIRST_DEFAULTS["anchored"] if config.recipe == "anchored" else {}
    return resolve_config(defaults | choices(config), release=1)
