"""Text and printed tables as HTML."""

import html
from collections.abc import Callable, Iterator

from didfew.report.numbers import typeset
from didfew.report.printed import Column, Footnote, PrintedTable, Span
from didfew.report.screen import printable


def escape(text: str) -> str:
    return html.escape(printable(text))


def tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>"


def span_html(span: Span) -> str:
    text, style = span
    return tag("span", text, style) if style else escape(text)


def table_html(table: PrintedTable, number: Callable[[str], str] = typeset) -> Iterator[str]:
    """`number` rewrites each cell of the numeric columns."""

    def cell(name: str, column: Column, span: Span) -> str:
        if not column.numeric:
            return f"<{name}>{span_html(span)}</{name}>"
        return f'<{name} class="number">{span_html((number(span[0]), span[1]))}</{name}>'

    noted = bool(table.footnotes)
    last = "<th>Notes</th>" if noted else ""
    yield '<div class="scroll"><table>'
    if table.title:
        yield tag("caption", table.title)
    headings = "".join(cell("th", column, (column.heading, "")) for column in table.columns)
    yield f"<thead><tr>{headings}{last}</tr></thead>\n<tbody>"
    for row in table.rows:
        cells = (cell("td", *each) for each in zip(table.columns, row.spans, strict=True))
        marks = f"<td>{' '.join(map(_mark, row.footnotes))}</td>" if noted else ""
        opening = 'tr class="parted"' if row.parted else "tr"
        yield f"<{opening}>{''.join(cells)}{marks}</tr>"
    yield "</tbody>\n</table></div>"
    if table.remarks:
        yield tag("p", " ".join(table.remarks), "remark")
    yield from (f'<p class="note">{_mark(e)} {tag("span", e.text)}</p>' for e in table.footnotes)


def _mark(note: Footnote) -> str:
    kind = "mark warning" if note.warning else "mark"
    return f'<span class="{kind}" title="{escape(note.text)}">{note.mark}</span>'
