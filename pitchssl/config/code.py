"""Hashes of source code. They follow its imports, so no file is forgotten, and they ignore comments and docstrings."""

import ast
import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import distributions
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
IMPORT = re.compile(r"^ *(?:from (\S+) )?import (.+)$", re.MULTILINE)  # as `ast.unparse` writes it
LOADED_BY_NAME = re.compile(r"'(pitchssl\.[\w.]+):")


@cache
def package_hash(module: str, *libraries: str) -> str:
    """Of that module of pitchssl, of all others that it leads to, and of the versions of those libraries."""
    file = PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    files = imported_files(
        file, PACKAGE.parent, lambda one: one.is_relative_to(PACKAGE) and one != PACKAGE / "__init__.py"
    )
    # A build for CUDA and one for the CPU count as the same, so that a login node finds a cluster's runs.
    versions = [one.version.partition("+")[0] for name in libraries for one in distributions(name=name)]
    return short_hash([*map(without_prose, sorted(files)), *map(str.encode, versions)])


def imported_files(file: Path, root: Path, counts: Callable[[Path], bool]) -> list[Path]:
    """`file`, and those under `root` that it imports, directly or through others."""
    files = [file]
    for one in files:  # it grows meanwhile
        for name in _named_modules(one, ".".join(one.relative_to(root).parts[:-1])):
            path = root.joinpath(*name.split("."))
            found = (other for other in (Path(f"{path}.py"), path / "__init__.py") if other.is_file())
            files += [other for other in found if other not in files and counts(other)]
    return files


def without_prose(file: Path) -> bytes:
    return _code_of(file.read_bytes(), file).encode()


def short_hash(parts: list[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


@cache
def _code_of(source: bytes, file: Path) -> str:
    nodes: list[ast.AST] = [tree := ast.parse(source, file)]
    for node in nodes:  # it grows meanwhile
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
            nodes += node.body
    return ast.unparse(tree)


def _named_modules(file: Path, package: str) -> Iterator[str]:
    code = _code_of(file.read_bytes(), file)
    yield from LOADED_BY_NAME.findall(code)
    for base, aliases in IMPORT.findall(code):
        names = [alias.partition(" ")[0] for alias in aliases.split(", ")]
        if not base:
            yield from names
        elif package or not base.startswith("."):
            yield from (base := resolve_name(base, package), *(f"{base}.{name}" for name in names))
