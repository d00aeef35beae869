import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import TINY, tone, write

import pitchssl

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("audio", "tracking", "networks", "scenes", "config", "evaluation", "data", "runs", "training"),
    *("temporal", "synthesis", "report", "web", "workflow", "framework", "cli", "studies"),
]


def modules_after(*words):
    code = "import sys, pitchssl.cli\ntry: pitchssl.cli.main()\nfinally: print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, check=True)
    return set(done.stdout.split())


def test_imports_flow_one_way():
    assert {path.parent.name for path in ROOT.glob("pitchssl/*/*.py")} <= {*LAYERS, "legacy"}
    for level, layer in enumerate(LAYERS):
        for path in [*ROOT.glob(f"pitchssl/{layer}/**/*.py"), *ROOT.glob(f"pitchssl/{layer}.py")]:
            tree = ast.parse(path.read_bytes())
            nodes = tree.body if path.name == "model.py" else ast.walk(tree)  # it fetches torch networks on demand
            names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            used = {name.split(".")[1] for name in names if name.startswith("pitchssl.")}
            assert used <= {*LAYERS[: level + 1], "legacy"}, path


def test_the_paper_imports_no_departure_scene_or_starting_model():
    ours = ("training.departures", "scenes", "temporal", "legacy", "data.generated", "runs.starting")
    for path in ROOT.glob("pitchssl/training/*.py"):
        names = [node.module for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        assert not [name for name in names if name.removeprefix("pitchssl.").startswith(ours)], path


def test_the_manual_lists_the_public_api():
    from pitchssl import framework

    manual = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in [*pitchssl.__all__, *framework.__all__] if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize(("chosen", "expected"), [({}, "1"), ({"ORT_DISABLE_TELEMETRY": "0"}, "0")])
def test_telemetry_is_off_unless_the_user_has_chosen(chosen, expected):
    code = "import os, sys, pitchssl; print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"} | chosen
    said = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert said.split() == [expected, "False"]


@pytest.mark.slow
def test_commands_import_only_what_they_need(room, tmp_path):
    assert not modules_after("--help") & {"torch", "numpy"}
    heavy = {"torch", "lightning", "wandb", "librosa", "nnAudio", "torchaudio", "matplotlib", "scipy", "onnx"}
    assert not modules_after("predict", write(tmp_path / "a.flac", tone(220)), "--format=csv,notes,mid") & heavy
    assert "av" not in modules_after("predict", write(tmp_path / "b.wav", tone(220)))
    assert "wandb" not in modules_after("train", room, "--out", tmp_path / "run", "--no-report", *TINY)


def test_a_light_install_tracks_and_says_what_the_rest_needs(tmp_path):
    light = """
import sys, numpy, pitchssl, pitchssl.cli
sys.modules |= dict.fromkeys("torch lightning scipy matplotlib onnx omegaconf yaml mir_eval fasteners jinja2".split())
model = pitchssl.load_model()
model.stream(44_100).push(numpy.zeros(9000))
print(model.predict_file("a.wav").notes()[0].name, pitchssl.cli.main(["train", "a.wav", "--out", "run"]))
"""
    write(tmp_path / "a.wav", tone(220))
    done = subprocess.run([sys.executable, "-c", light], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["A3", "1"] and "pip install" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("flushes", [False, True])
def test_tracking_leaves_the_callers_denormals_as_they_were(flushes):
    """Or the first run of a process would round unlike the next."""
    code = f"""
import sys, torch, pitchssl
torch.set_flush_denormal({flushes})
before = sys.float_info.min / 2 > 0
pitchssl.load_model().predict([0.0] * 999, 8000)
print(before, sys.float_info.min / 2 > 0)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [str(not flushes)] * 2
