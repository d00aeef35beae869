"""Scores a model on a data set that mirdata knows: python examples/score_mirdata.py vocadito DATA_HOME [MODEL]

It needs `pip install mirdata`, and any data set whose tracks have an `audio_path`, and an `f0` or a `pitch`.
"""

import sys

import mir_eval
import mirdata
import numpy as np

import pitchssl

name, home, *model = sys.argv[1:]
tracker, scores = pitchssl.load_model(*model), []
for clip in mirdata.initialize(name, data_home=home).load_tracks().values():
    truth = clip.f0 if hasattr(clip, "f0") else clip.pitch
    track = tracker.predict_file(clip.audio_path)
    signed_hz = np.where(track.voiced, track.frequency, -track.frequency)  # so that RPA counts unvoiced guesses too
    scores.append(mir_eval.melody.evaluate(truth.times, truth.frequencies, track.time, signed_hz))
print(f"{name}, as the mean of {len(scores)} clips")
for metric in scores[0]:
    print(f"{metric}: {100 * np.mean([one[metric] for one in scores]):.1f}")
