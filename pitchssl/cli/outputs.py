"""The one rule for what a command writes: a file that exists with other contents is kept."""

import filecmp
import os
import stat
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path

from pitchssl.cli.console import report_error
from pitchssl.files import atomic


class Outputs:
    def __init__(self, paths: Iterable[Path | None], inputs: Iterable[str | Path | None], overwrite: bool) -> None:
        """Before any work: no output may be an input, by any name or link, nor another output."""
        self.overwrite = overwrite
        self.kept: list[Path] = []
        read, written = {_identity(Path(one)): one for one in inputs if one}, set()
        for path in filter(None, paths):
            if (identity := _identity(path)) in read:
                raise ValueError(f"{path}: the output would replace the input {read[identity]}; choose another name")
            if os.path.abspath(path) in written:
                raise ValueError(f"{path}: two outputs would have this name; choose another")
            written.add(os.path.abspath(path))

    @property
    def status(self) -> int:
        return int(bool(self.kept))

    def writing(self, path: Path) -> AbstractContextManager[Path]:
        """A scratch file to fill, as `atomic` gives."""
        return atomic(path, partial(self._may_replace, path))

    def write(self, path: Path, content: bytes) -> None:
        with self.writing(path) as scratch:
            scratch.write_bytes(content)

    def _may_replace(self, path: Path, scratch: Path) -> bool:
        if not path.exists():
            return True
        if filecmp.cmp(path, scratch, shallow=False):
            with suppress(OSError):
                os.utime(path)  # for --skip-existing
            return False
        if not (path.is_file() and path.stat().st_mode & stat.S_IWUSR):
            report_error(f"{path}: is kept, since it is read-only or no plain file")
        elif not self.overwrite:
            report_error(f"{path}: exists with other contents, and is kept; --overwrite replaces it")
        else:
            return True
        self.kept.append(path)
        return False


def _identity(path: Path) -> object:
    """A run folder stands for its model."""
    try:
        found = (path / "model.pt" if path.is_dir() else path).stat()
        return found.st_dev, found.st_ino
    except OSError:
        return os.path.realpath(path)
