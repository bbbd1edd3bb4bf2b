"""The cells that the method reads."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio
from didfew.engine.cells import Cells, Model
from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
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
    step: float | None  # the one value that treatment takes besides zero; None for a dose
    starts: Index  # (G,) the first period that may be treated, or T
    kept: dict[Any, Any] = field(default_factory=dict)  # what has been fitted to these cells

    @classmethod
    def of(cls, fit: Fit) -> "Panel":
        """A design serves many outcomes in a simulation, so it keeps the latest one's panel."""
        latest: dict[str, Panel] = fit.design.memo("forecast", dict)
        if "panel" not in latest or latest["panel"].cells is not fit.cells:
            sample, basis = fit.sample, fit.design.basis
            times = np.arange(len(sample.periods)) if sample.times is None else sample.times
            positions = (times - times[0]) / np.median(np.diff(times))
            roles = basis.kept, basis.regions, positions, fit.model
            values = sample.treatment[fit.cells.present & (sample.treatment != 0)]
            step = float(values[0]) if (values == values[0]).all() else None
            schedule = fit.schedule
            starts = (
                np.where(schedule.baselines != 0, 0, schedule.starts) if step else schedule.starts
            )
            latest["panel"] = cls(sample, fit.cells, *roles, step, starts)
        return latest["panel"]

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
        before = self.cells.present & (np.arange(self.periods) < ends[:, None])
        outcome = self.cells.means[..., -1]
        highest = np.where(before, outcome, -np.inf).max(axis=1)
        lowest = np.where(before, outcome, np.inf).min(axis=1)
        rounding = ROUNDING * (np.abs(lowest) + abs(self.cells.origin[-1]))
        judged = before.sum(axis=1) > 1
        constant = judged & (highest - lowest <= rounding)
        return np.asarray(constant & (constant.sum() > _FEW_CONSTANT * judged.sum()))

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
