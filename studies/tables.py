"""The studies' tables, in Markdown."""

from collections.abc import Iterable, Sequence


def table_row(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> str:
    """A table, without the last line's end."""
    return "\n".join(map(table_row, [header, ["---"] * len(header), *rows]))
