"""The name and type of every output column. docs/outputs.md says what each means."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from didfew.methods.base import Table

_TYPES = {"s": pa.string(), "f": pa.float64(), "i": pa.int64(), "b": pa.bool_()}
_COLUMNS = (list, tuple, np.ndarray)
_KEYS = "outcome:s term:s method:s label:s"


def schema(columns: str) -> pa.Schema:
    """A schema from `name:type` pairs: s text, i integer, b boolean, and float if none."""
    pairs = (column.partition(":") for column in columns.split())
    return pa.schema([(name, _TYPES[kind or "f"]) for name, _, kind in pairs])


SCHEMAS = {
    "results": schema(
        f"{_KEYS} estimate std_error df statistic null_value tail:s p_value p_value_mc_error "
        "p_value_min level ci_lower ci_upper ci_shape:s draws:i enumerated:b status:s note:s "
        "event_time:i band_lower band_upper probability_change probability_lower probability_upper "
        "recommended:b p_value_adjusted headline:b percent_change percent_lower percent_upper "
        "total_change total_lower total_upper"
    ),
    "checks": schema(
        "outcome:s check:s variant:s estimate p_value ci_lower ci_upper backtest_error note:s"
    ),
    "confidence_sets": schema(f"{_KEYS} level piece:i lower upper"),
    "p_curves": schema(f"{_KEYS} null_value p_value"),
    "null_distributions": schema(f"{_KEYS} draw:i statistic"),
    "coefficients": schema("outcome:s term:s role:s estimate std_error"),
    "groups": schema(
        "outcome:s group:s treated:b start:s periods:i rows:i size size_rank:i weight leverage "
        "partial_leverage estimate_without placebo_effect placebo_sd"
    ),
    "diagnostics": schema(f"{_KEYS} name:s group:s value"),
    "paths": schema("outcome:s group:s period:s position:i treatment mean"),
}


def table_schema(table: Table) -> pa.Schema:
    """That of a method's own table."""
    return schema(f"{_KEYS} {table.columns}")


def assemble(layout: pa.Schema, parts: Iterable[Mapping[str, Any]]) -> pa.Table:
    """A table from parts, each a mapping of columns in which a single value stands for all rows.

    NaN, None and an absent column are null.
    """
    parts = list(parts)
    if not any(_is_column(value) for part in parts for value in part.values()):
        rows = pa.array(parts, pa.struct(layout), from_pandas=True)
        return pa.Table.from_batches([pa.RecordBatch.from_struct_array(rows)])
    lengths = [next((len(v) for v in part.values() if _is_column(v)), 1) for part in parts]
    owner = np.repeat(np.arange(len(parts)), lengths)
    columns = []
    for field in layout:
        values = [part.get(field.name) for part in parts]
        if any(map(_is_column, values)):
            chunks = [
                pa.array(v if _is_column(v) else [v] * length, field.type, from_pandas=True)
                for v, length in zip(values, lengths, strict=True)
            ]
            columns.append(pa.concat_arrays(chunks))
        else:
            singles = pa.array(values, field.type, from_pandas=True)
            columns.append(singles if all(n == 1 for n in lengths) else singles.take(owner))
    return pa.table(columns, schema=layout)


def _is_column(value: Any) -> bool:
    return isinstance(value, _COLUMNS)
