"""What the engine is given: one outcome's data, reduced to moments.

Shapes use G groups, T periods, N rows and m variables: the covariates, then the outcome.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from didfew.engine.arrays import Array, Index, ratio, sum_by


@dataclass(frozen=True)
class Moments:
    """Sufficient statistics for least squares. Every entry of an empty cell is zero."""

    count: Array  # (G, T) rows
    size: Array  # (G, T) people: the rows, or the sum of their cell sizes
    weight: Array  # (G, T) sum of weights
    weight_squares: Array  # (G, T) sum of weight^2 / people behind the row
    means: Array  # (G, T, m) weighted means, less `origin`
    origin: Array  # (m,) a typical value, taken out so that a large level costs no digits
    within: Array | None  # (G, m, m) weighted cross-products about cell means; None: no such rows

    @property
    def mean_variance(self) -> Array:
        """Variance of each cell's mean if people's errors were independent with variance one."""
        return ratio(self.weight_squares, self.weight**2)


@dataclass(frozen=True)
class Rows:
    """The rows themselves, in any order, for the few computations that moments do not serve."""

    group: Index  # (N,)
    period: Index  # (N,)
    weight: Array  # (N,) positive
    values: Array  # (N, m) less the moments' `origin`
    unit: Index | None = None  # (N,) codes from zero, each inside one group


@dataclass(frozen=True)
class Sample:
    """One outcome's groups, periods, treatment and moments. No group or period is empty."""

    outcome: str
    groups: tuple[str, ...]
    periods: tuple[str, ...]
    times: Array | None  # (T,) increasing positions in time; None if the order is unknown
    covariates: tuple[str, ...]
    treatment: Array  # (G, T), also in empty cells: a placebo may receive the whole path
    moments: Moments
    sizes_known: bool = False  # some cell has several rows, or cell sizes were given
    weighted: bool = False
    rows: Rows | None = None
    averages: Mapping[str, Array] = field(default_factory=dict)  # column: (G, T) means, or NaN
    classes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # column: (G,) labels
    coordinates: Array | None = None  # (G, 2) latitude and longitude, in degrees
    onsets: Array | None = None  # (G,) stated starts on the axis of `times`; NaN for no start
    first_step: Mapping[str, float] = field(default_factory=dict)  # slopes taken out in reading
    scales: Array | None = None  # (G,) by which each group's outcome has been divided
    sizes_are_scales: bool = False  # whether those stand in for cell sizes that were not given

    @property
    def noise_shares(self) -> Array:
        """The share of a person's variance that is left in each cell's mean: (G, T).

        Where nothing else tells a cell's size, its analytic weight does.
        """
        moments = self.moments
        return moments.mean_variance if self.sizes_known else ratio(np.ones(1), moments.weight)


def reduce_rows(rows: Rows, shape: tuple[int, int], origin: Array) -> Moments:
    """Moments of rows held in memory, each row one person."""
    groups, periods = shape
    cell = rows.group * periods + rows.period
    count = np.bincount(cell, minlength=groups * periods).astype(float)
    weight, squares = sum_by(cell, np.column_stack([rows.weight, rows.weight**2]), count.size).T
    means = ratio(sum_by(cell, rows.values * rows.weight[:, None], count.size), weight[:, None])
    within = None
    if count.max() > 1:
        deviations = (rows.values - means[cell]) * np.sqrt(rows.weight)[:, None]
        within = cross_products(rows.group, deviations, groups)
    count = count.reshape(shape)
    return Moments(
        count=count,
        size=count,
        weight=weight.reshape(shape),
        weight_squares=squares.reshape(shape),
        means=means.reshape(groups, periods, -1),
        origin=origin,
        within=within,
    )


def cross_products(group: Index, values: Array, groups: int) -> Array:
    """values'values over each group's rows: (G, m, m)."""
    order = np.argsort(group, kind="stable")
    parts = np.split(values[order], np.cumsum(np.bincount(group, minlength=groups))[:-1])
    return np.stack([part.T @ part for part in parts])
