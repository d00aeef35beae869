"""Rows and baselines, over seeds, as one table. The ladder, the ablation, places and sweeps are all such tables."""

from collections.abc import Sequence
from pathlib import Path

from pitchssl.config.reading import ConfigError
from pitchssl.config.recipes import TO_PURE, TO_SIEVE, Preset
from pitchssl.evaluation import figures
from pitchssl.evaluation.metrics import TITLES
from pitchssl.studies.rows import Row, read_rows
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import instrument_key
from pitchssl.training.errors import TrainingError
from pitchssl.training.settings import changes_to_recipe

METRICS = ("pitch_F1", "RPA", "F1", "RCA", "false_alarm", "OA", "cents", "ECE")
LADDER_METRICS = ("RPA", "RCA", "pitch_F1", "cents")
FOR_ALL_RUNGS = {"trainer.max_epochs", "data.frames_per_epoch", "voicing.steps"}
LANDINGS = ("flattened noise", "less invariance", "E-step noise", "frame vote", "fixed target")  # and the recipes

Lines = dict[str, tuple[Row, dict[str, list[Path]]]]  # by name, each with its test sets


def compare(study: Study, instruments: list[str], file: Path) -> Table:
    rows, lines = read_rows(study, file), Lines()
    tests = {instrument: study.tests([instrument]) for instrument in instruments}  # first, as some may be missing
    for instrument in instruments:
        prefix = f"{instrument}, " * (len(instruments) > 1)
        lines |= {prefix + name: (row.on(instrument), tests[instrument]) for name, row in rows.items()}
    kind = f"compare-{file.stem}-{instrument_key(' '.join(instruments))[:40]}"
    stem = study.home / study.table_name(kind, file.read_bytes(), instruments)
    return published(lines, METRICS, caption_of_rows(study, ", ".join(instruments)), stem)


def ladder(study: Study, instrument: str, every_step: bool = False) -> Table:
    """From `literal` through `pure` to `sieve`. Each row keeps the departures of those above it."""
    chosen = study.config.chosen()
    for key in chosen.keys() & {key for keys in (TO_PURE | TO_SIEVE).values() for key in keys} - FOR_ALL_RUNGS:
        raise ConfigError(f"{key} is one of the ladder's own steps, and cannot be set for all of them")
    settings: Preset = {"recipe": "literal"}
    rungs = {"literal": settings}
    for goal, departures in (("pure", TO_PURE), ("sieve", TO_SIEVE)):
        for name, keys in list(departures.items())[:-1]:
            settings = settings | {key: value for key, value in keys.items() if key not in chosen}
            if every_step or name in LANDINGS:
                rungs[f"+ {name}"] = settings
        settings = {"recipe": goal}  # by its name, so that `make train` and the ladder share their runs
        rungs[f"+ {list(departures)[-1]} = {goal}"] = settings
    tests = study.tests([instrument])
    lines = {name: (Row(study.with_settings(rung)).on(instrument), tests) for name, rung in rungs.items()}
    caption = caption_of_rows(study, instrument) + " A row has all our departures up to the one that it names."
    stem = study.home / study.table_name(f"ladder-{instrument_key(instrument)}", every_step)
    return published(lines, LADDER_METRICS, caption, stem)


def caption_of_rows(study: Study, what: str) -> str:
    return study.caption(what, names_recipe=bool(changes_to_recipe(study.config)))


def published(lines: Lines, metrics: Sequence[str], caption: str, stem: Path) -> Table:
    """Writes the table, and a plot of the first test set."""
    rows = [row for row, _ in lines.values()]
    if (failures := [one for row in rows for one in row.failures]) and not any(row.runs for row in rows):
        raise TrainingError(f"every run failed; the last said: {failures[-1]}")
    titles = [TITLES.get(metric, metric).replace("_", " ") for metric in metrics]
    cells, seeds = [], {}
    for name, (row, tests) in lines.items():
        spreads = [spread for files in tests.values() for spread in row.spreads(files, *metrics)]
        cells.append([name, *spreads, row.recipe, row.restarts, row.health])
        seeds[name] = row.scores(next(iter(tests.values())), *metrics[:3]).T
    columns = [f"{test} {title}" if len(tests) > 1 else title for test in tests for title in titles]
    table = Table(caption, ["row", *columns, "recipe", "restarts", "runs"], cells, details_of(rows))
    return table.write(stem, figures.ladder_figure(seeds, titles[:3], f"{caption} Each dot is a seed."))


def details_of(rows: list[Row]) -> dict[str, list[str]]:
    return {
        "made by": ["; ".join(sorted({str(run.made_by) for run in row.runs})) for row in rows],
        "folders": ["; ".join([*(str(run.path) for run in row.runs), *row.failures]) for row in rows],
    }
