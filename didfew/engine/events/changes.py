"""Each treated cell's change since a base period, less the comparison groups' mean change.

This is Callaway and Sant'Anna's estimator with a common base, and for treatments that vary de
Chaisemartin and D'Haultfoeuille's. Oracle: tests/oracles/terms.py.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio, total
from didfew.engine.events.spans import ChangePlacebos, Spans
from didfew.engine.events.timing import KEPT_ENTRIES, EventTiming, TermCells
from didfew.engine.linear import PRODUCT_SPEED, DrawCost, Fitted, Reassigned

_TABLES_OF_SPANS = 4  # on average, since `att` has about half of the spans
_TABLES_OF_SIDES = 15  # five for each span, which serves an event time, `att` and `effects`


class _Sides(NamedTuple):
    """The weights (B, G) of the treated and the comparison groups in the actual assignment."""

    spans: Spans
    treated: Array  # zero where there is nothing to compare with
    compared: Array
    mean: Array  # `compared`, scaled to sum to one

    def weighted(self, table: Array) -> Array:
        """`treated`, times each cell's entry in `table` (G, T)."""
        return np.asarray(self.treated * table.T[self.spans.period])

    def net(self, signs: Array) -> Array:
        """Each group's weight in the sum of the treated groups' signed effects."""
        signed = self.weighted(signs)
        return np.asarray(signed - signed.sum(axis=1, keepdims=True) * self.mean)


class Changes:
    """The estimator. `values` are (G, T)."""

    def __init__(self, timing: EventTiming) -> None:
        self.timing = timing
        self.weight = timing.weight
        periods = np.where(timing.weight > 0, np.arange(timing.weight.shape[1]), -1)
        # (C, G): a group's last period with data up to each cohort's base, or -1
        self.bases = np.array([periods[:, row].max(1, initial=-1) for row in timing.untreated[:-1]])
        self._kept: dict[bytes, list[_Sides]] = {}
        self._everything = timing.between(-np.inf, np.inf)

    @cached_property
    def members(self) -> Mask:
        """The cells that have an effect: (G, T)."""
        members = np.zeros(self.weight.shape, dtype=bool)
        for sides in self._sides(self._everything):
            span, group = np.nonzero(sides.treated)
            members[group, sides.spans.period[span]] = True
        return members & self.timing.followed

    def effects(self, values: Array) -> Array:
        """The effect in each of the `members`, and zero elsewhere."""
        effects = np.zeros(self.weight.shape)
        for sides in self._sides(self._everything):
            changes = sides.spans.changes(values)
            span, group = np.nonzero(sides.treated)
            usual = dot(sides.mean, changes)
            effects[group, sides.spans.period[span]] = changes[span, group] - usual[span]
        return np.asarray(effects * self.members)

    def contrasts(self, cells: TermCells) -> Array:
        """Every cell's weight in the term."""
        contrasts, periods = np.zeros(self.weight.shape), np.arange(self.weight.shape[1])
        signs = self.timing.by_group(cells.signs)
        for sides in self._sides(cells.periods):
            ends = sides.spans.period[:, None] == periods, sides.spans.base[:, None] == periods
            contrasts += sides.net(signs).T @ np.subtract(*ends, dtype=float)
        return contrasts / self._mass(cells)

    def fitted(self, cells: TermCells, values: Array) -> Iterator[Fitted]:
        """The comparison groups' mean changes."""
        signs = self.timing.by_group(cells.signs) / self._mass(cells)
        for sides in self._sides(cells.periods):
            yield Fitted(slice(None), sides.net(signs), sides.mean * sides.spans.changes(values))

    def without_each(self, tables: Array) -> Callable[[TermCells], Array]:
        """A function from a term to its value (m, G) for each of m tables, without each group."""
        return partial(self._without_each, tables)

    def reassigned(
        self, terms: Iterable[tuple[TermCells, Array]], chosen: Index, studentise: bool
    ) -> Iterator[tuple[int, slice, Reassigned]]:
        """Each term, given with its tables (2, G, T), when `chosen` groups take the starts."""
        timing = self.timing
        kinds, groups = timing.cohorts[timing.treated], len(self.weight)
        for at, (cells, tables) in enumerate(terms):
            spans = self._spans(*self._crossed(self._possible_stacks, cells.periods))
            placebos = ChangePlacebos(spans, kinds, cells, tables)
            width = max(len(spans.base) * len(kinds), groups * studentise)
            for part in blocks(len(chosen), width, least=min(256, 1 + KEPT_ENTRIES // width)):
                yield at, part, placebos.of(chosen[part], studentise)

    def draw_cost(self, terms: int) -> DrawCost:
        """Every span serves an event time, and at most `att` besides."""
        groups, periods = self.weight.shape
        spans = self._possible_stacks.shape[1] * periods
        each_span = len(self.timing.treated) + groups / PRODUCT_SPEED
        return DrawCost(2 * spans * each_span + terms * groups, _TABLES_OF_SPANS * spans * groups)

    def _without_each(self, tables: Array, cells: TermCells) -> Array:
        sums, mass = np.zeros(tables.shape[:2]), np.zeros(tables.shape[1])
        signs, units = map(self.timing.by_group, (cells.signs, cells.units))
        for sides in self._sides(cells.periods):
            changes, compared = sides.spans.changes(tables), sides.compared
            treated = sides.weighted(signs)
            enough = (_others(treated != 0) > 0) & (_others(compared > 0) > 0)
            weight = _others(treated) * enough
            usual = ratio(_others(compared * changes), _others(compared) * enough)
            sums += (_others(treated * changes) * enough - weight * usual).sum(axis=1)
            mass += (_others(sides.weighted(units)) * enough).sum(axis=0)
        return np.where(mass > 0, ratio(sums, mass), np.nan)

    def _mass(self, cells: TermCells) -> float:
        return total((self.weight * self.members)[self.timing.treated], cells.units)

    @cached_property
    def _actual_stacks(self) -> Index:
        treated = self.timing.treated
        return self._stacks(self.timing.cohorts[treated], treated)

    @cached_property
    def _possible_stacks(self) -> Index:
        """Those of every group that could take a start, which stays in its region."""
        timing = self.timing
        starts = np.zeros((len(self.bases), timing.regions.max() + 1), dtype=bool)
        starts[timing.cohorts[timing.treated], timing.regions[timing.treated]] = True
        return self._stacks(*np.nonzero(starts[:, timing.regions]))

    def _stacks(self, cohorts: Index, groups: Index) -> Index:
        """The distinct cohorts, regions and bases (3, n) of these groups in these cohorts."""
        rows = np.array([cohorts, self.timing.regions[groups], self.bases[cohorts, groups]])
        return np.unique(rows[:, rows[2] >= 0], axis=1)

    def _crossed(self, stacks: Index, cells: Mask) -> Index:
        """Each stack with each of its cohort's periods in the term: (4, B)."""
        stack, period = np.nonzero(cells[stacks[0]])
        return np.vstack([stacks[:, stack], period])[:, period != stacks[2, stack]]

    def _spans(self, cohort: Index, region: Index, base: Index, period: Index) -> Spans:
        timing = self.timing
        usable = timing.spells.T[period] == timing.spells.T[base]
        usable &= timing.regions == region[:, None]
        serves = timing.untreated.T[base] & timing.untreated.T[period]
        serves[:, :-1] &= timing.comparison == "not_yet_treated"
        serves[np.arange(len(cohort)), cohort] = False
        based = self.bases[cohort] == base[:, None]
        return Spans(cohort, base, period, self.weight.T[period] * usable, based, serves)

    def _sides(self, cells: Mask) -> Iterable[_Sides]:
        if self._actual_stacks.shape[1] * self.weight.size * _TABLES_OF_SIDES > KEPT_ENTRIES:
            return self._sides_in_blocks(cells)
        if (key := cells.tobytes()) not in self._kept:
            self._kept[key] = list(self._sides_in_blocks(cells))
        return self._kept[key]

    def _sides_in_blocks(self, cells: Mask) -> Iterator[_Sides]:
        crossed, cohorts = self._crossed(self._actual_stacks, cells), self.timing.cohorts
        for part in blocks(crossed.shape[1], len(cohorts), least=64):
            spans = self._spans(*crossed[:, part])
            compared = spans.weight * spans.serves[:, cohorts]
            mean = ratio(compared, compared.sum(axis=1, keepdims=True))
            own = spans.based & (cohorts == spans.cohort[:, None])
            treated = spans.weight * (own & compared.any(1, keepdims=True))
            yield _Sides(spans, treated, compared, mean)


def _others(values: Array | Mask) -> Array:
    """For each group, the sum over all other groups."""
    return np.asarray(values.sum(axis=-1, keepdims=True) - values)
