"""How well `certainty` and the review find the wrong pitches among the frames that are rightly voiced."""

import argparse
from pathlib import Path

import numpy as np

from pitchssl import load_model
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.metrics import calibration_error
from pitchssl.tracking.review import doubtful_stretches

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("labelled", type=Path, metavar="LABELLED")
model, columns = load_model(), []
for file in find_labelled([parser.parse_args().labelled]):
    track = model.predict_file(file)
    hz, doubt = reference_of(file).on_frames(len(track)), np.zeros(len(track))
    for stretch_doubt, start, end in doubtful_stretches(track):
        doubt[(start <= track.time) & (track.time <= end)] = stretch_doubt
    is_wrong = np.abs(np.log2(track.frequency / hz.clip(min=1))) > 50 / 1200
    columns.append(np.stack([is_wrong, track.certainty, doubt])[:, track.voiced & (hz > 0)])
wrong, certainty, doubt = np.hstack(columns)
print(
    f"Wrong pitches: {wrong.mean():.1%}. Calibration error of certainty: {calibration_error(certainty, 1 - wrong):.3f}."
)
for name, order in (("the least certain tenth", certainty.argsort()), ("the review's first tenth", (-doubt).argsort())):
    print(f"In {name} of the frames: {wrong[order[: len(order) // 10]].sum() / wrong.sum():.0%} of them.")
