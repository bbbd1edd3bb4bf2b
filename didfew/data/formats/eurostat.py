"""Eurostat's tab-separated files: several columns in the first, and flags beside the values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from didfew.data.formats.table import Batch, Table
from didfew.data.values.marks import FLAGS
from didfew.data.values.stored import is_text, undictionary

_COMPOUND = re.compile(r"(\w+(?:,\w+)*)\\\w+")  # unit,sex,geo\TIME_PERIOD
_VALUE = r"^\s*(:|[-+]?[0-9.,]*[0-9]\s)\s*"
_ANY_FLAGS = "[A-Za-z@|]{1,6}"


def dimensions(table: Table) -> list[str]:
    """The names that the first column's heading holds, if this is a table from Eurostat."""
    match = _COMPOUND.fullmatch(table.columns[0]) if table.columns else None
    return match[1].split(",") if match else []


def with_dimensions(table: Table) -> Table:
    """The table with each part of its first column as a column; itself if not Eurostat's."""
    if not (names := dimensions(table)):
        return table
    compound = table.columns[0]

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        for batch in table.batches([compound, *(name for name in columns if name not in names)]):
            parts = pc.split_pattern(undictionary(batch.columns[compound]).cast(pa.string()), ",")
            odd = pc.not_equal(pc.list_value_length(parts), len(names)).fill_null(True)
            if (row := odd.index(True).as_py()) >= 0:
                raise batch.error(
                    row, f"the first column must hold a code for each of {compound}. Correct it."
                )
            arrays = {
                name: pc.list_element(parts, names.index(name))
                if name in names
                else _stripped(batch.columns[name], _ANY_FLAGS, table.guesses)
                for name in columns
            }
            yield replace(batch, columns=arrays)

    columns = [*names, *table.columns[1:]]
    return replace(table, columns=columns, parts=[batches], delimiter=",")


def without_flags(values: pa.Array, guesses: dict[str, str]) -> pa.Array:
    """Values such as `12.3 p` as 12.3, and `: c` as the colon that means missing.

    This is for tables of unknown origin, where other letters may be units, as bn is.
    """
    if is_text(values.type) and pc.any(pc.match_substring(values, "bn")).as_py():
        return values
    return _stripped(values, FLAGS, guesses)


def _stripped(values: pa.Array, flags: str, guesses: dict[str, str]) -> pa.Array:
    pattern = rf"{_VALUE}{flags}\s*$"
    if not is_text(values.type) or not pc.any(pc.match_substring_regex(values, pattern)).as_py():
        return values
    guesses["flags"] = "letters such as p (provisional) beside the values, left out"
    return pc.replace_substring_regex(values, pattern, r"\1")
