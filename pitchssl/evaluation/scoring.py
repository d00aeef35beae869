"""Scoring a tracker on labelled files."""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from pitchssl.audio.checks import AudioError, Channel
from pitchssl.evaluation.errors import KINDS, by_register, suspicions
from pitchssl.evaluation.labels import check_not_midi, check_span, reference_of
from pitchssl.evaluation.layouts import all_label_files, has_frame_labels, notes_file
from pitchssl.evaluation.metrics import METRICS, TITLES, Scores, align, format_score, mean_scores, score
from pitchssl.evaluation.notes import NOTE_METRICS, read_notes, score_notes
from pitchssl.evaluation.tables import LabelError
from pitchssl.hashes import content_digest, short_hash, source_hash
from pitchssl.tracking.options import NoteKeywords
from pitchssl.tracking.track import Track

NAMED_FILES = 5


@dataclass
class Evaluation:
    """A group is a folder. `mean` is over groups; `pooled` is over all frames."""

    files: dict[str, Scores]
    groups: dict[str, Scores]
    pooled: Scores
    mean: Scores
    errors: list[str]
    remarks: list[str] = field(default_factory=list)  # on how the labels were read
    registers: dict[str, Scores] = field(default_factory=dict)  # what the pitch errors are

    def table(self) -> str:
        sections = [self.files, {"pooled": self.pooled}]
        if len(self.groups) > 1:
            sections[1:] = [self.groups, {"pooled": self.pooled, "mean of groups": self.mean}]
        metrics = [name for name in (*METRICS, *NOTE_METRICS) if name in self.pooled]
        tables = [_text(sections, metrics)]
        if self.registers:
            tables.append(_text([self.registers], list(KINDS)))
        return "\n".join([*tables, *self.remarks]).rstrip()


def _text(sections: list[dict[str, Scores]], metrics: list[str]) -> str:
    width = max(len(name) for section in sections for name in section)
    titles = {metric: TITLES.get(metric, metric).rjust(6) for metric in metrics}
    lines = ["  ".join([" " * width, *titles.values()])]
    for section in sections:
        for name, row in section.items():
            cells = (format_score(metric, row.get(metric)).rjust(len(title)) for metric, title in titles.items())
            lines.append("  ".join([name.ljust(width), *cells]))
        lines.append("")
    return "\n".join(lines)


class _Scored(NamedTuple):
    """Either may be missing, where a file has only the other kind of label."""

    frames: np.ndarray | None
    notes: Scores


def evaluate(
    predict: Callable[..., Track],
    files: list[Path],
    keep_going: bool = False,
    channel: Channel = None,
    notes: NoteKeywords | None = None,
) -> Evaluation:
    """With `keep_going`, files that cannot be scored are listed in `errors`, unless none can be.

    With `notes`, the options for finding them, files that have note labels are scored on those too.
    """
    root = Path(os.path.commonpath([Path(os.path.abspath(file)).parent for file in files]))
    scored = {}
    errors = []
    remarked = defaultdict[str, list[str]](list)
    for file in tqdm(files, desc="Scoring", disable=None, leave=False):
        try:
            scored[Path(os.path.abspath(file)).relative_to(root)] = _scored(predict, file, channel, notes, remarked)
        except (AudioError, LabelError, OSError) as error:
            if not keep_going:
                raise
            errors.append(f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else str(error))
    if not scored:
        raise LabelError("\n".join(errors))
    by_folder = defaultdict(list)
    for path, one in scored.items():
        by_folder[path.parent.as_posix()].append(one)
    groups = {folder: _pooled(ones) for folder, ones in by_folder.items()}
    by_file = {path.as_posix(): _pooled([one]) for path, one in scored.items()}
    remarks = [f"{_listed(names)}: {remark}" for remark, names in remarked.items()]
    frames = [one.frames for one in scored.values() if one.frames is not None]
    registers = by_register(np.hstack(frames)) if frames else {}
    pooled = _pooled(list(scored.values()))
    return Evaluation(by_file, groups, pooled, mean_scores(list(groups.values())), errors, remarks, registers)


def scoring_hash(files: list[Path], channel: Channel = None) -> str:
    """Of all that a score depends on, besides the model: the audio, its labels, and the code that tracks and scores."""
    contents = (content_digest(one).digest() for file in files for one in (file, *all_label_files(file)))
    return short_hash([*contents, f"{channel} {source_hash('audio tracking evaluation', 'av mir_eval')}".encode()])


def _scored(
    predict: Callable[..., Track],
    file: Path,
    channel: Channel,
    notes: NoteKeywords | None,
    remarked: dict[str, list[str]],
) -> _Scored:
    note_labels = None if notes is None else notes_file(file)
    true_notes = read_notes(note_labels) if note_labels else None
    reference = reference_of(file, channel) if has_frame_labels(file) or not note_labels else None
    channel = reference.channel if reference else channel
    track = predict(file) if channel is None else predict(file, channel=channel)
    if true_notes is not None:
        check_span(note_labels, true_notes[-1, 0], track.time[-1])
    frames = align(*reference.until(track.time[-1]), track) if reference else None
    if reference:
        check_not_midi(reference.labels, reference.time, reference.hz, track)
        for remark in [*reference.remarks, *suspicions(reference.time, reference.hz, track)]:
            remarked[remark].append(reference.labels.name)
    return _Scored(frames, {} if true_notes is None else score_notes(true_notes, track.notes(**notes or {})))


def _pooled(files: list[_Scored]) -> Scores:
    """Frames are pooled, and notes' scores are the mean over files."""
    frames = [one.frames for one in files if one.frames is not None]
    return (score(frames) if frames else {}) | mean_scores([one.notes for one in files])


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - NAMED_FILES} more" if len(names) > NAMED_FILES else ""
    return ", ".join(names[:NAMED_FILES]) + more
