"""The commands that make a run or look into one: train, refit, report and demo."""

from argparse import Namespace
from pathlib import Path

from pitchssl.audio.grid import FRAME_RATE
from pitchssl.cli.outputs import Outputs
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.tracker import load_model

DEMO_RUN = ["trainer.max_epochs=10", "data.frames_per_epoch=480", "anchors.scenes=60", "voicing.steps=150"]
PRACTICE_SECONDS, HELD_OUT_SECONDS = 120, 60


def train(args: Namespace) -> None:
    from pitchssl.config.loading import load_config

    channel = [f"data.channel={args.channel}"] if args.channel else []
    config = load_config(args.recipe, args.config, [*args.overrides, *channel])
    config.data.validation = args.validation or config.data.validation
    from pitchssl import workflow  # only now, so that a bad setting is named at once

    workflow.train(args.audio, args.out, config, test=args.test, report=not args.no_report)


def refit(args: Namespace) -> None:
    from pitchssl import workflow

    source = workflow.RunFolder(args.source)
    config = source.config(*args.overrides)
    workflow.train(source.audio_files(), args.out, config, test=args.test, report=not args.no_report, pitch_from=source)


def report(args: Namespace) -> None:
    from pitchssl import workflow
    from pitchssl.workflow.report.passage import write_passage

    run = workflow.RunFolder(args.source)
    for wanted in args.passage:
        print(write_passage(run, wanted))
    if args.test:
        workflow.score_run(run, find_labelled(args.test))
    if args.test or not args.passage:
        workflow.write_report(run)
        print(run.report_file)


def demo(args: Namespace) -> None:
    """Adapting, shown on a generated place that is hard for the bundled model."""
    from pitchssl import workflow
    from pitchssl.config.loading import load_config
    from pitchssl.evaluation.scoring import evaluate

    practice, held_out = args.out / "practice.wav", args.out / "held_out.wav"
    if not workflow.RunFolder(args.out / "run").has_begun or not all(map(Path.exists, (practice, held_out))):
        _generate(
            practice, held_out, args.overwrite
        )  # never again for a run that has begun: the players may have changed
    run = workflow.train([practice], args.out / "run", load_config(overrides=DEMO_RUN), test=[held_out])
    before = evaluate(load_model(run.start_file).predict_file, [held_out]).pooled["pitch_F1"]
    after = run.scores()["test"]["pooled"]["pitch_F1"]
    print(f"\nPitch F1 on the held-out take: {before:.1f} before adapting, and {after:.1f} after.")


def _generate(practice: Path, held_out: Path, overwrite: bool) -> None:
    from pitchssl.audio.reading import encode
    from pitchssl.scenes.generator import rehearsal
    from pitchssl.scenes.phrases import Acoustics

    print("Generating a bowed instrument, in a very noisy room where others play too")
    place = Acoustics(rt60_seconds=0.7, wet_db=0, noise_db=-3, bleed_db=-16)
    whole = rehearsal(seed=1, seconds=PRACTICE_SECONDS + HELD_OUT_SECONDS, place=place)
    take = whole.excerpt(PRACTICE_SECONDS * FRAME_RATE, HELD_OUT_SECONDS * FRAME_RATE)
    outputs = Outputs([], [], overwrite)
    outputs.write(practice, encode(whole.excerpt(0, PRACTICE_SECONDS * FRAME_RATE).audio))
    outputs.write(held_out, encode(take.audio))
    outputs.write(held_out.with_suffix(".csv"), take.labels_csv().encode())
    if outputs.kept:
        raise ValueError(f"{practice.parent}: holds other audio than the demo's; choose another folder")
