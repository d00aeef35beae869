"""`pitchssl predict -`: from standard input to standard output."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from pitchssl.audio.reading import AudioFile
from pitchssl.tracker import Tracker, load_model
from pitchssl.tracking.formats import csv_lines, notes_csv
from pitchssl.tracking.midi import BEATS_PER_MINUTE, midi_bytes
from pitchssl.tracking.notes import Notes
from pitchssl.tracking.options import Options
from pitchssl.tracking.stream import Stream
from pitchssl.tracking.track import Track


def track_pipe(args: Namespace, formats: list[str], options: dict[str, Any], of_notes: dict[str, Any]) -> None:
    if len(args.audio) > 1 or args.out or args.skip_existing or args.review or args.f0 or args.tuning == "shared":
        raise ValueError(
            "- reads one pipe and writes to standard output; it takes no other audio, nor options for files"
        )
    if formats not in (["csv"], ["notes"], ["mid"]):
        raise ValueError("standard output takes one format: csv, notes or mid")
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("- reads audio from a pipe, as in: ffmpeg -i film.mkv -f wav - | pitchssl predict -")
    if args.live and (args.viterbi or args.unvoiced == "interpolate" or formats == ["mid"]):
        raise ValueError(
            "--viterbi, --unvoiced interpolate and --format mid need the whole recording; leave --live out"
        )
    notes = (_live if args.live else _whole)(load_model(args.model, args.device), args, formats[0], options, of_notes)
    if formats != ["csv"] and "tuning" not in of_notes:
        print(f"A4 = {notes.tuning:.1f} Hz (estimated)", file=sys.stderr)


def _whole(tracker: Tracker, args: Namespace, kind: str, options: dict[str, Any], of_notes: dict[str, Any]) -> Notes:
    print("Waiting for the end of the audio, to hear it whole. --live gives rows as it comes in.", file=sys.stderr)
    track = tracker.predict_file(sys.stdin.buffer, channel=args.channel, **options)
    if not track.voiced.any():
        print("no frame is voiced", file=sys.stderr)
    if kind == "csv":
        sys.stdout.buffer.writelines(csv_lines(track, certainty=args.certainty))
        return Notes()
    notes, tempo = track.notes(**of_notes), args.tempo or BEATS_PER_MINUTE
    sys.stdout.buffer.write(midi_bytes(track, notes, tempo, notes.transpose) if kind == "mid" else notes_csv(notes))
    return notes


def _live(tracker: Tracker, args: Namespace, kind: str, options: dict[str, Any], of_notes: dict[str, Any]) -> Notes:
    file = AudioFile(sys.stdin.buffer, args.channel, is_live=True)
    grid = {name: options.pop(name) for name in ("hop_length", "frame_rate", "viterbi")}
    stream = tracker.stream(file.sample_rate, **options, **of_notes)
    stream.frame_rate = Options(**grid).frames_per_second(file.sample_rate)
    for index, part in enumerate(_parts(stream, file)):
        if kind == "notes" or index % 1000 == 0:  # or they would pile up
            notes = stream.notes()
        rows = [notes_csv(notes, index == 0)] if kind == "notes" else csv_lines(part, index == 0, args.certainty)
        sys.stdout.buffer.writelines(rows)
        sys.stdout.buffer.flush()
    return notes


def _parts(stream: Stream, file: AudioFile) -> Iterator[Track]:
    yield from map(stream.push, file.blocks())
    yield stream.flush()
