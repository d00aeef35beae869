"""Builds the bundled model from generated scenes, with real soloists in them if their audio is given.

`bundled-3` labels the recordings. The same command resumes.
"""

import argparse
from pathlib import Path

from experiments.bundled.first_pass import first_pass
from experiments.bundled.recordings import Library
from experiments.bundled.second_pass import add_second_pass
from pitchssl import load_model
from pitchssl.audio.finding import find_audio
from pitchssl.networks.storing import load_networks, save_model
from pitchssl.tracking.file import BUNDLED, BUNDLED_3
from pitchssl.training.trainers import training

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=BUNDLED)
parser.add_argument("--work", type=Path, default="runs/bundled", help="for the checkpoints, scenes and logs")
parser.add_argument("--talkers", nargs="+", default=[], help="dry speech, one talker a file")
parser.add_argument("--players", nargs="+", default=[], help="dry notes, one instrument or singer a file")
parser.add_argument("--noises", nargs="+", default=[], help="recorded noise")
parser.add_argument("--soundfont", type=Path, help="a General MIDI SoundFont, for FluidSynth to play")
parser.add_argument("--seed", type=int, default=2000)
parser.add_argument("--keep-first-pass", action="store_true", help="train only the second")
parser.add_argument("--random", action="store_true", help="start the first pass from random weights")
parser.add_argument("--rounds", type=int, default=1, help="of the first pass")
parser.add_argument("--epochs", type=int, default=10, help="in each round")
parser.add_argument("--scenes", type=int, default=1248, help="in each epoch")
parser.add_argument("--shards", type=int, default=100, help="of 38 minutes of puzzles, for the second pass")
parser.add_argument("--second-epochs", type=int, default=6)
args = parser.parse_args()

if not (args.talkers and args.players and args.noises and args.soundfont):
    print("Without all the recordings, this differs from the shipped model: see docs/training.md.")
talkers, players, noises = map(find_audio, (args.talkers, args.players, args.noises))
library = Library.of(talkers, players, load_model(BUNDLED_3), noises, args.soundfont)
first = None if args.random else BUNDLED_3
name = f"{first.stem if first else 'random'}-{args.rounds}x{args.epochs}x{args.scenes}"
work = args.work / f"{'kept' if args.keep_first_pass else name}-{library.digest}-seed{args.seed}"
with training():
    if args.keep_first_pass:
        networks = load_networks(BUNDLED)
    else:
        networks = first_pass(library, work, args.epochs, args.scenes, args.seed, args.rounds, first)
    add_second_pass(networks, library, work, args.shards, args.second_epochs, args.seed)
save_model(networks, args.out)
