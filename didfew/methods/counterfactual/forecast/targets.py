"""What a term asks the method to estimate."""

import math
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio, total
from didfew.engine.term_keys import TermKey
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.methods.counterfactual.forecast.panel import Panel

_SHRUNK = 1.75  # times their earlier sampling variance, from which cells' own sizes count


class Shrinkage(NamedTuple):
    relative: Array  # (G, T) each cell's sampling variance, over its group's earlier mean
    earlier: Array | None  # (G,) that mean in the outcome's units, if rows of people show it
    follows_units: bool = False  # whether the rows are units, whose own shocks may persist


class Target(NamedTuple):
    """The mean effect on some cells of the treated groups."""

    key: TermKey
    cells: Mask  # (G, T)
    from_mean: bool = False  # whether earlier cells are measured from the history's mean

    @property
    def groups(self) -> Index:
        return np.flatnonzero(self.cells.any(axis=1))

    def is_lead(self, panel: Panel) -> bool:
        """Whether the cells lie inside their groups' histories."""
        return not (self.cells & ~panel.untreated).any()

    def doses(self, panel: Panel) -> Array:
        """What an effect of one adds to each cell. An event time's is that of the whole change."""
        schedule = panel.schedule
        whole = self.key.kind == "event_time"
        return np.asarray(
            (schedule.directions[:, None] if whole else schedule.changes) * self.cells
        )

    def unevenness(self, panel: Panel) -> float:
        """The coefficient of variation of the cells' weights, inside their groups."""
        own = panel.cells.nested.weight * self.cells
        usual = ratio(own.sum(axis=1), 1.0 * self.cells.sum(axis=1))[:, None] * self.cells
        return math.sqrt(total(own - usual, own - usual) / total(usual, usual))

    def shrinkage(self, panel: Panel) -> Shrinkage | None:
        """How the cells' sizes have changed, if the treated ones have shrunk."""
        moments, before = panel.sample.moments, panel.untreated & panel.cells.present
        own = before[self.groups]
        before &= np.arange(panel.periods) < panel.starts[self.groups].min()
        before[self.groups] = own
        earlier = ratio(dot(moments.mean_variance, 1.0 * before), 1.0 * before.sum(axis=1))
        relative = ratio(moments.mean_variance, earlier[:, None])
        if relative[self.cells].mean() <= _SHRUNK:
            return None
        within = moments.within if panel.cells.within is None else panel.cells.within
        if within is None or panel.model.link or (moments.size != moments.count).any():
            return Shrinkage(relative, None)
        free = (moments.weight - ratio(moments.weight_squares, moments.weight)).sum(axis=1)
        variances = ratio(within[:, -1, -1], free * (free > VANISHING))
        return Shrinkage(relative, earlier * variances, panel.model.units)


def mean_target(panel: Panel, key: TermKey) -> Target:
    """The cells of the pooled effect, of `att`, or of the effects by group."""
    cells = panel.schedule.counted.copy()
    if key.group is not None:
        cells[[name != key.group for name in panel.sample.groups]] = False
    return Target(key, cells)


def term_target(panel: Panel, family: Family, at: int) -> Target:
    """`att` has the event study's cells, as the event times do."""
    term = family.terms[at]
    if family.timing is None:
        return mean_target(panel, term.key)
    cells = family.timing.by_group(term.targets()) != 0
    return Target(term.key, cells, family.timing.base_period == "all")
