"""A researcher's own parts, as a config names them. Only training imports one; opening a model or a run never does.

A part is `file.py:name` or `package.module.name`; or, as in Hydra, a mapping of `_target_` and arguments.
"""

import os
import pkgutil
import runpy
import sys
import sysconfig
from functools import cache, partial
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from pitchssl.config.reading import TARGET, ConfigError, typed
from pitchssl.hashes import short_hash

PART_KEYS = (
    *("network.encoder", "augment.extra", "loss.extra", "em.score", "em.annealing", "em.update", "voicing.model"),
    *("optimizer.make", "optimizer.schedule", "trainer.callbacks", "trainer.logger"),
)


def in_one_form(part: Any) -> Any:
    """So that two ways to write one part are the same setting."""
    if not isinstance(part, dict):
        return part
    if not isinstance(part.get(TARGET), str):
        raise ValueError(f"a part with arguments needs {TARGET}")
    return typed(part) if len(part) > 1 else part[TARGET]


Part = Annotated[str | dict[str, Any], BeforeValidator(in_one_form)]


def named_parts(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of the dotted keys that name code."""
    return {key: part for key in PART_KEYS if (part := settings.get(key)) and part not in ("linear", "context")}


def target_of(part: Part) -> str:
    return part if isinstance(part, str) else part[TARGET]


def made(part: Part, *arguments: Any, **defaults: Any) -> Any:
    """The part's target, called with those arguments and its own."""
    return _bound(part, **defaults)(*arguments)


def as_function(part: Part | None) -> Any:
    """The function with its own arguments, or an instance of the class."""
    if part is None:
        return None
    bound = _bound(part)
    return bound() if isinstance(bound.func, type) else bound


def each_made(parts: Any) -> list[Any]:
    """From one part, a list of them, or none."""
    return [made(part) for part in (parts if isinstance(parts, list) else [parts]) if part]


def part_hash(part: Any) -> str | None:
    """Of its files, and of those beside them that they import. None if none is on this machine. It runs nothing."""
    if isinstance(part, list):
        return short_hash(str(part_hash(one)).encode() for one in part)
    file, root = _locate(target_of(part))
    if not file.is_file():
        return None
    finder = ModuleFinder([] if _is_installed(file) else [str(root)], excludes=["pitchssl"])
    finder.run_script(str(file))
    files = (getattr(module, "__file__", None) for module in finder.modules.values())
    return short_hash(Path(name).read_bytes() for name in dict.fromkeys(files) if name)


def _bound(part: Part, **defaults: Any) -> partial[Any]:
    own = {} if isinstance(part, str) else {name: value for name, value in part.items() if name != TARGET}
    own = {name: made(value) if isinstance(value, dict) and TARGET in value else value for name, value in own.items()}
    return partial(_imported(target_of(part)), **defaults | own)


def _imported(target: str) -> Any:
    file, _, name = target.rpartition(":")
    try:
        root = str(_locate(target)[1])
        if root not in sys.path:
            sys.path.append(root)
        return _run(file, part_hash(target))[name] if file.endswith(".py") else pkgutil.resolve_name(target)
    except (AttributeError, ImportError, KeyError, OSError, SyntaxError, ValueError) as error:
        raise ConfigError(f"{target}: cannot be imported: {error!r}") from error


@cache
def _run(file: str, version: str | None) -> dict[str, Any]:
    return runpy.run_path(file, run_name=Path(file).stem)


def _locate(target: str) -> tuple[Path, Path]:
    """Its source file, and the folder that its imports start from."""
    module = target.rpartition(":")[0] or target
    if module.endswith(".py"):
        return Path(module).resolve(), Path(module).resolve().parent
    names = module.split(".")
    for count in range(len(names), 0, -1):
        for root in map(Path, [*sys.path, os.getcwd()]):
            for file in (Path(f"{root.joinpath(*names[:count])}.py"), root.joinpath(*names[:count], "__init__.py")):
                if file.is_file():
                    return file, root
    return Path(), Path.cwd()


def _is_installed(file: Path) -> bool:
    return "site-packages" in file.parts or file.is_relative_to(sysconfig.get_path("stdlib"))
