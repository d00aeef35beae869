"""The command that tracks files."""

import os
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from pitchssl.audio.grid import hz_to_midi
from pitchssl.audio.reading import AudioFile
from pitchssl.cli.console import report_error
from pitchssl.cli.outputs import Outputs
from pitchssl.cli.pipe import track_pipe
from pitchssl.evaluation.tracks import corrected, read_correction
from pitchssl.tracker import load_model
from pitchssl.tracking.finishing import with_rests_as
from pitchssl.tracking.formats import write_frames
from pitchssl.tracking.midi import BEATS_PER_MINUTE, check_tempo
from pitchssl.tracking.notes import shared_tuning
from pitchssl.tracking.options import NoteOptions, Options
from pitchssl.tracking.outputs import output_path, output_stems, parse_formats
from pitchssl.tracking.review import Stretch, doubtful_stretches, review_csv
from pitchssl.tracking.track import Track
from pitchssl.tracking.tuning import STANDARD_HZ, naming_offset

NOTE_FORMATS = {"notes", "mid"}

Result = TypeVar("Result")


def predict(args: Namespace) -> int:
    formats = parse_formats(args.format or ["npz" if args.activations else "csv"])
    options = {field.name: getattr(args, field.name) for field in fields(Options)}
    Options(**options)
    of_notes = {one.name: value for one in fields(NoteOptions) if (value := getattr(args, one.name, None)) is not None}
    NoteOptions(**of_notes | {"tuning": None} if of_notes.get("tuning") == "shared" else of_notes)
    _check_formats(args, formats, of_notes)
    if "-" in args.audio:
        track_pipe(args, formats, options, of_notes)
        return 0
    return Folder(args, formats, options, of_notes).run()


class Folder:
    """Tracks the files side by side. One that fails is named, and the others are done."""

    def __init__(self, args: Namespace, formats: list[str], options: dict[str, Any], of_notes: dict[str, Any]) -> None:
        self.args = args
        self.formats = formats
        self.options = options
        self.of_notes = of_notes
        self.left_out: list[str] = []
        stems, self.problems = output_stems(args.audio, args.out, self.left_out.append)
        self.targets = {file: [output_path(file, stem, name) for name in formats] for file, stem in stems.items()}
        if args.f0 and len(stems) > 1:
            raise ValueError(f"--f0 is the track of one recording, but {len(stems)} were given")
        if args.hop_length and "npy" in formats:
            _check_one_rate(list(stems))
        paths = [target for targets in self.targets.values() for target in targets]
        self.outputs = Outputs([*paths, args.review], [*stems, args.f0, args.model], args.overwrite)
        self.corrections = {file: read_correction(args.f0, file) for file in stems if args.f0}
        self.tracker = load_model(args.model, args.device)
        self.tracker.engine()  # once, and not in every thread
        self.remarks: dict[Path, str] = {}
        self.stretches: dict[str, list[Stretch]] = {}

    def run(self) -> int:
        args, files = self.args, list(self.targets)
        for problem in self.problems:
            report_error(problem)
        # A correction, or another file's notes, changes a result whose recording is as it was.
        may_skip = args.skip_existing and not args.f0 and args.tuning != "shared"
        fresh = {file for file in files if may_skip and self._is_up_to_date(file)}
        if args.tuning == "shared":
            files = self._share_tuning(files)
        due = [file for file in files if args.review or file not in fresh]  # a review covers the skipped ones too
        done = self._each(lambda file: self._process(file, writes=file not in fresh), due).keys() - fresh
        if args.review:
            review = review_csv(dict(sorted(self.stretches.items())))
            self.outputs.write(args.review, review.encode(errors="backslashreplace"))
        failed = len(self.targets) - len(done) - len(fresh) + len(self.problems)
        counts = {"tracked": len(done), "skipped": len(fresh), "failed": failed, "not written": len(self.outputs.kept)}
        summary = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
        if done and not self.outputs.kept:
            summary += f": {self.targets[due[0]][0] if len(self.targets) == 1 else args.out or 'beside the audio'}"
        print(*sorted(self.remarks.values()), summary, *self.left_out, sep="\n")
        return self.outputs.status or failed > 0

    def _share_tuning(self, files: list[Path]) -> list[Path]:
        """Returns the files that could be tracked."""
        del self.of_notes["tuning"]
        notes = self._each(lambda file: self._track(file).notes(**self.of_notes), files)
        a4_hz = shared_tuning(notes.values())
        self.of_notes["tuning"] = a4_hz if naming_offset(hz_to_midi(a4_hz).item() - 69) else STANDARD_HZ
        print(f"A4 = {a4_hz:.1f} Hz for all files")
        return list(notes)

    def _is_up_to_date(self, file: Path) -> bool:
        try:
            return all(target.stat().st_mtime_ns >= file.stat().st_mtime_ns for target in self.targets[file])
        except OSError:
            return False

    def _track(self, file: Path) -> Track:
        if file not in self.corrections:
            return self.tracker.predict_file(file, channel=self.args.channel, **self.options)
        options: dict[str, Any] = self.options | {"unvoiced": None}
        track = self.tracker.predict_file(file, channel=self.args.channel, **options)
        return with_rests_as(corrected(track, self.corrections[file], self.args.f0), self.args.unvoiced)

    def _process(self, file: Path, writes: bool) -> None:
        args, track = self.args, self._track(file)
        if args.review:
            self.stretches[str(file)] = doubtful_stretches(track)
        if not writes:
            return
        notes = track.notes(**self.of_notes) if NOTE_FORMATS & set(self.formats) else None
        for name, target in zip(self.formats, self.targets[file], strict=True):
            if notes is not None and name in NOTE_FORMATS:
                self.outputs.write(target, notes.file_bytes(target, args.tempo or BEATS_PER_MINUTE))
            elif name == "png":
                from pitchssl.evaluation.figures import track_png

                self.outputs.write(target, track_png(track, file, args.channel))
            else:
                with self.outputs.writing(target) as scratch:
                    write_frames(track, scratch, args.certainty)
        if not track.voiced.any():
            self.remarks[file] = f"{file}: no frame is voiced" + ", so all are 0 Hz" * (args.unvoiced == "interpolate")
        elif notes and "tuning" not in self.of_notes:
            self.remarks[file] = f"{file}: {len(notes)} notes, A4 = {notes.tuning:.1f} Hz (estimated)"

    def _each(self, work: Callable[[Path], Result], files: list[Path]) -> dict[Path, Result]:
        """The results of those that did not fail. The largest files go first, so that the threads end together."""

        def attempt(file: Path) -> dict[Path, Result]:
            try:
                return {file: work(file)}
            except (OSError, ValueError) as error:
                report_error(error)
                return {}

        files = sorted(files, key=lambda file: -os.path.getsize(file) if file.exists() else 0)
        with ThreadPoolExecutor(self.args.threads or _cores()) as pool:
            try:
                results = tqdm(pool.map(attempt, files), total=len(files), leave=False, disable=len(files) < 2 or None)
                return dict(item for one in results for item in one.items())
            finally:
                pool.shutdown(cancel_futures=True)


def _check_formats(args: Namespace, formats: list[str], of_notes: dict[str, Any]) -> None:
    """An option that would change nothing is refused."""
    if args.activations and "npz" not in formats:
        raise ValueError("--activations are written to the npz file; add npz to --format")
    if args.certainty and {"csv", "npz"}.isdisjoint(formats):
        raise ValueError("--certainty is a column of the track; add csv to --format")
    for name in of_notes if NOTE_FORMATS.isdisjoint(formats) else ():
        raise ValueError(f"--{name.replace('_', '-')} is for notes; add notes or mid to --format")
    if args.tempo is not None:
        check_tempo(args.tempo)
        if "mid" not in formats:
            raise ValueError("--tempo is for the MIDI file; add mid to --format")
    if args.live and "-" not in args.audio:
        raise ValueError("--live is for a pipe, which is given as -")
    check_f0_alone(args)


def _check_one_rate(files: list[Path]) -> None:
    """An npy file holds no times, so those of one command must share a frame rate."""
    rates = {}
    for file in files:
        with suppress(OSError, ValueError), AudioFile(file) as audio:  # a broken file is named when its turn comes
            rates[audio.sample_rate] = f"{file} has {audio.sample_rate} Hz"
    if len(rates) > 1:
        raise ValueError(
            f"--hop-length counts each file's own samples, but {' and '.join(rates.values())}; use --frame-rate"
        )


def check_f0_alone(args: Namespace) -> None:
    given = {name: getattr(args, name, None) for name in ("fmin", "fmax", "viterbi", "gate", "review")}
    for name, value in (given | {"threshold": args.threshold != 0.5}).items():
        if args.f0 and value:
            raise ValueError(f"--f0 gives the pitch and voicing, so --{name} would change nothing")


def _cores() -> int:
    """Those that a job's scheduler, or OMP_NUM_THREADS, has left to this process."""
    if (chosen := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
