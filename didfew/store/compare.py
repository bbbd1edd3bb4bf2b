"""Where a stored table differs from a fresh one."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

RELATIVE = 1e-6  # of the number itself
ABSOLUTE = 1e-9  # of the largest like number, for those that are zero up to rounding
ZERO = 1e-12  # up to which all numbers are alike; for those `_IN_UNITS`, of the outcome's scale

# Rows are matched on those of these columns that a table has.
_KEYS = (
    *("outcome", "scenario", "term", "label", "role", "name", "start", "group", "donor"),
    *("period", "piece", "draw", "effect", "size_bin", "power", "check", "variant", "other_term"),
)
_NOT_KEYS = {"groups": ("start",), "scenarios": ("outcome",)}
_IN_UNITS = (
    *("estimate", "std_error", "ci_lower", "ci_upper", "band_lower", "band_upper", "lower"),
    *("upper", "mean", "observed", "synthetic", "forecast", "gap", "estimate_without"),
    *("placebo_effect", "placebo_sd", "mean_estimate", "backtest_error"),
)
_WORDING_AND_ADVICE = ("note", "verdict", "design", "errors", "recommended")
_JUDGEMENTS = ("status", "standing")  # a later release may judge otherwise
_MAY_GROW = ("diagnostics",)


class RowTopic(NamedTuple):
    """What a row is about. Rows that describe the design have no label."""

    source: str | None  # the outcome, or a simulation's scenario
    label: str | None
    term: str | None


class Discrepancy(NamedTuple):
    file: str
    where: str
    stored: str
    now: str
    places: int = 1  # how many rows differ in this way
    topics: frozenset[RowTopic] = frozenset()  # of the stored rows that differ
    column: str = ""


def compare(
    name: str,
    stored: pa.Table,
    fresh: pa.Table,
    scales: Mapping[str, float],
    *,
    earlier: bool,
    may_grow: bool,
) -> Iterator[Discrepancy]:
    """The differences in the columns that `stored` has.

    If an `earlier` release wrote it, only what it states must hold: a gap may now be filled, and
    a row judged otherwise. If it `may_grow`, new rows are no difference. `scales` has the size
    of each outcome's or scenario's variation.
    """
    file, columns = f"{name}.parquet", stored.column_names
    keys = [key for key in _KEYS if key in columns and key not in _NOT_KEYS.get(name, ())]
    try:
        stored = stored.cast(fresh.select(columns).schema)
    except (KeyError, pa.ArrowException):
        keys = []
    if not keys:
        yield Discrepancy(file, "columns", "unknown", "")
        return
    if stored.equals(fresh.select(columns)):
        return
    both = _aligned(stored, fresh.select(columns), keys)

    def difference(rows: pd.DataFrame, column: str, before: str, now: str) -> Discrepancy:
        row = " ".join(_shown(value) for value in rows[keys].iloc[0] if not pd.isna(value))
        where = f"{row}: {column}" if column else row
        return Discrepancy(file, where, before, now, len(rows), _topics(rows), column)

    gone, added = (both[both["side"] == side] for side in ("left_only", "right_only"))
    if earlier and "status" in columns:
        gone = gone[gone["status"] != "not_applicable"]
    if len(gone):
        yield difference(gone, "", "row", "no row")
    if len(added) and not (may_grow or name in _MAY_GROW):
        yield difference(added, "", "no row", "row")._replace(topics=frozenset())

    both = both[both["side"] == "both"]
    for column in columns:
        if column in keys or column in _WORDING_AND_ADVICE or (earlier and column in _JUDGEMENTS):
            continue
        differs = ~_equal(both, column, pa.types.is_floating(stored[column].type), scales)
        unequal = both[differs & both[column].notna()] if earlier else both[differs]
        if len(unequal):
            before, now = (_shown(unequal[at].iloc[0]) for at in (column, f"{column} now"))
            yield difference(unequal, column, before, now)


def with_slivers(confidence_sets: pa.Table) -> frozenset[RowTopic]:
    """The sets that have a piece too thin to be told from rounding error."""
    pieces = confidence_sets.to_pandas(ignore_metadata=True)
    width = pieces["upper"] - pieces["lower"]
    size = pieces[["lower", "upper"]].abs().max(axis=1)
    several = pieces.duplicated(["outcome", "term", "label"], keep=False)
    return _topics(pieces[several & np.isfinite(width) & (width <= RELATIVE * size)])


def _aligned(stored: pa.Table, fresh: pa.Table, keys: list[str]) -> pd.DataFrame:
    """Both tables side by side. Rows with the same keys are matched in their order."""
    frames = [table.to_pandas(ignore_metadata=True) for table in (stored, fresh)]
    for frame in frames:
        if "effect" in keys:  # a computed number, whose last digits depend on the machine
            frame["effect"] = frame["effect"].map(lambda effect: float(f"{effect:.10g}"))
        frame["repeat"] = frame.groupby(keys, dropna=False, sort=False).cumcount()
    both: pd.DataFrame = frames[0].merge(
        frames[1], "outer", [*keys, "repeat"], suffixes=("", " now"), indicator="side"
    )
    return both


def _topics(rows: pd.DataFrame) -> frozenset[RowTopic]:
    source = "scenario" if "scenario" in rows else "outcome"
    named = rows.reindex(columns=[source, "label", "term"]).drop_duplicates()
    return frozenset(
        RowTopic(*(value if isinstance(value, str) else None for value in row))
        for row in named.itertuples(index=False)
    )


def _equal(
    rows: pd.DataFrame, column: str, numeric: bool, scales: Mapping[str, float]
) -> "pd.Series[bool]":
    stored, now = rows[column], rows[f"{column} now"]
    same = (stored == now) | (stored.isna() & now.isna())
    if not numeric:
        return same
    like = [rows[key] for key in ("scenario", "outcome", "label", "name") if key in rows]
    size = stored.abs().replace(np.inf, np.nan)
    largest = size.groupby(like, dropna=False).transform("max") if like else size.max()
    zero = ZERO * (like[0].map(scales).astype(float) if like and column in _IN_UNITS else 1)
    noise = (stored.abs() <= zero) & (now.abs() <= zero)
    return same | noise | ((stored - now).abs() <= RELATIVE * size + ABSOLUTE * largest)


def _shown(value: Any) -> str:
    if pd.isna(value):
        return "null"
    return f"{value:.8g}" if isinstance(value, float) else str(value)
