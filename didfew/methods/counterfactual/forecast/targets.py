"""What a term asks the method to estimate."""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Index, Mask
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.terms import Family, Term
from didfew.methods.counterfactual.forecast.panel import Panel


class Target(NamedTuple):
    """The mean effect on some cells of the treated groups."""

    key: TermKey
    cells: Mask  # (G, T)
    starts: Index  # (G,) where each group's history ends: its start, or earlier if anticipated
    from_mean: bool = False  # whether earlier cells are measured from the history's mean

    @property
    def groups(self) -> Index:
        return np.flatnonzero(self.cells.any(axis=1))

    @property
    def is_lead(self) -> bool:
        """Whether the cells lie inside their groups' histories."""
        periods = np.arange(self.cells.shape[1])
        return not (self.cells & (periods >= self.starts[:, None])).any()

    @property
    def known(self) -> Mask:
        """The cells whose effect the null value gives: the target's, and the untreated."""
        return np.asarray(self.cells | (np.arange(self.cells.shape[1]) < self.starts[:, None]))


def pooled_target(panel: Panel, treated: Index) -> Target:
    cells = np.zeros(panel.cells.count.shape, dtype=bool)
    cells[treated] = (panel.sample.treatment[treated] != 0) & panel.cells.present[treated]
    return Target(POOLED, cells, panel.starts)


def term_target(panel: Panel, family: Family, term: Term) -> Target:
    cells = np.zeros(panel.cells.count.shape, dtype=bool)
    cells[family.treated] = term.targets() != 0
    from_mean = family.timing is not None and family.timing.base_period == "all"
    return Target(term.key, cells, term_starts(panel, family), from_mean)


def term_starts(panel: Panel, family: Family) -> Index:
    """An event study's histories end at its base period."""
    timing, starts = family.timing, panel.starts.copy()
    if timing is not None:
        earlier = (timing.event_times <= timing.base).sum(axis=1)
        starts[family.treated] = np.minimum(starts[family.treated], earlier)
    return starts
