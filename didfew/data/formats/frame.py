"""A data frame from Python as a table: pandas, or any that offers Arrow's interface."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from didfew.data.formats.table import Batch, Table, Wanted, in_batches, plain_array
from didfew.data.values.labels import label_of
from didfew.errors import DidfewError

_NAME = "the DataFrame"


def frame_table(frame: Any, wanted: Wanted | None = None) -> Table:
    """Rows are counted from 1 in messages. Without `wanted`, any column may be asked for."""
    if isinstance(frame, pd.DataFrame):
        return _pandas_table(frame, wanted)
    from didfew.data.formats.arrow import arrow_table

    return arrow_table(_as_arrow(frame, wanted), _NAME)


def _pandas_table(frame: pd.DataFrame, wanted: Wanted | None) -> Table:
    """The columns, and the named levels of the index. Only those in use are touched."""
    keys = frame.columns.tolist()
    names, levels = list(map(str, keys)), list(map(str, frame.index.names))
    indexed = [str(n) for n in frame.index.names if n is not None and str(n) not in names]

    @cache
    def series(column: str) -> Any:
        if column in indexed:
            return frame.index.get_level_values(levels.index(column))
        plain = names.count(column) == 1 and column in keys
        return frame[column] if plain else frame.iloc[:, names.index(column)]

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        arrays = {column: to_arrow(series(column)) for column in columns}
        return in_batches(arrays, len(frame), _NAME)

    used = _among([*names, *indexed], wanted)
    factors = frozenset(n for n in used if isinstance(series(n).dtype, pd.CategoricalDtype))
    return Table(_NAME, [*names, *indexed], [batches], len(frame), factors=factors)


def _as_arrow(frame: Any, wanted: Wanted | None) -> pa.Table:
    kind = type(frame).__name__
    try:
        if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):  # a lazy polars frame
            frame = frame.collect()
        if hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "__arrow_c_array__"):
            try:
                return pa.table(frame)
            except pa.ArrowException:  # polars has types that Arrow lacks
                return pa.table(frame[_among(list(frame.columns), wanted)])
        if hasattr(frame, "__dataframe__"):
            from pyarrow.interchange import from_dataframe

            return from_dataframe(frame)
    except Exception as error:
        raise DidfewError(
            f"the {kind} cannot be read as an Arrow table ({' '.join(str(error).split())[:160]}). "
            "Convert it to a pandas DataFrame first."
        ) from None
    raise DidfewError(
        f"the data are a {kind}, not a data frame. Pass a pandas DataFrame, a polars DataFrame, "
        "or any other table that Arrow can read."
    )


def _among(names: Sequence[str], wanted: Wanted | None) -> list[str]:
    return list(names) if wanted is None else [names[at] for at in wanted.places(names)]


def to_arrow(series: Any) -> pa.Array:
    """A Series or an Index in Arrow's types; as text if its values have no one type."""
    kind = series.dtype
    if isinstance(kind, np.dtype) and kind.kind in "iufb" and kind.isnative and kind.itemsize <= 8:
        return pa.array(series.values, from_pandas=True)
    if isinstance(kind, pd.CategoricalDtype):
        codes = series.array.codes
        levels = plain_array(to_arrow(kind.categories))
        return pa.DictionaryArray.from_arrays(codes, levels, mask=codes < 0, ordered=kind.ordered)
    if not isinstance(kind, pd.PeriodDtype | pd.IntervalDtype):
        try:
            array = pa.array(series, from_pandas=True)
            if kind != "object" or not pa.types.is_temporal(array.type) or _all_dates(series):
                return array
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    return text_array(series.astype(object).where(series.notna(), None))


def _all_dates(objects: Any) -> bool:
    """Among objects, Arrow would take a stray number for a date, and put all in one zone."""
    kinds = {(type(value), str(getattr(value, "tzinfo", None))) for value in objects.dropna()}
    return len(kinds) == 1


def text_array(values: Iterable[Any]) -> pa.Array:
    """Values of mixed types as text, in which a stored 1.234 cannot pass for 1234."""

    def text(value: Any) -> str | None:
        if isinstance(value, str):
            return value.encode(errors="replace").decode() or None
        label = label_of(value)
        return label + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", label) else label or None

    return pa.array(map(text, values), pa.string())


def distinct_labels(tables: Mapping[str, Mapping[Any, Any]]) -> dict[str, dict[str, str]]:
    """Each column's value labels by code. Codes that share a label stay apart: `Other (7)`."""
    found = {}
    for column, table in tables.items():
        names = {label_of(code): label_of(str(label)) for code, label in table.items()}
        uses = Counter(names.values())
        found[column] = {
            code: f"{label} ({code})" if uses[label] > 1 else label
            for code, label in names.items()
            if label and code
        }
    return found
