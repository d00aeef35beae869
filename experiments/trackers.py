"""Every tracker of the benchmark behind one call: 16 kHz audio -> time, Hz, confidence, voiced."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pitchssl.studies.baselines import BASELINES, Columns, Predict

RATE = 16_000
Push = Callable[[np.ndarray], object]


def ours(viterbi: bool = False) -> Predict:
    import pitchssl

    model = pitchssl.load_model()

    def predict(audio: np.ndarray) -> Columns:
        track = model.predict(audio, RATE, viterbi=viterbi)
        return track.time, track.frequency, track.confidence, track.voiced

    return predict


def ours_low_latency() -> Predict:
    import pitchssl

    model = pitchssl.load_model()

    def predict(audio: np.ndarray) -> Columns:
        stream = model.stream(RATE, low_latency=True)
        parts = [stream.push(audio), stream.flush()]
        return tuple(
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("time", "frequency", "confidence", "voiced")
        )

    return predict


def ours_live() -> Push:
    import pitchssl

    return pitchssl.load_model().stream(RATE, low_latency=True).push


def swift_live() -> Push:
    from swift_f0 import SwiftF0

    return partial(SwiftF0(threads=1).stream().push, sample_rate=RATE)


LIVE: dict[str, Callable[[], Push]] = {"pitchssl": ours_live, "SwiftF0": swift_live}
TRACKERS: dict[str, Callable[[], Predict]] = {
    "pitchssl": ours,
    "pitchssl-viterbi": partial(ours, viterbi=True),
    "pitchssl-low-latency": ours_low_latency,
    **BASELINES,
}
