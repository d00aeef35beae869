"""The benchmark's tables of accuracy. A group is a folder, and its parent folder is the condition."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pitchssl.evaluation.metrics import Scores, format_score, mean_scores, score
from pitchssl.studies.tables import Table

METRICS = ("pitch_F1", "RPA", "OA", "cents", "ECE")
THRESHOLDS = np.arange(0.05, 1, 0.05)
REAL = "real_"  # begins the name of a group of real recordings

Aligned = dict[Path, list[np.ndarray]]  # for each group, what `align` gave for each file
Board = dict[Path, Scores]


def board_of(aligned: Aligned) -> Board:
    return {group: score(frames) for group, frames in aligned.items()}


def tuned(aligned: Aligned) -> Board:
    """A peer's scores with the one threshold that suits these files best."""

    def at(threshold: float) -> Board:
        frames = {group: np.hstack(files) for group, files in aligned.items()}
        return board_of({group: [np.stack([*x[:2], x[4] > threshold, *x[3:]])] for group, x in frames.items()})

    return max(map(at, THRESHOLDS), key=lambda board: mean_scores(list(board.values()))["pitch_F1"])


def tables(boards: dict[str, Board], source: str) -> Iterable[Table]:
    def table(caption: str, columns: dict[str, tuple[str, list[Path]]]) -> Table:
        def cell(board: Board, metric: str, groups: list[Path]) -> str:
            return format_score(metric, mean_scores([board[group] for group in groups])[metric])

        rows = [[name, *(cell(board, *column) for column in columns.values())] for name, board in boards.items()]
        return Table(f"{caption}: {source}.", ["tracker", *columns], rows)

    groups = list(next(iter(boards.values())))
    by_condition = defaultdict(list)
    by_name = defaultdict(list)
    for group in groups:
        by_condition[group.parent.name].append(group)
        by_name[group.name].append(group)
    yield table("Mean of groups", {metric: (metric, groups) for metric in METRICS})
    if len(by_name) > 1:
        yield table("Pitch F1 by group", {name: ("pitch_F1", own) for name, own in by_name.items()})
    if len(by_condition) > 1:
        for metric in ("pitch_F1", "ECE"):
            yield table(f"{metric} by condition", {name: (metric, own) for name, own in by_condition.items()})
    if real := [group for group in groups if group.name.startswith(REAL)]:
        columns = {f"{one.parent.name}/{one.name}": [one] for one in real if one.parent.name == "clean"} | {"all": real}
        yield table("Pitch F1 on real recordings", {name: ("pitch_F1", own) for name, own in columns.items()})
