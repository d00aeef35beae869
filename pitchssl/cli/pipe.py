"""`pitchssl predict -`: from standard input to standard output, as the audio comes."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from pitchssl.audio.reading import AudioFile
from pitchssl.tracking.midi import BEATS_PER_MINUTE, midi_bytes
from pitchssl.tracking.options import Options
from pitchssl.tracking.outputs import csv_lines, notes_csv
from pitchssl.tracking.stream import Stream
from pitchssl.tracking.track import Track
from pitchssl.tracking.tracker import load_model


def track_pipe(args: Namespace, formats: list[str], options: dict[str, Any], of_notes: dict[str, Any]) -> None:
    if len(args.audio) > 1 or args.out or args.skip_existing or args.review or args.f0 or args.tuning == "shared":
        raise ValueError(
            "- reads one pipe and writes to standard output; it takes no other audio, nor options for files"
        )
    if formats not in (["csv"], ["notes"], ["mid"]):
        raise ValueError("standard output takes one format: csv, notes or mid")
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("- reads audio from a pipe, as in: ffmpeg -i film.mkv -f wav - | pitchssl predict -")
    tracker, out = load_model(args.model, args.device), sys.stdout.buffer
    if args.viterbi or args.unvoiced == "interpolate" or formats == ["mid"]:  # these need the whole recording
        track = tracker.predict_file(sys.stdin.buffer, channel=args.channel, **options)
        if formats == ["csv"]:
            out.writelines(csv_lines(track, certainty=args.certainty))
            if not track.voiced.any():
                print("no frame is voiced", file=sys.stderr)
            return
        notes = track.notes(**of_notes)
        tempo, transpose = args.tempo or BEATS_PER_MINUTE, args.transpose or 0
        out.write(midi_bytes(track, notes, tempo, transpose) if formats == ["mid"] else notes_csv(notes))
    else:
        file = AudioFile(sys.stdin.buffer, args.channel)
        grid = {name: options.pop(name) for name in ("hop_length", "frame_rate", "viterbi")}
        stream = tracker.stream(file.sample_rate, **options, **of_notes)
        stream.frame_rate = Options(**grid).frames_per_second(file.sample_rate)
        for index, part in enumerate(_parts(stream, file)):
            if formats == ["notes"] or index % 1000 == 0:  # or they would pile up
                notes = stream.notes()
            out.writelines(
                [notes_csv(notes, index == 0)] if formats == ["notes"] else csv_lines(part, index == 0, args.certainty)
            )
            out.flush()
    if formats != ["csv"] and "tuning" not in of_notes:
        print(f"A4 = {notes.tuning:.1f} Hz (estimated)", file=sys.stderr)


def _parts(stream: Stream, file: AudioFile) -> Iterator[Track]:
    yield from map(stream.push, file.blocks())
    yield stream.flush()
