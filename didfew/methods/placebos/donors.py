"""The groups whose residuals stand in for errors, rescaled where those residuals are too small.

A residual varies less than the error that it stands for if its group shares period effects with
few others, or lacks periods over which errors drift apart. Both follow from the design and the
controls. They are judged under the assumption of the methods that use donors: that groups are
independent, and their errors alike.
"""

from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio, sum_by
from didfew.engine.cells import Cells
from didfew.engine.fit import Fit
from didfew.engine.paths import Paths, Transfer
from didfew.engine.persistence import Persistence
from didfew.methods.base import Note

# Draws are rescaled once the estimate has this many times their variance. A 5% test then
# rejects 6% of true nulls; below that, the published test is left as it is.
SHORTFALL = 1.1
_HEAVIEST = 64  # paths that are enough to judge by


def rescaled_note(cause: str, kept: float) -> Note:
    """Why placebo effects were stretched. They had the share `kept` of the estimate's variance."""
    return Note(
        f"The placebo effects are rescaled: because {cause}, they would have only {kept:.0%} of "
        "the estimate's variance."
    )


class Donors:
    """Donors whose residuals are used as they are."""

    rescaled = False

    def __init__(self, groups: Index, present: Mask) -> None:
        """`present` (donors, T) marks the periods that each has."""
        self.groups, self.present = groups, present

    def residuals(self, values: Array) -> Array:
        """The donors' residuals (donors, T), ready for `transfer`."""
        return values

    def cell_variance(self, variances: Array) -> Array:
        """The sampling variance in `residuals`, from that of each donor's own cells."""
        return variances

    def transfer(self, paths: Paths, power: float) -> Transfer:
        return Transfer(paths, self.present, power)

    def independent(self, count: int) -> int:
        """How many independent groups `count` of these donors are worth."""
        return count

    @property
    def notes(self) -> list[Note]:
        return []


class RescaledDonors(Donors):
    """Donors centred with equal weights in their region, then given the variance of each path."""

    rescaled = True

    def __init__(self, candidates: "DonorPool", kept: float) -> None:
        self._regions, self._pool, self._variance_kept = candidates.regions, candidates, kept
        self._company = self._region_sums(candidates.present.astype(float))
        # A cell that is alone in its region and period has no residual.
        super().__init__(candidates.groups, candidates.present & (self._company > 1))
        self._share = ratio(self.present.astype(float), self._company)
        periods = self.present.sum(axis=1).astype(float)
        self._kept = ratio(periods - self._share.sum(axis=1), periods)

    def residuals(self, values: Array) -> Array:
        return values * self.present - self._share * self._region_sums(values)

    def cell_variance(self, variances: Array) -> Array:
        own = variances * (self.present - 2 * self._share)
        return own + self._share**2 * self._region_sums(variances)

    def transfer(self, paths: Paths, power: float) -> Transfer:
        transfer = Transfer(paths, self.present, power)
        transfer.standardise(self._pool.persistence, self._kept)
        transfer.valid &= self._kept > 0
        return transfer

    def independent(self, count: int) -> int:
        """Each region after the first costs one donor."""
        useful = self._regions[self._kept > 0]
        return count * (len(useful) - len(np.unique(useful)) + 1) // max(len(useful), 1)

    @property
    def notes(self) -> list[Note]:
        return [rescaled_note(self._pool.cause, self._variance_kept)]

    def _region_sums(self, values: Array) -> Array:
        return sum_by(self._regions, values)[self._regions]


class DonorPool:
    """What the design implies for donors' residuals, if all groups' errors are alike."""

    def __init__(self, fit: Fit, groups: Index) -> None:
        self._fit, self.groups = fit, groups
        self.present = fit.cells.present[groups]
        self.regions = fit.design.basis.regions[groups]
        self.by_region = len(fit.design.basis.members) > 1
        self.has_gaps = not fit.cells.present.all()

    @cached_property
    def persistence(self) -> Persistence:
        """It matters only where groups differ in their periods."""
        if not self.has_gaps:
            return Persistence.none(self.present.shape[1])
        return persistence_of(self._fit)

    @property
    def cause(self) -> str:
        causes = {
            "groups share period effects in regions": self.by_region,
            "groups differ in their periods": self.has_gaps,
        }
        held = [cause for cause, holds in causes.items() if holds]
        return " and ".join(held) or "a few controls have most of the weight"

    def kept_in_regions(self, paths: Paths) -> float:
        """The share of the paths' variance that is left by fitting period effects by region."""
        if not self.by_region:
            return 1.0
        counts = sum_by(self.regions, self.present.astype(float))
        groups = counts.sum(axis=0)
        kept = ratio(groups - np.count_nonzero(counts, axis=0), np.maximum(groups - 1, 0))
        return float(np.average(kept, weights=np.sum(paths.contrasts**2, axis=0)))

    def variance(self, paths: Paths) -> float:
        """The variance of the sum of these paths, each in a group of its own."""
        return float(self.persistence.variance(paths.contrasts).sum())

    def kept_in_time(self, paths: Paths, power: float) -> float:
        """The share of that variance that the paths keep, on the donors' periods; at most one."""
        if self.present.all():
            return 1.0
        variances = self.persistence.variance(paths.contrasts)
        heaviest = np.argsort(-variances, kind="stable")[:_HEAVIEST]
        transfer = Transfer(paths.take(heaviest), self.present, power)
        relative = transfer.relative_variance(self.persistence)
        means = ratio(relative.sum(axis=1), transfer.valid.sum(axis=1).astype(float))
        return min(float(np.average(means, weights=variances[heaviest])), 1.0)

    def donors(self, kept: float) -> Donors:
        """The donors, given the share of the estimate's variance that plain draws have."""
        if kept * SHORTFALL >= 1:
            return Donors(self.groups, self.present)
        return RescaledDonors(self, kept)


def persistence_of(fit: Fit) -> Persistence:
    """A design serves many outcomes in a simulation, so it keeps the latest one's."""
    latest: list[tuple[Cells, Persistence]] = fit.design.memo("persistence", list)
    if not latest or latest[0][0] is not fit.cells:
        latest[:] = [(fit.cells, Persistence.of_controls(fit))]
    return latest[0][1]
