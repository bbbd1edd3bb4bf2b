"""Which columns look like the group, time, treatment and outcome, from a table's first rows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from didfew.data.starter.survey import USUAL, Survey, hint, pairs, ranked
from didfew.data.values.labels import NUMBER, natural_key
from didfew.data.values.marks import LIKELY_YEAR, is_year
from didfew.data.values.periods import PeriodError, timeline
from didfew.engine.arrays import Index

_NEVER = {"0", "inf", "never"}
_MOST_CHANGES = 0.25  # the share of steps from one period to the next in which a law may change


class Treatments(NamedTuple):
    """The candidates of each form, likeliest first."""

    columns: Sequence[str] = ()  # 1, or a dose, where treated
    starts: Sequence[str] = ()  # a group's first treated period
    flags: Sequence[str] = ()  # 1 in every row of the treated groups
    afters: Sequence[str] = ()  # 1 in every row of the later periods


@dataclass(frozen=True)
class Roles:
    """The candidates for each role, likeliest first."""

    group: list[str]
    time: list[str]
    outcome: list[str]
    treatments: Treatments = field(default_factory=Treatments)
    weights: Sequence[str] = ()
    coordinates: Sequence[str] = ()  # latitude and longitude, or neither


@dataclass(frozen=True)
class Skeleton:
    """The surveyed rows, by group and by period."""

    survey: Survey
    group: Index
    period: Index  # in time order
    periods: Sequence[str]

    @property
    def cell(self) -> Index:
        return (self.group + 1) * (len(self.periods) + 1) + self.period + 1


def in_time_order(labels: Sequence[str]) -> Sequence[str]:
    with suppress(PeriodError):  # `check` will explain it
        return timeline(labels).labels
    return sorted(labels, key=natural_key)


def _find_treatments(panel: Skeleton, names: Sequence[str]) -> Treatments:
    survey = panel.survey
    constant = [name for name in names if survey.follows(name, panel.group)]
    common = [name for name in names if survey.follows(name, panel.period)]
    binary = {name for name in names if _is_binary(survey, name)}
    moving = (n for n in names if n in survey.numbers and n not in constant and n not in common)
    flaws = {name: flaw for name in moving if (flaw := _as_law(panel, name)) is not None}
    return Treatments(
        ranked("treatment", flaws, lambda name: (name not in binary, flaws[name])),
        ranked("start", (name for name in constant if _is_start(panel, name, name in binary))),
        ranked("treatment", (n for n in constant if n in binary and hint("treatment", n))),
        ranked("after", (n for n in common if n in binary and _only_rises(panel, n))),
    )


def _is_binary(survey: Survey, name: str) -> bool:
    values = survey.numbers.get(name)
    return values is not None and np.unique(values[~np.isnan(values)]).tolist() == [0, 1]


def _only_rises(panel: Skeleton, name: str) -> bool:
    values = panel.survey.numbers[name]
    return bool(panel.period[values == 0].max() < panel.period[values == 1].min())


def _as_law(panel: Skeleton, name: str) -> float | None:
    """How unlike a law the column is, from 0 up; None if it cannot be one.

    A law is one value in each cell, is often 0, and seldom changes; least of all is it repealed.
    """
    values = panel.survey.numbers[name]
    seen = np.isfinite(values) & (panel.group >= 0) & (panel.period >= 0)
    named = hint("treatment", name) == USUAL
    if not (named or (values == 0).any()) or not panel.survey.follows(name, panel.cell):
        return None
    rows = np.flatnonzero(seen)[np.unique(panel.cell[seen], return_index=True)[1]]
    same_group = np.diff(panel.group[rows]) == 0
    later, earlier = values[rows][1:][same_group], values[rows][:-1][same_group]
    if not len(later):
        return None
    changes, falls = np.mean(later != earlier), np.mean(later < earlier)
    # With few periods even one change in a group is a large share.
    switched_on = not falls and len(np.unique(values[rows])) == 2
    return float(falls) if named or switched_on or changes <= _MOST_CHANGES else None


def _is_start(panel: Skeleton, name: str, binary: bool) -> bool:
    """Whether the values of a column that is constant in each group are mostly later periods."""
    codes, labels = panel.survey.labels[name]
    starts = [label for label in labels if label.lower() not in _NEVER]
    try:
        line = timeline(panel.periods)
    except PeriodError:
        return False
    first, last = (line.instant(panel.periods[end]) for end in (0, -1))
    instants = [line.instant(label) for label in starts]
    if binary or first is None or last is None or not starts:
        return False
    if hint("start", name) == USUAL:
        return True
    calendar, periods = is_year(first), set(map(line.instant, panel.periods))
    later = [at for at in instants if at is not None and first < at <= last]
    within = [at for at in later if calendar or at in periods]
    outside = len(starts) - len(within)
    # Ages lie on both sides of the periods; a code for never is one value.
    has_never = len(starts) < len(labels) or (codes < 0).any() or outside == 1
    if len(within) < max(outside, 1) or hint("trait", name):
        return False
    # Among periods 1, 2, 3, small codes such as regions would pass too; those begin at 1.
    return bool((calendar and len(within) > 1) or (has_never and (calendar or "1" not in starts)))


def _is_identifier(panel: Skeleton, name: str) -> bool:
    """Whole numbers that are named like an ID, or that count the rows or name a panel's units."""
    codes, labels = panel.survey.labels[name]
    if hint("outcome", name) or not all(map(str.isdecimal, labels)):
        return False
    values = panel.survey.numbers[name]
    counts = (np.diff(values) > 0).all() or np.ptp(values) + 1 == len(labels) == len(codes)
    units = pairs(codes, panel.group) == len(labels) <= len(codes) / 2
    units = units and pairs(codes, panel.period) == len(codes)
    return bool(hint("id", name) == USUAL or counts or units)


def guess_roles(survey: Survey) -> Roles:
    coded, numeric = survey.labels, survey.numbers
    varied = [name for name in coded if len(coded[name].labels) > 1]
    times = ranked("time", (name for name in varied if _is_time(name, coded[name].labels)))
    groups = guess_groups(survey, times[0] if times else None)
    if not times and groups:
        times = _counters(survey, varied, groups[0])
    rest = [name for name in coded if name not in (*groups[:1], *times[:1])]
    place = _coordinates(survey, groups[0]) if groups else []
    amounts = [name for name in rest if name in numeric and name in varied and name not in place]
    if not groups or not times:
        return Roles(groups, times, amounts, coordinates=place)
    periods = in_time_order(coded[times[0]].labels)
    rank = {label: at for at, label in enumerate(periods)}
    period = coded[times[0]].spread(map(rank.get, coded[times[0]].labels), -1)
    panel = Skeleton(survey, coded[groups[0]].codes, period, periods)
    treatments = _find_treatments(panel, [name for name in rest if name not in place])
    weights = [name for name in amounts if hint("weights", name) == USUAL]
    free = (
        name
        for name in amounts
        if not (survey.follows(name, panel.group) or survey.follows(name, panel.period))
        and not (name in treatments.columns or name in weights or hint("group", name))
        and not _is_identifier(panel, name)
    )
    outcomes = ranked("outcome", free, lambda name: (hint("trait", name) == USUAL,))
    times = [name for name in times if name not in treatments.starts]
    return Roles(groups, times, outcomes, treatments, weights, place)


def guess_groups(survey: Survey, time: str | None) -> list[str]:
    """Columns whose values return in several periods: well named, worded, or else codes."""
    coded = survey.labels
    period = coded[time].codes if time else None
    crossed = [
        name
        for name, (codes, labels) in coded.items()
        if len(labels) > 1 and name != time and _recurs(codes, period)
    ]
    worded = [n for n in crossed if n not in survey.numbers or n in survey.table.value_labels]
    likely = [name for name in crossed if hint("group", name) or name in worded]
    codes = [name for name in crossed if all(map(str.isdecimal, coded[name].labels))]
    return ranked(
        "group",
        likely or [name for name in codes if len(coded[name].labels) > 2],
        lambda name: (name not in worded, -len(coded[name].labels)),
    )


def _is_time(name: str, labels: list[str]) -> bool:
    if hint("time", name) and not hint("start", name):
        return True
    if all(map(NUMBER.fullmatch, labels[:100])):
        return all(label.isdecimal() and is_year(int(label), LIKELY_YEAR) for label in labels)
    try:
        return timeline(labels[:100]).description.startswith(("dates", "years"))
    except PeriodError:
        return False


def _counters(survey: Survey, names: Sequence[str], group: str) -> list[str]:
    """Columns of whole numbers of which every group has every one, such as 1 to 12."""
    groups, found = survey.labels[group], []
    for name in names:
        codes, labels = survey.labels[name]
        complete = pairs(codes, groups.codes) == len(labels) * len(groups.labels)
        if name != group and complete and len(labels) > 2 and all(map(str.isdecimal, labels)):
            found.append(name)
    return found


def _recurs(codes: Index, period: Index | None) -> bool:
    return period is None or pairs(codes, period) >= 1.5 * len(np.unique(codes))


def _coordinates(survey: Survey, group: str) -> list[str]:
    """A latitude and a longitude, in degrees, that every group has one of."""
    found = []
    for axis, most in (("latitude", 90), ("longitude", 360)):
        for name in ranked(axis, (name for name in survey.numbers if hint(axis, name))):
            degrees = np.abs(survey.numbers[name])
            fixed = survey.follows(name, survey.labels[group].codes)
            if fixed and (degrees <= most).all() and len(survey.labels[name].labels) > 2:
                found.append(name)
                break
    return found if len(found) == 2 else []
