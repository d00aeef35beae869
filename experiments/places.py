"""Train a model for each place, and score it beside another model. Finished runs are reused.

PLACES holds train/CONDITION/GROUP without labels, and test/CONDITION/GROUP with them.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np

from pitchssl import load_model
from pitchssl.audio.files import write_json
from pitchssl.audio.finding import find_audio
from pitchssl.cli import parse, positive, run_reporting_errors
from pitchssl.config.loading import load_config
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.scoring import evaluate
from pitchssl.runs.provenance import Provenance
from pitchssl.studies.folders import folder_for
from pitchssl.studies.study import remarks_on
from pitchssl.studies.tables import Table

DIGITS = {"pitch F1 before": 2, "pitch F1": 2, "errors removed (%)": 0, "RPA before": 1, "RPA": 1, "voicing F1": 1}
DIGITS |= {"cents": 1, "ECE": 3, "seconds": 0, "peak MB": 0}


def trained(audio: list[Path], run: Path, words: list[str]) -> dict[str, float]:
    """What the whole command cost, in a process of its own."""
    cost_file, command = run / "cost.json", [sys.executable, "-m", "pitchssl", "train", *audio, "--out", run, *words]
    if not cost_file.exists():
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
        if status:
            raise ValueError(f"{run}: training failed")
        megabyte = 2**20 if sys.platform == "darwin" else 2**10
        write_json(cost_file, {"seconds": time.perf_counter() - start, "peak MB": usage.ru_maxrss / megabyte})
    return json.loads(cost_file.read_text())


def scored(run: Path, other: Path | None, test: Path) -> dict[str, float]:
    before, after = (evaluate(load_model(model).predict_file, find_labelled([test])).pooled for model in (other, run))
    return {
        **after,
        "pitch F1 before": before["pitch_F1"],
        "pitch F1": after["pitch_F1"],
        "errors removed (%)": 100 * (after["pitch_F1"] - before["pitch_F1"]) / (100 - before["pitch_F1"]),
        "RPA before": before["RPA"],
        "voicing F1": after["F1"],
    }


def compare(args: argparse.Namespace) -> None:
    config = load_config(args.recipe, args.config, args.overrides)
    words = [f"--recipe={config.recipe}", *([f"--config={args.config}"] if args.config else []), *args.overrides]
    settings = " ".join(words) + (f", the first {args.files} files" if args.files else "")
    folder = args.runs / args.places.name / f"{config.recipe}-{hashlib.sha256(settings.encode()).hexdigest()[:6]}"
    places = args.only or sorted(f"{one.parent.name}/{one.name}" for one in args.places.glob("train/*/*/"))
    if not places:
        raise ValueError(f"{args.places}: holds no train/CONDITION/GROUP")
    runs, rows = {}, {}
    for place, seed in product(places, args.seeds):
        audio, seeded = find_audio([args.places / "train" / place])[: args.files], [*args.overrides, f"seed={seed}"]
        runs[place, seed] = run = folder_for(
            folder / f"{place}-seed{seed}", load_config(args.recipe, args.config, seeded), audio
        )
        rows[place, seed] = trained(audio, run.path, [*words, f"seed={seed}", "trainer.enable_progress_bar=false"])
    for (place, seed), run in runs.items():  # only now, since a child's peak memory would count this process's
        rows[place, seed] |= scored(run.path, args.against, args.places / "test" / place)
    values = {f"{place}, seed {seed}": [row[name] for name in DIGITS] for (place, seed), row in rows.items()}
    values |= {one.__name__: one(list(values.values()), axis=0) for one in (np.mean, np.median)}
    cells = [[name, *map("{:.{}f}".format, row, DIGITS.values())] for name, row in values.items()]
    caption = f"{args.places.name}, {settings}; before is {args.against or 'bundled'}. Made by {Provenance.of(config)}."
    caption += remarks_on({f"{place}, seed {seed}": run for (place, seed), run in runs.items()})
    table = Table(caption, ["place", *DIGITS], cells)
    table.write(folder / "places")
    print(table.markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("places", type=Path, metavar="PLACES")
    parser.add_argument("--only", nargs="+", metavar="CONDITION/GROUP")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--files", type=positive, help="train on only so many files of each place")
    parser.add_argument("--against", type=Path, help="default: the bundled model")
    parser.add_argument("--runs", type=Path, default="runs")
    parser.add_argument("--recipe")
    parser.add_argument("--config", type=Path)
    parser.set_defaults(overrides=[])
    sys.exit(run_reporting_errors(lambda: compare(parse(parser, None))))
