"""A run or a cached frame is reused only while all that could change it is the same."""

import os
import shutil
import subprocess
import sys

import pytest

from pitchssl import hashes as code
from pitchssl.config import plugins
from pitchssl.locks import locked


@pytest.fixture(scope="module")
def hashes(tmp_path_factory):
    """Those of training and of the frame cache, in a copy of the package with one line added to a file."""
    package = tmp_path_factory.mktemp("code") / "pitchssl"
    shutil.copytree(code.PACKAGE, package, ignore=shutil.ignore_patterns("*.pt", "__pycache__"))

    def with_line(name, line):
        (package / name).write_bytes((before := (package / name).read_bytes()) + line.encode())
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(code, "PACKAGE", package)
            found = [code.package_hash.__wrapped__(module) for module in ("workflow.fitting", "data.cache")]
        (package / name).write_bytes(before)
        return found

    return with_line, with_line("runs/schedule.py", "")


@pytest.mark.parametrize(
    ("name", "line", "changed"),
    [
        ("runs/schedule.py", "WARM_UP_STEPS = 900", [True, False]),
        ("training/departures/sieve.py", "NEW = 1", [True, False]),
        ("audio/resampling.py", "NEW = 1", [True, True]),
        ("networks/cqt.py", "NEW = 1", [True, True]),
        ("networks/cqt.py", "\n\n# A comment.", [False, False]),
        ("studies/tables.py", "NEW = 1", [False, False]),
    ],
)
@pytest.mark.slow
def test_an_edit_counts_wherever_it_could_change_a_result(hashes, name, line, changed):
    with_line, before = hashes
    assert [old != new for old, new in zip(before, with_line(name, line), strict=True)] == changed


def test_a_plugin_under_pythons_prefix_loads_and_its_docstring_does_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    found = []
    for source in ("def f(): return 1", 'def f():\n    """Words."""\n    return 1', "def f(): return 2"):
        (tmp_path / "mine.py").write_text(source)
        found.append(
            (plugins.plugin("em.annealing", name := f"{tmp_path}/mine.py:f")(), plugins.plugin_hash(name)[:12])
        )
    assert found[0] == found[1] and found[2][0] == 2 and found[2][1] != found[0][1]


@pytest.mark.skipif(os.name != "posix", reason="it asks for a POSIX lock")
def test_a_lock_is_a_record_lock_which_holds_across_nodes(tmp_path):
    take = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    command = [sys.executable, "-c", take, tmp_path / "a.lock"]
    with locked(tmp_path / "a.lock"):
        with locked(tmp_path / "a.lock", 0.01) as is_held_twice:
            assert not is_held_twice
        assert subprocess.run(command, capture_output=True).returncode == 1
    assert subprocess.run(command).returncode == 0
