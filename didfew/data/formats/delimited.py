"""Lines of text split into fields, and the delimiter that splits them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile

from didfew.data.formats import layout
from didfew.data.formats.decoding import legible
from didfew.errors import DidfewError

# The rarest in values come first.
DELIMITERS = {"\t": "tab", ";": ";", "|": "|", ",": ",", " ": "whitespace"}
_LONGEST_FIELD = 1 << 30


def records(
    lines: Sequence[str], delimiter: str, name: str, first: int, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each record and the line on which it begins."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    elif strict and delimiter != "\t":
        padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
        lines = [padding.sub('"', line) if '" ' in line else line for line in lines]
    if csv.field_size_limit() < _LONGEST_FIELD:  # a shape or a document, in a column not in use
        csv.field_size_limit(_LONGEST_FIELD)
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    number = first
    for record in reader:
        last = first + reader.line_num - 1
        if strict and (last > number or (record and record[-1].endswith("\n"))):
            _check_quotes(lines[number - first : last - first + 1], delimiter, f"{name}:{number}")
        yield number, record
        number = last + 1


def cells(line: str, delimiter: str) -> list[str]:
    """The fields of one line, or of a workbook's cell, whose line breaks count as spaces."""
    line = legible(line).replace("\r", " ").replace("\n", " ")
    return next(records([line], delimiter, "", 1, strict=False), (1, [line]))[1]


def find_delimiter(lines: Sequence[str], wanted: Sequence[str]) -> str:
    """The delimiter that reveals the wanted columns, or that splits most lines alike."""
    if declared := re.fullmatch(r'"?sep=([\t -~])"?\s*', lines[0]):
        return declared[1]
    if re.match(r"[\w,]+\\\w+ *\t", lines[0]):  # Eurostat: unit,geo\time
        return "\t"
    table = list(takewhile(lambda line: line.strip('"') != layout.RULE, lines[:50])) or lines[:50]

    def merit(delimiter: str) -> tuple[int, bool, float]:
        rows = [cells(line, delimiter) for line in table if line.strip()]
        widths = Counter(len(row) for row in rows if len(row) > 2)
        share = max(widths.values(), default=0) / max(len(rows), 1)
        hits = max((layout.named(row, wanted) for row in rows), default=0)
        return hits, share > 0, min(share, 0.6)

    return max(DELIMITERS, key=merit) if any(lines) else ","


def _check_quotes(lines: Sequence[str], delimiter: str, place: str) -> None:
    """A record of several lines must be quoted exactly, or one stray quote would swallow rows."""
    ended = (line + "\n" for line in lines)
    try:
        list(csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise DidfewError(
            f"{place}: a quoted field that begins here is not closed properly. "
            "Close it, and double any quote inside it."
        ) from None
