"""DDP with two real processes on the CPU."""

import operator
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SIEVE, TINY

from pitchssl.framework import CQT, PitchModule
from pitchssl.paper import reweighting
from pitchssl.paper.e_step import CPU_CHUNK_FRAMES, chunk_scores, updated
from pitchssl.studies.__main__ import main
from pitchssl.training.folder import RunFolder
from pitchssl.training.frames import FrameStore

pytestmark = pytest.mark.slow


def launch(folder, room, *overrides, settings=SIEVE, prefix=(), **environment):
    command = [
        *prefix,
        sys.executable,
        Path(__file__).with_name("spy.py"),
        "train",
        room,
        "--out",
        folder / "run",
        *settings,
    ]
    command += ["--no-report", "trainer.precision=32", *["optimizer.restarts=1"] * (settings == SIEVE), *overrides]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1), "NOTES": str(folder)} | environment
    return subprocess.Popen(command, env=environment, start_new_session=True, stderr=subprocess.PIPE, text=True)


def ended(job):
    """Its status and errors. The pipe closes only once every rank has gone."""
    errors = job.communicate(timeout=200)[1]
    return job.returncode, errors


def calls(folder):
    """Each rank's, since the last look."""
    lists = [(folder / f"calls{rank}").read_text().splitlines() for rank in (0, 1)]
    for rank in (0, 1):
        (folder / f"calls{rank}").unlink()
    return lists


@pytest.fixture(scope="module")
def two_ranks(tmp_path_factory, room):
    folder = tmp_path_factory.mktemp("ddp")
    status, errors = ended(launch(folder, room, "trainer.devices=2", f"data.validation={room}"))
    assert status == 0 and "starting again" in errors and errors.count("Training on cpu, 2 ranks, precision 32") == 1
    return folder


def test_all_ranks_make_the_same_calls_and_leave_together(two_ranks):
    first, second = calls(two_ranks)
    assert first == second and "destroy_process_group" in first[-1]
    assert sum("all_reduce [(1201,)]" in call for call in first) == 2  # the E-steps


def test_the_sharded_e_step_is_that_of_one_process(two_ranks):
    run = RunFolder(two_ranks / "run")
    config, weights = run.config(), run.weights(1)
    module = PitchModule(config=config).eval()
    module.load_state_dict(torch.load(run.checkpoint_file, weights_only=True)["state_dict"])
    store = FrameStore.of(run.audio_files(), CQT(config.front_end))
    starts = range(0, len(store), CPU_CHUNK_FRAMES)
    sce = chunk_scores(module, store, range(len(store)), 1).numpy()
    expected = updated(weights.values, sce, reweighting.step_size(4, 2, 4, config.em), store, module.parts)
    assert run.weights(2).values == pytest.approx(expected, abs=1e-4)

    ranks = [np.load(two_ranks / f"rank{rank}.npz") for rank in (0, 1)]
    shards = [[start for start in rank["scored"] if start >= 0] for rank in ranks]
    assert all(shards) and sorted(shards[0] + shards[1]) == list(starts)
    assert all(np.array_equal(rank["weights"], run.weights(2).values) for rank in ranks)


@pytest.mark.thorough
def test_a_failure_and_a_requeue_end_all_ranks_and_the_job_resumes(two_ranks, room, tmp_path):
    for fault, said in (("error", "rank 1 failed: this rank's disk is on fire"), ("SIGTERM", "resumes")):
        status, errors = ended(launch(tmp_path, room, "trainer.devices=2", FAULT=fault))
        assert status == 1 and said in errors
        shorter, longer = sorted(calls(tmp_path), key=len)
        assert shorter == longer[: len(shorter)] and len(longer) <= len(shorter) + 1
        assert not any("destroy" in call for call in longer)
    assert ended(launch(tmp_path, room, "trainer.devices=2"))[0] == 0
    first, second = calls(tmp_path)
    assert first == second
    assert RunFolder(tmp_path / "run").finished
    for name in ("rank0.npz", "rank1.npz"):
        assert np.load(tmp_path / name)["weights"] == pytest.approx(np.load(two_ranks / name)["weights"], abs=1e-4)


@pytest.mark.thorough
def test_two_nodes_as_slurm_starts_them(two_ranks, room, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    job = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "1", "SLURM_NNODES": "2", "SLURM_LOCALID": "0"}
    job |= {"SLURM_JOB_NAME": "interactive", "SLURM_JOB_ID": "1", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    nodes = [launch(tmp_path, room, "trainer.num_nodes=2", SLURM_PROCID=n, SLURM_NODEID=n, **job) for n in "01"]
    assert [ended(node)[0] for node in nodes] == [0, 0] and operator.eq(*calls(tmp_path))
    assert {"model.pt", "scores.json"} <= set((tmp_path / "left1").read_text().split())  # or srun could kill rank 0
    expected = RunFolder(two_ranks / "run").weights(2).values
    assert RunFolder(tmp_path / "run").weights(2).values == pytest.approx(expected, abs=1e-4)


@pytest.fixture
def hosts():
    """The command that enters each of two network namespaces. One cable joins them, and nothing else."""
    names = [f"pitchssl-{os.getpid()}-{number}" for number in (0, 1)]
    commands = [f"netns add {name}" for name in names]
    commands.append(f"link add cable netns {names[0]} type veth peer name cable netns {names[1]}")
    for number, name in enumerate(names, 1):
        commands += [f"-n {name} address add 192.0.2.{number}/24 dev cable", f"-n {name} link set lo up"]
    try:
        try:
            for command in commands:
                subprocess.run(["ip", *command.split()], check=True)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs iproute2, and the right to make network namespaces")
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names if shutil.which("ip") else ():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_a_dead_host_ends_the_job_and_the_same_command_resumes_it(two_ranks, hosts, room, tmp_path):
    def job(port, **fault):
        cluster = {"MASTER_ADDR": "192.0.2.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "cable"} | fault
        for host in hosts:
            subprocess.run([*host, "ip", "link", "set", "cable", "up"], check=True)
        nodes = [
            launch(tmp_path, room, "trainer.num_nodes=2", prefix=host, NODE_RANK=str(number), **cluster)
            for number, host in enumerate(hosts)
        ]
        return [ended(node) for node in nodes]

    for port, step in (("29501", "M-step"), ("29502", "E-step")):
        (status, errors), (killed, _) = job(port, FAULT="power cut", FAULT_IN=step)
        assert (status, killed) == (1, -signal.SIGKILL) and "rank 1 has given no sign" in errors
    assert [status for status, _ in job("29503")] == [0, 0]
    resumed, unbroken = (RunFolder(folder / "run") for folder in (tmp_path, two_ranks))
    assert np.array_equal(resumed.weights(2).values, unbroken.weights(2).values)
    states = (torch.load(run.model_file, weights_only=True)["state"] for run in (resumed, unbroken))
    torch.testing.assert_close(*states, rtol=0, atol=0)


@pytest.mark.thorough
def test_adapting_on_two_ranks(room, tmp_path):
    assert ended(launch(tmp_path, room, "trainer.devices=2", settings=TINY))[0] == 0 and operator.eq(*calls(tmp_path))
    first, second = (np.load(tmp_path / f"rank{rank}.npz")["weights"] for rank in (0, 1))
    assert np.array_equal(first, second) and first.min() < 0.2 < 0.8 < first.max()


@pytest.mark.parametrize(
    ("which", "requeued"),
    [({"SLURM_ARRAY_JOB_ID": "77", "SLURM_ARRAY_TASK_ID": "2"}, "77_2"), ({"INSTR": "double_bass"}, "77")],
)
def test_the_sbatch_script_picks_an_instrument_and_requeues_only_itself(tmp_path, which, requeued):
    fakes = {"make": 'printf "%s\\n" "$@" > made; sleep 0.5; kill -USR1 $PPID; sleep 2', "scontrol": "echo $@ > asked"}
    for name, body in fakes.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    job = which | {"SLURM_JOB_ID": "77", "SLURM_NTASKS_PER_NODE": "4", "SLURM_CPUS_PER_TASK": "5", "ARGS": "seed=1"}
    script = Path(__file__).parents[2] / "experiments/train.sbatch"
    subprocess.run(["bash", script], cwd=tmp_path, env=job | {"PATH": f"{tmp_path}:{os.defpath}"}, check=True)
    assert "INSTR=double_bass\nARGS=trainer.devices=4 trainer.num_nodes=1 seed=1\n" in (tmp_path / "made").read_text()
    assert (tmp_path / "asked").read_text() == f"requeue {requeued}\n"
    assert "--wait=0 --cpus-per-task=5" in (tmp_path / "made").read_text()


def test_smoke_trains_stops_resumes_and_says_what_it_used(tmp_path, capsys):
    assert main(["smoke", f"--runs={tmp_path}", "trainer.accelerator=cpu"]) == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("cpu, 1 rank", "Stopped after", "with 6 E-steps", "801 frames on cpu"))
    assert not list(tmp_path.iterdir())
