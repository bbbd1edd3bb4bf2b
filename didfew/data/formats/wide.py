"""A table with a column for each period, made long: a row for each of its rows and periods.

The spec's `time` names the new column of periods. Each other name that the table lacks is a
variable to stack: a stub (y for y1990, y1991), an indicator that some rows hold, or, where there
is only one thing that it can mean, any name at all.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from didfew.data.formats import eurostat, period_columns
from didfew.data.formats.frame import text_array
from didfew.data.formats.indicators import RowLabels, row_labels
from didfew.data.formats.period_columns import Families, PeriodColumns
from didfew.data.formats.table import (
    BATCH_ROWS,
    Batch,
    Skipped,
    Table,
    Wanted,
    columns_named,
    fold_name,
    no_rows,
    reading,
)
from didfew.data.values.stored import is_text, undictionary
from didfew.engine.arrays import Index, Mask
from didfew.errors import DidfewError
from didfew.spec.data import WideSpec
from didfew.wording import listing, suggest


def long_table(table: Table, options: WideSpec, wanted: Wanted) -> Table:
    """`table` with the spec's `time` and the wanted variables in place of its period columns."""
    stated = eurostat.dimensions(table)
    table = eurostat.with_dimensions(table)
    found = _families(table, options, wanted.time)
    spread = {column for family in found if family.dated for column in family.columns}
    group = _column(table, wanted.group, "group")
    if options.indicator:
        stated = [_column(table, options.indicator, "data.wide.indicator"), *stated]
    labels = row_labels(table, group, period_columns.descriptions(table.columns, found), stated)
    if not len(labels.group.codes):
        raise no_rows(table.name)
    variables, chosen = _variables(table, options, wanted, found, labels)
    rows, own_rows = _units(table, labels, chosen)
    named = set(map(fold_name, wanted.names))
    _report(table, variables, found, [n for n in table.columns if fold_name(n) not in named])
    kept = [n for n in table.columns if n not in spread or fold_name(n) in named]

    def inherited(by_column: Mapping[str, Any]) -> dict[str, Any]:
        firsts = {name: family.columns[0] for name, family in variables.items()}
        return {**by_column, **{n: by_column[c] for n, c in firsts.items() if c in by_column}}

    cells = {
        name: [cell for column in family.columns for cell in table.head.get(column, ())]
        for name, family in variables.items()
    }
    stack = Stack(table, wanted.time, variables, rows, own_rows)
    return replace(
        table,
        columns=[*kept, wanted.time, *variables],
        parts=[stack],
        rows=len(rows) * len(stack.periods),
        head={**table.head, **cells},
        value_labels=inherited(table.value_labels),
        date_codes=inherited(table.date_codes),
        series=tuple(labels.still_varying(list(chosen.values()) or [labels.group.codes >= 0])),
    )


def _column(table: Table, name: str, key: str) -> str:
    if not (alike := columns_named(name, table.columns)):
        raise DidfewError(
            f"{table.name}: {key} column '{name}' is not in it. "
            + suggest(name, filter(None, table.columns))
        )
    return alike[0]


def _families(table: Table, options: WideSpec, time: str) -> list[PeriodColumns]:
    if time in table.columns:
        raise DidfewError(
            f"{table.name}: it already has a column '{time}'. Remove data.wide if the table has a "
            "row for each period. If not, give `time` a new name."
        )
    if options.columns:
        columns = [_column(table, name, "data.wide") for name in options.columns]
        parsed = [found for found in map(period_columns.heading, columns) if found]
        alike = len(parsed) == len(columns) and len({found.stub for found in parsed}) == 1
        periods = [found.period for found in parsed] if alike else columns
        return [PeriodColumns("", columns, periods)]
    if found := period_columns.families(table.columns):
        return found
    raise DidfewError(
        f"{table.name}: data.wide is set, but no columns are named like periods, such as 1990 or "
        f"y1990. Its columns are {listing(filter(None, table.columns), most=8)}. "
        "List the periods' columns under data.wide.columns, or remove data.wide."
    )


def _variables(
    table: Table, options: WideSpec, wanted: Wanted, found: Families, labels: RowLabels
) -> tuple[dict[str, PeriodColumns], dict[str, Mask]]:
    """The columns behind each name that the table lacks, and the rows of each indicator."""
    present = {*map(fold_name, table.columns), fold_name(wanted.time)}
    stubs = {fold_name(family.stub): family for family in sorted(found, key=lambda f: f.dated)}
    main, variables, chosen, unknown = period_columns.main_family(found), {}, {}, []
    for name in wanted.names:
        if fold_name(name) in present:
            continue
        exact = [family for family in found if family.stub == name and family.dated]
        if family := exact[0] if exact else stubs.get(fold_name(name)):
            variables[name] = family
        elif main and (held := labels.rows_of(name)):
            variables[name], chosen[name] = main, held[1]
            table.guesses[f"indicator {name}"] = f"the rows that have it in '{held[0]}'"
        else:
            unknown.append(name)
    if unknown and main and main not in variables.values() and not options.indicator:
        variables[unknown.pop(0)] = main
    if unknown:
        known = [family.stub for family in found if family.stub]
        known += [label for column in labels.series for label in labels.others[column].labels]
        known += [n for n in table.columns if n and not any(n in f.columns for f in found)]
        raise DidfewError(
            f"{table.name}: '{unknown[0]}' is not a column, a stub or an indicator. "
            + suggest(unknown[0], known)
        )
    if not variables:
        raise DidfewError(
            f"{table.name}: data.wide is set, but the spec does not use the values in {found[0]}. "
            f"Give `outcome` a name for them, such as {found[0].stub or 'value'}."
        )
    return variables, chosen


def _units(
    table: Table, labels: RowLabels, chosen: Mapping[str, Mask]
) -> tuple[Index, dict[str, Index]]:
    """A row for each country or other unit; and each indicator's own row for it, or -1."""
    if not chosen:
        return np.arange(len(labels.group.codes)), {}
    placed = labels.side_by_side(list(chosen.values()))
    if placed is None:
        raise DidfewError(
            f"{table.name}: the rows of {listing(chosen)} cannot be paired, because a group has "
            "several rows of one indicator and no column tells them apart. Remove the repeats."
        )
    rows = placed[0]
    for other in placed[1:]:
        rows = np.where(rows < 0, other, rows)
    return rows, dict(zip(chosen, placed, strict=True))


def _report(
    table: Table, variables: Mapping[str, PeriodColumns], found: Families, unnamed: Sequence[str]
) -> None:
    """Account for every column, refuse a period given twice, and warn of one that may be lost."""
    stacked = {column for family in variables.values() for column in family.columns}
    unused = [name for name in unnamed if name and name not in stacked]
    unused.sort(key=lambda name: not any(map(str.isdigit, name)))  # likelier periods first
    if unused:
        table.skipped["columns that the spec does not use"] = Skipped(len(unused), unused)
    lost: dict[str, PeriodColumns] = {}
    for family in variables.values():
        period, count = Counter(family.periods).most_common(1)[0]
        if count > 1:
            raise DidfewError(
                f"{table.name}: {count} columns stand for the period {period}. Keep one, or give "
                f"each variable a stub, as in a_{period} and b_{period}."
            )
        lost |= dict.fromkeys(period_columns.left_out(family, unused, found), family)
    for name, family in list(lost.items())[:1]:
        also = f" Nor is {listing(map(repr, list(lost)[1:]))}." if len(lost) > 1 else ""
        table.warnings.append(
            f"The column '{name}' is not read as a period, unlike {family}.{also} If it is one, "
            "name it like the others."
        )
    table.guesses["data.wide"] = listing(f"{name} from {f}" for name, f in variables.items())


@dataclass(frozen=True)
class Stack:
    """The long table's one part. Its rows are placed, in messages, at the wide table's rows."""

    wide: Table
    time: str
    variables: Mapping[str, PeriodColumns]
    rows: Index  # the wide table's row behind each unit
    own_rows: Mapping[str, Index]  # the same for each indicator, with -1 where it has none

    @property
    def periods(self) -> list[str]:
        return list(dict.fromkeys(p for each in self.variables.values() for p in each.periods))

    def __call__(self, columns: Sequence[str]) -> Iterator[Batch]:
        periods, stacked = self.periods, [name for name in columns if name in self.variables]
        repeated = [name for name in columns if name not in stacked and name != self.time]
        sources = [column for name in stacked for column in self.variables[name].columns]
        whole = self._whole([*repeated, *sources] or self.wide.columns[:1])
        numbers, step = np.asarray(whole.numbers), max(BATCH_ROWS // len(periods), 1)
        for start in range(0, len(self.rows), step):
            units = slice(start, start + step)
            rows = np.tile(self.rows[units], len(periods))
            period = np.repeat(np.arange(len(periods)), len(self.rows[units]))
            arrays = {name: whole.columns[name].take(rows) for name in repeated}
            arrays |= {name: self._values(name, whole, units) for name in stacked}
            arrays[self.time] = pa.DictionaryArray.from_arrays(period, periods)
            yield Batch({name: arrays[name] for name in columns}, whole.source, numbers[rows])

    def _values(self, name: str, whole: Batch, units: slice) -> pa.Array:
        """One variable for some units, period after period."""
        family, rows = self.variables[name], self.own_rows.get(name, self.rows)[units]
        taken, absent = pa.array(rows, mask=rows < 0), pa.nulls(len(rows))
        pieces = {
            period: whole.columns[column].take(taken)
            for period, column in zip(family.periods, family.columns, strict=True)
        }
        values = _joined([pieces.get(period, absent) for period in self.periods])
        return eurostat.without_flags(values, self.wide.guesses)

    def _whole(self, columns: Sequence[str]) -> Batch:
        batches = list(self.wide.batches(list(dict.fromkeys(columns))))
        if len(batches) == 1:
            return batches[0]
        with reading(self.wide.name, "a wide table"):
            arrays = {name: _joined([each.columns[name] for each in batches]) for name in columns}
        if len({batch.source for batch in batches}) == 1:
            return Batch(arrays, batches[0].source, np.concatenate([b.numbers for b in batches]))
        return Batch(arrays, f"{self.wide.name}, row ", range(1, sum(map(len, batches)) + 1))


def _joined(pieces: Sequence[pa.Array]) -> pa.Array:
    """One array of them all: of their common type, of doubles, or else of text."""
    pieces = [undictionary(piece) for piece in pieces]
    kinds = {piece.type for piece in pieces if piece.null_count < len(piece)}
    if all(map(is_text, kinds)):
        kind = pa.string()
    elif len(kinds) == 1:
        kind = kinds.pop()
    elif all(pa.types.is_integer(each) or pa.types.is_floating(each) for each in kinds):
        kind = pa.float64()
    else:
        return text_array(value for piece in pieces for value in piece.to_pylist())

    def retyped(piece: pa.Array) -> pa.Array:
        empty = piece.null_count == len(piece)
        return pa.nulls(len(piece), kind) if empty else piece.cast(kind, safe=False)

    return pa.concat_arrays(list(map(retyped, pieces)))
