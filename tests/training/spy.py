"""`pitchssl train`, with each rank's collective calls written down. It is as strict as NCCL about leaving the group.

FAULT names what goes wrong in rank 1 once the first E-step is done, and FAULT_IN the step. The first network is always
made to start again.
"""

import inspect
import os
import pathlib
import signal
import subprocess
import sys
from datetime import timedelta

import numpy as np
import torch.distributed as dist

from pitchssl.cli import main
from pitchssl.departures import watchdog
from pitchssl.paper import e_step
from pitchssl.paper.e_step import EStep
from pitchssl.training import ranks
from pitchssl.workflow import summary

COLLECTIVES = """all_gather all_gather_object all_reduce barrier broadcast broadcast_object_list gather reduce scatter
    destroy_process_group"""
notes, fault, chunk_scores, scored = pathlib.Path(os.environ["NOTES"]), os.environ.get("FAULT"), e_step.chunk_scores, []


def recorded(name, function):
    def call(*arguments, **keywords):
        # The group's own count includes the calls that DDP makes from C++.
        count = dist.group.WORLD._get_sequence_number_for_group()
        with (notes / f"calls{dist.get_rank()}").open("a") as file:
            print(count, name, [tuple(one.shape) for one in arguments if hasattr(one, "shape")], file=file)
        if name == "destroy_process_group":
            dist.monitored_barrier(timeout=timedelta(seconds=20))
        return function(*arguments, **keywords)

    return call


def go_wrong(step):
    if not fault or os.environ.get("FAULT_IN", "E-step") != step:
        return
    if fault == "error":
        raise ValueError("this rank's disk is on fire")
    if fault == "power cut":  # no packet tells the other host
        subprocess.run(["ip", "link", "set", os.environ["GLOO_SOCKET_IFNAME"], "down"], check=True)
    os.killpg(0, getattr(signal, fault, signal.SIGKILL))


def on_train_batch_end(self, trainer, *_):
    if self.weights.e_steps == 1 and trainer.global_rank == 1:
        go_wrong("M-step")


def spying_score(module, store, frames, e_steps):
    if e_steps == 1 and frames.start > 500 and dist.get_rank() == 1:
        go_wrong("E-step")
    is_validation = not any(frame.function == "score_all" for frame in inspect.stack(0))
    scored.append(frames.start if e_steps == 1 and not is_validation else -1)
    return chunk_scores(module, store, frames, e_steps)


def on_train_end(self, trainer, module):
    np.savez(notes / f"rank{trainer.global_rank}.npz", weights=self.weights.values, scored=scored)


for name in COLLECTIVES.split():
    setattr(dist, name, recorded(name, getattr(dist, name)))
e_step.chunk_scores, EStep.on_train_batch_end, EStep.on_train_end = spying_score, on_train_batch_end, on_train_end
if fault == "power cut":
    ranks.BEAT_SECONDS, ranks.SILENT_SECONDS = 0.2, 4
watchdog.SETTLING_STEPS, watchdog.HEALTHY_AGREEMENT, summary.ROOMS = 0, 2, 1
status = main()
(notes / f"left{os.environ.get('SLURM_PROCID')}").write_text(" ".join(path.name for path in (notes / "run").iterdir()))
sys.exit(status)
