"""Who starts when, and which cells an event study may take as untreated.

A *cohort* is the groups that share a start. Tables by cohort have C + 1 rows: the last is for
the groups that are never treated. A term is such a table, marking the cells that it averages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.fit import Fit
from didfew.engine.nested import Nested

ComparisonGroups = Literal["never_treated", "not_yet_treated"]
BasePeriod = int | Literal["all"]

# Tables that depend on the design alone are kept for other methods and outcomes up to this size.
KEPT_ENTRIES = 2_000_000


@dataclass(frozen=True)
class EventTiming:
    """All that an event study takes from the design."""

    comparison: ComparisonGroups
    base_period: BasePeriod
    treated: Index
    never: Index
    cohorts: Index  # (G,) C for a group without a start
    times: Index  # (C, T) event times
    weight: Array  # (G, T) zero for the groups that are treated throughout
    spells: Index  # (G, T) a change within a group needs two cells of one spell; -1 if empty
    regions: Index

    @property
    def base(self) -> int:
        """The last event time that counts as untreated."""
        return -1 if self.base_period == "all" else self.base_period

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
        """The term that averages these event times: (C + 1, T)."""
        cells = np.zeros((len(self.times) + 1, self.times.shape[1]), dtype=bool)
        cells[:-1] = (self.times >= first) & (self.times <= last)
        return cells


def never_treated(fit: Fit) -> Index:
    return np.flatnonzero(~fit.schedule.changing & (fit.schedule.baselines == 0))


def event_timing(fit: Fit, comparison: ComparisonGroups, base_period: BasePeriod) -> EventTiming:
    design, nested = fit.design, fit.cells.nested
    before, codes = np.unique(
        -fit.schedule.event_times[design.treated], axis=0, return_inverse=True
    )
    cohorts = np.full(design.groups, len(before))
    cohorts[design.treated] = codes
    never, weight = never_treated(fit), np.zeros_like(nested.weight)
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
        regions=design.basis.regions,
    )


def _unit_spells(nested: Nested) -> Index:
    """For each cell, the first period to which a chain of its group's units links it."""
    spells = np.zeros(nested.weight.shape, dtype=np.intp) + np.arange(nested.weight.shape[1])
    for period in range(1, spells.shape[1]):
        for first in np.unique(spells[:, :period][nested.weight[:, :period] > 0]).tolist():
            linked = nested.linked(first, period)
            spells[linked, period] = spells[linked, first]
    return spells
