"""Settings in YAML files and as key=value. Every scalar stays text until its key's type is known."""

import json
import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, ClassVar

import yaml
from pydantic import Field, TypeAdapter

from pitchssl.files import read_text

TARGET = "_target_"
MOST_BYTES, MOST_TOKENS = 1 << 20, 50_000
SCALAR: TypeAdapter[Any] = TypeAdapter(Annotated[int | float | bool | str, Field(union_mode="left_to_right")])


class ConfigError(ValueError):
    """A config that cannot be used. The message names the key."""


class _Loader(yaml.SafeLoader):
    """YAML's own rules would read `010` as 8, and a folder `no` as false."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if len(set(keys)) < len(keys):
            raise ValueError(f"the key {max(keys, key=keys.count)!r} comes twice")
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile("(~|null|Null|NULL|None|)$"), None)
_Loader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile("<<$"), None)


def read_yaml(path: Path) -> dict[str, Any]:
    contents = _parsed(read_text(path, MOST_BYTES), path)
    if not isinstance(contents, dict) or not contents:
        raise ConfigError(f"{path}: must hold `key: value` lines")
    if "\N{REPLACEMENT CHARACTER}" in str(contents):  # in a comment, it does no harm
        raise ConfigError(f"{path}: has text in an unknown encoding; save it as UTF-8")
    return contents


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise ConfigError(f"{text!r} is not of the form key=value")
    is_yaml = value.startswith(("[", "{", '"', "'")) or value in ("null", "None")  # wandb's agents write the last
    return key, _parsed(value, text) if is_yaml else value


def typed(value: Any) -> Any:
    """For values whose type no schema gives: text that is a number or a truth value becomes one."""
    if isinstance(value, dict):
        return {key: typed(one) for key, one in value.items()}
    if isinstance(value, list):
        return list(map(typed, value))
    return SCALAR.validate_python(value) if isinstance(value, str) else value


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted key. A part stays whole, with its arguments."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        is_section = isinstance(value, Mapping) and TARGET not in value
        flat |= flatten(value, f"{prefix}{key}.") if is_section else {f"{prefix}{key}": value}
    return flat


def _parsed(text: str, source: object) -> Any:
    try:
        tree = yaml.load(text, _Loader)
        if any(islice(json.JSONEncoder().iterencode(tree), MOST_TOKENS, None)):  # aliases of aliases can be gigabytes
            raise ValueError("it unfolds into too many values")
    except (yaml.YAMLError, RecursionError, TypeError, ValueError) as error:
        raise ConfigError(f"{source}: cannot be read as YAML: {' '.join(str(error).split())[:300]}") from error
    return tree
