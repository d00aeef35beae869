from argparse import Namespace

from pitchssl.evaluation.report import write_report
from pitchssl.signal.audio import find_audio
from pitchssl.training.run_folder import RunFolder
from pitchssl.workflow import score_run


def run(args: Namespace) -> None:
    folder = RunFolder(args.run)
    if args.test:
        score_run(folder, find_audio(args.test))
    write_report(folder)
    print(folder.report_file)
