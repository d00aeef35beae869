"""wandb sweep files, run by an agent or locally. Trials never open the test split."""

import math
import os
import random
import shlex
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from pitchssl.config.reading import ConfigError, read_yaml, typed
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.metrics import METRICS
from pitchssl.hashes import short_hash
from pitchssl.locks import locked
from pitchssl.studies import runs
from pitchssl.studies.compare import published
from pitchssl.studies.held_out import held_out
from pitchssl.studies.rows import Row
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import instrument_key
from pitchssl.training.errors import TrainingError
from pitchssl.training.settings import AFTER_PITCH_KEYS, essentials
from pitchssl.workflow.fitting import check

LOCAL_RANDOM_TRIALS = 20
SHOWN = ("pitch_F1", "RPA", "false_alarm", "OA", "ECE")
AGENT_COMMAND = ("${env}", "${interpreter}", "-m", "${program}", "trial", "${args_no_hyphens}")


def trial(study: Study, instrument: str) -> None:
    """Trials that differ only in what comes after the pitch stage share one, even if they run side by side."""
    runs.require_one_process(study)
    if "WANDB_SWEEP_ID" in os.environ and study.config.wandb.mode == "disabled":
        study = study.with_settings(
            {"wandb.mode": "offline" if os.environ.get("WANDB_MODE") == "offline" else "online"}
        )
    study, name, files, _ = _split(study, instrument)
    pitch = [name, *(one for one in essentials(study.config).items() if not one[0].startswith(AFTER_PITCH_KEYS))]
    with ExitStack() as first:
        first.enter_context(locked(study.home / f".{short_hash([repr(pitch).encode()])}.lock"))
        if runs.lender(study, name, files):
            first.close()
        runs.trained(study, name, files, runs.folder_for(study, name, files), [])


def sweep_locally(study: Study, instrument: str, file: Path, count: int | None, command: str) -> Table:
    """`command` is the `make train` that the winner's settings are added to."""
    sweep = _read(file)
    metric = sweep["metric"]["name"].removeprefix("validation/")
    if metric not in METRICS:
        raise ConfigError(f"{file}: the metric must be validation/ and one of {', '.join(METRICS)}")
    study, name, files, scored_on = _split(replace(study, report=False), instrument)
    sweep["parameters"].pop("instrument", None)
    if "seed" in sweep["parameters"]:
        study = replace(study, seeds=())
    trials = {" ".join(f"{key}={value}" for key, value in one.items()): one for one in [{}, *points(sweep, count)]}
    for settings in trials.values():
        check(study.with_settings(settings).config)
    validation = find_labelled(study.config.data.validation)
    rows = {words: Row(study.with_settings(settings)).trained(name, files, []) for words, settings in trials.items()}
    sign = -1 if sweep["metric"].get("goal") == "maximize" else 1
    means = {words: row.scores(validation, metric).mean() for words, row in rows.items() if row.runs}
    ranked = sorted(rows, key=lambda words: ("wrong" in rows[words].health, sign * means.get(words, sign * math.inf)))
    lines = {words or "the default": (rows[words], {scored_on: validation}) for words in ranked}
    winner = f"{command} ARGS={shlex.quote(' '.join([*_typed_by_the_user(study), ranked[0]]).strip())}"
    caption = study.caption(f"{file.name} on {instrument}", scored_on) + f" To train the winner: {winner}"
    stem = study.folder / study.table_name(
        f"sweep-{file.stem}-{instrument_key(instrument)}", trials, validation, metric
    )
    table = published(lines, list(dict.fromkeys([metric, *SHOWN])), caption, stem)
    print(f"The best trial is in {', '.join(str(run.path) for run in rows[ranked[0]].runs)}")
    return table


def _typed_by_the_user(study: Study) -> list[str]:
    return [word for word in study.overrides if not word.startswith("data.validation=")]


def _split(study: Study, instrument: str) -> tuple[Study, str, list[Path], str]:
    """The study with audio to validate on, its runs' name, the files to train on, and the former audio in words."""
    files = study.corpus.train_files(instrument)
    if given := study.config.data.validation:
        return study, instrument, files, ", ".join(Path(one).name for one in given)
    files, validation, labels = held_out(files, study.home, study.config.data.channel)
    study = study.with_settings({"data.validation": [*map(str, validation)]})
    return study, f"{instrument}_sweep", files, f"a held-out quarter of it, {labels}"


def points(sweep: dict[str, Any], count: int | None) -> list[dict[str, Any]]:
    """A grid in order. Any other method becomes a seeded random search, as Bayes needs the server."""
    parameters, rng = sweep["parameters"], random.Random(0)

    def choices(name: str) -> list[Any]:
        spec = parameters[name]
        if "value" in spec or "values" in spec:
            return list(spec["values"]) if "values" in spec else [spec["value"]]
        kind = spec.get("distribution", "uniform")
        if (
            sweep["method"] == "grid"
            or kind not in ("uniform", "int_uniform", "log_uniform_values")
            or not {"min", "max"} <= spec.keys()
        ):
            raise ConfigError(f"{name}: a local sweep takes value, values, or (not in a grid) a uniform min and max")
        low, high = spec["min"], spec["max"]
        if kind == "log_uniform_values":
            return [float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.4g}")]
        whole = kind == "int_uniform" or ("distribution" not in spec and isinstance(low + high, int))
        return [rng.randint(low, high) if whole else float(f"{rng.uniform(low, high):.4g}")]

    if sweep["method"] == "grid":
        return [dict(zip(parameters, values, strict=True)) for values in product(*map(choices, parameters))][:count]
    return [{name: rng.choice(choices(name)) for name in parameters} for _ in range(count or LOCAL_RANDOM_TRIALS)]


def agent_sweep(study: Study, instrument: str, file: Path, options: list[str]) -> dict[str, Any]:
    """The file, with the instrument set, and with this study's options before the agent's own."""
    sweep = _read(file)
    sweep["parameters"]["instrument"] = {"value": instrument}
    sweep.setdefault("program", "pitchssl.studies")
    sweep.setdefault("command", [*AGENT_COMMAND])[-1:-1] = [*options, *study.overrides]
    return sweep


def sweep_with_wandb(study: Study, instrument: str, file: Path, options: list[str], count: int | None) -> int:
    study.corpus.train_files(instrument)  # fail here, not in every trial
    advice = "without an account, use `make sweep-local`"
    try:
        import wandb
    except ImportError:
        raise TrainingError(f"sweeps need wandb (pip install wandb); {advice}") from None
    settings = study.config.wandb
    try:
        sweep_id = wandb.sweep(agent_sweep(study, instrument, file, options), settings.entity, settings.project)
    except wandb.Error as error:
        raise TrainingError(f"wandb: {error}; {advice}") from error
    command = [sys.executable, "-m", "wandb", "agent", "--project", settings.project, sweep_id]
    command += [f"--{name}={value}" for name, value in (("entity", settings.entity), ("count", count)) if value]
    # The agent starts whichever `python` is first on the path.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return subprocess.call(command, env=os.environ | {"PATH": path})


def _read(file: Path) -> dict[str, Any]:
    sweep: dict[str, Any] = typed(read_yaml(file))
    for key in {"method", "metric", "parameters"} - sweep.keys():
        raise ConfigError(f"{file}: a sweep file needs `{key}`")
    return sweep
