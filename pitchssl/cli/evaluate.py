from argparse import Namespace
from dataclasses import asdict
from functools import partial

from pitchssl.audio.files import check_outputs, write_json
from pitchssl.audio.finding import check_is_no_recording
from pitchssl.cli.console import report_error
from pitchssl.evaluation.layouts import all_label_files, find_labelled
from pitchssl.evaluation.scoring import evaluate
from pitchssl.tracking.options import NoteKeywords, NoteOptions
from pitchssl.tracking.tracker import load_model


def run(args: Namespace) -> int:
    predict = partial(
        load_model(args.model, args.device).predict_file,
        fmin=args.fmin,
        fmax=args.fmax,
        viterbi=args.viterbi,
        threshold=args.threshold,
    )
    left_out: list[str] = []
    notes: NoteKeywords = {} if args.shortest_note is None else {"shortest_note": args.shortest_note}
    NoteOptions(**notes)
    files = find_labelled(args.audio, left_out.append)
    check_outputs([args.json], [args.model, *files, *(label for file in files for label in all_label_files(file))])
    check_is_no_recording(args.json)
    evaluation = evaluate(predict, files, keep_going=True, channel=args.channel, notes=notes)
    print(evaluation.table(), *left_out, sep="\n")
    if args.json:
        write_json(args.json, asdict(evaluation))
    for error in evaluation.errors:
        report_error(error)
    return int(bool(evaluation.errors))
