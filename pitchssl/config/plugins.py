"""A researcher's own code, named in a config. Only training calls this; loading a model never does."""

import os
import site
import sys
import sysconfig
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from pitchssl.config.checks import ConfigError
from pitchssl.config.code import PACKAGE, imported_files, short_hash, without_prose

PLUGIN_KEYS = (
    "network.encoder",
    "augment.extra",
    "loss.extra",
    "em.score",
    "em.annealing",
    "em.update",
    "voicing.model",
)

_loaded: dict[tuple[Path, str], ModuleType] = {}


def named_plugins(config: object) -> dict[str, str]:
    """Each key that names code, with that name."""
    return {key: name for key in PLUGIN_KEYS if ":" in (name := attrgetter(key)(config) or "")}


def plugin(key: str, name: str | None) -> Any:
    """The function of that name, or an instance of the class."""
    found = imported(key, name) if name else None
    return found() if isinstance(found, type) else found


def imported(key: str, name: str) -> Any:
    """`module:attribute`, also from the working folder, or `path/file.py:attribute`; as its files are now."""
    module, _, attribute = name.rpartition(":")
    try:
        file, root = _locate(module)
        if file is None or _is_installed(file):
            return attrgetter(attribute)(import_module(module))
        if (version := (file, _digest(file, root))) not in _loaded:
            _loaded[version] = _run(file, root)
        return attrgetter(attribute)(_loaded[version])
    except (AttributeError, ImportError, OSError, SyntaxError) as error:
        raise ConfigError(f"{key}={name}: cannot be imported: {error}") from error


def plugin_hash(name: str) -> str | None:
    """Of its file, and of those beside it that it imports. None if it cannot be found here."""
    try:
        file, root = _locate(name.rpartition(":")[0])
        return _digest(file, root) if file else "built in"
    except (ImportError, OSError, SyntaxError):
        return None


def _locate(module: str) -> tuple[Path | None, Path]:
    """Its source file, and the folder that its imports start from."""
    if module.endswith(".py"):
        return Path(module).resolve(), Path(module).resolve().parent
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    spec = PathFinder.find_spec(module) if "." not in module else None
    if not (spec := spec or find_spec(module)):
        raise ImportError(f"no module named {module!r}")
    if not (spec.origin or "").endswith(".py"):
        return None, Path()
    file = Path(str(spec.origin)).resolve()
    return file, file.parents[module.count(".") + (file.name == "__init__.py")]


def _is_installed(file: Path) -> bool:
    """Libraries, and pitchssl itself, are imported in the usual way."""
    places = [str(PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(file.is_relative_to(Path(place).resolve()) for place in places)


def _own_files(file: Path, root: Path) -> list[Path]:
    return [file] if _is_installed(file) else imported_files(file, root, lambda one: not _is_installed(one))


def _digest(file: Path, root: Path) -> str:
    """Of the code, and then of its bytes, which is all that release 0.3 recorded."""
    files = _own_files(file, root)
    return f"{short_hash([*map(without_prose, files)])}-{short_hash([*map(Path.read_bytes, files)])}"


def _run(file: Path, root: Path) -> ModuleType:
    """From the source, and with its helpers read anew: another folder's may have had the same names."""
    own = [_module_name(one, root) for one in _own_files(file, root)]
    for name in own[1:]:
        sys.modules.pop(name, None)
    is_taken = own[0] in sys.modules and sys.modules[own[0]] not in _loaded.values()
    module = ModuleType(f"{own[0]}_plugin" if is_taken else own[0])
    module.__file__, module.__package__ = str(file), ".".join(file.relative_to(root).parts[:-1])
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(root))
    try:
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    finally:
        sys.path.append(sys.path.pop(0))  # it may import more when it is called
    return module


def _module_name(file: Path, root: Path) -> str:
    return ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
