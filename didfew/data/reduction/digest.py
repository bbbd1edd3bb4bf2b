"""A batch of rows reduced to a digest, which is all that is kept of them. Digests add up."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from didfew.data.expressions.comparisons import Matches
from didfew.data.expressions.evaluate import Scope
from didfew.data.formats.table import Batch
from didfew.data.reduction.coordinates import Ranges, degree_ranges
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.pools import Pile, Pools, pool
from didfew.data.reduction.roles import RoleColumns, complete_rows, kept_scope, read_roles
from didfew.data.reduction.size_check import SizeCheck
from didfew.data.reduction.sizes import Variable, check_rows, check_size, check_subgroups
from didfew.data.values.column import Remarks
from didfew.engine.arrays import Array, Index
from didfew.errors import DidfewError

_SLICE_ENTRIES = 1 << 22
_WIDE = 256  # variables from which each group is reduced alone, with the levels that it has


@dataclass
class OutcomeDigest:
    cells: Pile = field(default_factory=Pile)
    rows: list[Pools] = field(default_factory=list)
    row_entries: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # cause: rows

    def keep(self, rows: Pools) -> None:
        self.rows.append(rows)
        self.row_entries += rows.means.size
        check_rows(self.row_entries)


@dataclass
class Digest:
    outcomes: list[OutcomeDigest]
    read: int = 0
    filtered: int = 0
    undecided: int = 0  # of the filtered rows, those that `where` could not judge
    labels: dict[str, set[str]] = field(default_factory=dict)  # column: its labels
    pairs: dict[str, set[tuple[str, str]]] = field(default_factory=dict)  # column: (group, label)
    degrees: Ranges = field(default_factory=dict)
    matches: Matches = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    def add(self, later: "Digest", plan: ReadingPlan) -> None:
        self.read += later.read
        self.filtered += later.filtered
        self.undecided += later.undecided
        self.remarks.add(later.remarks)
        self._refuse_mixed_columns()
        for column, labels in later.labels.items():
            self.labels.setdefault(column, set()).update(labels)
        check_size(len(self.labels.get(plan.group, ())), len(self.labels.get(plan.time, ())))
        if plan.triple:
            check_subgroups(plan.triple, len(self.labels.get(plan.triple, ())))
        for column, pairs in later.pairs.items():
            self.pairs.setdefault(column, set()).update(pairs)
        for key, degrees in later.degrees.items():
            self.degrees[key] = degrees.union(self.degrees.get(key, degrees))
        for value, found in later.matches.items():
            self.matches[value] = found or self.matches.get(value, False)
        for ours, theirs in zip(self.outcomes, later.outcomes, strict=True):
            ours.dropped += theirs.dropped
            if cells := theirs.cells.merged():
                ours.cells.add(cells)
            for rows in theirs.rows:
                ours.keep(rows)

    def _refuse_mixed_columns(self) -> None:
        for (column, kind), word in self.remarks.kinds.items():
            if kind == "word" and (number := self.remarks.kinds.get((column, "number"))):
                raise DidfewError(
                    f"{word.place}: '{word.value}' in column '{column}' is not a number, unlike "
                    f"'{number.value}' at {number.place}. Correct it, list it under data.missing, "
                    "or list the column under `categorical`."
                )


def empty_digest(plan: ReadingPlan) -> Digest:
    return Digest([OutcomeDigest() for _ in plan.outcomes])


def reduce_batch(batch: Batch, plan: ReadingPlan, check: SizeCheck | None = None) -> Digest:
    digest = empty_digest(plan)
    scope, digest.undecided = kept_scope(batch, plan, digest.matches)
    count = len(scope.fields.batch)
    digest.read, digest.filtered = len(batch), len(batch) - count
    if not count:
        return digest
    columns = read_roles(scope, plan)
    if check:
        levels = sum(len(coded.labels) for coded in columns.levels.values())
        check.consider(len(columns.group.labels), len(columns.period.labels), levels, count)
    _note_labels(digest, scope, columns, plan)
    if plan.coordinates:
        digest.degrees = degree_ranges(scope, plan.coordinates, columns.group)
    for outcome, totals in zip(plan.outcomes, digest.outcomes, strict=True):
        kept = complete_rows(scope, columns, plan, outcome, totals.dropped)
        for rows in _slices(kept, columns, plan, by_group=True):
            totals.cells.add(pool(_as_cells(columns, plan, outcome, rows)))
        for rows in _slices(kept, columns, plan, by_group=False) if plan.rows else ():
            totals.keep(_as_cells(columns, plan, outcome, rows))
    digest.remarks = scope.fields.remarks
    return digest


def _note_labels(digest: Digest, scope: Scope, columns: RoleColumns, plan: ReadingPlan) -> None:
    group = columns.group
    for column, coded in (
        *columns.levels.items(),
        (plan.group, group),
        (plan.time, columns.period),
        (plan.triple, columns.subgroup),
    ):
        if column and coded:
            digest.labels[column] = set(coded.labels)
    for column in set(plan.series).difference(digest.labels):
        digest.labels[column] = set(scope.fields.labels(column).labels)
    constant = {name: scope.column(name).labels(keep_na=True) for name in plan.classes.values()}
    if plan.start:
        constant[plan.start] = scope.column(plan.start).labels()
        scope.refuse_faults([plan.start], group.codes >= 0)  # a blank would mean never treated
    for column, coded in constant.items():
        labels = ["", *coded.labels]
        keys = np.sort((group.codes * len(labels) + coded.codes + 1)[group.codes >= 0])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        pairs = (divmod(key, len(labels)) for key in keys.tolist())
        digest.pairs[column] = {(group.labels[one], labels[other]) for one, other in pairs}


def _slices(
    kept: Index | None, columns: RoleColumns, plan: ReadingPlan, *, by_group: bool
) -> Iterator[Index | slice]:
    """The kept rows, a few at a time if dummies make them wide.

    `by_group` puts few groups in a slice, since each needs cross-products of the slice's levels.
    """
    groups = columns.group.codes
    width = 1 + len(plan.covariates) + sum(len(each.labels) for each in columns.levels.values())
    step, alone = max(_SLICE_ENTRIES // width, 1), by_group and width > _WIDE
    if len(groups if kept is None else kept) <= step and not alone:
        if kept is None or len(kept):
            yield slice(None) if kept is None else kept
        return
    rows = np.arange(len(groups)) if kept is None else kept
    if by_group:
        rows = rows[np.argsort(groups[rows], kind="stable")]
    for run in np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1) if alone else [rows]:
        yield from (run[start : start + step] for start in range(0, len(run), step))


def _as_cells(columns: RoleColumns, plan: ReadingPlan, outcome: str, rows: Index | slice) -> Pools:
    group, period = columns.group.at(rows), columns.period.at(rows)
    levels = {column: coded.at(rows) for column, coded in columns.levels.items()}
    numeric = [*(column for column in plan.covariates if column not in levels), outcome]
    variables: list[Variable] = [(column, None) for column in numeric]
    variables += [(column, level) for column, coded in levels.items() for level in coded.labels]
    check_size(len(group.labels), len(period.labels), variables)
    count = len(group.codes)
    origin, values = np.zeros(len(variables)), np.empty((len(variables), count))
    for at, column in enumerate(numeric):
        raw = columns.numbers[column][rows]
        spread = np.sort(raw[:: count // 64 + 1])
        origin[at] = spread[len(spread) // 2]
        np.subtract(raw, origin[at], out=values[at])
    at = len(numeric)
    values[at:] = 0
    for coded in levels.values():
        values[at + coded.codes, np.arange(count)] = 1
        at += len(coded.labels)
    dose = columns.numbers[plan.treatment][rows] if plan.treatment else None
    unit = columns.unit if plan.rows else None
    subgroup = columns.subgroup and columns.subgroup.at(rows)
    return Pools(
        groups=group.labels,
        periods=period.labels,
        variables=variables,
        group=group.codes,
        period=period.codes,
        origin=origin,
        means=values,
        totals=_totals(columns.numbers, plan, rows),
        dose=None if dose is None else (dose, dose),
        units=[unit.labels[code] for code in unit.codes[rows].tolist()] if unit else (),
        subgroups=subgroup.labels if subgroup else (),
        subgroup=subgroup.codes if subgroup else None,
    )


def _totals(
    numbers: Mapping[str, Array], plan: ReadingPlan, rows: Index | slice
) -> dict[str, Array]:
    totals = {}
    weight: Array | float = 1.0
    if plan.weights:
        weight = totals["weight"] = numbers[plan.weights][rows]
        totals["weight_squares"] = weight**2
    if plan.cell_size:
        totals["size"] = numbers[plan.cell_size][rows]
        totals["weight_squares"] = weight**2 / totals["size"]
    for name, column in plan.averages.items():
        values = numbers[column][rows]
        totals[f"sum of {name}"] = np.nan_to_num(values) * weight
        totals[f"weight of {name}"] = ~np.isnan(values) * weight
    return totals
