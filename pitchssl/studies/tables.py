"""A table of text as CSV, Markdown and LaTeX, each with a caption that says where it came from."""

import csv
import io
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pitchssl.audio.files import spreadsheet_text, write_text

LATEX_WORDS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "→": r"$\rightarrow$"}


@dataclass
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            return "| " + " | ".join(map(_markdown_text, cells)) + " |"

        rule = "|---" + "|--:" * (len(self.header) - 1) + "|"
        return "\n".join([_markdown_text(self.caption), "", line(self.header), rule, *map(line, self.rows)]) + "\n"

    def latex(self) -> str:
        header, *rows = (" & ".join(map(_latex_text, cells)) + r" \\" for cells in [self.header, *self.rows])
        lines = [r"\begin{table*}", r"\centering", rf"\caption{{{_latex_text(self.caption)}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}", r"\hline", header, r"\hline", *rows]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table*}"]) + "\n"

    def csv(self) -> str:
        """The caption is a last column, so that the file stays a plain table."""
        text = io.StringIO()
        rows = [[*self.header, "source"], *([*row, self.caption] for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_text, row) for row in rows)
        return text.getvalue()

    def write(self, stem: Path) -> None:
        for suffix, text in ((".md", self.markdown()), (".tex", self.latex()), (".csv", self.csv())):
            write_text(Path(f"{stem}{suffix}"), text)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\|*<>\[\]`]", r"\\\g<0>", text)


def _latex_text(text: str) -> str:
    return re.sub(r"[\\~^→&%$#_{}]", lambda match: LATEX_WORDS.get(match[0], "\\" + match[0]), text)


def spread(values: Sequence[float], digits: int = 1) -> str:
    """The mean, and the range if there are several."""
    mean, low, high = (f"{one:.{digits}f}" for one in (statistics.fmean(values), min(values), max(values)))
    return f"{mean} ({low} to {high})" if len(values) > 1 else mean
