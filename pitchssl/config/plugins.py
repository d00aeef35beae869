"""A researcher's own code, named in a config. Only training calls this; loading a model never does."""

import ast
import hashlib
import os
import sys
from functools import reduce
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from pitchssl.config.checks import ConfigError

_loaded: dict[tuple[Path, str], ModuleType] = {}


def imported(key: str, name: str) -> Any:
    """`module:attribute`, also from the working folder, or `path/file.py:attribute`; as its files are now."""
    module, _, attribute = name.rpartition(":")
    try:
        file, root = _locate(module)
        if file is None or _is_installed(file):
            return reduce(getattr, attribute.split("."), __import__(module, fromlist=["_"]))
        if (version := (file, _digest(file, root))) not in _loaded:
            _loaded[version] = _run(file, root)
        return reduce(getattr, attribute.split("."), _loaded[version])
    except (AttributeError, ImportError, OSError, SyntaxError) as error:
        raise ConfigError(f"{key}={name}: cannot be imported: {error}") from error


def plugin_hash(name: str) -> str | None:
    """Of its file, and of those beside it that it imports. None if it cannot be found here."""
    try:
        file, root = _locate(name.rpartition(":")[0])
        return _digest(file, root) if file else "built in"
    except (ImportError, OSError):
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
    return any(
        file.is_relative_to(Path(place).resolve()) for place in (sys.prefix, sys.base_prefix, Path(__file__).parents[1])
    )


def _own_files(file: Path, root: Path) -> list[Path]:
    files = [file]
    for one in () if _is_installed(file) else files:  # it grows meanwhile
        for name in _imports(one, ".".join(one.relative_to(root).parts[:-1])):
            path = root.joinpath(*name.split("."))
            found = (other for other in (path.with_suffix(".py"), path / "__init__.py") if other.is_file())
            files += [other for other in found if other not in files and not _is_installed(other)]
    return files


def _imports(file: Path, package: str) -> list[str]:
    names = []
    try:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    except (ImportError, SyntaxError, ValueError):
        pass  # running it will say what is wrong
    return names


def _digest(file: Path, root: Path) -> str:
    return hashlib.sha256(b"\0".join(one.read_bytes() for one in _own_files(file, root))).hexdigest()[:12]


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
