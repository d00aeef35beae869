"""Tables of numbers, as people save them. What could be read in two ways is refused, not guessed."""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from pitchssl.files import read_text

WORDS = dict.fromkeys(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--undefined--"), math.nan)
WORDS |= dict.fromkeys(("true", "t", "yes", "y", "v", "voiced"), 1.0)
WORDS |= dict.fromkeys(("false", "f", "no", "n", "u", "uv", "unvoiced"), 0.0)
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
THOUSANDS = re.compile(r"-?\d{1,3}([., ]\d{3})+")
SKIPPED = re.compile(r'[ \t,;"]*$|#(?![A-Z/0]+[!?,;\t])')  # an empty row or a comment, but not a spreadsheet's #REF!
UNITS_ALONE = re.compile(r"(\W|\b(s|sec\w*|ms|k?hz|db)\b)*", re.IGNORECASE)
# A comma comes last, since beside any other delimiter it is a decimal comma.
DELIMITERS = {";": ";", "\t": r"(?<!,)\t(?!,)", "|": r"\|", " ": r'[\d"] +[-+.\w"]', ",": ""}
MOST_COLUMNS = 400


class LabelError(ValueError):
    """A label file that cannot be used."""


@dataclass
class Table:
    header: list[str]
    values: np.ndarray  # (rows, columns): NaN in an empty cell, and infinity in one that is no number
    lines: np.ndarray  # each row's number in the file
    problems: dict[int, str]  # with the first such cell of each column

    def column(self, index: int) -> np.ndarray:
        if index in self.problems:
            raise LabelError(self.problems[index])
        return self.values[:, index]

    def numeric_columns(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.values).any(0)).tolist()

    def named(self, pattern: str) -> list[int]:
        return [
            index for index, name in enumerate(self.header[: self.values.shape[1]]) if re.search(pattern, name, re.I)
        ]

    def refuse(self, is_wrong: np.ndarray, cause: str) -> None:
        if is_wrong.any():
            raise LabelError(f"line {self.lines[is_wrong.argmax()]}: {cause}")


@contextmanager
def lines_of(path: Path, most_bytes: int = 200 << 20) -> Iterator[list[str]]:
    """Any error meanwhile names the file."""
    try:
        yield unicodedata.normalize("NFKC", read_text(path, most_bytes)).replace("\N{MINUS SIGN}", "-").splitlines()
    except (LabelError, csv.Error) as error:
        raise LabelError(f"{path}: {error}") from None


def read_table(lines: list[str], form: str = "seconds,hz") -> Table:
    """The header is the last row above the numbers."""
    sample = "\n".join(line.strip(" ") for line in lines[len(lines) // 2 :][:200] if not SKIPPED.match(line))
    delimiter = next(one for one, pattern in DELIMITERS.items() if re.search(pattern, sample))

    def rows(first: int = 0) -> Iterator[tuple[int, list[str]]]:
        numbers = (number for number in range(first, len(lines)) if not SKIPPED.match(lines[number]))
        for number in numbers:
            yield number, next(csv.reader([lines[number].strip(" ")], delimiter=delimiter, skipinitialspace=True))

    header: list[str] = []
    for first, cells in rows():  # noqa: B007
        if _is_data(cells, delimiter):
            break
        has_only_units = UNITS_ALONE.fullmatch(" ".join(cells))
        header = [" ".join(pair).strip() for pair in zip_longest(header if has_only_units else [], cells, fillvalue="")]
    else:
        raise LabelError(f"holds no rows of `{form}`")
    columns = zip_longest(*(cells for _, cells in islice(rows(first), 200)), fillvalue="")
    numbers = " ".join(cell for column in columns for cell in column if NUMBER.fullmatch(cell.strip("' ")))
    mark = re.search(r"([.,])[^., ]*( |$)", numbers)  # times come first, and they are never in thousands
    return _filled(header, rows(first), mark[1] if mark else ".")


def _filled(header: list[str], rows: Iterator[tuple[int, list[str]]], decimal_mark: str) -> Table:
    values, widths, numbers = array("d"), array("i"), array("i")
    problems: dict[int, str] = {}
    for number, cells in rows:
        if len(cells) > MOST_COLUMNS:
            raise LabelError(f"line {number + 1} has {len(cells)} columns; each row should be one frame")
        for column, cell in enumerate(cells):
            values.append(_number(cell, decimal_mark))
            if math.isinf(values[-1]) and column not in problems:
                cause = (
                    f"ambiguous, as the decimal mark here is {decimal_mark!r}"
                    if NUMBER.fullmatch(cell)
                    else "not a number"
                )
                problems[column] = f"line {number + 1}: {cell[:50]!r} is {cause}"
        widths.append(len(cells))
        numbers.append(number + 1)
    table = np.full((len(widths), max(widths)), np.nan)
    table[np.arange(max(widths)) < np.array(widths)[:, None]] = values
    return Table(header, table, np.array(numbers), problems)


def _is_data(cells: list[str], delimiter: str) -> bool:
    """A first row with a broken time is data too: taken for a title, it would vanish unreported."""
    if cells in (["0", "1"], ["", "0", "1"]):  # pandas numbers the columns that have no names
        return False
    first, second = [*filter(None, (cell.strip("' ").lower() for cell in cells)), "", ""][:2]
    if NUMBER.fullmatch(first):
        return second in WORDS or bool(NUMBER.fullmatch(second))
    return bool(NUMBER.fullmatch(second)) and (delimiter != " " or first in WORDS)


def _number(cell: str, decimal_mark: str) -> float:
    text = cell.strip().lstrip("'").lower()
    whole, mark, fraction = text.partition(decimal_mark)
    if not whole.isdecimal():
        if mark and THOUSANDS.fullmatch(whole):
            whole = re.sub("[., ]", "", whole)
        elif "." in whole or text in WORDS:
            return WORDS.get(text, math.inf)
    try:
        return float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        return math.inf
