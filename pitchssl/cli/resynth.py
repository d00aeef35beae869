import sys
from argparse import Namespace

from pitchssl.audio.files import check_outputs
from pitchssl.cli.predict import check_f0_alone
from pitchssl.evaluation.tracks import corrected
from pitchssl.synthesis.fit import HARMONICS, STEPS
from pitchssl.synthesis.resynthesis import resynthesise_file
from pitchssl.tracking.tracker import load_model


def run(args: Namespace) -> None:
    if args.out.suffix.lower() != ".wav":
        raise ValueError(f"{args.out}: the output's name must end in .wav")
    check_outputs([args.out], [args.audio, args.f0, args.model])
    check_f0_alone(args)
    track = load_model(args.model, args.device).predict_file(
        args.audio, channel=args.channel, fmin=args.fmin, fmax=args.fmax, viterbi=args.viterbi, threshold=args.threshold
    )
    track = corrected(track, args.f0) if args.f0 else track
    if not track.voiced.any():
        print(f"{args.audio}: no frame is voiced, so the resynthesis is silent", file=sys.stderr)
    resynthesise_file(args.audio, track, args.out, args.steps or STEPS, args.harmonics or HARMONICS, args.channel)
    print(args.out)
