"""A replication's groups, periods, cell sizes and treatment: all but its outcome."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.engine.sample import Sample
from didfew.engine.stream import Stream
from didfew.engine.subsets import take_groups, take_periods
from didfew.engine.tolerances import TIE
from didfew.errors import NotApplicableError
from didfew.simulation.designs.samples import group_sizes, planned_sample, with_covariate
from didfew.spec.document import Document

_USUAL_BINS = 5


class Drawn(NamedTuple):
    """One replication's sample, and where its groups and periods stand in the data."""

    sample: Sample
    treated: Index
    groups: Index
    periods: slice


@dataclass(frozen=True)
class Layout:
    """A sample, the treatment to place in it, and what is drawn afresh each time.

    A schedule is one group's treatment in every period.
    """

    sample: Sample  # with the treatment that its groups have when they serve as controls
    schedules: Array  # (G1, periods); or, with `drawn_schedules`, those to choose from
    treated: Index  # (G1,) who gets the schedules, unless there is a `pool`
    pool: Index | None = None  # draw the treated groups among these
    drawn_schedules: int = 0  # how many to draw: one for all treated groups, or one for each
    resampled: int = 0  # how many of the sample's groups to draw, with replacement
    size_range: tuple[int, int] | None = None  # draw each group's cell size
    covariate_shift: float | None = None
    data_groups: Index | None = None  # the sample's groups among the data's, if some are left out
    data_start: int = 0  # the sample's first period among the data's
    keeps_rows: bool = True  # False if the sample's rows serve only to cut windows

    @property
    def periods(self) -> int:
        """The length of a replication's panel."""
        return int(self.schedules.shape[1])

    @property
    def windows(self) -> int:
        """How many runs of that length the sample has. Each replication takes one at random."""
        return len(self.sample.periods) - self.periods + 1

    @property
    def groups_in_data(self) -> Index:
        return np.arange(len(self.sample.groups)) if self.data_groups is None else self.data_groups

    @property
    def same_regressors(self) -> bool:
        """Whether replications differ in nothing but the treatment and the outcome."""
        if self.size_range or self.covariate_shift is not None or self.windows > 1:
            return False
        sample, moments = self.sample, self.sample.moments
        alike = all((each == each[0]).all() for each in (moments.count, moments.weight))
        plain = not (sample.covariates or sample.classes or sample.rows)
        return not self.resampled or (alike and plain and sample.coordinates is None)

    @property
    def assignments(self) -> float:
        """How many different ways there are to place the treatment in the sample."""
        if self.pool is None:
            return math.inf
        ways = self.windows * math.comb(len(self.pool), len(self.treated))
        if self.drawn_schedules:
            return int(ways * len(self.schedules) ** self.drawn_schedules)
        repeats = np.unique(self.schedules, axis=0, return_counts=True)[1]
        return ways * math.factorial(len(self.treated)) // math.prod(map(math.factorial, repeats))

    def draw(self, stream: Stream) -> Drawn:
        if self.windows > 1:
            first = int(stream.integers(1, np.array([self.windows]))[0, 0])
            return self._in_window(first).draw(stream)
        sample, schedules, treated = self.sample, self.schedules, self.treated
        groups = self.groups_in_data
        if self.resampled:
            chosen = stream.integers(1, np.full(self.resampled, len(groups)))[0]
            sample, groups = take_groups(sample, chosen), groups[chosen]
        if self.size_range:
            counts = np.tile(self.sizes(1, len(groups), stream).T, self.periods)
            sample = planned_sample(counts, sizes_known=True, rows=sample.rows is not None)
        if self.pool is not None:
            treated = self.pool[np.argsort(stream.uniform(1, len(self.pool))[0])[: len(treated)]]
        if self.drawn_schedules:
            bounds = np.full(self.drawn_schedules, len(schedules))
            schedules = schedules[stream.integers(1, bounds)[0]]
        treatment = sample.treatment.copy()
        treatment[treated] = schedules
        sample = replace(sample, treatment=treatment)
        if self.covariate_shift is not None:
            values = self.covariate_shift * treatment + stream.normal(*treatment.shape)
            sample = with_covariate(sample, values)
        periods = slice(self.data_start, self.data_start + self.periods)
        return Drawn(sample, treated, groups, periods)

    def sizes(self, draws: int, groups: int, stream: Stream) -> Index:
        """Cell sizes from `size_range`: (draws, groups)."""
        assert self.size_range
        low, high = self.size_range
        return low + stream.integers(draws, np.full(groups, high - low + 1))

    def _in_window(self, first: int) -> "Layout":
        """The layout of one window. A group is treated only if it is observed at both ends."""
        sample, observed = take_periods(self.sample, slice(first, first + self.periods))
        pool = self.pool
        if pool is not None:
            at_ends = sample.moments.count[:, [0, -1]].all(axis=1)
            pool = np.flatnonzero(np.isin(observed, pool) & at_ends)
        if not len(observed) or (pool is not None and len(pool) < len(self.treated)):
            raise NotApplicableError(
                f"too few groups are observed in both {sample.periods[0]} and {sample.periods[-1]}."
            )
        return replace(
            self,
            sample=sample if self.keeps_rows else replace(sample, rows=None),
            pool=pool,
            data_groups=self.groups_in_data[observed],
            data_start=self.data_start + first,
        )


class Bin(NamedTuple):
    """Treated groups of some sizes. Without a `pool`, replications fall in it by chance."""

    low: float
    high: float
    pool: Index | None = None


def size_bins(document: Document, name: str, layout: Layout, asked: int | None) -> list[Bin]:
    """Quantiles of the treated groups' mean size if sizes are drawn; or else groups by rank."""
    sizes, treated = group_sizes(layout.sample), len(layout.treated)
    if asked in (0, 1):
        return []
    if layout.size_range:
        means = layout.sizes(20_000, min(treated, 200), Stream(0, "bins")).mean(axis=1)
        shares = np.linspace(0, 1, (asked or _USUAL_BINS) + 1)
        edges = np.unique(np.quantile(means, shares)).tolist()
        return list(map(Bin, edges[:-1], edges[1:])) if len(edges) > 2 else []
    most = 0 if layout.resampled or np.ptp(sizes) <= TIE * sizes.max() else len(sizes) // treated
    if asked and asked > most:
        why = f"each must hold {treated} groups" if most else "sizes are equal, or resampled"
        message = f"in scenario '{name}' there cannot be {asked} bins: {why}."
        advice = f"Give at most {most if most > 1 else 0}."
        raise document.error(("simulate", "size_bins"), f"{message} {advice}")
    if most < 2:
        return []
    pools = np.array_split(np.argsort(sizes, kind="stable"), asked or min(most, _USUAL_BINS))
    return [Bin(float(sizes[pool[0]]), float(sizes[pool[-1]]), pool) for pool in pools]
