"""EM on against EM off over three seeds, beside the model that the recipe starts from.

Takes the options of `python -m pitchssl.studies`; `--instrument` may list several, with commas.
Finished runs are reused.
"""

import sys

from pitchssl.cli import parse, run_reporting_errors
from pitchssl.data.corpora import INSTRUMENTS
from pitchssl.evaluation.scoring import evaluate
from pitchssl.runs.provenance import Provenance
from pitchssl.studies.__main__ import build_parser, study_of
from pitchssl.studies.study import Study, remarks_on
from pitchssl.studies.tables import Table, spread
from pitchssl.tracking.tracker import load_model

SEEDS = (0, 1, 2)
METRICS = ("RPA", "F1", "OA", "pitch_F1")


def ablate(study: Study, instruments: list[str]) -> Table:
    rows, runs = [], {}
    for instrument in instruments:
        test = study.test_corpus.test_files(instrument)
        models = {"bundled": [None]} if study.config.init == "bundled" else {}
        for name, em in (("EM off", "false"), ("EM on", "true")):
            variants = [study.with_overrides(f"em.enabled={em}", f"seed={seed}") for seed in SEEDS]
            new = {f"{instrument}, {name}, seed {one.config.seed}": one.finished(instrument) for one in variants}
            models[name], runs = [run.path for run in new.values()], runs | new
        for name, paths in models.items():
            scores = [evaluate(load_model(path).predict_file, test).pooled for path in paths]
            rows.append([instrument, name, *(spread([row[metric] for row in scores]) for metric in METRICS)])
    caption = f"{study.config.recipe} recipe, trained on {study.corpus.describe('train')} and tested on the same "
    caption += f"instrument of {study.test_corpus.describe('test')}. Mean (lowest to highest) of {len(SEEDS)} seeds."
    caption += f" Made by {Provenance.of(study.config)}.{remarks_on(runs)}"
    return Table(caption, ["instrument", "model", *METRICS], rows)


def main() -> None:
    args = parse(build_parser(), ["train", *sys.argv[1:]])
    study = study_of(args)
    table = ablate(study, args.instrument.split(",") if args.instrument else list(INSTRUMENTS))
    table.write(study.folder / f"ablation-on-{study.test_corpus.name}")
    print(table.markdown())


if __name__ == "__main__":
    sys.exit(run_reporting_errors(main))
