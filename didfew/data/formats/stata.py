"""Stata files, with value labels and dates. Every kind of missing value is missing."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pandas.io.stata import StataReader

from didfew.data.formats.decoding import repaired
from didfew.data.formats.frame import distinct_labels, to_arrow
from didfew.data.formats.table import BATCH_ROWS, Batch, Table, in_batches, reading
from didfew.data.values.date_codes import SAS_EPOCH, DateCode

_MISSING_CODES = 2_147_483_621  # labels from here on belong to .a, .b and so on
_DATES = {
    "c": DateCode("milliseconds", SAS_EPOCH),
    "C": DateCode("milliseconds", SAS_EPOCH, leap_seconds=True),
    "d": DateCode("days", SAS_EPOCH),
    "w": DateCode("weeks", SAS_EPOCH),
    "m": DateCode("months", SAS_EPOCH),
    "q": DateCode("quarters", SAS_EPOCH),
    "h": DateCode("half-years", SAS_EPOCH),
}


def stata_table(path: Path) -> Table:
    with _opened(path) as reader, warnings.catch_warnings(action="ignore", category=UnicodeWarning):
        names = list(reader.variable_labels())
        tables = {
            key: {code: label for code, label in table.items() if code < _MISSING_CODES}
            for key, table in reader.value_labels().items()
        }
        # pandas offers no public view of a variable's label table, display format or row count.
        attached, formats, rows = reader._lbllist, reader._fmtlist, reader._nobs
        text = [isinstance(kind, int) for kind in reader._typlist]
    dates = {
        name: _DATES[match[1] or "d"]
        for name, shown, is_text in zip(names, formats, text, strict=True)
        if not is_text and (match := re.match(r"%-?(?:t([cCdwmqh])|d)", shown))
    }
    labels = {
        name: tables[key]
        for name, key in zip(names, attached, strict=True)
        if key in tables and name not in dates
    }

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        with _opened(path) as reader:
            for done in range(0, rows, BATCH_ROWS):
                count = min(BATCH_ROWS, rows - done)
                with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
                    chunk = reader.read(count, columns=list(columns))
                arrays = {column: to_arrow(chunk[column]) for column in columns}
                yield from in_batches(arrays, count, path.name, done)

    return Table(
        path.name, names, [batches], rows, value_labels=distinct_labels(labels), date_codes=dates
    )


class _Reader(StataReader):
    """pandas decodes the long strings of every column, and gives up at one that is not UTF-8."""

    _encoding: str

    def _read_strls(self) -> None:
        read, declared = super()._read_strls, self._encoding  # type: ignore[misc]
        try:
            read()
        except UnicodeDecodeError:
            self._encoding = "latin-1"
            read()
            self._encoding = declared
            self.GSO: dict[str, str] = {key: repaired(text) for key, text in self.GSO.items()}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with (
        reading(path.name, "a Stata file"),
        _Reader(path, convert_dates=False, convert_categoricals=False) as file,
    ):
        yield file
