"""The commands and their options."""

import argparse
from collections.abc import Callable
from pathlib import Path

from pitchssl.about import __version__
from pitchssl.cli import tracking as model_commands
from pitchssl.cli import training as run_commands
from pitchssl.cli.console import positive
from pitchssl.cli.predict import predict as run_predict


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("pitchssl", description="Pitch and voicing of one instrument or voice.")
    parser.add_argument("--version", action="version", version=f"pitchssl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(run: Callable[..., object], summary: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        own = commands.add_parser(run.__name__, help=summary, description=summary, parents=parents)
        own.set_defaults(run=run)
        return own

    audio, channel, model, tracking, notes, training, writing = (
        argparse.ArgumentParser(add_help=False) for _ in range(7)
    )
    writing.add_argument("--overwrite", action="store_true", help="replace files that exist with other contents")
    notes.add_argument(
        "--tuning",
        type=lambda text: text if text == "shared" else float(text),
        metavar="HZ|shared",
        help="A4, such as 415; or one estimate for all files (default: one for each)",
    )
    notes.add_argument("--transpose", type=int, metavar="N", help="semitones up to written pitch: 2 in B flat")
    notes.add_argument("--shortest-note", type=float, metavar="SECONDS", help="default: 0.05")
    channel.add_argument("--channel", metavar="N", help="left, right, or a number from 0 (default: mix them all)")
    audio.add_argument("audio", nargs="+", metavar="AUDIO", help="files, or folders to search")
    model.add_argument("--model", type=Path, help="a run folder or its model.pt (default: the bundled model)")
    tracking.add_argument("--fmin", type=float, metavar="HZ", help="the lowest pitch to search")
    tracking.add_argument("--fmax", type=float, metavar="HZ", help="the highest pitch to search")
    tracking.add_argument("--viterbi", action="store_true", help="smooth the pitch over time")
    tracking.add_argument("--threshold", type=float, default=0.5, metavar="P", help="of voicing (default: 0.5)")
    tracking.add_argument("--device", default="cpu", help="such as cuda (default: cpu)")
    training.add_argument("--out", type=Path, required=True, metavar="RUN", help="the run folder")
    training.add_argument(
        "--test", nargs="+", default=[], metavar="LABELLED", help="labelled audio to score at the end"
    )
    training.add_argument("--no-report", action="store_true", help="do not write RUN/report.html")

    predict = command(
        run_predict,
        "write pitch, voicing and notes; AUDIO - is a pipe",
        audio,
        channel,
        model,
        tracking,
        notes,
        writing,
    )
    predict.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: beside the audio)")
    predict.add_argument(
        "--format", action="append", metavar="csv,npz,npy,png,notes,mid", help="what to write (default: csv)"
    )
    predict.add_argument("--loudness", action="store_true", help="add A-weighted loudness in dB")
    predict.add_argument("--certainty", action="store_true", help="add the probability that the pitch is right")
    predict.add_argument("--review", type=Path, metavar="FILE.csv", help="list the doubtful stretches, the worst first")
    predict.add_argument("--f0", type=Path, metavar="FILE", help="a corrected track, in place of the model's")
    predict.add_argument("--hop-length", type=positive, metavar="N", help="in each file's own samples (default: 10 ms)")
    predict.add_argument("--frame-rate", type=float, metavar="N", help="frames a second, exact at any sample rate")
    predict.add_argument("--gate", type=float, metavar="DB", help="unvoiced under this level, in dBFS, such as -50")
    predict.add_argument(
        "--unvoiced", metavar="guess|zero|nan|interpolate", help="the frequency in rests (default: guess; zero in npy)"
    )
    predict.add_argument("--activations", action="store_true", help="add the probabilities over pitch bins to the npz")
    predict.add_argument("--tempo", type=float, metavar="BPM", help="of the MIDI file; no note moves (default: 120)")
    predict.add_argument("--skip-existing", action="store_true", help="skip files whose outputs are newer than they")
    predict.add_argument("--live", action="store_true", help="for a pipe: give rows as the audio comes in")
    predict.add_argument("--threads", type=positive, metavar="N", help="default: one for each core")

    train = command(
        run_commands.train, "train on unlabelled audio, or resume the run in --out", audio, channel, training
    )
    train.add_argument("--recipe", help="anchored (default), literal (the paper), pure or sieve")
    train.add_argument("--config", type=Path, metavar="FILE", help="YAML settings")
    train.add_argument("--validation", nargs="+", default=[], metavar="LABELLED", help="to score after each E-step")
    train.add_argument("overrides", nargs="*", default=[], metavar="key=value", help="see docs/configuration.md")

    refit = command(run_commands.refit, "fit voicing again with other settings, reusing a run's pitch stage", training)
    refit.add_argument("source", type=Path, metavar="SOURCE", help="the run to start from")
    refit.add_argument("overrides", nargs="*", default=[], metavar="key=value", help="such as voicing.threshold=0.7")

    evaluate = command(
        model_commands.evaluate,
        "score audio that has NAME.csv or NAME.notes beside it, or a data set",
        audio,
        channel,
        model,
        tracking,
        writing,
    )
    evaluate.add_argument(
        "--shortest-note", type=float, metavar="SECONDS", help="where notes are scored (default: 0.05)"
    )
    evaluate.add_argument("--json", type=Path, metavar="FILE", help="also write the scores here")

    resynth = command(
        model_commands.resynth,
        "play a track back through a fitted harmonic synthesiser",
        channel,
        model,
        tracking,
        writing,
    )
    resynth.add_argument("audio", type=Path, metavar="AUDIO", help="one file")
    resynth.add_argument("--out", type=Path, required=True, metavar="FILE.wav")
    resynth.add_argument("--f0", type=Path, metavar="FILE", help="a corrected track, in place of the model's")
    resynth.add_argument(
        "--steps", type=positive, default=100, metavar="N", help="of Adam, for each 10 s (default: 100)"
    )
    resynth.add_argument("--harmonics", type=positive, default=64, metavar="N", help="default: 64")

    report = command(run_commands.report, "write RUN/report.html again")
    report.add_argument("source", type=Path, metavar="RUN")
    report.add_argument("--test", nargs="+", default=[], metavar="LABELLED", help="labelled audio to score first")
    report.add_argument(
        "--passage",
        action="append",
        default=[],
        metavar="FILE:FROM-TO",
        help="instead, draw these seconds of a training file",
    )

    export = command(model_commands.export, "write a model as one ONNX file, or as a web page", model, writing)
    target = export.add_mutually_exclusive_group(required=True)
    target.add_argument("--out", type=Path, metavar="FILE.onnx")
    target.add_argument("--web", type=Path, metavar="DIR", help="a static page that tracks files and the microphone")
    export.add_argument("--onsets", action="store_true", help="add the probability of an onset as an output")
    export.add_argument("--certainty", action="store_true", help="add the certainty as an output, after any onsets")
    export.add_argument("--streaming", action="store_true", help="a graph for chunks, with explicit state")
    export.add_argument("--low-latency", action="store_true", help="look ahead by 100 ms at most")

    command(run_commands.demo, "generate a noisy room, train on it, and score a held-out take", writing).add_argument(
        "--out", type=Path, default=Path("runs/demo"), metavar="DIR", help="default: runs/demo"
    )
    return parser
