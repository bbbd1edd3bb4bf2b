"""A batch's columns read in their roles, and the rows that have all that an outcome needs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from didfew import limits
from didfew.data.expressions.comparisons import Matches
from didfew.data.expressions.evaluate import Scope
from didfew.data.formats.table import Batch
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.sizes import check_size
from didfew.data.values.column import Coded, Fields
from didfew.engine.arrays import Array, Index, Mask

_EXACT = 2.0**53
_AS_DUMMIES = ", or list the column under `categorical` if its values are categories"


@dataclass(frozen=True)
class RoleColumns:
    group: Coded
    period: Coded
    unit: Coded | None
    subgroup: Coded | None
    numbers: Mapping[str, Array]
    levels: Mapping[str, Coded]  # of the covariates that become dummies
    gaps: Mapping[str, Mask]  # column: its missing rows, if it has any


def kept_scope(batch: Batch, plan: ReadingPlan, matches: Matches) -> tuple[Scope, int]:
    """The rows that `where` keeps, and how many it left out because it could not judge them."""
    scope = Scope(Fields(batch, plan.conventions), plan.formulas, matches)
    if not (plan.formulas.where and len(batch)):
        return scope, 0
    truth = scope.truth(plan.formulas.where)
    kept = Scope(scope.fields.filter(truth == 1), plan.formulas, matches)
    return kept, int(np.count_nonzero(np.isnan(truth)))


def read_roles(scope: Scope, plan: ReadingPlan) -> RoleColumns:
    def labels(column: str) -> Coded:
        if column in plan.formulas.defined:
            rounded = np.abs(scope.column(column).numbers()) >= _EXACT
            _refuse(scope, column, rounded, "A computed label loses digits from 2^53 on")
        return scope.column(column).labels(keep_na=column == plan.group)

    group, period = labels(plan.group), labels(plan.time)
    check_size(len(group.labels), len(period.labels))
    unit, subgroup = (labels(column) if column else None for column in (plan.unit, plan.triple))
    levels = {}
    for column in plan.covariates:
        stored = scope.column(column)
        if coded := stored.labels() if column in plan.categorical else stored.words():
            levels[column] = coded
    numeric = [plan.treatment, plan.weights, plan.cell_size, *plan.averages.values()]
    advice = dict.fromkeys(filter(None, [*plan.outcomes, *numeric]), "")
    for column in plan.covariates:
        if column not in levels:
            advice.setdefault(column, _AS_DUMMIES)
    numbers = {column: scope.column(column).numbers(text) for column, text in advice.items()}

    gaps = _check_numbers(scope, plan, numbers)
    named = (plan.unit, unit), (plan.triple, subgroup), (plan.time, period), (plan.group, group)
    for name, coded in (*levels.items(), *named):
        if name and coded and coded.codes.min() < 0:
            gaps[name] = (coded.codes < 0) | gaps.get(name, False)
    for name in gaps.keys() & scope.faults.keys():  # not missing, but an error if the row is used
        gaps[name] &= scope.faults[name] == 0
    return RoleColumns(group, period, unit, subgroup, numbers, levels, gaps)


def complete_rows(
    scope: Scope, columns: RoleColumns, plan: ReadingPlan, outcome: str, dropped: Counter[str]
) -> Index | None:
    """The rows of this outcome's sample, or None for all. A dropped row counts under one cause."""
    roles = [plan.group, plan.time, outcome, plan.treatment, *plan.covariates]
    needed = list(filter(None, [*roles, plan.weights, plan.cell_size, plan.unit, plan.triple]))
    causes = {f"missing '{name}'": columns.gaps[name] for name in needed if name in columns.gaps}
    if plan.weights:
        causes["with zero weight"] = columns.numbers[plan.weights] == 0
    keep = np.ones(len(columns.group.codes), dtype=bool)
    for cause, lacking in causes.items():
        if count := int(np.count_nonzero(lacking & keep)):
            dropped[cause] = count
            keep &= ~lacking
    besides = [*plan.averages.values(), *plan.classes.values(), *plan.coordinates]
    scope.refuse_faults([*needed, *besides], keep)
    return np.flatnonzero(keep) if dropped else None


def _check_numbers(
    scope: Scope, plan: ReadingPlan, numbers: Mapping[str, Array]
) -> dict[str, Mask]:
    """Refuse impossible values. Returns the missing rows of each column that has any."""
    gaps = {}
    for column, values in numbers.items():
        if not -limits.LARGEST < values.min() <= values.max() < limits.LARGEST:
            gaps[column] = np.isnan(values)
            rule = "Values must be finite (below 1e100)"
            _refuse(scope, column, np.abs(values) >= limits.LARGEST, rule)
    if plan.weights:
        _refuse(scope, plan.weights, numbers[plan.weights] < 0, "Weights cannot be negative")
    if plan.cell_size:
        _refuse(scope, plan.cell_size, numbers[plan.cell_size] <= 0, "Cell sizes must be positive")
    return gaps


def _refuse(scope: Scope, column: str, bad: Mask, rule: str) -> None:
    if bad.any():
        batch, row = scope.column(column).batch, int(bad.argmax())
        raise batch.error(
            row,
            f"column '{column}' holds {batch.columns[column][row].as_py()}. {rule}: "
            "correct it, or leave the row out with data.where.",
        )
