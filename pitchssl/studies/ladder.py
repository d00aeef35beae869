"""From `literal` through `pure` to `paper`, one departure a row. Each row keeps those above it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pitchssl.config.checks import ConfigError
from pitchssl.config.recipes import TO_PAPER, TO_PURE
from pitchssl.data.corpora import instrument_key
from pitchssl.report import figures
from pitchssl.report.verdict import what_went_wrong
from pitchssl.runs.errors import CollapseError
from pitchssl.runs.folder import RunFolder, read_json
from pitchssl.runs.settings import AFTER_PITCH_KEYS, differences
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table, spread
from pitchssl.workflow import score_run

METRICS = ("RPA", "RCA", "pitch_F1", "cents")


def rungs(study: Study) -> Iterator[tuple[str, Study]]:
    """The rows that are recipes go by those names, so that `make train` and the ladder share their runs."""
    recipe, settings = "literal", list[str]()
    yield "literal", replace(study, recipe=recipe)
    for goal, departures in (("pure", TO_PURE), ("paper", TO_PAPER)):
        for index, (name, keys) in enumerate(departures.items(), 1):
            settings += [f"{key}={_text(value)}" for key, value in keys.items()]
            if index == len(departures):
                name, recipe, settings = f"{name} = {goal}", goal, []
            yield f"+ {name}", replace(study, recipe=recipe, overrides=(*settings, *study.overrides))


def ladder(study: Study, instrument: str, seeds: Sequence[int]) -> Table:
    for key in study.config.given & {key for keys in (TO_PURE | TO_PAPER).values() for key in keys}:
        raise ConfigError(f"{key} is one of the ladder's own steps, and cannot be set for all of them")
    test, rows, scores = study.test_corpus.test_files(instrument), [], {}
    above: dict[int, RunFolder | None] = {}
    for name, rung in rungs(study):
        for seed in seeds:
            above[seed] = _run(rung.with_overrides(f"seed={seed}"), instrument, above.get(seed))
        runs = [run for run in above.values() if run]
        scores[name] = np.reshape([_scores(run, test) for run in runs], (-1, len(METRICS)))
        wrong = sum(bool(what_went_wrong(read_json(run.summary_file))) for run in runs)
        health = [
            f"{count} {what}" for what, count in (("went wrong", wrong), ("failed", len(seeds) - len(runs))) if count
        ]
        cells = [spread(column) if runs else "-" for column in scores[name].T]
        rows.append([name, *cells, ", ".join(health), "; ".join(sorted({str(run.made_by) for run in runs}))])
    settings = "".join(f", {key}={value}" for key, value in study.changes.items())
    source = (
        f"{instrument}, trained on {study.corpus.describe('train')} and tested on {study.test_corpus.describe('test')}"
    )
    of_seeds = f"seeds {', '.join(map(str, seeds))}"
    caption = f"{source}{settings}. Mean (lowest to highest) of {of_seeds}."
    table = Table(caption, ["step", "RPA", "RCA", "pitch F1", "cents", "runs", "made by"], rows)
    stem = study.folder / f"ladder-{instrument_key(instrument)}-on-{study.test_corpus.name}"
    table.write(stem)
    title = f"{source}{settings}.\nThe dots are {of_seeds}, and the line is their mean."
    figures.save(figures.ladder_figure(scores, table.header[1:4], title), Path(f"{stem}.png"))
    print(f"Wrote {stem}.csv, .md, .tex and .png")
    return table


def _run(study: Study, instrument: str, above: RunFolder | None) -> RunFolder | None:
    """A step that only begins after the pitch stage takes that from the row above."""
    shares_pitch = above and all(key.startswith(AFTER_PITCH_KEYS) for key in differences(above.config(), study.config))
    try:
        return study.finished(instrument, above if shares_pitch else None)
    except CollapseError as error:
        print(f"This run gives no model: {error}")
        return None


def _scores(run: RunFolder, test: list[Path]) -> list[float]:
    known = read_json(run.scores_file) if run.scores_file.exists() else {}
    if known.get("test_audio") != [str(file.absolute()) for file in test]:
        score_run(run, test)
    pooled = read_json(run.scores_file)["test"]["pooled"]
    return [np.nan if pooled[metric] is None else pooled[metric] for metric in METRICS]


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
