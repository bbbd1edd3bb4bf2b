"""Rows that share a cell but are different figures: two measures, or a total beside its parts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import fdtrc

from didfew.data.expressions.grammar import as_written
from didfew.data.formats.indicators import combined, is_numeric, read_labels
from didfew.data.formats.table import Batch, Table, readable
from didfew.data.reduction.digest import Digest
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.roles import kept_scope
from didfew.data.values.column import Coded
from didfew.data.values.labels import natural_key
from didfew.engine.arrays import Array, Index
from didfew.errors import DidfewError
from didfew.wording import counted, listing

_MOST_ROWS = 200  # in a usual cell; more are people
_SMALL = 200_000  # rows of a file that is read again even if its cells differ in size
_SAMPLE, _COLUMNS = 5_000, 60  # rows and further columns that are looked at
_NEARLY_ALL = 0.75
_CHANCE = 0.001


def judge_mixture(table: Table, plan: ReadingPlan, digest: Digest) -> None:
    """Stop if a wide table's series would be averaged. A long table gets a warning or a note."""
    apart = {*plan.covariates, plan.unit, plan.triple, *plan.classes.values()}
    mixed = [(n, digest.labels[n], True) for n in table.series if n not in apart]
    mixed = [each for each in mixed if len(each[1]) > 1]
    for column, labels, evident in mixed[:1] or _splitting(table, plan, digest):
        values, wide = sorted(labels, key=natural_key), plan.conventions.data.wide
        text = (
            f"Each group and period has rows for {counted(len(values), 'value')} of '{column}' "
            f"({listing(values)}), which {'would be' if wide and evident else 'are'} averaged "
            f"together. If they are different figures, keep one with data.where: "
            f"{as_written(column)} == {values[0]!r}. To pool them on purpose, list the column "
            "under `covariates`."
        )
        if wide and evident:
            raise DidfewError(f"{table.name}: {text}")
        (table.warnings if wide or evident else table.notes).append(text)


def _splitting(table: Table, plan: ReadingPlan, digest: Digest) -> list[tuple[str, set[str], bool]]:
    """A column that the spec ignores and that tells each cell's rows apart in the same way.

    With it come its labels, and whether it is evidently more than a count of people: its values
    are words, or the outcome differs with them.
    """
    where = set(plan.formulas.where.columns.values() if plan.formulas.where else ())
    known = set(plan.columns).difference(where, table.series).union(plan.covariates)
    if known.issuperset(table.columns) or not (found := _sample(table, plan, digest)):
        return []
    columns, outcome = found
    group, cell = columns[plan.group], [plan.group, plan.time, plan.unit, plan.triple]
    keys = [columns[name] for name in cell if name]
    nested = [c for c in columns.values() if combined([group, c]).max() < len(c.labels)]
    for unit in [group, *[c for c in nested if 4 * len(c.labels) <= len(outcome)][:5]]:
        key = combined([*keys, unit])
        crossed = {name: coded for name, coded in columns.items() if _is_crossed(key, coded)}
        if combined([*keys, unit, *crossed.values()]).max() < _NEARLY_ALL * len(key):
            continue
        key = combined([*keys, unit, *(crossed[name] for name in crossed if name in known)])
        mixed = [
            (name, set(coded.labels), not is_numeric(coded) or _differs(outcome, key, coded))
            for name, coded in sorted(crossed.items(), key=lambda each: is_numeric(each[1]))
            if _is_crossed(key, coded)
        ]
        if mixed:
            return [max(mixed, key=lambda each: each[2])]
    return []


def _sample(
    table: Table, plan: ReadingPlan, digest: Digest
) -> tuple[Mapping[str, Coded], Array] | None:
    """Some groups' rows, as labels and as the first outcome; None if the cells give no cause."""
    if (cells := digest.outcomes[0].cells.merged()) is None:
        return None
    count = cells.totals["count"]
    usual = np.median(count)
    if not 1 < usual <= _MOST_ROWS or (digest.read > _SMALL and np.mean(count == usual) < 0.5):
        return None
    groups = sorted(cells.groups)[:: int(count.sum()) // _SAMPLE + 1]
    roles = list(filter(None, dict.fromkeys([plan.group, plan.time, plan.unit, plan.triple])))
    outcome: list[Array] = []

    def batches(columns: Sequence[str]) -> Iterator[Batch]:
        outcome.clear()
        stored = [name for name in columns if name not in plan.formulas.defined]
        for batch in table.batches(list(dict.fromkeys([*plan.columns, *stored]))):
            scope = kept_scope(batch, plan, {})[0]
            if len(kept := scope.fields.batch):
                group = scope.column(plan.group).labels(keep_na=True)
                rows = group.spread(np.isin(group.labels, groups), False)
                outcome.append(scope.column(plan.outcomes[0]).numbers()[rows])
                codes = {name: scope.column(name).array for name in roles}
                yield replace(kept, columns={**kept.columns, **codes}).filter(rows)

    names = [n for n, same in Counter(table.columns).items() if n and same == 1 and n not in roles]
    names = [*names[:_COLUMNS], *roles]  # the last to be read leaves `outcome` whole
    columns = readable(partial(read_labels, replace(table, parts=[batches])), names)
    return columns, np.concatenate(outcome)


def _is_crossed(key: Index, coded: Coded) -> bool:
    """Whether nearly every value of `key` has each of the labels, and each equally often."""
    cells, width = int(key.max()) + 1, len(coded.labels)
    if width < 2 or cells * width > 2 * len(key):
        return False
    rows = np.bincount(key * (width + 1) + coded.codes + 1, minlength=cells * (width + 1))
    rows = rows.reshape(cells, -1)[:, 1:]
    return bool(np.mean(rows == np.maximum(rows.max(axis=1, keepdims=True), 1)) > 0.9)


def _differs(outcome: Array, key: Index, coded: Coded) -> bool:
    """An F test of the labels' means, inside the cells of `key`."""
    seen = np.isfinite(outcome)
    values, key, codes = outcome[seen], key[seen], coded.codes[seen] + 1
    values = values - np.bincount(key, values)[key] / np.bincount(key)[key]
    means = np.bincount(codes, values)[codes] / np.bincount(codes)[codes]
    between = len(coded.labels) - 1
    within = max(len(values) - len(np.unique(key)) - between, 1)
    noise = max(np.sum((values - means) ** 2) / within, 1e-100)
    return bool(fdtrc(between, within, means @ means / between / noise) < _CHANCE)
