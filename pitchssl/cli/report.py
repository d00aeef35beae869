from argparse import Namespace

from pitchssl.evaluation.layouts import find_labelled
from pitchssl.report.page import write_report
from pitchssl.report.passage import write_passage
from pitchssl.runs.folder import RunFolder
from pitchssl.workflow import score_run


def run(args: Namespace) -> None:
    folder = RunFolder(args.run)
    if args.passage:
        print(*(write_passage(folder, wanted) for wanted in args.passage), sep="\n")
        if not args.test:
            return
    if args.test:
        score_run(folder, find_labelled(args.test))
    write_report(folder)
    print(folder.report_file)
