from argparse import Namespace
from pathlib import Path

from pitchssl.audio.files import check_outputs
from pitchssl.tracking.export import export_onnx
from pitchssl.tracking.tracker import load_model
from pitchssl.web.site import export_site


def run(args: Namespace) -> None:
    if args.web:
        _export_page(args)
        return
    if args.out.suffix.lower() != ".onnx":
        raise ValueError(f"{args.out}: the output's name must end in .onnx")
    check_outputs([args.out], [args.model])
    export_onnx(load_model(args.model), args.out, args.streaming, args.low_latency, args.onsets, args.certainty)
    print(args.out)


def _export_page(args: Namespace) -> None:
    if args.streaming or args.low_latency or args.onsets or args.certainty:
        raise ValueError(
            "--streaming, --low-latency, --onsets and --certainty are for --out; the page has its own graphs"
        )
    model = Path(args.model or "bundled").absolute()
    export_site(load_model(args.model), args.web, model.parent.name if model.name == "model.pt" else model.name)
    print(f"{args.web} is ready for any web server. To try it, run `python -m http.server` in it.")
