"""`scale: relative`: each group's outcome over its own mean before the first start.

Trends are then parallel in proportion. Unlike a logarithm, it takes zeros (Chen and Roth 2024).
"""

from dataclasses import replace

import numpy as np

from didfew.engine.arrays import Array, dot, ratio
from didfew.engine.cells import Model
from didfew.engine.sample import Sample
from didfew.engine.schedule import Schedule
from didfew.engine.subsets import take_cells
from didfew.engine.tolerances import ROUNDING
from didfew.errors import OptionError
from didfew.wording import listing

_TIMES_APART = 8.0  # large groups' levels over small ones', from which an outcome may be a total
_LEAST_GROWTH = 0.4  # of log noise in log level: 1/2 for counts, and 1 for shocks in proportion


def outcome_levels(sample: Sample) -> Array:
    """The cells' mean outcomes (G, T). Zeros and empty cells are exactly zero."""
    moments = sample.moments
    levels = (moments.means[..., -1] + moments.origin[-1]) * (moments.count > 0)
    return np.asarray(levels * (np.abs(levels) > ROUNDING * abs(moments.origin[-1])))


def refuse_negative(sample: Sample, key: str) -> None:
    if len(cells := np.argwhere(outcome_levels(sample) < 0)):
        group, period = sample.groups[cells[0, 0]], sample.periods[cells[0, 1]]
        raise OptionError(
            key,
            f"a change in proportion needs an outcome that is never negative, but "
            f"'{sample.outcome}' is negative in group {group}, period {period}. Remove `{key}`, or "
            "give the outcome's own level.",
        )


def relative(sample: Sample, model: Model) -> Sample:
    """A group without a positive mean is left out, or refused if it is treated."""
    if sample.scales is None:
        refuse_negative(sample, "scale")
    schedule, levels = Schedule.of(sample, model), outcome_levels(sample)
    weight = sample.moments.weight * (np.arange(levels.shape[1]) < schedule.ends().min())
    means = ratio(dot(levels, weight), weight.sum(axis=1))
    if (lacking := schedule.changing & (means <= 0)).any():
        names = listing(sample.groups[group] for group in np.flatnonzero(lacking))
        raise OptionError(
            "scale",
            f"`scale: relative` divides by a group's mean before the first start, and that is zero "
            f"or missing in treated {names}. Leave such groups out with `where`, or remove "
            "`scale`.",
        )
    if not (means > 0).all():
        sample, kept = take_cells(sample, schedule.present & (means > 0)[:, None])
        means = means[kept]
    return _divided(sample, means)


def _divided(sample: Sample, means: Array) -> Sample:
    moments, rows, present = sample.moments, sample.rows, sample.moments.count > 0
    cells, within = moments.means.copy(), moments.within
    cells[..., -1] = (outcome_levels(sample) / means[:, None] - 1) * present
    if within is not None:
        factors = np.ones(within.shape[:2])
        factors[:, -1] = 1 / means
        within = within * factors[:, :, None] * factors[:, None, :]
    if rows:
        outcomes = (rows.values[:, -1] + moments.origin[-1]) / means[rows.group] - 1
        rows = replace(rows, values=np.column_stack([rows.values[:, :-1], outcomes]))
    moments = replace(
        moments, means=cells, within=within, origin=np.append(moments.origin[:-1], 1.0)
    )
    scales = means if sample.scales is None else means * sample.scales
    sized = sample.sizes_are_scales or not sample.sizes_known
    if sized:
        size = scales[:, None] * present
        moments = replace(moments, size=size, weight_squares=ratio(moments.weight**2, size))
    return replace(
        sample, moments=moments, rows=rows, scales=scales, sizes_known=True, sizes_are_scales=sized
    )


def looks_like_total(sample: Sample, model: Model) -> bool:
    """Whether, before the first start, groups differ greatly in level and the larger vary more."""
    before = slice(int(Schedule.of(sample, model).starts.min()))
    levels, complete = outcome_levels(sample), (sample.moments.count[:, before] == 1).all(axis=1)
    earlier = levels[complete, before]
    if (levels < 0).any() or earlier.shape[1] < 3:
        return False
    means, changes = earlier.mean(axis=1), np.diff(earlier).std(axis=1)
    means, changes = np.log(means[changes > 0]), np.log(changes[changes > 0])
    if len(means) < 5 or np.subtract(*np.quantile(means, [0.9, 0.1])) < np.log(_TIMES_APART):
        return False
    return bool(np.polyfit(means, changes, 1)[0] > _LEAST_GROWTH)
