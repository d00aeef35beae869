import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["MKL_CBWR"] = "AUTO"  # as the command sets it

import zlib

import numpy as np
import pytest
from helpers import FRAMEWISE, SIEVE, TINY, cello_stem, write, write_take
from hypothesis import HealthCheck, settings

import pitchssl
from pitchssl.cli import main
from pitchssl.networks.compiling import compile_graph
from pitchssl.scenes.generator import rehearsal
from pitchssl.tracking.file import BUNDLED_1
from pitchssl.training.folder import RunFolder

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["PITCHSSL_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def short_endings():
    """Every run ends by scoring rooms, and a report by a resynthesis. Each would outlast a tiny run's training."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pitchssl.workflow.summary.ROOMS", 1)
        patch.setattr("pitchssl.workflow.report.page.RESYNTHESIS_STEPS", 2)
        yield


@pytest.fixture(scope="session", autouse=True)
def same_networks_are_traced_once():
    """Tracing takes half of a tiny run's time, and many runs start or end with the same weights."""
    graphs = {}

    def traced(networks, low_latency):
        weights = b"".join(one.cpu().numpy().tobytes() for one in networks.state_dict().values())
        key = (repr(networks), repr((networks.settings(), networks.cqt.facts())), zlib.crc32(weights), low_latency)
        if key not in graphs:
            graphs[key] = compile_graph(networks, low_latency)
        return graphs[key]

    with pytest.MonkeyPatch.context() as patch:
        for module in ("networks.compiling", "networks.storing", "workflow.trials"):
            patch.setattr(f"pitchssl.{module}.compile_graph", traced)
        yield


@pytest.fixture(scope="session")
def model():
    return pitchssl.load_model()


@pytest.fixture(scope="session")
def framewise():
    return pitchssl.load_model(BUNDLED_1)


@pytest.fixture(scope="session")
def take():
    return rehearsal(seed=19, seconds=12)  # a note comes first, and there are two long rests


@pytest.fixture(scope="session")
def room(tmp_path_factory, take):
    """A folder with one labelled room recording."""
    folder = tmp_path_factory.mktemp("room")
    write_take(folder / "take.wav", take)
    return folder


@pytest.fixture(scope="session")
def run(tmp_path_factory, room):
    """A finished run. Tests must not change it."""
    return trained(tmp_path_factory, room, TINY)


@pytest.fixture(scope="session")
def framewise_run(tmp_path_factory, room):
    """Likewise, for the paper's kind of network."""
    return trained(tmp_path_factory, room, FRAMEWISE)


@pytest.fixture(scope="session")
def sieve_run(tmp_path_factory, room):
    return trained(tmp_path_factory, room, SIEVE)


@pytest.fixture(scope="session")
def literal_run(tmp_path_factory):
    """A run that has learnt, on a stem with tails, hiss and digital silence."""
    stem = write(
        tmp_path_factory.mktemp("stem") / "a.wav", np.pad(cello_stem(1, 40).audio, (0, 160_000)), subtype="FLOAT"
    )
    short = ["trainer.max_epochs=10", "em.every_epochs=1", "em.horizon_epochs=70", "data.frames_per_epoch=1536"]
    short += ["optimizer.lr=0.003", "augment.max_shift_bins=36"]  # so that 240 steps are enough
    return RunFolder(trained(tmp_path_factory, stem, ["--recipe=literal", *short, "voicing.steps=200"]))


def trained(tmp_path_factory, room, settings):
    folder = tmp_path_factory.mktemp("runs") / "tiny"
    assert main(["train", str(room), "--out", str(folder), "--no-report", *settings]) == 0
    return folder


def pytest_collection_modifyitems(items):
    for item in items:
        if {"run", "framewise_run", "sieve_run", "literal_run", "reported"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    # Files with slow tests go first, so that the workers end together.
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path.name != "test_installs.py", item.path not in slow_files))


@pytest.fixture
def cli(capsys):
    """Runs the command line, and returns its status, output and errors."""

    def call(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return call
