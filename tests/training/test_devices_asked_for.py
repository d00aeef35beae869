import pytest
import torch
from helpers import SIEVE, TINY, tone

import pitchssl
from pitchssl.adaptation.stages import TemporalStages
from pitchssl.config.loading import load_config
from pitchssl.training.batches import steps_per_epoch
from pitchssl.training.trainers import make_trainer, on_device

ONE_TASK = {"SLURM_NTASKS": "1", "SLURM_JOB_NAME": "job", "SLURM_PROCID": "0"}


@pytest.mark.parametrize("settings", [TINY, SIEVE], ids=["anchored", "sieve"])
@pytest.mark.parametrize(
    "setting",
    [*(f"precision={name}-true" for name in ("bf16", "16", "64")), "accelerator=cuda", "strategy=ddp_spawn"],
)
def test_what_cannot_be_honoured_is_refused_before_any_work(cli, room, tmp_path, settings, setting):
    words = [*settings, f"trainer.{setting}", f"data.cache_dir={tmp_path / 'cache'}"]
    if setting == "accelerator=cuda" and torch.cuda.is_available():
        pytest.skip("it can be honoured here")
    status, _, errors = cli("train", room, "--out", tmp_path / "run", *words)
    assert status == 1 and "trainer." in errors and not list(tmp_path.iterdir())


def test_one_slurm_task_uses_all_its_devices_and_too_few_tasks_are_refused(monkeypatch):
    for name, value in ONE_TASK.items():
        monkeypatch.setenv(name, value)
    assert make_trainer([], [], accelerator="cpu", devices=4).world_size == 4
    monkeypatch.setenv("SLURM_NODEID", "0")
    monkeypatch.setenv("SLURM_LOCALID", "0")
    monkeypatch.setenv("SLURM_NTASKS", "2")
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "2")
    with pytest.raises(ValueError, match="4 processes, but the job has 2"):
        make_trainer([], [], accelerator="cpu", devices=4)


@pytest.mark.slow
def test_a_lone_run_logs_whichever_task_it_is(cli, room, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "1")
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 1)
    assert cli("train", room, "--out", tmp_path, "--no-report", *SIEVE)[0] == 0
    assert list(tmp_path.glob("logs/*/metrics.csv"))


def test_voicing_is_fitted_on_the_runs_own_gpu():
    assert on_device(torch.device("cuda:2")) == {"accelerator": "cuda", "devices": [2]}


def test_a_mac_adapts_on_its_cpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert TemporalStages.trainer_options(load_config())["accelerator"] == "cpu"
    with pytest.raises(ValueError, match="Apple"):
        TemporalStages.trainer_options(load_config(overrides=["trainer.accelerator=mps"]))


@pytest.mark.parametrize("recipe", ["literal", "pure", "sieve", "anchored"])
def test_eight_ranks_take_as_many_steps_as_one(recipe):
    data = load_config(recipe).data
    assert steps_per_epoch(data, 60_000, ranks=8) == steps_per_epoch(data, 60_000, ranks=1)


@pytest.mark.parametrize("name", ["bash", "interactive", "job"])
def test_srun_inside_salloc_gives_each_task_its_own_rank(monkeypatch, name):
    task = {"NTASKS": "2", "NTASKS_PER_NODE": "2", "PROCID": "1", "LOCALID": "1", "NODEID": "0", "STEP_ID": "0"}
    for key, value in (task | {"JOB_NAME": name}).items():
        monkeypatch.setenv(f"SLURM_{key}", value)
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 0)  # so that it is put back
    trainer = make_trainer([], [], accelerator="cpu", devices=2)
    assert (trainer.global_rank, trainer.world_size) == (1, 2)


def test_tracking_in_torch_leaves_the_users_precision_flags_alone(monkeypatch):
    def flags():
        return (
            torch.backends.cudnn.allow_tf32,
            torch.backends.cuda.matmul.allow_tf32,
            torch.get_float32_matmul_precision(),
        )

    model, seen = pitchssl.load_model(device="cpu:0"), set()
    model.networks.notes.behind.register_forward_hook(lambda *_: seen.add(flags()))
    model.predict(tone(220), 16_000)
    assert seen == {flags()}
