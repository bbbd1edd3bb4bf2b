"""CSV, TSV and whitespace tables, streamed as text. What each value means is decided later."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from didfew.data.formats import delimited, layout
from didfew.data.formats.decoding import ColumnDecoder, as_bytes, blocks, declared_encoding, legible
from didfew.data.formats.delimited import DELIMITERS
from didfew.data.formats.table import Batch, Skipped, Table, Wanted
from didfew.errors import DidfewError
from didfew.spec.data import DataSpec
from didfew.wording import counted


def text_table(path: Path, data: DataSpec, wanted: Wanted) -> Table:
    encoding = declared_encoding(path, data.encoding)
    guesses = {} if data.encoding else {"data.encoding": encoding or "utf-8"}
    head = next(blocks(path, encoding), (1, ""))[1]
    lines = head.split("\n", layout.HEAD_ROWS)[: layout.HEAD_ROWS]
    delimiter = data.separator or delimited.find_delimiter(lines, wanted.names)
    if not data.delimiter:
        guesses["data.delimiter"] = DELIMITERS.get(delimiter, delimiter)
    numbered = list(delimited.records(lines, delimiter, path.name, 1, strict=False))
    records = [record for _, record in numbered]
    if not head.isascii():
        records = [list(map(legible, record)) for record in records]
    if data.columns:
        top = first = layout.first_row(records)
        names = list(data.columns)
    else:
        top = layout.header_row(records, wanted.names, path.name)
        first, names = top + 1, _header(records[top], records[top + 1 :])
    start = numbered[first][0] if first < len(numbered) else len(lines) + 1
    rows = [record for record in records[first:] if len(record) >= len(names)]
    shape, skipped = layout.Shape(names, wanted.time, rows), dict[str, Skipped]()
    body = _Body(path, encoding, guesses, skipped, delimiter, names, shape, records[:top], start)
    cells = dict(zip(names, zip(*rows, strict=False), strict=False))
    return Table(
        path.name, names, [body], guesses=guesses, skipped=skipped, head=cells, delimiter=delimiter
    )


@dataclass(frozen=True)
class _Body:
    path: Path
    encoding: str | None
    guesses: dict[str, str]
    skipped: dict[str, Skipped]
    delimiter: str
    names: Sequence[str]
    shape: layout.Shape
    title: Sequence[layout.Record]
    start: int  # line of the first row

    def __call__(self, columns: Sequence[str]) -> Iterator[Batch]:
        decoders = [ColumnDecoder(column, self.encoding, self.guesses) for column in columns]
        notes, totals, empty = list[layout.Record](), 0, list[int]()
        for block, later in pairwise(chain(blocks(self.path, self.encoding), [None])):
            assert block
            line, text = block
            if line < self.start:
                skipped = min(self.start - line, text.count("\n") + 1)
                line, text = self.start, (text + "\n").split("\n", skipped)[-1][:-1]
            if not later:
                text, notes = self._without_notes(text)
            text = text.removesuffix("\n")
            if layout.is_wonder(self.names):
                text, found = re.subn(rf'(?m)^"?Total"?{re.escape(self.delimiter)}.*', "", text)
                totals += found
            if text:
                raw = self._regular(text, line, columns)
                raw = raw or self._irregular(text, line, columns, empty)
                texts = {each.column: each.text(raw.columns[each.column], raw) for each in decoders}
                yield replace(raw, columns=texts)
        self.skipped.update(layout.skipped(self.title, notes, max(sum(empty) - totals, 0)))
        if totals:
            self.skipped["rows of totals"] = Skipped(totals, ["Total"])

    def _without_notes(self, text: str) -> tuple[str, list[layout.Record]]:
        lines = text.removesuffix("\n").split("\n")
        backwards = (delimited.cells(line, self.delimiter) for line in reversed(lines))
        notes = layout.notes_below(backwards, self.shape)
        # The end of a quoted field is no note.
        while "".join(lines[len(lines) - len(notes) :]).count('"') % 2:
            notes.pop(0)
        return "\n".join(lines[: len(lines) - len(notes)]), notes

    def _regular(self, text: str, line: int, columns: Sequence[str]) -> Batch | None:
        """The block by Arrow's fast parser, if it has exactly one full row on each line."""
        delimiter, width = self.delimiter, len(self.names)
        empty_row = delimiter * (width - 1)
        if delimiter == " " or empty_row in text or ('"' in text and f'{delimiter} "' in text):
            return None
        if text.count('"') % 2:
            return None
        keys = {column: str(self.names.index(column)) for column in columns}
        raw = as_bytes(text)
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(raw),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(width))),
                    use_threads=False,
                    block_size=len(raw) + 1,
                ),
                arrow_csv.ParseOptions(delimiter=delimiter),
                arrow_csv.ConvertOptions(
                    include_columns=list(keys.values()),
                    column_types=dict.fromkeys(keys.values(), pa.binary()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != text.count("\n") + 1:
            return None
        arrays = {column: table[key].combine_chunks() for column, key in keys.items()}
        return Batch(arrays, f"{self.path.name}:", range(line, line + len(table)))

    def _irregular(self, text: str, line: int, columns: Sequence[str], empty: list[int]) -> Batch:
        """The block record by record, for faults, fields of several lines, and `empty` rows."""
        name, width, delimiter = self.path.name, len(self.names), self.delimiter
        numbers, records = [], []
        empty.append(0)
        for number, record in delimited.records(
            text.split("\n"), delimiter, name, line, strict=True
        ):
            if not "".join(record).strip():
                empty[-1] += 1
                continue
            if len(record) < width or "".join(record[width:]).strip():
                raise DidfewError(
                    f"{name}:{number}: this row has {counted(len(record), 'field')}, not {width}."
                    " Correct the row, put quotes around values that hold the delimiter "
                    f"({DELIMITERS.get(delimiter, delimiter)}), or set data.delimiter."
                )
            numbers.append(number)
            records.append(record)
        places = {column: self.names.index(column) for column in columns}
        arrays = {
            column: pa.array([as_bytes(record[at]) or None for record in records], pa.binary())
            for column, at in places.items()
        }
        return Batch(arrays, f"{name}:", np.array(numbers, dtype=np.intp))


def _header(record: Sequence[str], below: Sequence[Sequence[str]]) -> list[str]:
    names = [" ".join(cell.split()) for cell in record]
    rows = list(islice(filter(layout.filled, below), 20))
    if names[-1] and rows and all(len(row) == len(names) + 1 for row in rows):
        numbers = [row[0] for row in rows]
        counting = len(set(numbers)) == len(numbers) > 1 and all(map(str.isdigit, numbers))
        if counting and any(row[-1] for row in rows):
            return ["", *names]  # R's write.table gives row numbers no heading
    while rows and not names[-1] and len(names) > len(rows[0]):
        names.pop()
    return names
