"""wandb sweep files, run by an agent or locally. Trials never open the test split."""

import math
import os
import random
import subprocess
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from pitchssl.config.reading import ConfigError, read_yaml
from pitchssl.evaluation.metrics import METRICS, Scores
from pitchssl.studies.compare import Row, as_overrides, published, results_of
from pitchssl.studies.study import Study, lender
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import instrument_key
from pitchssl.training.errors import TrainingError
from pitchssl.training.folder import RunFolder, read_json
from pitchssl.training.logs import reported_to_wandb, wandb_run
from pitchssl.training.settings import AFTER_PITCH_KEYS
from pitchssl.workflow import train
from pitchssl.workflow.fitting import fit

LOCAL_RANDOM_TRIALS = 20
AGENT_COMMAND = ("${env}", "${interpreter}", "-m", "${program}", "trial", "${args_no_hyphens}")


def trial(study: Study, instrument: str) -> RunFolder:
    """Trials that differ only in what comes after the pitch stage share one."""
    study.require_one_process()
    if "WANDB_SWEEP_ID" in os.environ and study.config.wandb.mode == "disabled":
        study = study.with_overrides(
            f"wandb.mode={'offline' if os.environ.get('WANDB_MODE') == 'offline' else 'online'}"
        )
    files = study.corpus.train_files(instrument)
    run = study.run(instrument, files)
    pitch_overrides = (override for override in study.overrides if not override.startswith(AFTER_PITCH_KEYS))
    shared = replace(study, overrides=(*pitch_overrides, "wandb.mode=disabled"))
    source = shared.run(instrument, files)
    with reported_to_wandb():
        try:
            fit(files, source, shared.config, shared=True)
        except BaseException:
            if study.config.wandb.mode != "disabled" and source.record_file.exists():
                wandb_run(source, study.config)  # so that the failure is on record, with its curves
            raise
    pitch_from = None if source.path == run.path else lender(source)
    return train(files, run.path, study.config, report=study.report, pitch_from=pitch_from)


def sweep_locally(study: Study, instrument: str, file: Path, count: int | None) -> Table:
    sweep = _read(file)
    metric = sweep["metric"]["name"].removeprefix("validation/")
    if metric not in METRICS:
        raise ConfigError(f"{file}: the metric must be validation/ and one of {', '.join(METRICS)}")
    study, rows = replace(study, report=False), {}
    for settings in points(sweep, count):
        overrides = as_overrides({key: value for key, value in settings.items() if key != "instrument"})
        rows[" ".join(overrides)] = Row(" ".join(overrides), study.with_overrides(*overrides), instrument)
    results = results_of(list(rows.values()), [None], _validated)
    sign = -1 if sweep["metric"].get("goal") == "maximize" else 1
    ranked = sorted(results, key=lambda name: [sign * one for one in results[name].values(metric)] or [math.inf])
    scored_on = ", ".join(Path(one).name for one in study.config.data.validation) or "generated rooms"
    made = study.caption.replace(f", seed {study.config.seed}", "") if "seed" in sweep["parameters"] else study.caption
    caption = f"{file.name} on {instrument} of {study.corpus.describe('train')}, scored on {scored_on}; {made}."
    stem = study.folder / f"{instrument_key(instrument)}-seed{study.config.seed}-sweep-{file.stem}"
    return published({name: results[name] for name in ranked}, [metric], caption, stem, "settings")


def _validated(study: Study, instrument: str, pitch_from: RunFolder | None) -> tuple[RunFolder, Scores]:
    run = trial(study, instrument)  # it finds a shared pitch stage by itself, as an agent's must
    return run, read_json(run.scores_file)["validation"]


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
    sweep = read_yaml(file)
    for key in {"method", "metric", "parameters"} - sweep.keys():
        raise ConfigError(f"{file}: a sweep file needs `{key}`")
    return sweep
