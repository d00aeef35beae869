"""All the paper's tables and figures on one page, with its published figures beside ours."""

from pathlib import Path
from typing import Any

from pitchssl.config.reading import read_yaml
from pitchssl.files import write_text
from pitchssl.studies import paper_tables
from pitchssl.studies.rows import Row
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Spread, Table
from pitchssl.workflow import write_report
from pitchssl.workflow.report.media import Media, render_page

PUBLISHED = Path(__file__).with_name("published.yaml")
PICTURED = "clarinet"  # as in the paper


def reproduce(study: Study) -> Path:
    folder, published = study.folder / study.table_name("reproduction"), read_yaml(PUBLISHED)
    ours = {
        "clips": paper_tables.clips_table(study),
        "cross-corpus": paper_tables.cross_corpus(study, list(paper_tables.PROTOCOLS)),
        "matrix": paper_tables.cross_instrument(study),
    }
    is_medleydb = paper_tables.is_medleydb(study)
    tables = {name: beside(table, published[name], is_medleydb).write(folder / name) for name, table in ours.items()}
    run, media = Row(study).on(PICTURED).runs[0], Media(folder)
    if not run.report_file.exists():
        write_report(run)
    media.add("matrix", "image/png", Path(f"{paper_tables.matrix_stem(study)}.png").read_bytes())
    for file in run.figures.glob("*.png"):
        media.add(file.stem, "image/png", file.read_bytes())
    values = {"caption": study.caption("The paper's experiments"), "is_medleydb": is_medleydb, "run": run}
    write_text(folder / "index.html", render_page("reproduction.html.j2", tables=tables, media=media.urls, **values))
    return folder / "index.html"


def beside(ours: Table, published: dict[str, Any], gives_differences: bool) -> Table:
    """Each of the paper's rows follows our first row of its name, or else comes last."""
    theirs = {name: dict(zip(published["columns"], row, strict=True)) for name, row in published["rows"].items()}
    rows: list[Any] = []

    def add(name: str, cells: dict[str, str]) -> None:
        rows.append([name, *(cells.get(column, "") for column in ours.header[1:])])

    for row in ours.rows:
        rows.append(row)
        if figures := theirs.pop(row[0], None):
            add(f"{row[0]}: published in the paper", figures)
            if gives_differences:
                own = dict(zip(ours.header, row, strict=True))
                add(f"{row[0]}: difference", {column: _minus(own[column], one) for column, one in figures.items()})
    for name, figures in theirs.items():
        add(f"{name}: published in the paper", figures)
    return Table(f"{ours.caption} The paper's rows are on MedleyDB and MDB-stem-synth.", ours.header, rows)


def _minus(ours: str | Spread, theirs: str) -> str:
    mean = ours.mean if isinstance(ours, Spread) else ours
    return mean if mean == "-" else f"{float(mean) - float(theirs):+.2f}"
