"""Finding the recordings in folders. Names only choose what to open; content decides how."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from pitchssl.audio.checks import AudioError
from pitchssl.audio.decoding import has_audio


def _suffixes(names: str) -> set[str]:
    return {f".{name}" for name in names.split()}


VIDEO_SUFFIXES = _suffixes("3g2 3gp asf avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv ts vob webm wmv")
SUFFIXES = VIDEO_SUFFIXES | _suffixes(
    "3ga aac ac3 adts aif aifc aiff alac amr ape au awb bwf caf dff dsf dts eac3 flac m4a m4b m4r mka mp1 mp2 mp3 mpc "
    "mpga oga ogg opus ra rf64 shn snd sph spx tak tta voc w64 wav wave weba wma wv"
)
UNPLAYABLE = {
    **dict.fromkeys(_suffixes("cue m3u m3u8 mpd pls xspf"), "a playlist"),
    **dict.fromkeys(_suffixes("pcm raw"), "samples without a header"),
    **dict.fromkeys(_suffixes("aa aax m4p"), "copy-protected"),
}
NOT_MEDIA = _suffixes("ckpt csv f0 f16 html jpeg jpg json md mid npy npz pdf png pt pv py tsv txt yaml yml")

Tell = Callable[[str], object]


def find_audio(
    paths: Iterable[str | Path], tell: Tell | None = None, failed: Callable[[AudioError], object] | None = None
) -> list[Path]:
    """The named files, and the recordings under the named folders, each once.

    `tell` hears of each file that looks like media and is left out. `failed`, or else `tell`, hears of each
    sub-folder that cannot be read; with neither, that is an error.
    """

    def unreadable(error: OSError) -> None:
        problem = AudioError(f"{error.filename}: left out, since it cannot be read ({error.strerror})")
        if failed:
            failed(problem)
        elif tell:
            tell(str(problem))
        else:
            raise problem from error

    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise AudioError(f"{path}: no such file or folder")
        files = [file for file in sorted(_walk(path, unreadable)) if _is_taken(file, tell)] if path.is_dir() else [path]
        if not files:
            raise AudioError(f"{path}: holds no audio files")
        for file in files:
            found.setdefault(Path(os.path.abspath(file)), file)
    return list(found.values())


def _is_taken(file: Path, tell: Tell | None) -> bool:
    suffix, reason = file.suffix.lower(), UNPLAYABLE.get(file.suffix.lower())
    if file.name.startswith("."):
        reason = "hidden" if suffix in SUFFIXES and not file.name.startswith(("._", ".partial-")) else None
    elif os.path.exists(file) and not os.path.isfile(file):
        reason = "not a plain file" if suffix in SUFFIXES else None  # a FIFO would wait for ever
    elif suffix in VIDEO_SUFFIXES and has_audio(file) is False:
        reason = "it has no sound track"
    elif suffix in SUFFIXES:
        return True
    elif tell and not reason and suffix not in NOT_MEDIA and has_audio(file):
        reason = "audio under an unusual name; give it by name"
    if tell and reason:
        tell(f"left out: {file} ({reason})")
    return False


def _walk(folder: Path, unreadable: Callable[[OSError], None]) -> Iterator[Path]:
    """Follows links, as data sets are often linked in, but visits no folder twice."""
    visited = set()
    for parent, folders, files in os.walk(folder, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in files)
