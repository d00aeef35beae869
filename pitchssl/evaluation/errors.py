"""What the pitch errors are, and whether they look like a fault of the labels."""

import numpy as np

from pitchssl.audio.grid import hz_to_midi
from pitchssl.evaluation.metrics import Scores
from pitchssl.tracking.track import Track

KINDS = ("share", "RPA", "octave_up", "octave_down", "other")
C0_CENTS = 1200 * np.log2(16.3516 / 10) - 50  # mir_eval counts cents from 10 Hz
LAGS_SECONDS = np.linspace(-2, 2, 201)
SAMPLED_FRAMES, LEAST_GAIN = 2000, 0.15


def by_register(aligned: np.ndarray) -> dict[str, Scores]:
    """For each octave of the labels and for all: its share of the voiced frames, and how they are tracked."""
    is_voiced = aligned[0] > 0
    cents, errors = aligned[1, is_voiced], (aligned[3] - aligned[1])[is_voiced]
    octaves = (cents - C0_CENTS) // 1200
    kinds = [np.abs(errors - interval) < 50 for interval in (0, 1200, -1200)]
    kinds.append(~np.any(kinds, axis=0))
    registers = {f"C{octave:.0f} to B{octave:.0f}": octaves == octave for octave in np.unique(octaves)}
    registers["all registers"] = np.ones(len(cents), bool)
    shares = {name: [one.mean(), *(kind[one].mean() for kind in kinds)] for name, one in registers.items() if one.any()}
    return {name: dict(zip(KINDS, (100 * np.array(row)).tolist(), strict=True)) for name, row in shares.items()}


def suspicions(time: np.ndarray, hz: np.ndarray, track: Track) -> list[str]:
    """A constant lag or octave between the labels and the track is more likely the labels' fault."""
    sample = np.flatnonzero(hz > 0)[:: 1 + np.count_nonzero(hz) // SAMPLED_FRAMES]
    if len(sample) == 0:
        return []
    heard = np.interp(time[sample] - LAGS_SECONDS[:, None], track.time, np.nan_to_num(track.frequency * track.voiced))
    errors = hz_to_midi(hz[sample]) - hz_to_midi(heard.clip(min=1))
    on_time = len(LAGS_SECONDS) // 2
    right = (np.abs(errors) < 0.5).mean(1)
    for octaves, words in {
        1: "an octave above",
        -1: "an octave below",
        2: "two octaves above",
        -2: "two octaves below",
    }.items():
        if (np.abs(errors[on_time] - 12 * octaves) < 0.5).mean() > 0.6:
            return [f"most labels lie {words} the track; are they written pitch?"]
    if right.max() > max(right[on_time] + LEAST_GAIN, 0.6):
        lag = np.median(LAGS_SECONDS[right == right.max()])
        return [f"the labels seem to be {abs(lag):.2f} s {'late' if lag > 0 else 'early'}; moved, they fit much better"]
    return []
