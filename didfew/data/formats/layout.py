"""Where the table stands in a sheet or a text file: below any title, above any notes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from didfew.data.formats.period_columns import count_periods
from didfew.data.formats.table import EMPTY_ROWS, Skipped, Table, fold_name
from didfew.data.values import dates
from didfew.data.values.labels import NUMBER
from didfew.errors import DidfewError

Record = Sequence[str]

HEAD_ROWS = 200
RULE = "---"  # CDC WONDER draws it between the table and its notes
_NOTE = re.compile(r"[#*\u2020]|(?i:notes?|sources?)\b|[^\d:]+:\s")


def filled(record: Record) -> list[str]:
    return [cell.strip() for cell in record if cell.strip()]


def named(record: Record, wanted: Sequence[str]) -> int:
    """How many of the wanted columns the record names."""
    return len(set(map(fold_name, wanted)).intersection(map(fold_name, record)))


def header_row(records: Sequence[Record], wanted: Sequence[str], name: str) -> int:
    """The first record that names most of `wanted`, or else the first about as full as any."""
    counts = [len(filled(record)) for record in records]
    if not any(counts):
        raise DidfewError(f"{name}: it is empty. Check the file.")
    hits = [named(record, wanted) for record in records]
    if max(hits) < 2:
        full = next(at for at, count in enumerate(counts) if 3 * count >= 2 * max(counts))
        # Flags beside the values make the rows of a wide table fuller than its header.
        above = (at for at in range(full) if 3 * count_periods(records[at]) >= max(counts) > 6)
        return next(above, full)
    header = hits.index(max(hits))
    for record, count in zip(records[:header], counts, strict=False):
        if count >= counts[header] and any(map(NUMBER.fullmatch, filled(record))):
            raise DidfewError(
                f"{name}: rows of data stand above the header. Move the header to the top, or "
                "name the columns under data.columns and remove it."
            )
    return header


def lacks_header(table: Table) -> bool:
    """Whether the columns' names look like a row of data."""
    names = [name for name in table.columns if name]
    values = [n for n in names if NUMBER.fullmatch(n.replace(",", ".")) or dates.any_reading(n)]
    numbered = names == [str(at) for at in range(len(names))]  # as pandas names them
    return len(values) >= min(2, len(names) / 3) and bool(values) and not numbered


def first_row(records: Sequence[Record]) -> int:
    """The first record below any title, in a table without a header."""
    return next((at for at, record in enumerate(records) if len(filled(record)) > 1), 0)


class Shape:
    """What a table's rows look like, judged from the first of them."""

    def __init__(self, names: Record, time: str, head: Iterable[Record]) -> None:
        self.width = len(names)
        self.time = {at for at, name in enumerate(names) if time and named([name], [time])}
        seen = Counter(form for row in head if _numbers(row) for form in _forms(row))
        self.usual = {form for form, rows in seen.items() if rows > 1}

    def fits(self, record: Record) -> bool:
        """Whether it has every field, and its period or most of its cells are like those above."""
        alike, cells = {at for at, _ in self.usual & _forms(record)}, len(filled(record))
        full = len(record) >= self.width and cells > 1
        return full and bool(alike & self.time or 2 * len(alike) > cells)


def notes_below(backwards: Iterable[Record], shape: Shape) -> list[Record]:
    """The empty rows and notes at the end of a table, whose records are given from the last.

    A record of the table's shape is data, whatever its label says.
    """
    passed: list[Record] = []
    notes = 0
    legend = True  # whether all passed so far could explain signs, as ": not available" does
    for record in backwards:
        cells = filled(record)
        if shape.fits(record):
            break
        wordy = not any(map(NUMBER.fullmatch, cells))
        legend = legend and wordy and len(cells) <= 2
        titled = _is_titled_note(cells)
        if len(cells) > 1 and not titled and not legend:
            break
        passed.append(record)
        # A line with numbers may be a row with the wrong delimiter, until a note above claims it.
        follows = notes == len(passed) - 1 and (not cells or _is_remark(cells))
        if titled or follows or (legend and not cells):
            notes = len(passed)
    return passed[:notes][::-1]


def is_wonder(names: Record) -> bool:
    """Whether this is the header of an export from CDC WONDER, whose totals are marked rows."""
    return names[0] == "Notes" and any(name.endswith(" Code") for name in names)


def skipped(above: Sequence[Record], below: Sequence[Record], empty: int) -> dict[str, Skipped]:
    """The account of the records around a table. `empty` rows stand inside it."""
    found = {}
    for side, records in (("above", above), ("below", below)):
        texts = [" ".join(" ".join(cells).split()) for cells in map(filled, records) if cells]
        empty += len(records) - len(texts)
        texts = [text for text in texts if not text.startswith("sep=")]  # Excel's own header
        if texts:
            found[f"rows {side} the table"] = Skipped(len(texts), texts[:3])
    return found | ({EMPTY_ROWS: Skipped(empty)} if empty else {})


def _forms(record: Record) -> set[tuple[int, str]]:
    """Each filled cell's place, and its text with every number as 0."""
    cells = enumerate(map(str.strip, record))
    return {(at, re.sub(r"(?:^-)?\d[\d.,]*", "0", cell)) for at, cell in cells if cell}


def _is_titled_note(cells: Sequence[str]) -> bool:
    if not cells or not (cells == [RULE] or _NOTE.match(cells[0] + " ")):
        return False
    return len(cells) == 1 or _numbers(cells) < 2


def _is_remark(cells: Sequence[str]) -> bool:
    """Whether the record is one piece of prose. A row with another delimiter is not."""
    return len(cells) == 1 and _numbers(cells) < min(2, len(_pieces(cells)))


def _pieces(cells: Sequence[str]) -> list[str]:
    return [piece.strip() for cell in cells for piece in re.split(r"[,;|\t]", cell)]


def _numbers(cells: Sequence[str]) -> int:
    return sum(bool(NUMBER.fullmatch(piece)) for piece in _pieces(cells))
