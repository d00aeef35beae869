import ast
import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import TINY, tone, write

import pitchssl

ROOT = Path(__file__).parents[1]
PLUMBING = ["about", "files", "hashes", "locks"]
FLOORS = [
    *PLUMBING,
    *("audio", "tracking", "evaluation", "networks", "tracker", "scenes", "config", "training", "paper", "departures"),
    *("adaptation", "workflow", "framework", "cli", "studies", "__init__", "__main__"),
]
IMPORTS_BY_NAME = re.compile(r"import_module|__import__|resolve_name|run_path|run_module|\b(exec|eval)\(['\"\w]")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in sorted(ROOT.glob("pitchssl/**/*.py"))
}


def imports_of(module):
    """At any depth: inside functions, and for type checkers too."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, module
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if {name, f"{name}.__init__"} & MODULES.keys() else node.module for name in inner}
    return {name if name in MODULES else f"{name}.__init__" for name in names if name.split(".")[0] == "pitchssl"}


def modules_after(*words):
    code = "import sys, pitchssl.cli\ntry: pitchssl.cli.main()\nfinally: print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, check=True)
    return set(done.stdout.split())


def test_no_import_runs_upward_or_in_a_circle():
    graph = {module: imports_of(module) for module in MODULES}
    floor = {module: FLOORS.index(module.split(".")[1]) for module in MODULES}
    assert [(module, used) for module in graph for used in graph[module] if floor[used] > floor[module]] == []
    graphlib.TopologicalSorter(graph).prepare()
    assert len(list(ROOT.glob("pitchssl/*/__init__.py"))) <= 13


def test_no_string_gets_round_that():
    """Only a researcher's parts are imported by name, and no string in the package names one of its modules."""
    assert [name for name, path in MODULES.items() if IMPORTS_BY_NAME.search(path.read_text("utf-8"))] == [
        "pitchssl.config.parts"
    ]
    for module, path in MODULES.items():
        strings = (node.value for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Constant))
        named = {one for one in strings if isinstance(one, str) and re.fullmatch(r"pitchssl\.[\w.:]+", one)}
        assert named <= {"pitchssl.studies", "pitchssl.json"}, module  # what a wandb agent starts, and a file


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


def test_telemetry_is_switched_off_even_if_onnx_runtime_came_first():
    code = "import onnxruntime; onnxruntime.disable_telemetry_events = lambda: print('off'); import pitchssl"
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "off\n"


@pytest.mark.slow
def test_commands_import_only_what_they_need(room, tmp_path):
    assert not modules_after("--help") & {"torch", "scipy", "onnxruntime"}
    heavy = {"torch", "lightning", "wandb", "librosa", "nnAudio", "torchaudio", "matplotlib", "scipy", "onnx"}
    assert not modules_after("predict", write(tmp_path / "a.flac", tone(220)), "--format=csv,notes,mid") & heavy
    assert "wandb" not in modules_after("train", room, "--out", tmp_path / "run", "--no-report", *TINY)


def test_a_light_install_tracks_and_says_what_the_rest_needs(tmp_path):
    light = """
import sys, numpy, pitchssl, pitchssl.cli
sys.modules |= dict.fromkeys("torch lightning scipy matplotlib onnx pydantic yaml mir_eval fasteners jinja2".split())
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
