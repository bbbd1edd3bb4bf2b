"""Excel and OpenDocument workbooks."""

import datetime
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from didfew.data.formats import delimited, layout
from didfew.data.formats.frame import text_array
from didfew.data.formats.period_columns import count_periods
from didfew.data.formats.table import Batch, Skipped, Table, Wanted, reading
from didfew.data.values.labels import label_of
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec
from didfew.wording import listing, suggest

Grid = list[list[Any]]

_SEARCHED_ROWS = 50  # of each sheet, for the one that has the spec's columns

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Merged(NamedTuple):
    """A block of merged cells. It stores its value in its first cell only."""

    rows: range
    columns: range


@dataclass(frozen=True)
class _Sheet:
    place: str  # for messages
    grid: Grid
    merged: list[Merged] | None
    names: Sequence[str]  # of all the sheets


def excel_table(path: Path, data: DataSpec, wanted: Wanted) -> Table:
    guesses: dict[str, str] = {}
    sheet = _sheet(path, data, wanted, guesses)
    grid, delimiter = _split_lines(sheet, wanted, guesses)
    merged = [block for block in sheet.merged or () if _value(grid, block) != ""]
    for block in merged:
        _fill(grid, block, block.columns[:1])
    top, first, names = _header(sheet, grid, data, wanted)
    shape = layout.Shape(names, wanted.time, map(_as_text, grid[first : first + layout.HEAD_ROWS]))
    notes = layout.notes_below(map(_as_text, reversed(grid[first:])), shape)
    body = range(first, len(grid) - len(notes))
    rows = [at for at in body if _count(grid[at])]
    skipped = layout.skipped(list(map(_as_text, grid[:top])), notes, len(body) - len(rows))
    if layout.is_wonder(names) and (totals := sum(grid[at][0] == "Total" for at in rows)):
        rows = [at for at in rows if grid[at][0] != "Total"]
        skipped["rows of totals"] = Skipped(totals, ["Total"])
    # A cell merged across an otherwise empty row is a subheading, not that row's values.
    kept = set(rows)
    merged = [b for b in merged if b.rows[0] in kept and _count(grid[b.rows[0]]) > 1]
    for block in merged:
        _fill(grid, block, block.columns)
    warnings: list[str] = []

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        places = {column: names.index(column) for column in columns}
        arrays = {name: _column([grid[row][at] for row in rows]) for name, at in places.items()}
        if filled := [n for n, at in places.items() if any(at in b.columns for b in merged)]:
            guesses["merged cells"] = f"read in every row that they cover, in {listing(filled)}"
        if sheet.merged is None and (gaps := [name for name in arrays if arrays[name].null_count]):
            warnings[:] = warnings or [
                f"Some cells of {listing(gaps)} are empty, and merged cells cannot be seen in an "
                ".xlsb file. If it has any, save it as .xlsx."
            ]
        yield Batch(arrays, f"{sheet.place}, row ", np.array(rows, np.intp) + 1)

    head = zip(*(grid[at] for at in rows[: layout.HEAD_ROWS]), strict=True) if delimiter else ()
    return Table(
        path.name,
        names,
        [batches],
        len(rows),
        guesses,
        warnings,
        head=dict(zip(names, head, strict=False)),
        delimiter=delimiter or ",",
        skipped=skipped,
        sheets=sheet.names,
    )


def _sheet(path: Path, data: DataSpec, wanted: Wanted, guesses: dict[str, str]) -> _Sheet:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with reading(path.name, "a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if data.sheet and data.sheet not in names:
            raise DidfewError(
                f"{path.name}: there is no sheet '{data.sheet}'. {suggest(data.sheet, names)}"
            )
        sheets = {n: book.get_sheet_by_name(n) for n in ([data.sheet] if data.sheet else names)}
        name = data.sheet or _only_sheet(sheets, wanted, path.name)
        if not data.sheet:
            guesses["data.sheet"] = name
        grid = sheets[name].to_python(skip_empty_area=False)
        merged = _merged_cells(path, sheets[name])
        return _Sheet(f"{path.name}, sheet '{name}'", grid, merged, names)


def _only_sheet(sheets: Mapping[str, Any], wanted: Wanted, file: str) -> str:
    """The one sheet with the wanted columns; the largest if none are wanted yet."""
    if not wanted.names or len(sheets) == 1:
        return max(sheets, key=lambda name: sheets[name].height * sheets[name].width)

    def merit(row: Sequence[Any]) -> tuple[int, bool]:
        cells = _as_text(row)
        if _count(row) == 1:
            line = "".join(cells)
            cells = delimited.cells(line, delimited.find_delimiter([line], wanted.names))
        timed = layout.named(cells, [wanted.time]) or count_periods(cells)
        hits = layout.named(cells, wanted.names)
        return hits, bool(hits and timed)

    merits = {
        name: max(map(merit, sheet.to_python(nrows=_SEARCHED_ROWS)), default=(-1, False))
        for name, sheet in sheets.items()
    }
    best = [name for name in sheets if merits[name] == max(merits.values())]
    if len(best) > 1 and merits[best[0]][0] >= 0:
        raise DidfewError(
            f"{file}: the data could be on any of the sheets {listing(best)}. Set data.sheet."
        )
    return best[0]


def _split_lines(sheet: _Sheet, wanted: Wanted, guesses: dict[str, str]) -> tuple[Grid, str | None]:
    """The grid; and if its one column holds a text table's lines, their fields and delimiter."""
    lines = ["".join(_as_text(row)) for row in sheet.grid[:_SEARCHED_ROWS] if _count(row)]
    if not lines or any(_count(row) > 1 for row in sheet.grid):
        return sheet.grid, None
    if (delimiter := delimited.find_delimiter(lines, wanted.names)) == " ":
        return sheet.grid, None
    split = [delimited.cells("".join(_as_text(row)), delimiter) for row in sheet.grid]
    widths = [len(row) for row in split]
    width = max(set(widths), key=widths.count)
    for at, row in enumerate(split):
        if len(row) != width and len(layout.filled(row)) > max(width // 2, 1):
            raise DidfewError(
                f"{sheet.place}, row {at + 1}: the sheet's one column holds the lines of a CSV "
                f"file, and this line has {len(row)} fields, not {width}. Correct it."
            )
    guesses["one column"] = f"lines of a CSV file, split at {delimited.DELIMITERS.get(delimiter)}"
    return [(row + [""] * width)[:width] for row in split], delimiter


def _header(
    sheet: _Sheet, grid: Grid, data: DataSpec, wanted: Wanted
) -> tuple[int, int, list[str]]:
    """The row below any title, the first row of data, and the columns' names."""
    head = list(map(_as_text, grid[: layout.HEAD_ROWS]))
    if data.columns:
        if head and len(data.columns) != len(head[0]):
            raise DidfewError(
                f"{sheet.place}: it has {len(head[0])} columns, counted from A, but "
                f"data.columns names {len(data.columns)}. Name every column."
            )
        return layout.first_row(head), layout.first_row(head), list(data.columns)
    top = layout.header_row(head, wanted.names, sheet.place)
    # Only the names in use count, since a box of remarks beside the table may be merged too.
    used = wanted.places(head[top]) or [at for at, n in enumerate(head[top]) if n][:1]
    ends = [b.rows.stop for b in sheet.merged or () if top in b.rows and b.columns[0] in used]
    first = min(max(ends, default=top + 1), len(head))
    # Where names are merged over several rows, a column goes by the lowest name above it.
    stacks = zip(*head[top:first], strict=True)
    return top, first, [" ".join((layout.filled(s) or [""])[-1].split()) for s in stacks]


def _merged_cells(path: Path, sheet: Any) -> list[Merged] | None:
    """The blocks of a calamine sheet, or None if they cannot be known, as in .xlsb."""
    if (ranges := sheet.merged_cell_ranges) is not None:
        return [Merged(range(r0, r1 + 1), range(c0, c1 + 1)) for (r0, c0), (r1, c1) in ranges]
    with zipfile.ZipFile(path) as archive:
        if "content.xml" not in archive.namelist():
            return None
        with archive.open("content.xml") as content:
            return _open_document(content, sheet.name)


def _open_document(content: Any, sheet: str) -> list[Merged]:
    blocks: list[Merged] = []
    latest: dict[int, int] = {}  # column: the place in `blocks` of the last that begins in it
    for row, column, cell in _filled_cells(content, sheet):
        # pandas writes spans that are too long, so a cell with a value of its own ends one.
        if column in latest and row in (above := blocks[latest[column]]).rows:
            blocks[latest[column]] = above._replace(rows=range(above.rows.start, row))
        high, wide = _number(cell, "rows-spanned"), _number(cell, "columns-spanned")
        if high * wide > 1:
            latest[column] = len(blocks)
            blocks.append(Merged(range(row, row + high), range(column, column + wide)))
    return blocks


def _filled_cells(content: Any, sheet: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """The row and column of each cell of `sheet` that shows a value."""
    name, row = None, 0
    for event, element in ElementTree.iterparse(content, ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            name, row = element.get(f"{_TABLE}name"), 0
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element if name == sheet else ():
                repeats = _number(cell, "columns-repeated")
                if cell.tag == f"{_TABLE}table-cell" and "".join(cell.itertext()).strip():
                    yield from ((row, column + at, cell) for at in range(repeats))
                column += repeats
            row += _number(element, "rows-repeated")
            element.clear()


def _number(element: ElementTree.Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _value(grid: Grid, block: Merged) -> Any:
    row, column = block.rows[0], block.columns[0]
    return grid[row][column] if row < len(grid) and column < len(grid[row]) else ""


def _fill(grid: Grid, block: Merged, columns: range) -> None:
    value = _value(grid, block)
    for row in grid[block.rows.start : block.rows.stop]:
        for column in range(columns.start, min(columns.stop, len(row))):
            row[column] = value


def _count(row: Sequence[Any]) -> int:
    return len(row) - row.count("")


def _as_text(row: Sequence[Any]) -> list[str]:
    return [label_of(cell) for cell in row]


def _column(cells: Sequence[Any]) -> pa.Array:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds <= {int, float, bool}:
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    if kinds == {datetime.date}:
        return pa.array([cell or None for cell in cells], pa.date32())
    if kinds <= {datetime.date, datetime.datetime}:
        return pa.array([cell.isoformat() if cell else None for cell in cells]).cast(
            "timestamp[us]"
        )
    return text_array(cells)
