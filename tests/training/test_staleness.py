"""A run or a cached frame is reused only while all that could change it is the same."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

from pitchssl import hashes
from pitchssl.config.parts import as_function, part_hash
from pitchssl.locks import locked
from pitchssl.training.provenance import TRAINING_CODE


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        *(
            (name, True)
            for name in ("training/schedule.py", "departures/sieve.py", "audio/resampling.py", "paper/losses.py")
        ),
        *((name, False) for name in ("studies/tables.py", "workflow/report/page.py")),
    ],
)
def test_an_edit_counts_wherever_it_could_change_a_run(tmp_path, monkeypatch, name, counts):
    package = shutil.copytree(hashes.PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pt", "__pycache__"))
    monkeypatch.setattr(hashes, "PACKAGE", package)
    before = hashes.source_hash.__wrapped__(TRAINING_CODE)
    (package / name).write_bytes((package / name).read_bytes() + b"NEW = 1")
    assert (hashes.source_hash.__wrapped__(TRAINING_CODE) != before) == counts


def test_a_part_and_the_files_beside_it_that_it_imports_are_hashed(tmp_path):
    name, found = f"{tmp_path}/mine.py:f", []
    for own, beside in ((1, 1), (1, 1), (2, 1), (2, 2)):
        (tmp_path / "mine.py").write_text(f"import beside_mine\ndef f(): return {own}")
        (tmp_path / "beside_mine.py").write_text(f"X = {beside}")
        found.append(part_hash(name))
        assert as_function(name)() == own
    assert found[0] == found[1] and len(set(found)) == 3


@pytest.mark.skipif(os.name != "posix", reason="it asks for a POSIX lock")
def test_a_lock_is_a_record_lock_which_holds_across_nodes(tmp_path):
    take = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    command = [sys.executable, "-c", take, tmp_path / "a.lock"]
    with locked(tmp_path / "a.lock"):
        with locked(tmp_path / "a.lock", 0.01) as is_held_twice:
            assert not is_held_twice
        assert subprocess.run(command, capture_output=True).returncode == 1
    assert subprocess.run(command).returncode == 0


def test_a_file_system_without_locks_gets_advice(cli, room, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", refuse)
    status, _, errors = cli("train", room, "--out", tmp_path, "--recipe=literal")
    assert status == 1 and "PITCHSSL_CACHE" in errors and "RUNS" in errors
