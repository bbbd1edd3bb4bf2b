"""The figures and reports that a spec asks for, by file name."""

import pyarrow as pa

from didfew.progress import Progress
from didfew.report.documents.content import content
from didfew.report.documents.latex import latex
from didfew.report.documents.markdown import markdown
from didfew.report.results import RunTables

_FORMULA = tuple("=+-@")


def requested_files(results: RunTables, progress: Progress | None = None) -> dict[str, bytes]:
    spec = results.study.spec
    files, texts = {}, {}
    if spec.figures or "html" in spec.report:
        from didfew.report.documents.page import FIGURE_FORMAT, page
        from didfew.report.figures.gallery import pictures

        formats = {*spec.figures, FIGURE_FORMAT} if "html" in spec.report else set(spec.figures)
        drawn = pictures(results, sorted(formats), progress)
        files = {f"{e.stem}.{form}": e.content[form] for e in drawn for form in spec.figures}
        if "html" in spec.report:
            texts["report.html"] = page(content(results), drawn)
    if "markdown" in spec.report:
        texts["report.md"] = markdown(content(results))
    if "latex" in spec.report:
        texts["results.tex"] = latex(content(results))
    if "csv" in spec.report:
        texts["results.csv"] = csv_text(results.table("results"))
    return files | {name: text.encode() for name, text in texts.items()}


def csv_text(table: pa.Table) -> str:
    """A table as CSV, at full precision."""
    rows = [table.column_names, *(map(_cell, row.values()) for row in table.to_pylist())]
    return "".join(",".join(row) + "\n" for row in rows)


def _cell(value: str | float | bool | None) -> str:
    """Text is always quoted, and led by an apostrophe if a spreadsheet would evaluate it."""
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    if value.lstrip().startswith(_FORMULA) or value.startswith(("\t", "\r")):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"'
