"""Settings as people write them, in YAML files and as key=value, read into dotted keys."""

import difflib
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pitchssl.audio.files import UNREADABLE, read_text
from pitchssl.config.checks import ConfigError
from pitchssl.config.plugins import PLUGIN_KEYS

# Here, "007" and "no" stay text.
TEXT_KEYS = {"init", "data.cache_dir", "data.channel", *PLUGIN_KEYS, "wandb.project", "wandb.entity"}
PATH_LISTS = {"data.validation"}  # one path needs no brackets
SCALAR = re.compile(r"\s*([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|true|false)\s*", re.IGNORECASE)
ODD_NUMBER = re.compile(r"[-+]?(0\d+|\d+([_:]\d+)+)")
MOST_VALUES, MOST_BYTES = 5000, 1 << 20


def as_meant(key: str, value: Any) -> Any:
    """The typed keys convert quoted numbers themselves, but the Trainer's have no types."""
    if key in PATH_LISTS and not isinstance(value, list):
        return [] if value is None else [str(value)]
    if key.startswith("trainer.") and isinstance(value, str) and SCALAR.fullmatch(value.replace("_", "")):
        word = value.strip().lower().replace("_", "")
        value = word == "true" if word.isalpha() else int(word) if word.lstrip("+-").isdecimal() else float(word)
    return int(value) if key == "trainer.max_epochs" and isinstance(value, float) and value.is_integer() else value


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise ConfigError(f"{text!r} is not of the form key=value")
    if value in ("None", "null"):  # wandb agents write the first
        return key, None
    try:
        return key, value if key in TEXT_KEYS or (key in PATH_LISTS and value[:1] != "[") else _parse_value(value)
    except (OmegaConfBaseException, yaml.YAMLError) as error:
        raise ConfigError(f"{text}: cannot read this value") from error


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path, "ascii", MOST_BYTES)  # its code page cannot be known, and a guess would garble names
    try:
        events = list(islice(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), 2 * MOST_VALUES))
        if len(events) == 2 * MOST_VALUES:
            raise ValueError(f"it has over {MOST_VALUES} values")
        if any(isinstance(event, yaml.AliasEvent) for event in events):
            _check_size(yaml.safe_load(text))
        contents = OmegaConf.to_container(OmegaConf.create(_as_written(text)))
    except (OmegaConfBaseException, yaml.YAMLError, AssertionError, RecursionError, TypeError, ValueError) as error:
        raise ConfigError(f"{path}: not valid YAML: {' '.join(str(error).split())[:300]}") from error
    if UNREADABLE in str(contents):  # in a comment, it does no harm
        raise ConfigError(f"{path}: has text in an unknown encoding; save it as UTF-8")
    if not isinstance(contents, dict) or not contents:
        raise ConfigError(f"{path}: must hold `key: value` lines")
    return {str(key): value for key, value in contents.items()}


def _as_written(text: str) -> str:
    """YAML reads `010` as 8, `2024_01` as 202401 and a folder `no` as false. Here all are text. `None` is null."""

    def mend(node: yaml.Node, key: str) -> None:
        if isinstance(node, yaml.MappingNode):
            for name, value in node.value:
                mend(value, f"{key}.{name.value}".lstrip("."))
        elif isinstance(node, yaml.SequenceNode):
            for value in node.value:
                mend(value, key)
        elif isinstance(node, yaml.ScalarNode) and not node.style and not node.tag.endswith(":null"):
            if node.value == "None":
                node.tag, node.value = "tag:yaml.org,2002:null", "null"
            elif key in TEXT_KEYS | PATH_LISTS or ODD_NUMBER.fullmatch(node.value):
                node.tag, node.style = "tag:yaml.org,2002:str", '"'

    if tree := yaml.compose(text, yaml.SafeLoader):
        mend(tree, "")
    return yaml.serialize(tree, allow_unicode=True) if tree else text


def _check_size(tree: Any) -> None:
    """Aliases of aliases can make a few lines unfold into gigabytes."""
    waiting = [tree]
    for _ in range(MOST_VALUES):
        if not waiting:
            return
        value = waiting.pop()
        waiting += value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    raise ValueError(f"its aliases unfold into over {MOST_VALUES} values")


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def unknown_key(key: str, known: Iterable[str]) -> str:
    known = list(known)
    related = [name for name in known if name.endswith(f".{key.rpartition('.')[2]}") or name.startswith(f"{key}.")]
    guesses = related[:3] or difflib.get_close_matches(key, known, 1, 0.5)
    advice = f"did you mean {' or '.join(guesses)}?" if guesses else "docs/configuration.md lists the keys"
    return f"unknown key {key!r}; {advice}"


def first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def _parse_value(text: str) -> Any:
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.from_dotlist([f"value={_as_written(text)}"])))["value"]
