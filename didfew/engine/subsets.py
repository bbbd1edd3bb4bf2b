"""Parts of a sample: some of its groups, periods or cells; and a sample with shifted outcomes."""

from dataclasses import replace

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.sample import Moments, Rows, Sample, reduce_rows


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
        scales=None if sample.scales is None else sample.scales[chosen],
    )


def without_cells(sample: Sample, dropped: Mask) -> Sample:
    """The sample with some cells (G, T) emptied, which may leave a group or a period empty.

    Moments pool the variation inside cells over a group's periods. Without rows it stays whole,
    which no effect can bias, since the treatment is constant in a cell.
    """
    moments, rows, kept = sample.moments, sample.rows, ~dropped
    within = moments.within
    if rows:
        inside = kept[rows.group, rows.period]
        rows = take_rows(rows, inside, rows.group[inside])
        within = None if within is None else reduce_rows(rows, kept.shape, moments.origin).within
    tables = (moments.count, moments.size, moments.weight, moments.weight_squares)
    count, size, weight, squares = (table * kept for table in tables)
    means = moments.means * kept[..., None]
    moments = Moments(count, size, weight, squares, means, moments.origin, within)
    averages = {name: np.where(kept, each, np.nan) for name, each in sample.averages.items()}
    return replace(sample, moments=moments, rows=rows, averages=averages)


def take_cells(sample: Sample, kept: Mask) -> tuple[Sample, Index]:
    """The sample of some cells (G, T), and the groups that are left in it."""
    sample = without_cells(sample, ~kept)
    moments, rows = sample.moments, sample.rows
    periods, groups = (np.flatnonzero(moments.count.any(axis=axis)) for axis in (0, 1))
    sample = replace(
        sample,
        periods=tuple(sample.periods[at] for at in periods),
        times=None if sample.times is None else sample.times[periods],
        treatment=sample.treatment[:, periods],
        moments=_take_cells(moments, (slice(None), periods), moments.within),
        rows=rows and replace(rows, period=np.searchsorted(periods, rows.period)),
        averages={name: values[:, periods] for name, values in sample.averages.items()},
    )
    return sample if len(groups) == len(kept) else take_groups(sample, groups), groups


def take_periods(sample: Sample, part: slice) -> tuple[Sample, Index]:
    """The sample of some consecutive periods, and the groups that are observed in them."""
    kept = np.zeros(sample.treatment.shape, dtype=bool)
    kept[:, part] = True
    return take_cells(sample, kept)


def with_added(sample: Sample, added: Array) -> Sample:
    """The sample with each cell's outcomes raised by `added` (G, T)."""
    moments, rows = sample.moments, sample.rows
    means = moments.means.copy()
    means[..., -1] += added * (moments.count > 0)
    if rows:
        values = rows.values.copy()
        values[:, -1] += added[rows.group, rows.period]
        rows = replace(rows, values=values)
    return replace(sample, moments=replace(moments, means=means), rows=rows)


def _take_cells(
    moments: Moments, cells: Index | tuple[slice, Index], within: Array | None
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
