"""Rows pooled into group-period cells, pools merged, and their place in the engine's tables.

A row is a cell of one, so one operation pools and merges: the update of Chan, Golub and LeVeque
for means and centred cross-products, which never subtracts one large sum from another.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from didfew.data.reduction.plan import ReadingPlan
from didfew.data.reduction.sizes import Variable, check_entries, check_products, check_size
from didfew.data.values.labels import natural_key
from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.sample import Moments, Rows
from didfew.errors import DidfewError
from didfew.wording import listing

K = TypeVar("K", bound=Hashable)

TOTALS = ("count", "size", "weight", "weight_squares")
_PENDING_ENTRIES = 1 << 20


@dataclass(frozen=True)
class Pools:
    """n rows or cells. Only occupied cells are held, so a batch costs no more than its rows."""

    groups: Sequence[str]
    periods: Sequence[str]
    variables: Sequence[Variable]
    group: Index  # (n,)
    period: Index  # (n,)
    origin: Array  # (m,)
    means: Array  # (m, n) less `origin`
    totals: Mapping[str, Array]  # (n,) each, added when pooled; one of TOTALS left out is all ones
    dose: tuple[Array, Array] | None  # (n,) least and greatest treatment
    within: Array | None = None  # (groups, m, m)
    units: Sequence[str] = ()  # (n,) for rows that are kept
    subgroups: Sequence[str] = ()  # the values of a triple's column, which split each cell
    subgroup: Index | None = None  # (n,)

    @property
    def cell(self) -> Index:
        return self.group * len(self.periods) + self.period

    @property
    def entries(self) -> int:
        within = 0 if self.within is None else self.within.size
        return (len(self.variables) + len(TOTALS)) * len(self.group) + within

    def total(self, name: str) -> Array:
        return self.totals[name] if name in self.totals else np.ones(len(self.group))

    def take(self, entries: Mask) -> "Pools":
        return replace(
            self,
            group=self.group[entries],
            period=self.period[entries],
            means=self.means[:, entries],
            totals={name: values[entries] for name, values in self.totals.items()},
            dose=self.dose and (self.dose[0][entries], self.dose[1][entries]),
            subgroup=None if self.subgroup is None else self.subgroup[entries],
        )

    def compacted(self) -> "Pools":
        """The same without the groups and periods that have no entry."""
        groups, group = np.unique(self.group, return_inverse=True)
        periods, period = np.unique(self.period, return_inverse=True)
        return replace(
            self,
            groups=[self.groups[at] for at in groups],
            periods=[self.periods[at] for at in periods],
            group=group,
            period=period,
            within=None if self.within is None else self.within[groups],
        )

    def without_subgroups(self) -> "Pools":
        return replace(self, subgroups=(), subgroup=None, within=None)

    def named(self, entries: Index) -> str:
        """The cells of some entries, for a message."""
        cells = {(self.groups[self.group[at]], self.periods[self.period[at]]) for at in entries}
        keys = {label: natural_key(label) for label in {*self.groups, *self.periods}}
        return listing(map(" in ".join, sorted(cells, key=lambda c: (keys[c[0]], keys[c[1]]))))


@dataclass
class Pile:
    """Pools awaiting a merge, which comes once they outweigh what was merged before."""

    parts: list[Pools] = field(default_factory=list)
    pending: int = 0

    def add(self, cells: Pools) -> None:
        self.parts.append(cells)
        self.pending += cells.entries
        if self.pending > 2 * max(self.parts[0].entries, _PENDING_ENTRIES):
            self.merged()

    def merged(self) -> Pools | None:
        if len(self.parts) > 1:
            self.parts = [pool(join(self.parts))]
            self.pending = self.parts[0].entries
        return self.parts[0] if self.parts else None


@dataclass(frozen=True)
class SampleGrid:
    """A sample's groups, periods and variables, in their final order."""

    groups: tuple[str, ...]
    periods: tuple[str, ...]
    variables: Sequence[Variable]

    def locate(self, cells: Pools) -> tuple[Index, Index]:
        """Each entry's group and period."""
        return (
            codes(cells.groups, positions(self.groups))[cells.group],
            codes(cells.periods, positions(self.periods))[cells.period],
        )

    def spread(self, cells: Pools, *columns: Array) -> list[Array]:
        """Each column of values, one for each entry, as a table (G, T) with zeros elsewhere."""
        at = self.locate(cells)
        tables: list[Array] = []
        for values in columns:
            tables.append(np.zeros((len(self.groups), len(self.periods), *values.shape[1:])))
            tables[-1][at] = values
        return tables

    def moments(self, cells: Pools) -> Moments:
        variable = codes(self.variables, positions(cells.variables))
        means, *totals = self.spread(
            cells, cells.means[variable].T, *(cells.totals[name] for name in TOTALS)
        )
        return Moments(
            **dict(zip(TOTALS, totals, strict=True)),
            means=means,
            origin=cells.origin[variable],
            within=self.within(cells),
        )

    def within(self, cells: Pools) -> Array | None:
        if cells.within is None:
            return None
        variable = codes(self.variables, positions(cells.variables))
        group = codes(self.groups, positions(cells.groups))
        return np.asarray(cells.within[np.ix_(group, variable, variable)])

    def rows(self, plan: ReadingPlan, rows: Pools, origin: Array) -> Rows:
        group, period = self.locate(rows)
        variable = codes(self.variables, positions(rows.variables))
        values = np.ascontiguousarray(rows.means[variable].T)
        values += rows.origin[variable] - origin
        unit = self._units(plan, rows.units, group) if plan.unit else None
        return Rows(group, period, rows.total("weight"), values, unit)

    def _units(self, plan: ReadingPlan, labels: Sequence[str], group: Index) -> Index:
        names = sorted(set(labels))
        unit = codes(labels, positions(names))
        home = np.full(len(names), len(self.groups))
        np.minimum.at(home, unit, group)
        if (away := home[unit] != group).any():
            row = int(away.argmax())
            raise DidfewError(
                f"{plan.name}: unit {names[unit[row]]} of '{plan.unit}' is in groups "
                f"{self.groups[home[unit[row]]]} and {self.groups[group[row]]}. Each unit must "
                "stay in one group: give movers one id for each group, or leave them out."
            )
        return unit


def pool(cells: Pools, *, products: bool = True) -> Pools:
    """One entry for each group, period and subgroup. It adds to `cells.within` in place."""
    key, size = cells.cell, len(cells.groups) * len(cells.periods)
    if cells.subgroup is not None:
        key, size = key * len(cells.subgroups) + cells.subgroup, size * len(cells.subgroups)
    if size <= 1 << 16:
        key = key.astype(np.uint16)  # sorted by radix, in linear time
    order = np.argsort(key, kind="stable")
    key = key[order]
    edges = np.flatnonzero(np.concatenate([[True], key[1:] != key[:-1], [True]]))
    starts, lengths = edges[:-1], edges[1:] - edges[:-1]
    first = order[starts]
    group = cells.group[first]
    totals = dict.fromkeys(TOTALS, lengths.astype(float))
    totals |= {name: np.add.reduceat(each[order], starts) for name, each in cells.totals.items()}
    means, within = np.take(cells.means, order, axis=1, mode="wrap"), cells.within
    if len(starts) < len(key):
        values = means
        weight = cells.totals["weight"][order] if "weight" in cells.totals else None
        means = np.add.reduceat(values if weight is None else values * weight, starts, axis=1)
        means /= totals["weight"]
        if products:
            for row, mean in zip(values, means, strict=True):
                row -= np.repeat(mean, lengths)
            if weight is not None:
                values *= np.sqrt(weight)
            if within is None:
                within = _no_products(len(cells.groups), len(values))
            bounds = edges[np.searchsorted(group, np.arange(len(within) + 1))].tolist()
            for code in np.flatnonzero(np.bincount(group[lengths > 1])).tolist():
                deviations = values[:, bounds[code] : bounds[code + 1]]
                within[code] += deviations @ deviations.T
    dose = cells.dose and (
        np.minimum.reduceat(cells.dose[0][order], starts),
        np.maximum.reduceat(cells.dose[1][order], starts),
    )
    return replace(
        cells,
        group=group,
        period=cells.period[first],
        subgroup=None if cells.subgroup is None else cells.subgroup[first],
        means=means,
        totals=totals,
        dose=dose,
        within=within,
    )


def join(parts: Sequence[Pools]) -> Pools:
    """The entries of all `parts` under one set of labels, variables and origins."""
    groups = positions(label for part in parts for label in part.groups)
    periods = positions(label for part in parts for label in part.periods)
    variables = positions(variable for part in parts for variable in part.variables)
    check_size(len(groups), len(periods), list(variables))
    entries = sum(len(part.group) for part in parts)
    check_entries(entries * len(variables), f"{entries:,} means of {len(variables):,} variables")
    origin = np.zeros(len(variables))
    for part in reversed(parts):
        origin[codes(part.variables, variables)] = part.origin
    means = np.zeros((len(variables), entries))
    within, done = None, 0
    for part in parts:
        at = codes(part.variables, variables)
        means[at, done : done + len(part.group)] = part.means + (part.origin - origin[at])[:, None]
        done += len(part.group)
        if part.within is not None:
            within = _no_products(len(groups), len(variables)) if within is None else within
            places = codes(part.groups, groups)
            leading = (at == np.arange(len(at))).all()  # as they mostly are, and quicker to index
            for block in blocks(len(places), len(at) ** 2):
                if leading:
                    within[places[block], : len(at), : len(at)] += part.within[block]
                else:
                    within[np.ix_(places[block], at, at)] += part.within[block]
    subgroups = positions(label for part in parts for label in part.subgroups)
    split = [codes(part.subgroups, subgroups)[part.subgroup] for part in parts if subgroups]
    doses = [part.dose for part in parts if part.dose]
    low, high = zip(*doses, strict=True) if doses else ((), ())
    return Pools(
        groups=list(groups),
        periods=list(periods),
        variables=list(variables),
        group=np.concatenate([codes(part.groups, groups)[part.group] for part in parts]),
        period=np.concatenate([codes(part.periods, periods)[part.period] for part in parts]),
        origin=origin,
        means=means,
        totals={n: np.concatenate([part.totals[n] for part in parts]) for n in parts[0].totals},
        dose=(np.concatenate(low), np.concatenate(high)) if doses else None,
        within=within,
        units=[unit for part in parts for unit in part.units],
        subgroups=list(subgroups),
        subgroup=np.concatenate(split) if split else None,
    )


def positions(items: Iterable[K]) -> dict[K, int]:
    """Each distinct item's place, in order of first appearance."""
    return {item: at for at, item in enumerate(dict.fromkeys(items))}


def codes(items: Sequence[K], places: Mapping[K, int]) -> Index:
    return np.array([places[item] for item in items], dtype=np.intp)


def _no_products(groups: int, width: int) -> Array:
    check_products(groups, width)
    return np.zeros((groups, width, width))
