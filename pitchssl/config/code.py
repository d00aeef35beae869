"""Hashes of source code. They follow its imports, so no file is forgotten, and they ignore comments and docstrings."""

import ast
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import distributions
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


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
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree).encode()


def short_hash(parts: list[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _named_modules(file: Path, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes(), file)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Constant) and str(node.value).startswith("pitchssl.") and ":" in str(node.value):
            yield str(node.value).partition(":")[0]  # loaded by name
