"""Paragraphs and tables in plain text, which each writer lays out and escapes in its own way."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Span = tuple[str, str]  # text, and its style in rich's words
Line = list[Span]  # it is never wrapped

NOTE: Span = ("- ", "")
WARNING: Span = ("! ", "yellow")


class Paragraph(NamedTuple):
    text: str
    lead: Span = ("", "")  # it hangs to the left of the text
    style: str = ""


class Column(NamedTuple):
    heading: str
    numeric: bool = True  # it is aligned to the right, and its cells hold no name


class Footnote(NamedTuple):
    mark: str
    text: str
    warning: bool


class TableRow(NamedTuple):
    cells: Sequence[str]
    footnotes: Sequence[Footnote] = ()
    styles: Sequence[str] = ()  # of each cell, for a screen
    parted: bool = False  # whether a break comes before it

    @classmethod
    def of(cls, spans: Sequence[Span]) -> "TableRow":
        return cls([text for text, _ in spans], styles=[style for _, style in spans])

    @property
    def spans(self) -> list[Span]:
        return list(zip(self.cells, self.styles or [""] * len(self.cells), strict=True))


class PrintedTable(NamedTuple):
    title: str
    columns: Sequence[Column]
    rows: Sequence[TableRow]
    remarks: Sequence[str] = ()  # they hold for the whole table
    minor: bool = False  # whether a report that leads with an answer may fold it away

    @property
    def footnotes(self) -> list[Footnote]:
        used = {note for row in self.rows for note in row.footnotes}
        return sorted(used, key=lambda note: (len(note.mark), note.mark))

    def remarking(self, *remarks: str) -> "PrintedTable":
        return self._replace(remarks=[*self.remarks, *remarks])

    def selected(self, headings: Mapping[int, str]) -> "PrintedTable":
        """The columns at these positions, under these headings."""
        return self._replace(
            columns=[self.columns[at]._replace(heading=text) for at, text in headings.items()],
            rows=[TableRow([row.cells[at] for at in headings], row.footnotes) for row in self.rows],
        )

    def filled(self, column: int) -> bool:
        return any(row.cells[column] for row in self.rows)

    def trimmed(self) -> "PrintedTable":
        """Without the columns that are blank throughout."""
        columns = enumerate(self.columns)
        return self.selected({at: column.heading for at, column in columns if self.filled(at)})


Block = Line | Paragraph | PrintedTable
