"""Adapting, shown on a generated place that is hard for the bundled model."""

from argparse import Namespace
from pathlib import Path

from pitchssl.audio.files import write_bytes, write_text
from pitchssl.audio.grid import FRAME_RATE
from pitchssl.audio.reading import encode
from pitchssl.config.loading import load_config
from pitchssl.evaluation.scoring import evaluate
from pitchssl.scenes.generator import rehearsal
from pitchssl.scenes.phrases import Acoustics
from pitchssl.tracking.tracker import load_model
from pitchssl.workflow import train

SHORT_RUN = ["trainer.max_epochs=10", "data.frames_per_epoch=480", "anchors.scenes=60", "voicing.steps=150"]
LOUD_ROOM = Acoustics(rt60_seconds=0.7, wet_db=0, noise_db=-3, bleed_db=-16)
PRACTICE_SECONDS, HELD_OUT_SECONDS = 120, 60


def run(args: Namespace) -> None:
    practice, held_out = args.out / "practice.wav", args.out / "held_out.wav"
    if not (args.out / "run" / "run.json").exists() or not all(map(Path.exists, (practice, held_out))):
        _generate(practice, held_out)  # never again for a run that has begun, as the players may have changed
    folder = train([practice], args.out / "run", load_config(overrides=SHORT_RUN), test=[held_out])
    before, after = (
        evaluate(load_model(model).predict_file, [held_out]).pooled["pitch_F1"]
        for model in (folder.start_file, folder.model_file)
    )
    print(f"\nPitch F1 on the held-out take: {before:.1f} before adapting, and {after:.1f} after.")


def _generate(practice: Path, held_out: Path) -> None:
    print("Generating a bowed instrument, in a very noisy room where others play too")
    whole = rehearsal(seed=1, seconds=PRACTICE_SECONDS + HELD_OUT_SECONDS, place=LOUD_ROOM)
    write_bytes(practice, encode(whole.excerpt(0, PRACTICE_SECONDS * FRAME_RATE).audio))
    take = whole.excerpt(PRACTICE_SECONDS * FRAME_RATE, HELD_OUT_SECONDS * FRAME_RATE)
    write_bytes(held_out, encode(take.audio))
    rows = (f"{frame / FRAME_RATE:.2f},{hz:.3f}\n" for frame, hz in enumerate(take.f0_hz))
    write_text(held_out.with_suffix(".csv"), "".join(rows))
