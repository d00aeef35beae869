from argparse import Namespace

from pitchssl.config.loading import load_config
from pitchssl.workflow import train


def run(args: Namespace) -> None:
    channel = [f"data.channel={args.channel}"] if args.channel else []
    config = load_config(args.recipe, args.config, [*args.overrides, *channel])
    config.data.validation = args.validation or config.data.validation
    train(args.audio, args.out, config, test=args.test, report=not args.no_report)
