"""The commands that use a model: evaluate, resynth and export."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pitchssl.cli.console import report_error
from pitchssl.cli.outputs import Outputs
from pitchssl.cli.predict import check_f0_alone
from pitchssl.evaluation.layouts import all_label_files, find_labelled
from pitchssl.evaluation.tracks import corrected, read_correction
from pitchssl.tracker import load_model
from pitchssl.tracking.engines import CERTAINTY, ONSET
from pitchssl.tracking.options import NoteKeywords, NoteOptions


def evaluate(args: Namespace) -> int:
    from pitchssl.evaluation import scoring

    predict = _predictor(args)
    notes: NoteKeywords = {} if args.shortest_note is None else {"shortest_note": args.shortest_note}
    NoteOptions(**notes)
    left_out: list[str] = []
    files = find_labelled(args.audio, left_out.append)
    labels = (label for file in files for label in all_label_files(file))
    outputs = Outputs([args.json], [args.model, *files, *labels], args.overwrite)
    evaluation = scoring.evaluate(predict, files, keep_going=True, channel=args.channel, notes=notes)
    print(evaluation.table(), *left_out, sep="\n")
    if args.json:
        outputs.write(args.json, json.dumps(asdict(evaluation), indent=2).encode() + b"\n")
    for error in evaluation.errors:
        report_error(error)
    return outputs.status or bool(evaluation.errors)


def resynth(args: Namespace) -> int:
    from pitchssl.paper.synthesis.resynthesis import resynthesise_file

    _check_suffix(args.out, ".wav")
    check_f0_alone(args)
    outputs = Outputs([args.out], [args.audio, args.f0, args.model], args.overwrite)
    correction = args.f0 and read_correction(args.f0, args.audio)
    track = _predictor(args)(args.audio, channel=args.channel)
    if correction:
        track = corrected(track, correction, args.f0)
    if not track.voiced.any():
        print(f"{args.audio}: no frame is voiced, so the resynthesis is silent", file=sys.stderr)
    with outputs.writing(args.out) as scratch:
        resynthesise_file(args.audio, track, scratch, args.steps, args.harmonics, args.channel)
    if not outputs.kept:
        print(args.out)
    return outputs.status


def export(args: Namespace) -> int:
    from pitchssl.tracking.export import exported
    from pitchssl.tracking.web.site import site_files

    tracker, extras = load_model(args.model), [ONSET] * args.onsets + [CERTAINTY] * args.certainty
    if args.out:
        _check_suffix(args.out, ".onnx")
        files = {args.out: exported(tracker.graph(args.low_latency), args.streaming, extras)}
    elif args.streaming or args.low_latency or extras:
        raise ValueError(
            "--streaming, --low-latency, --onsets and --certainty are for --out; the page has its own graphs"
        )
    else:
        model = tracker.file.path.absolute()
        site = site_files(
            tracker.graph(), tracker.graph(True), model.parent.name if model.stem == "model" else model.stem
        )
        files = {args.web / name: content for name, content in site.items()}
    outputs = Outputs(files, [args.model], args.overwrite)
    for path, content in files.items():
        outputs.write(path, content)
    if not outputs.kept:
        print(args.out or f"{args.web} is ready for any web server. To try it, run `python -m http.server` in it.")
    return outputs.status


def _predictor(args: Namespace) -> Any:
    options = {name: getattr(args, name) for name in ("fmin", "fmax", "viterbi", "threshold")}
    return partial(load_model(args.model, args.device).predict_file, **options)


def _check_suffix(path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix:
        raise ValueError(f"{path}: the output's name must end in {suffix}")
