"""Large data measured in a pass of their own, so that a limit is met before memory is spent."""

import threading
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from didfew import limits
from didfew.data.formats.table import Table
from didfew.data.reduction import sizes
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.roles import RoleColumns, complete_rows, kept_scope, read_roles
from didfew.data.reduction.sizes import TooLargeError, Variable
from didfew.engine.arrays import Index
from didfew.engine.nested import unit_obstacle
from didfew.errors import DidfewError

_SHARE = 0.1  # of the limit on a working table, from which the data are measured first
_PER_CELL = 8  # numbers that a cell takes besides its means


class SizeCheck:
    """Reads the whole table once more, the first time that the part seen so far looks large."""

    def __init__(self, table: Table, plan: ReadingPlan) -> None:
        self._table, self._plan = table, plan
        self._lock = threading.Lock()
        self._done = False
        self._refusal: DidfewError | None = None

    def consider(self, groups: int, periods: int, levels: int, rows: int) -> None:
        plan = self._plan
        width = 1 + len(plan.covariates) + levels
        entries = [groups * periods * (width + _PER_CELL), groups * width**2]
        entries += [rows * width] if plan.rows else []
        entries += [groups * periods**2] if plan.unit else []
        if max(entries) > _SHARE * limits.TABLE_ENTRIES:
            with self._lock:
                if not self._done:
                    self._done = True
                    try:
                        self._measure()
                    except DidfewError as refusal:  # which stops the other threads too
                        self._refusal = refusal
            if self._refusal:
                raise self._refusal

    def _measure(self) -> None:
        plan = self._plan
        extents = [_Extent() for _ in plan.outcomes]
        for batch in self._table.batches(plan.columns):
            scope, _ = kept_scope(batch, plan, {})
            if not len(scope.fields.batch):
                continue
            columns = read_roles(scope, plan)
            for outcome, extent in zip(plan.outcomes, extents, strict=True):
                kept = complete_rows(scope, columns, plan, outcome, Counter())
                extent.add(columns, slice(None) if kept is None else kept)
                try:
                    extent.check(plan, outcome, columns)
                except TooLargeError as problem:
                    raise TooLargeError(f"in the first {extent.rows:,} rows, {problem}") from None


@dataclass
class _Extent:
    """The size of one outcome's sample."""

    groups: set[str] = field(default_factory=set)
    periods: set[str] = field(default_factory=set)
    dummies: set[Variable] = field(default_factory=set)
    rows: int = 0
    shared: bool = False  # some cell is known to hold several rows

    def add(self, columns: RoleColumns, rows: Index | slice) -> None:
        group, period = columns.group.at(rows), columns.period.at(rows)
        self.groups.update(group.labels)
        self.periods.update(period.labels)
        for column, coded in columns.levels.items():
            self.dummies.update((column, level) for level in coded.at(rows).labels)
        self.rows += len(group.codes)
        if not self.shared and not columns.subgroup:
            cells = np.sort(group.codes * len(period.labels) + period.codes)
            crowded = self.rows > len(self.groups) * len(self.periods)
            self.shared = crowded or bool((cells[1:] == cells[:-1]).any())

    def check(self, plan: ReadingPlan, outcome: str, columns: RoleColumns) -> None:
        groups, periods = len(self.groups), len(self.periods)
        numeric = [name for name in (*plan.covariates, outcome) if name not in columns.levels]
        variables = [*((name, None) for name in numeric), *self.dummies]
        sizes.check_size(groups, periods, variables)
        if self.shared:
            sizes.check_products(groups, len(variables))
        if plan.rows:
            sizes.check_rows(self.rows * len(variables))
        if plan.rows and plan.unit and (obstacle := unit_obstacle(groups, periods)):
            raise TooLargeError(obstacle)
