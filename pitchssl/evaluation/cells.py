"""Tables of numbers, as people save them. What could be read in two ways is refused, not guessed."""

import csv
import io
import math
import re
import unicodedata

import numpy as np

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--undefined--"}
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
COMMENT = re.compile(r"#(?![A-Z/0]+[!?,;\t])")  # but not a spreadsheet's #REF!
MOST_COLUMNS = 400

Row = tuple[int, list[str]]  # line number and cells


class LabelError(ValueError):
    """A label file that cannot be used."""


def plain_table(text: str) -> np.ndarray | None:
    """(rows, columns) at NumPy's speed. None unless every cell is a plain number, with no header above them."""
    if not (start := re.match(r"\d+\.\d[\de+-]*([,\t])", text)):  # without a point, a comma may be the decimal mark
        return None
    try:
        values = np.loadtxt(io.StringIO(text), delimiter=start[1], comments=None, ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def table(text: str, form: str = "seconds,hz") -> tuple[list[str], list[Row]]:
    """The last row above the numbers, and the rows of numbers, all of one width."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    delimiter = _delimiter([line for _, line in lines[len(lines) // 2 :] if not COMMENT.match(line)])
    header: list[str] = []
    rows: list[Row] = []
    for number, line in lines:
        if delimiter != " " and line.count(delimiter) >= 50 * MOST_COLUMNS:
            raise LabelError(f"line {number} has over {MOST_COLUMNS} columns; each row should be one frame")
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip().lstrip("'") for cell in cells]
        if not COMMENT.match(line) and (rows or _is_data(cells, delimiter)):
            rows.append((number, cells))
        elif not rows:
            header = cells
    if not rows:
        raise LabelError(f"holds no rows of `{form}`")
    if all(len(cells) == 1 for _, cells in rows):
        raise LabelError(f"has one column; it needs rows of `{form}`")
    if (width := max(len(cells) for _, cells in rows)) > MOST_COLUMNS:
        raise LabelError(f"has {width} columns; each row should be one frame")
    return header, [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _is_data(cells: list[str], delimiter: str) -> bool:
    """A first row with a broken time is data too: taken for a title, it would vanish unreported."""
    first, second = [*filter(None, cells), "", ""][:2]
    if NUMBER.fullmatch(first):
        return second.lower() in MISSING or bool(NUMBER.fullmatch(second))
    return bool(NUMBER.fullmatch(second)) and (delimiter != " " or first.lower() in MISSING)


def _delimiter(lines: list[str]) -> str:
    """A comma comes last, since beside any other delimiter it is a decimal comma."""
    sample = "\n".join(line.strip(" ") for line in lines)
    for delimiter, pattern in ((";", ";"), ("\t", r"(?<!,)\t(?!,)"), ("|", r"\|"), (" ", r'[\d"] +[-+.\w"]')):
        if re.search(pattern, sample):
            return delimiter
    return ","


def decimal_mark(*columns: list[str]) -> str:
    """The last mark of the first number that has one. Times come first: they are never in thousands."""
    marks = (re.findall("[.,]", cell) for column in columns for cell in column)
    return str(next(filter(None, marks), ".")[-1])


def number_in(row: Row, column: int, decimal: str) -> float:
    number, cell = row[0], row[1][column]
    if cell.lower() in MISSING:
        return math.nan
    whole, mark, fraction = cell.partition(decimal)
    other = "," if decimal == "." else "."
    if mark and re.fullmatch(rf"-?\d{{1,3}}([{other} ]\d{{3}})+", whole):
        whole = re.sub(f"[{other} ]", "", whole)
    if other in whole:
        raise LabelError(
            f"line {number}: {cell!r} is ambiguous, as other numbers here have the decimal mark {decimal!r}"
        )
    try:
        value = float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        value = math.inf
    if math.isinf(value):
        raise LabelError(f"line {number}: {cell!r} is not a number")
    return value
