import os
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path
from typing import Any

from pitchssl.cli.console import progress, report_error
from pitchssl.tracking.midi import BEATS_PER_MINUTE, check_tempo
from pitchssl.tracking.options import NoteOptions, Options
from pitchssl.tracking.outputs import SUFFIXES, output_stems, parse_formats, write_track
from pitchssl.tracking.tracker import load_model

NOTE_FORMATS = {"notes", "mid"}


def run(args: Namespace) -> int:
    formats = parse_formats(args.format or ["npz" if args.activations else "csv"])
    options = {field.name: getattr(args, field.name) for field in fields(Options)}
    Options(**options)
    of_notes = {one.name: value for one in fields(NoteOptions) if (value := getattr(args, one.name, None)) is not None}
    transpose, tempo = NoteOptions(**of_notes).transpose, getattr(args, "tempo", None)
    _check_formats(formats, args.activations, of_notes, tempo)
    if "-" in args.audio:
        from pitchssl.cli.pipe import track_pipe

        track_pipe(args, formats, options, of_notes)
        return 0
    if "png" in formats:
        from pitchssl.report.figures import draw_track
    left_out: list[str] = []
    stems, problems = output_stems(args.audio, args.out, left_out.append)
    for problem in problems:
        report_error(problem)
    targets = {file: [Path(f"{stem}{SUFFIXES[name]}") for name in formats] for file, stem in stems.items()}
    files = [file for file in targets if not (args.skip_existing and all(map(Path.exists, targets[file])))]
    tracker = load_model(args.model, args.device)
    tracker.engine()  # once, and not in every thread

    tunings: dict[Path, str] = {}

    def process(file: Path) -> bool:
        try:
            track = tracker.predict_file(file, channel=args.channel, **options)
            notes = track.notes(**of_notes) if NOTE_FORMATS & set(formats) else None
            for target in targets[file]:
                if target.suffix == ".png":
                    draw_track(track, target, file, args.channel)
                else:
                    write_track(track, target, notes, tempo or BEATS_PER_MINUTE, transpose)
            if notes and "tuning" not in of_notes:
                tunings[file] = f"{file}: {len(notes)} notes, A4 = {notes.tuning:.1f} Hz (estimated)"
        except (OSError, ValueError) as error:
            report_error(error)
            return False
        return True

    files.sort(key=lambda file: -os.path.getsize(file) if file.exists() else 0)
    with ThreadPoolExecutor(args.threads or _cores()) as pool:
        try:
            done = sum(progress(pool.map(process, files), len(files)))
        finally:
            pool.shutdown(cancel_futures=True)
    counts = {"tracked": done, "skipped": len(targets) - len(files), "failed": len(files) - done + len(problems)}
    where = targets[files[0]][0] if done == len(targets) == 1 else args.out or "beside the audio"
    summary = ", ".join(f"{count} {word}" for word, count in counts.items() if count) + (f": {where}" if done else "")
    print(*sorted(tunings.values()), summary, *left_out, sep="\n")
    return int(counts["failed"] > 0)


def _check_formats(formats: list[str], activations: bool, of_notes: dict[str, Any], tempo: float | None) -> None:
    """An option that would change nothing is refused."""
    if activations and "npz" not in formats:
        raise ValueError("--activations are written to the npz file; add npz to --format")
    for name in of_notes if NOTE_FORMATS.isdisjoint(formats) else ():
        raise ValueError(f"--{name.replace('_', '-')} is for notes; add notes or mid to --format")
    if tempo is not None:
        check_tempo(tempo)
        if "mid" not in formats:
            raise ValueError("--tempo is for the MIDI file; add mid to --format")


def _cores() -> int:
    """Those that a job's scheduler, or OMP_NUM_THREADS, has left to this process."""
    if (chosen := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
