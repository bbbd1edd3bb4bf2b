"""The cells that the method reads."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio
from didfew.engine.assignments import kinds_of
from didfew.engine.cells import Cells, Model
from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
from didfew.engine.schedule import Schedule
from didfew.engine.tolerances import COLLINEAR, ROUNDING
from didfew.wording import listing

_FEW_CONSTANT = 0.1  # as a share of the groups


@dataclass(frozen=True)
class Panel:
    """One outcome's cells with each group's start. It holds no reference to the design."""

    sample: Sample
    cells: Cells
    covariates: list[int]  # those that the fixed effects and each other leave
    regions: Index  # (G,)
    times: Array  # (T,) in typical steps between periods
    model: Model
    schedule: Schedule
    starts: Index  # (G,) the first period that may be affected; T if none, and 0 if not comparable
    kept: dict[Any, Any] = field(default_factory=dict)  # what has been fitted to these cells

    @classmethod
    def of(cls, fit: Fit, anticipation: int = 0) -> "Panel":
        """A design serves many outcomes in a simulation, so it keeps the latest one's panel."""
        fit = fit.whole
        latest: dict[int, Panel] = fit.design.memo("forecast", dict)
        lead = max(anticipation, fit.model.anticipation)
        if lead not in latest or latest[lead].cells is not fit.cells:
            sample, basis, schedule = fit.sample, fit.design.basis, fit.schedule
            times = np.arange(len(sample.periods)) if sample.times is None else sample.times
            positions = (times - times[0]) / np.median(np.diff(times))
            roles = basis.kept, schedule.peers(basis.regions), positions, fit.model, schedule
            latest[lead] = cls(
                sample, fit.cells, *roles, schedule.ends(lead) * (schedule.classes >= 0)
            )
        return latest[lead]

    @cached_property
    def controls(self) -> Mask:
        """The groups that never change or, at a baseline that has none, the last to change."""
        classes, last = self.schedule.classes, np.zeros(self.schedule.classes.max() + 2, dtype=int)
        np.maximum.at(last, classes, self.schedule.starts)
        return np.asarray((classes >= 0) & (self.schedule.starts == last[classes]))

    @cached_property
    def untreated(self) -> Mask:
        """The periods before each group's start: (G, T)."""
        return np.asarray(np.arange(self.periods) < self.starts[:, None])

    @cached_property
    def kinds(self) -> Index:
        """A code shared by the groups that have the same start and the same treatment after it."""
        return kinds_of(np.column_stack([self.starts, self.schedule.changes]))

    @cached_property
    def cohorts(self) -> Index:
        """A code, rising with the start, shared by groups that are treated in the same periods."""
        treated = self.schedule.followed & (self.schedule.changes != 0)
        return np.unique(np.column_stack([self.starts, treated]), axis=0, return_inverse=True)[1]

    @property
    def periods(self) -> int:
        return len(self.times)

    @property
    def least_history(self) -> int:
        """The periods that leave a group one contrast."""
        return 3 if self.model.trends else 2

    def terms(self, end: int) -> Array:
        """Each group's own terms: its level and, with trends, time from `end`. (1 or 2, T)."""
        level = np.ones(self.periods)
        return np.array([level, self.times - self.times[end - 1]] if self.model.trends else [level])

    def sizes(self) -> Array:
        """The mean over each group's cells of their effective size, or else of their weight."""
        moments = self.sample.moments
        cells = (
            ratio(np.ones(1), moments.mean_variance) if self.sample.sizes_known else moments.weight
        )
        return np.asarray(cells.sum(axis=1) / np.count_nonzero(moments.count, axis=1))

    def idle(self, ends: Index) -> Mask:
        """The groups whose outcome never moves before their `ends`, if there are many such.

        A few are just the calmest groups. Many, as with counts of rare events, are a kind of their
        own: their errors of zero would make every other group's look extreme.
        """
        second, moves = self._firsts
        judged = second < ends
        constant = judged & (moves >= ends)
        return np.asarray(constant & (constant.sum() > _FEW_CONSTANT * judged.sum()))

    @cached_property
    def _firsts(self) -> Index:
        """Each group's second period, and the first by which its outcome has moved; or else T."""
        seen = np.where(self.cells.present, self.cells.means[..., -1], np.nan)
        highest, lowest = np.fmax.accumulate(seen, axis=1), np.fmin.accumulate(seen, axis=1)
        moved = highest - lowest > ROUNDING * (np.abs(lowest) + abs(self.cells.origin[-1]))
        reached = np.logical_or.accumulate([self.cells.present.cumsum(axis=1) > 1, moved], axis=2)
        return np.asarray((~reached).sum(axis=2))

    def comparable(self, ends: Index) -> Mask:
        """The cells that can be compared with their group's last one before its `ends`.

        With unit effects, that takes a chain of units that overlap in time.
        """
        present = self.cells.present
        if not self.model.units:
            return present
        nested, groups = self.cells.nested, np.arange(len(present))
        before = present & (np.arange(self.periods) < ends[:, None])
        last = self.periods - 1 - before[:, ::-1].argmax(axis=1)
        anchors = nested.directions[:, groups, last] * np.floor(nested.absorbed)
        overlap = np.einsum("rg,rgt->gt", anchors, nested.directions)
        return np.asarray(present & (np.abs(overlap) > COLLINEAR))

    def names(self, groups: Index) -> str:
        return listing(self.sample.groups[group] for group in groups)
