"""Where labels lie: beside the audio, or where a public data set keeps them."""

import os
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from pitchssl.audio.finding import Tell, find_audio
from pitchssl.evaluation.tables import LabelError

LABEL_SUFFIXES = (".csv", ".tsv", ".txt", ".PitchTier", ".pv", ".f0")
NOTE_SUFFIXES = (".notes", ".notes.txt", ".notes.tsv")

# A pattern for the audio's name, and its labels' path from the audio's folder. Case does not matter.
LAYOUTS = (
    *((r"(.+)", rf"\1{suffix}") for suffix in LABEL_SUFFIXES),
    *((r"(.+)", rf"../annotation_stems/\1{suffix}") for suffix in LABEL_SUFFIXES),  # MDB-stem-synth
    (r"(.+)", r"../PitchLabel/\1.pv"),  # MIR-1K
    (r"mic_(([FM]\d+)_.+)", r"../../REF/\2/ref_\1.f0"),  # PTDB-TUG
    (r"mic_(.+)", r"ref_\1.f0"),
    (r"AuSep_(.+)", r"F0s_\1.txt"),  # URMP
    (r"(.+)", r"../Annotations/F0/\1_f0.csv"),  # vocadito
    (r"(.+)", r"../pitch/\1.csv"),  # MedleyDB-Pitch
    *(
        (r"((.+)_STEM_\d+)", rf"{'../' * depth}{folder}/\1.csv")  # MedleyDB
        for depth in range(1, 5)
        for folder in (
            "Annotations/Pitch",
            "Annotations/Pitch_Annotations",
            r"Annotations/\2_ANNOTATIONS/\2_PITCH",
            r"\2_ANNOTATIONS/\2_PITCH",
        )
    ),
)
# What those data sets hold besides, without labels: mixes, spoken lyrics, videos, laryngographs and unannotated stems.
UNLABELLED = re.compile(
    r"(^|/)((Undivided|Lyrics)Wav(file)?/.*|(AuMix|Vid|lar)_[^/]*|[^/]*_(MIX|RAW_\d+_\d+|STEM_\d+)\.\w+)$",
    re.IGNORECASE,
)


def label_file(audio: Path) -> Path:
    for path in _label_files(audio):
        return path
    raise LabelError(f"{audio}: has no labels; put {audio.stem}.csv, with rows of `seconds,hz`, beside it")


def notes_file(audio: Path) -> Path | None:
    """NAME.notes.csv is never taken, as `predict` writes it."""
    paths = (_child(audio.parent, audio.stem + suffix) for suffix in NOTE_SUFFIXES)
    return next(filter(os.path.isfile, paths), None)


def all_label_files(audio: Path) -> list[Path]:
    return [*_label_files(audio), *filter(None, [notes_file(audio)])]


def has_frame_labels(audio: Path) -> bool:
    return any(_label_files(audio))


def find_labelled(paths: Iterable[str | Path], tell: Tell | None = None) -> list[Path]:
    """Like `find_audio`, without the files that a data set is known not to label."""
    paths = list(map(Path, paths))
    files = find_audio(paths, tell)
    spare = {
        file for file in set(files) - set(paths) if UNLABELLED.search(file.as_posix()) and not any(_label_files(file))
    }
    if len(spare) == len(files):
        return files
    if spare and tell:
        more = f" and {len(spare) - 1} more" if len(spare) > 1 else ""
        tell(f"left out: {min(spare)}{more} (the data set has no labels for such files)")
    return [file for file in files if file not in spare]


def _label_files(audio: Path) -> Iterator[Path]:
    for pattern, template in LAYOUTS:
        if match := re.fullmatch(pattern, audio.stem, re.IGNORECASE | re.DOTALL):
            path = audio.parent
            for name in match.expand(template).split("/"):
                path = Path(os.path.abspath(path)).parent if name == ".." else _child(path, name)
            if os.path.isfile(path):
                yield path


def _child(folder: Path, name: str) -> Path:
    if os.path.exists(folder / name):
        return folder / name
    try:
        return folder / _names(folder.absolute(), folder.stat().st_mtime_ns).get(name.lower(), name)
    except OSError:
        return folder / name


@lru_cache(maxsize=32)
def _names(folder: Path, changed_ns: int) -> dict[str, str]:
    return {name.lower(): name for name in sorted(os.listdir(folder))}
