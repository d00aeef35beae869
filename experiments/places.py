"""Train a model for each place, and score it beside another model. Finished runs are reused.

PLACES holds train/CONDITION/GROUP without labels, and test/CONDITION/GROUP with them.
"""

import argparse
import sys
from pathlib import Path

from pitchssl.cli import parse, positive, run_reporting_errors
from pitchssl.config.loading import load_config
from pitchssl.studies.compare import Row, caption_of, published, results_of
from pitchssl.studies.study import Study
from pitchssl.training.corpora import PlainCorpus

METRICS = ("pitch_F1", "RPA", "F1", "cents", "ECE")


class Places(PlainCorpus):
    def __init__(self, root: Path, most_files: int | None) -> None:
        super().__init__(root)
        self.most_files = most_files
        self.name += f"-first-{most_files}-files" if most_files else ""

    def train_files(self, instrument: str) -> list[Path]:
        return super().train_files(instrument)[: self.most_files]


def compare(args: argparse.Namespace) -> None:
    corpus, before = Places(args.places, args.files), Path(args.against or "bundled")
    recipe = load_config(args.recipe, args.config, args.overrides).recipe
    study = Study(corpus, corpus, args.runs, recipe, args.config, tuple(args.overrides), report=False)
    places = args.only or sorted(f"{one.parent.name}/{one.name}" for one in args.places.glob("train/*/*/"))
    if not places:
        raise ValueError(f"{args.places}: holds no train/CONDITION/GROUP")
    rows = []
    for place in places:
        rows += [Row(f"{place}, {before.name}", study, place, str(before)), Row(place, study, place)]
    caption = caption_of(study, f"The {study.config.recipe} recipe", args.seeds)
    print(published(results_of(rows, args.seeds), METRICS, caption, study.folder / "places", "place").markdown())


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
