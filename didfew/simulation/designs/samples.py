"""Samples made from nothing, or from parts of another."""

from dataclasses import replace

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.engine.sample import Moments, Rows, Sample


def planned_sample(counts: Index, *, sizes_known: bool, rows: bool) -> Sample:
    """An untreated sample with these people in each cell (G, T), and an outcome of zero."""
    groups, periods = counts.shape
    count = counts.astype(float)
    within = np.zeros((groups, 1, 1)) if counts.max() > 1 else None
    moments = Moments(count, count, count, count, np.zeros((*count.shape, 1)), np.zeros(1), within)
    people = None
    if rows and within is not None:
        group, period = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), periods)
        people = Rows(group, period, np.ones(len(group)), np.zeros((len(group), 1)))
    return Sample(
        outcome="y",
        groups=numbered(groups),
        periods=numbered(periods),
        times=np.arange(1.0, periods + 1),
        covariates=(),
        treatment=np.zeros(count.shape),
        moments=moments,
        sizes_known=sizes_known,
        rows=people,
        averages={"cell_size": count},
    )


def with_covariate(sample: Sample, values: Array) -> Sample:
    """A planned sample with one covariate (G, T), constant in cells."""
    moments, rows = sample.moments, sample.rows
    moments = replace(
        moments,
        means=np.dstack([values * (moments.count > 0), moments.means]),
        origin=np.zeros(2),
        within=None if moments.within is None else np.zeros((len(values), 2, 2)),
    )
    if rows:
        rows = replace(rows, values=np.column_stack([values[rows.group, rows.period], rows.values]))
    averages = {**sample.averages, "x": values}
    return replace(sample, covariates=("x",), moments=moments, rows=rows, averages=averages)


def group_sizes(sample: Sample) -> Array:
    """Each group's people in a period, or failing that its weight."""
    moments = sample.moments
    if not (sample.sizes_known or sample.weighted):
        return np.ones(len(sample.groups))
    return np.asarray((moments.size if sample.sizes_known else moments.weight).mean(axis=1))


def numbered(count: int) -> tuple[str, ...]:
    """Labels that count from 1."""
    return tuple(map(str, range(1, count + 1)))
