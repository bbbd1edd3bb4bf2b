"""Who starts when, and which cells an event study may take as untreated.

A *cohort* is the groups that share a start. Tables by cohort have C + 1 rows: the last is for
the groups whose treatment never changes. A *slot* is one treated group's place.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.fit import Fit
from didfew.engine.nested import Nested
from didfew.engine.schedule import Schedule

ComparisonGroups = Literal["never_treated", "not_yet_treated"]
BasePeriod = int | Literal["all"]

# Tables that depend on the design alone are kept for other methods and outcomes up to this size.
KEPT_ENTRIES = 2_000_000


class TermCells(NamedTuple):
    """The term sum(w signs gap) / sum(w units), over the cells that have a gap and a weight w."""

    periods: Mask  # (C + 1, T) where each cohort may have cells in it
    signs: Array  # (G1, T) by slot, and zero outside the term
    units: Array  # (G1, T) of treatment behind each gap


@dataclass(frozen=True)
class EventTiming:
    """All that an event study takes from the design."""

    comparison: ComparisonGroups
    base_period: BasePeriod
    treated: Index
    never: Index
    cohorts: Index  # (G,) C for a group without a start
    times: Index  # (C, T) event times
    weight: Array  # (G, T) zero for the groups that no treated one can be compared with
    spells: Index  # (G, T) a change within a group needs two cells of one spell; -1 if empty
    regions: Index  # groups are compared inside these, which also part unlike baselines
    schedule: Schedule

    @property
    def base(self) -> int:
        """The last event time that counts as untreated."""
        base = -1 if self.base_period == "all" else self.base_period
        return min(base, -1 - self.schedule.anticipation)

    @cached_property
    def pool(self) -> Index:
        """The groups in the study."""
        return np.union1d(self.treated, self.never)

    @cached_property
    def untreated(self) -> Mask:
        """The periods in which each cohort may stand in a counterfactual: (C + 1, T)."""
        return ~self.between(self.base + 1, np.inf)

    @property
    def event_times(self) -> Index:
        """Of each treated group's cells: (G1, T)."""
        return self.times[self.cohorts[self.treated]]

    @property
    def affected(self) -> Mask:
        """Each treated group's cells after the base: (G1, T)."""
        return self.event_times > self.base

    def between(self, first: float, last: float) -> Mask:
        """Each cohort's periods at these event times: (C + 1, T)."""
        cells = np.zeros((len(self.times) + 1, self.times.shape[1]), dtype=bool)
        cells[:-1] = (self.times >= first) & (self.times <= last)
        return cells

    @cached_property
    def followed(self) -> Mask:
        """All cells (G, T) but those after a treatment has been on both sides of its baseline."""
        return np.asarray(self.schedule.followed | (self.schedule.event_times < 0))

    def event_cells(self, first: float, last: float) -> TermCells:
        """The mean gap at these event times, with the sign of each group's first change."""
        periods = self.between(first, last)
        inside = 1.0 * (periods[self.cohorts] & self.followed)[self.treated]
        return TermCells(periods, inside * self.schedule.directions[self.treated, None], inside)

    def mean_cells(self, factors: Array | float = 1.0) -> TermCells:
        """The mean effect of one unit of treatment, with each slot's cells weighted by a factor."""
        periods, signs, inside = self.event_cells(*self.schedule.horizon)
        units = inside * np.abs(self.schedule.changes[self.treated])
        return TermCells(periods, signs * (units > 0) * factors, units * factors)

    def by_group(self, table: Array) -> Array:
        """A table (G1, T) by slot, as one (G, T) by group."""
        whole = np.zeros(self.weight.shape)
        whole[self.treated] = table
        return whole


def event_timing(fit: Fit, comparison: ComparisonGroups, base_period: BasePeriod) -> EventTiming:
    design, nested = fit.design, fit.cells.nested
    before, codes = np.unique(
        -fit.schedule.event_times[design.treated], axis=0, return_inverse=True
    )
    cohorts = np.full(design.groups, len(before))
    cohorts[design.treated] = codes
    never, weight = np.flatnonzero(fit.schedule.never), np.zeros_like(nested.weight)
    for groups in (design.treated, never):
        weight[groups] = nested.weight[groups]
    return EventTiming(
        comparison=comparison,
        base_period=base_period,
        treated=design.treated,
        never=never,
        cohorts=cohorts,
        times=-before,
        weight=weight,
        spells=np.where(weight > 0, _unit_spells(nested) if fit.model.units else 0, -1),
        regions=fit.schedule.peers(design.basis.regions),
        schedule=fit.schedule,
    )


def _unit_spells(nested: Nested) -> Index:
    """For each cell, the first period to which a chain of its group's units links it."""
    spells = np.zeros(nested.weight.shape, dtype=np.intp) + np.arange(nested.weight.shape[1])
    for period in range(1, spells.shape[1]):
        for first in np.unique(spells[:, :period][nested.weight[:, :period] > 0]).tolist():
            linked = nested.linked(first, period)
            spells[linked, period] = spells[linked, first]
    return spells
