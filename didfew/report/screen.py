"""Paragraphs and tables, laid out for a terminal. Text is never read as markup."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from didfew.report.printed import Block, Column, Line, Paragraph, PrintedTable, Span, TableRow

_PLAIN = str.maketrans("━─●│◀▶", "=-o|<>")
_NARROWEST, _WIDEST, _IN_A_FILE = 60, 110, 80


def width() -> int:
    """Columns to fill: the terminal's, within reason, and 80 in a file or pipe."""
    if sys.stdout is None or sys.stdout.closed or not sys.stdout.isatty():
        return _IN_A_FILE
    return min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def length(text: str) -> int:
    """Columns that `text` takes."""
    text = printable(text)
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def paragraph(text: str, lead: Span = ("", ""), style: str = "") -> list[Line]:
    """`text` wrapped under a hanging `lead`."""
    room = width() - len(lead[0])
    first, *rest = textwrap.wrap(printable(text), room, break_on_hyphens=False) or [""]
    indent = (" " * len(lead[0]), "")
    return [[lead, (first, style)], *([indent, (line, style)] for line in rest)]


def aligned(table: PrintedTable) -> list[Line]:
    """The headings and the rows, with columns two spaces apart."""
    cells = [[(each.heading, "bold") for each in table.columns], *(row.spans for row in table.rows)]
    widths = [max(length(text) for text, _ in column) for column in zip(*cells, strict=True)]
    lines: list[Line] = []
    for row in cells:
        lines.append([])
        for (text, style), room, column in zip(row, widths, table.columns, strict=True):
            gap = " " * (room - length(text))
            lines[-1] += [(gap + text if column.numeric else text + gap, style), ("  ", "")]
    return lines


def table(header: Sequence[str], rows: Sequence[Sequence[Span]], align: str) -> list[Line]:
    """`aligned`, for columns that are each '<' or '>' as `align` says."""
    columns = [Column(name, side == ">") for name, side in zip(header, align, strict=True)]
    return aligned(PrintedTable("", columns, [TableRow.of(row) for row in rows]))


def laid_out(blocks: Iterable[Block]) -> Iterator[Line]:
    for block in blocks:
        if isinstance(block, Paragraph):
            yield from paragraph(*block)
        elif isinstance(block, PrintedTable):
            yield from aligned(block)
        else:
            yield block


def plain(blocks: Iterable[Block]) -> str:
    """The text without its styles, each line ended."""
    texts = ("".join(printable(text) for text, _ in line) for line in laid_out(blocks))
    return "".join(text.rstrip() + "\n" for text in texts)


def say(*texts: str, style: str = "") -> None:
    """Print each text as a line of stderr."""
    show([[(text, style)] for text in texts], sys.stderr)


def show(blocks: Iterable[Block], stream: TextIO | None = None) -> None:
    """Print, in colour only on a terminal, and in ASCII where the encoding has no more."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"

    def safe(text: str) -> str:
        if encoding.lower().startswith("utf"):
            return text
        return text.translate(_PLAIN).encode(encoding, "backslashreplace").decode(encoding)

    if not stream.isatty():
        stream.write(safe(plain(blocks)))
        stream.flush()
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(file=stream, highlight=False, soft_wrap=True)
    for line in laid_out(blocks):
        text = Text.assemble(*((safe(printable(text)), style) for text, style in line))
        text.rstrip()
        console.print(text)
