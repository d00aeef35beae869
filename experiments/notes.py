"""Note F1 beside SwiftF0's: onsets within 50 ms and pitch within 50 cents, as the mean over files.

LABELLED holds audio with NAME.notes beside it, whose rows are start,end,hz. Or it is a General MIDI SoundFont, whose
instruments then play generated repeated notes, trills and runs.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from swift_f0 import SwiftF0, segment_notes

from experiments.bundled.soundfonts import played
from pitchssl import Note, load_model
from pitchssl.audio.finding import find_audio
from pitchssl.audio.grid import SAMPLE_RATE, midi_to_hz
from pitchssl.audio.reading import read_audio
from pitchssl.cli.console import run_reporting_errors
from pitchssl.evaluation.notes import read_notes, score_notes

Labelled = Iterator[tuple[np.ndarray, np.ndarray]]  # audio, and its notes


def recorded(folder: Path) -> Labelled:
    paths = [path for path in find_audio([folder]) if path.with_suffix(".notes").exists()]
    if not paths:
        raise ValueError(f"{folder}: holds no audio with NAME.notes beside it")
    return ((read_audio(path), read_notes(path.with_suffix(".notes"))) for path in paths)


def sampled(soundfont: Path) -> Labelled:
    figures = (one for _, some in played(np.random.default_rng(1), soundfont, count=8) for one in some)
    return ((one.audio, np.c_[one.starts, one.ends, midi_to_hz(one.keys)]) for one in figures if one.kind != "melody")


def compare(labelled: Path) -> None:
    model, peer, scores = load_model(), SwiftF0(), []
    for audio, reference in sampled(labelled) if labelled.suffix in (".sf2", ".sf3") else recorded(labelled):
        found = [Note(one.start, one.end, one.pitch_hz, 0, 0) for one in segment_notes(peer.detect(audio, SAMPLE_RATE))]
        both = (model.predict(audio, SAMPLE_RATE).notes(), found)
        scores.append([list(score_notes(reference, notes).values()) for notes in both])
    print(f"Note F1 on {len(scores)} takes, by onsets and with offsets too")
    for name, (by_onsets, with_offsets) in zip(("pitchssl", "SwiftF0"), np.mean(scores, axis=0), strict=True):
        print(f"{name:10}{by_onsets:6.1f}{with_offsets:6.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labelled", type=Path, metavar="LABELLED")
    sys.exit(run_reporting_errors(lambda: compare(parser.parse_args().labelled)))
