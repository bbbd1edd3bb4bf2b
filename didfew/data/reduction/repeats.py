"""Warnings of rows and groups that look like copies of others."""

from collections.abc import Sequence

import numpy as np

from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.pools import Pools
from didfew.engine.arrays import Array, Index
from didfew.engine.assignments import kinds_of
from didfew.engine.sample import Sample
from didfew.engine.tolerances import VANISHING, VANISHING_SQUARE
from didfew.wording import counted, listing

_MOST_COPIES = 4  # more rows than this in a cell are people, not editions of one figure
_DEVIATIONS = 3
_MANY_COPIES = 0.1  # of the groups
_BY_CHANCE = 0.001  # the other groups that an original series may expect to match


def repeated_cells(plan: ReadingPlan, cells: Pools, outcome: str) -> list[str]:
    """A warning if the cells with several rows hold copies, or are rare exceptions."""
    count = cells.totals["count"]
    if cells.within is None or count.max() == 1:
        return []
    at = cells.variables.index((outcome, None))
    between = cells.totals["weight"] @ cells.means[at] ** 2
    exact = between > 0 and cells.within[:, at, at].sum() <= VANISHING_SQUARE * between
    grid = len(cells.groups) * len(cells.periods) * max(len(cells.subgroups), 1)
    if not _exceptional(count, cells.period, grid) and not (exact and _beyond_chance(cells, at)):
        return []
    keys = listing(f"'{name}'" for name in (plan.group, plan.time, plan.triple) if name)
    several = np.flatnonzero(count > 1)
    how = f"the same '{outcome}'" if exact else f"different values of '{outcome}'"
    repeated = len(np.unique(cells.cell[several]))
    single = len(np.unique(cells.cell)) - repeated
    rest = f" The other {counted(single, 'cell')} have no such rows." if single else ""
    return [
        f"Rows look repeated: the key ({keys}) has several rows, with {how}, in "
        f"{counted(repeated, 'cell')}: {cells.named(several)}.{rest} Every row is counted. "
        "Remove copies from the file or with data.where; if the rows are different people or "
        "places, nothing is wrong."
    ]


def repeated_units(plan: ReadingPlan, sample: Sample, names: Sequence[str]) -> list[str]:
    """The same for a panel of units, whose `names` go by row."""
    rows = sample.rows
    assert rows is not None and rows.unit is not None
    periods = len(sample.periods)
    key = rows.unit * periods + rows.period
    _, first, cell, count = np.unique_all(key)
    outcome = rows.values[:, -1]
    exact = count.min() > 1 and (outcome == outcome[first][cell]).all()
    grid = (int(rows.unit.max()) + 1) * periods
    if count.max() == 1 or not (exact or _exceptional(count, rows.period[first], grid)):
        return []
    several = first[count > 1].tolist()
    named = listing(f"{names[row]} in {sample.periods[rows.period[row]]}" for row in several)
    return [
        f"Rows look repeated: the key ('{plan.unit}', '{plan.time}') has several rows in "
        f"{counted(len(several), 'case')}: {named}. Every row is counted. Remove copies from the "
        "file or with data.where."
    ]


def repeated_groups(plan: ReadingPlan, sample: Sample) -> list[str]:
    """A warning if many groups, or many treated ones, share a series, as imputed groups may."""
    series, treated = shared_series(sample), np.ptp(sample.treatment, axis=1) > 0
    copied = series >= 0
    if copied.mean() <= _MANY_COPIES and copied[treated].sum() <= _MANY_COPIES * treated.sum():
        return []
    alike = np.flatnonzero(series == np.bincount(series[copied]).argmax())
    return [
        f"Groups look repeated: in {copied.sum():,} of {len(series):,}, '{sample.outcome}' changes "
        f"exactly as in another. These are alike: {listing(sample.groups[at] for at in alike)}. "
        "Tests take groups to be independent, and so can reject too often. Give the groups that "
        f"share one series the same '{plan.group}'."
    ]


def shared_series(sample: Sample) -> Index:
    """A code for the groups that change exactly alike in every period, and -1 for the rest.

    Small counts often do so by chance, which is the product, over a series' moves, of the share
    of the distinct series that make the same move. Such ties do not count.
    """
    means, seen = sample.moments.means[..., -1], sample.moments.count > 0
    changes = np.diff(means) * (seen[:, 1:] & seen[:, :-1])
    steps = np.rint(changes / (VANISHING * np.ptp(means) or 1.0))
    _, first, series, sizes = np.unique_all(kinds_of(steps))
    chances = np.ones(len(first))
    if sizes.max() > 1:
        for moves in steps[first].T:
            _, _, place, alike = np.unique_all(moves)
            chances *= np.where(moves != 0, alike[place] / len(first), 1.0)
    return np.where(((sizes > 1) & (chances * len(series) < _BY_CHANCE))[series], series, -1)


def _exceptional(count: Array | Index, period: Index, grid: int) -> bool:
    """Whether the cells with several rows are not what a sample of people would give."""
    several = count > 1
    if count.max() > _MOST_COPIES or several.all():
        return False
    cells = np.bincount(period)
    doubled = np.bincount(period, several)
    if ((doubled == 0) | (doubled == cells)).all() and cells.min() > 2:  # overlapping editions
        return True
    # People who fall into cells by chance, and leave this many empty, share at least so many.
    empty = 1 - len(count) / grid
    expected = 1 + empty * np.log(empty) / (1 - empty) if empty else 1.0
    chance = _DEVIATIONS * np.sqrt(expected * (1 - expected) / len(count))
    return bool(several.mean() < min(expected / 2, expected - chance))


def _beyond_chance(cells: Pools, outcome: int) -> bool:
    """Whether equal outcomes inside every cell are news. With only two values they are not."""
    values = cells.means[outcome]
    inner = np.abs(values - values.min()) * np.abs(values - values.max())
    return bool(inner.max() > VANISHING * np.ptp(values) ** 2)
