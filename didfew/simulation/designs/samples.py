"""Samples made from nothing, or from parts of another."""

from dataclasses import replace

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio
from didfew.engine.sample import Moments, Rows, Sample, reduce_rows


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


def take_groups(sample: Sample, chosen: Index) -> Sample:
    """The sample of the groups chosen. One that is chosen twice becomes two groups."""
    moments, rows = sample.moments, sample.rows
    within = None if moments.within is None else moments.within[chosen]
    moments = _take_cells(moments, chosen, within)
    if rows:
        edges = np.cumsum(np.bincount(rows.group, minlength=len(sample.groups)))[:-1]
        members = np.split(np.argsort(rows.group, kind="stable"), edges)
        group = np.repeat(np.arange(len(chosen)), [len(members[at]) for at in chosen])
        rows = take_rows(rows, np.concatenate([members[at] for at in chosen]), group)
    return replace(
        sample,
        groups=tuple(sample.groups[at] for at in chosen),
        treatment=sample.treatment[chosen],
        moments=moments,
        rows=rows,
        averages={name: values[chosen] for name, values in sample.averages.items()},
        classes={name: tuple(each[at] for at in chosen) for name, each in sample.classes.items()},
        coordinates=None if sample.coordinates is None else sample.coordinates[chosen],
        onsets=None if sample.onsets is None else sample.onsets[chosen],
    )


def take_periods(sample: Sample, part: slice) -> tuple[Sample, Index]:
    """The sample of some consecutive periods, and the groups that are observed in them.

    Moments pool the variation inside cells over all periods, so such a sample needs its rows.
    """
    moments, rows, within = sample.moments, sample.rows, None
    count = moments.count[:, part]
    if rows:
        inside = (rows.period >= part.start) & (rows.period < part.stop)
        rows = take_rows(rows, inside, rows.group[inside])
        rows = replace(rows, period=rows.period - part.start)
    if moments.within is not None:
        assert rows is not None
        within = reduce_rows(rows, (len(count), count.shape[1]), moments.origin).within
    moments = _take_cells(moments, (slice(None), part), within)
    sample = replace(
        sample,
        periods=sample.periods[part],
        times=None if sample.times is None else sample.times[part],
        treatment=sample.treatment[:, part],
        moments=moments,
        rows=rows,
        averages={name: values[:, part] for name, values in sample.averages.items()},
    )
    observed = np.flatnonzero(count.any(axis=1))
    return sample if len(observed) == len(count) else take_groups(sample, observed), observed


def _take_cells(
    moments: Moments, cells: Index | tuple[slice, slice], within: Array | None
) -> Moments:
    tables = ("count", "size", "weight", "weight_squares", "means")
    return replace(
        moments, within=within, **{name: getattr(moments, name)[cells] for name in tables}
    )


def take_rows(rows: Rows, chosen: Index | Mask, group: Index) -> Rows:
    """Some rows, placed in the groups given, with their units numbered afresh."""
    unit = None
    if rows.unit is not None:
        unit = np.unique(group * len(rows.unit) + rows.unit[chosen], return_inverse=True)[1]
    return Rows(group, rows.period[chosen], rows.weight[chosen], rows.values[chosen], unit)


def noise_shares(sample: Sample) -> Array:
    """The share of a person's variance that is left in each cell's mean: (G, T).

    Where nothing else tells a cell's size, its analytic weight does.
    """
    moments = sample.moments
    return moments.mean_variance if sample.sizes_known else ratio(np.ones(1), moments.weight)


def group_sizes(sample: Sample) -> Array:
    """Each group's people in a period, or failing that its weight."""
    moments = sample.moments
    if not (sample.sizes_known or sample.weighted):
        return np.ones(len(sample.groups))
    return np.asarray((moments.size if sample.sizes_known else moments.weight).mean(axis=1))


def numbered(count: int) -> tuple[str, ...]:
    """Labels that count from 1."""
    return tuple(map(str, range(1, count + 1)))
