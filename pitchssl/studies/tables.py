"""A table of text as CSV, Markdown and LaTeX, each with a caption that says where it came from."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pylatexenc.latexencode import unicode_to_latex

from pitchssl.evaluation import figures
from pitchssl.files import spreadsheet_text, write_text


class Spread(NamedTuple):
    """The mean and the sample standard deviation of a score over seeds. With one seed, there is no deviation."""

    mean: str
    deviation: str = ""

    @classmethod
    def of(cls, values: np.ndarray, digits: int = 1) -> "Spread":
        values = values[np.isfinite(values)]
        mean = f"{values.mean():.{digits}f}" if len(values) else "-"
        return cls(mean, f"{values.std(ddof=1):.{digits}f}" if len(values) > 1 else "")

    def __str__(self) -> str:
        return " ± ".join(filter(None, self))


@dataclass
class Table:
    """`details` are further columns for the CSV alone, such as paths."""

    caption: str
    header: list[str]
    rows: Sequence[Sequence[Any]]  # of text and Spreads
    details: dict[str, list[str]] = field(default_factory=dict)

    def markdown(self) -> str:
        def line(cells: Sequence[object]) -> str:
            return "| " + " | ".join(map(_markdown_text, cells)) + " |"

        rule = "|---" + "|--:" * (len(self.header) - 1) + "|"
        return "\n".join([_markdown_text(self.caption), "", line(self.header), rule, *map(line, self.rows)]) + "\n"

    def latex(self) -> str:
        header, *rows = (" & ".join(map(_latex_text, cells)) + r" \\" for cells in [self.header, *self.rows])
        lines = [r"\begin{table*}", r"\centering", rf"\caption{{{_latex_text(self.caption)}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}", r"\hline", header, r"\hline", *rows]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table*}"]) + "\n"

    def csv(self) -> str:
        """A spread takes two columns, and the caption is the last, so that the file stays a plain table."""
        columns: list[list[str]] = []
        for name, *cells in zip(self.header, *self.rows, strict=True):
            if cells and isinstance(cells[0], Spread):
                means, deviations = zip(
                    *(one if isinstance(one, Spread) else Spread(one) for one in cells), strict=True
                )
                columns += [[name, *means], [f"{name} sd", *deviations]]
            else:
                columns.append([name, *cells])
        columns += [
            [name, *cells] for name, cells in (self.details | {"source": [self.caption] * len(self.rows)}).items()
        ]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            map(spreadsheet_text, row) for row in zip(*columns, strict=True)
        )
        return text.getvalue()

    def write(self, stem: Path, figure: figures.Figure | None = None) -> "Table":
        for suffix, text in ((".md", self.markdown()), (".tex", self.latex()), (".csv", self.csv())):
            write_text(Path(f"{stem}{suffix}"), text)
        if figure:
            figures.save(figure, Path(f"{stem}.png"))
        print(f"Wrote {stem}.csv, .md{', .png' * bool(figure)} and .tex")
        return self


def _markdown_text(text: object) -> str:
    return re.sub(r"[\\|*<>\[\]`]", r"\\\g<0>", str(text))


def _latex_text(text: object) -> str:
    """After a row's end, LaTeX would take a bracket or a star for an option."""
    latex: str = unicode_to_latex(str(text), unknown_char_policy="replace", unknown_char_warning=False)
    return "{}" * latex.startswith(("[", "*")) + latex.replace("|", r"\textbar{}")
