"""EM on against EM off over three seeds, beside plain gates on level and the model that the recipe starts from.

Takes the options of `python -m pitchssl.studies`; `--instrument` may list several, with commas.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from pitchssl import Track, Tracker, load_model
from pitchssl.audio.checks import Channel
from pitchssl.audio.loudness import usual_db
from pitchssl.cli import parse, run_reporting_errors
from pitchssl.evaluation.scoring import evaluate
from pitchssl.studies.__main__ import build_parser, study_of
from pitchssl.studies.compare import Result, Row, caption_of, published, results_of
from pitchssl.training.corpora import INSTRUMENTS

METRICS = ("RPA", "F1", "pitch_F1", "OA")
GATES_DB = (10, 15, 20, 30)


def gated(model: Tracker, under_db: float, file: Path, channel: Channel = None) -> Track:
    """The model's pitch, voiced wherever the level is within `under_db` of the file's usual one."""
    track = model.predict_file(file, channel=channel)
    voiced = track.level > usual_db(track.level) - under_db
    return replace(track, voiced=voiced, confidence=voiced.astype(float))


def main() -> None:
    args = parse(build_parser(), ["train", *sys.argv[1:]])
    study, results = study_of(args), dict[str, Result]()
    for one in args.instrument.split(",") if args.instrument else INSTRUMENTS:
        rows = [Row(f"{one}, bundled", study, one, "bundled")] if study.config.init == "bundled" else []
        rows += [Row(f"{one}, EM {em}", study.with_overrides(f"em.enabled={em == 'on'}"), one) for em in ("off", "on")]
        results |= results_of(rows, args.seeds)
        models, files = (
            [load_model(run.path) for run in results[f"{one}, EM off"].runs],
            study.test_corpus.test_files(one),
        )
        for db in GATES_DB:
            scores = [evaluate(partial(gated, model, db), files, channel=study.config.data.channel) for model in models]
            results[f"{one}, EM off, gate at {db} dB"] = Result([scored.pooled for scored in scores])
    caption = caption_of(study, f"The {study.config.recipe} recipe", args.seeds)
    stem = study.folder / f"ablation-on-{study.test_corpus.name}"
    print(published(results, METRICS, caption, stem, "model").markdown())


if __name__ == "__main__":
    sys.exit(run_reporting_errors(main))
