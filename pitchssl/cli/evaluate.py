from argparse import Namespace
from dataclasses import asdict
from functools import partial

from pitchssl.audio.files import write_json
from pitchssl.cli.console import report_error
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.scoring import evaluate
from pitchssl.tracking.options import NoteKeywords, NoteOptions
from pitchssl.tracking.tracker import load_model


def run(args: Namespace) -> int:
    predict = partial(
        load_model(args.model, args.device).predict_file, fmin=args.fmin, fmax=args.fmax, viterbi=args.viterbi
    )
    left_out: list[str] = []
    notes: NoteKeywords = {} if args.shortest_note is None else {"shortest_note": args.shortest_note}
    NoteOptions(**notes)
    files = find_labelled(args.audio, left_out.append)
    evaluation = evaluate(predict, files, keep_going=True, channel=args.channel, notes=notes)
    print(evaluation.table(), *left_out, sep="\n")
    if args.json:
        write_json(args.json, asdict(evaluation))
    for error in evaluation.errors:
        report_error(error)
    return int(bool(evaluation.errors))
