"""The results table as CSV, at full precision."""

import pyarrow as pa

_FORMULA = tuple("=+-@")


def csv_text(table: pa.Table) -> str:
    rows = [table.column_names, *(map(_cell, row.values()) for row in table.to_pylist())]
    return "".join(",".join(row) + "\n" for row in rows)


def _cell(value: str | float | bool | None) -> str:
    """Text is always quoted, and led by an apostrophe if a spreadsheet would evaluate it."""
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    if value.lstrip().startswith(_FORMULA) or value.startswith(("\t", "\r")):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"'
