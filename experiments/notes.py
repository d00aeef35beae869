"""Note F1 beside SwiftF0's: onsets within 50 ms and pitch within 50 cents, as the mean over files.

LABELLED holds audio with NAME.notes beside it, whose rows are start,end,hz.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from swift_f0 import SwiftF0, segment_notes

from pitchssl import Note, load_model
from pitchssl.audio.finding import find_audio
from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.audio.reading import read_audio
from pitchssl.cli import run_reporting_errors
from pitchssl.evaluation.notes import read_notes, score_notes


def compare(labelled: Path) -> None:
    paths = [path for path in find_audio([labelled]) if path.with_suffix(".notes").exists()]
    if not paths:
        raise ValueError(f"{labelled}: holds no audio with NAME.notes beside it")
    model, peer, scores = load_model(), SwiftF0(), []
    for path in paths:
        found = segment_notes(peer.detect(read_audio(path), SAMPLE_RATE))
        both = (model.predict_file(path).notes(), [Note(one.start, one.end, one.pitch_hz, 0, 0) for one in found])
        scores.append([list(score_notes(read_notes(path.with_suffix(".notes")), notes).values()) for notes in both])
    print(f"Note F1 on {len(paths)} files, by onsets and with offsets too")
    for name, (by_onsets, with_offsets) in zip(("pitchssl", "SwiftF0"), np.mean(scores, axis=0), strict=True):
        print(f"{name:10}{by_onsets:6.1f}{with_offsets:6.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled", type=Path, metavar="LABELLED")
    sys.exit(run_reporting_errors(lambda: compare(parser.parse_args().labelled)))
