"""The tables of results as booktabs floats, for a paper to input."""

from collections.abc import Iterator

from didfew.report.documents import tex
from didfew.report.documents.content import Chapter, Content
from didfew.report.printed import (
    PrintedTable,
    TableRow,
)

_PAGE = 50  # lines of a float, notes included
_NOTE_LINE = 85  # characters
_LONG_NAME = 22  # longer names wrap
_QUEUE = 12  # floats that may wait for a page; LaTeX's own queue is short


def latex(content: Content) -> str:
    floats = [
        _float(part._replace(title=f"{part.title} (continued)") if at else part)
        for section in content.sections
        for table in section.results + section.checks
        for at, part in enumerate(_parts(_standalone(table, section)))
    ]
    for at in range(_QUEUE, len(floats), _QUEUE):
        floats[at] = f"\\clearpage\n{floats[at]}"
    head = f"% {content.origin} Needs \\usepackage{{booktabs}}.\n{tex.PREAMBLE}"
    texts = [tex.text(text) for section in content.sections for text in section.paragraph]
    return "\n\n".join([head, *texts, *floats]) + "\n"


def _standalone(table: PrintedTable, section: Chapter) -> PrintedTable:
    """With the answer and the design among its remarks: a paper has no page around the table."""
    lead = section.answer if table is section.results[0] else []
    design = [f"{role}: {section.design[role]}." for role in ("Sample", "Treated")]
    return table._replace(remarks=[*lead, *design, *section.notes, *table.remarks])


def _parts(table: PrintedTable) -> Iterator[PrintedTable]:
    """A float cannot break, so a long table is cut into ones that fit a page."""
    rows: list[TableRow] = []
    for row in table.rows:
        if len(rows) >= 5 and _height(table._replace(rows=[*rows, row])) > _PAGE:
            yield table._replace(rows=rows)
            rows = []
        rows.append(row)
    yield table._replace(rows=rows)


def _height(table: PrintedTable) -> float:
    notes = [" ".join(table.remarks), *(note.text for note in table.footnotes)]
    rows = sum(1 + max(tex.length(line.cells[0]) - 1, 0) // _LONG_NAME for line in table.rows)
    return 1.2 * rows + sum(1 + len(note) // _NOTE_LINE for note in notes)


def _float(table: PrintedTable) -> str:
    headings = ("$p$" if each.heading == "p" else tex.text(each.heading) for each in table.columns)
    columns = "l" + "r" * (len(table.columns) - 1)
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{tex.text(table.title)}}}",
        r"\smallskip\centering\small\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\midrule",
        *map(_row, table.rows),
        r"\bottomrule",
        r"\end{tabular*}",
        r"\par\smallskip\footnotesize\raggedright",
        tex.text(" ".join(table.remarks)),
        *(
            rf"\par\textsuperscript{{{each.mark}}}\,{tex.text(each.text)}"
            for each in table.footnotes
        ),
        r"\end{table}",
    ]
    return "\n".join(lines)


def _row(line: TableRow) -> str:
    name = tex.text(line.cells[0])
    if line.footnotes:
        name += rf"\textsuperscript{{\,{','.join(note.mark for note in line.footnotes)}}}"
    if tex.length(line.cells[0]) > _LONG_NAME:
        name = rf"\parbox[t]{{0.3\linewidth}}{{\raggedright {name}\strut}}"
    # In braces, a leading [ or * is no argument of the line before.
    cells = " & ".join([f"{{{name}}}", *map(tex.number, line.cells[1:])])
    return "\\midrule\n" * line.parted + cells + r" \\"
