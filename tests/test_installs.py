"""Both installs, outside the checkout, from wheels and from a git URL. They fetch packages, so only .ci/run asks."""

import os
import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from helpers import TINY, cents, middle, read_track, tone, write

ROOT = Path(__file__).parents[1]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("PITCHSSL_ALL_TESTS"), reason="it fetches packages"),
]


def test_the_light_install_grows_into_the_full_one(room, tmp_path):
    def run(program, *words, check=True, **variables):
        command, environment = [tmp_path / "venv/bin" / program, *words], os.environ | variables
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == (0 if check else 1), done.stdout + done.stderr
        return done.stdout + done.stderr

    def predicts(*words):
        run("pip", "check")
        assert "1 notes" in run("pitchssl", "predict", "a.flac", "--format=csv,notes,mid", *words)
        assert cents(middle(read_track(tmp_path / "a.f0.csv")["frequency"]), 220).max() < 10

    write(tmp_path / "a.flac", tone(220))
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    run("pip", "wheel", "--no-deps", ROOT, ROOT / "light")
    run("pip", "install", *tmp_path.glob("pitchssl_light-*.whl"), PIP_COMPILE="true")
    predicts()
    assert sum(file.lstat().st_size for file in (tmp_path / "venv").rglob("*")) < 350e6
    run("pitchssl", "export", "--web", "site")
    run("python", "-c", "import pitchssl; s = pitchssl.load_model().stream(8000); s.push([0.0] * 999); s.notes()")
    run("pip", "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}#subdirectory=light")
    predicts()

    # Unpacking and compiling torch again would take a minute or two.
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    for top in {file.parts[0] for name in ("torch", "scipy") for file in metadata.files(name)} - {".."}:
        (packages / top).symlink_to(metadata.distribution("torch").locate_file(top))
    train = ["train", room, "--out", "run", *TINY]
    run(*shlex.split(re.search("pip install .*", run("pitchssl", *train, check=False))[0]))
    run("pitchssl", *train)
    assert (tmp_path / "run/report.html").exists()

    run("pip", "uninstall", "--yes", "pitchssl-light")
    for source in (*tmp_path.glob("pitchssl-*.whl"), f"git+{ROOT.as_uri()}"):
        run("pip", "install", "--force-reinstall", "--no-deps", source)
        predicts("--model=run")
    assert "finished already" in run("pitchssl", *train)
