"""EM on against EM off over three seeds, beside the model that the recipe starts from.

Takes the options of `python -m pitchssl.studies`; `--instrument` may list several, with commas.
"""

import sys

from pitchssl.cli import parse, run_reporting_errors
from pitchssl.data.corpora import INSTRUMENTS
from pitchssl.studies.__main__ import build_parser, study_of
from pitchssl.studies.compare import Row, caption_of, published, results_of

METRICS = ("RPA", "F1", "pitch_F1", "OA")


def main() -> None:
    args = parse(build_parser(), ["train", *sys.argv[1:]])
    study, rows = study_of(args), []
    for one in args.instrument.split(",") if args.instrument else INSTRUMENTS:
        rows += [Row(f"{one}, bundled", study, one, "bundled")] if study.config.init == "bundled" else []
        rows += [Row(f"{one}, EM {em}", study.with_overrides(f"em.enabled={em == 'on'}"), one) for em in ("off", "on")]
    caption = caption_of(study, f"The {study.config.recipe} recipe", args.seeds)
    stem = study.folder / f"ablation-on-{study.test_corpus.name}"
    print(published(results_of(rows, args.seeds), METRICS, caption, stem, "model").markdown())


if __name__ == "__main__":
    sys.exit(run_reporting_errors(main))
