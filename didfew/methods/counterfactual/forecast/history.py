"""Outcomes net of covariates and period effects, learnt from the periods before a start.

Every group is treated alike, and no treated cell is read.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio, sum_by
from didfew.engine.nested import Nested, group_terms
from didfew.engine.tolerances import COLLINEAR, ROUNDING, VANISHING
from didfew.methods.counterfactual.forecast.contrasts import distinct_rows
from didfew.methods.counterfactual.forecast.panel import Panel

Table = TypeVar("Table", Array, Mask)

_LONGEST = 120  # periods of history: earlier ones add little, at a cost that grows as their cube
_MOST_CELLS = 1 << 17  # in a history: with thousands of groups, fewer periods fix the model
_LONG_ENOUGH = 37  # periods that are kept however many groups there are: three years of months
_MOST_ENTRIES = 1 << 21  # in the eigenvectors of all patterns of observed periods together


@dataclass(frozen=True)
class History:
    """Arrays run over `groups`, and over the periods from `first` on."""

    groups: Index  # (n,) those with a cell before the start
    regions: Index  # (n,) codes from zero
    first: int
    before: Mask  # (n, T0) the cells that the noise is learnt from
    usable: Mask  # (n, T) the cells that can be compared with those
    terms: Array  # (1 or 2, T) each group's level, and perhaps its trend
    values: Array  # (n, T) net of covariates, period effects and the group's own terms
    slope_errors: Array  # (j, n, T) what one standard error of the slopes adds to `values`
    free_covariates: Array  # (k, n, T) those whose slopes the history leaves open, at most one
    varies: Mask  # (n,) whether the group has noise to learn from
    weights: Array  # (n,) in the period effects
    reweighted: bool = False  # whether those come from a fitted model

    @property
    def length(self) -> int:
        return int(self.before.shape[1])

    def part(self, table: Table) -> Table:
        """A table (G, T) of the whole panel, for these groups and periods."""
        return table[self.groups, self.first :]

    def region_sums(self, cells: Array | Mask) -> Array:
        """The sum of `cells` (n, T) over each group's region, in each period."""
        return _region_sums(cells, self.regions)[self.regions]

    @cached_property
    def residuals(self) -> Array:
        """U, enlarged by the share that a region's own period effects take from it.

        Fitted weights can be very unequal. Each group is then measured from the others alone:
        else a large weight would make it look calm, and so earn it a larger one.
        """
        peers, values = self.region_sums(self.before), self.values[:, : self.length]
        if not self.reweighted:
            return values * np.sqrt(ratio(peers * self.before, peers - 1))
        own = self.weights[:, None] * self.before
        others = np.maximum(1 - ratio(own, self.region_sums(own)), VANISHING)
        return values * np.sqrt(ratio((peers - 1) * self.before, peers)) / others


def history(panel: Panel, ends: Index, contrasts: int = 1) -> History | None:
    """What the periods before each group's `ends` show; None without so many `contrasts`."""
    end = int(ends.max())
    usable = panel.comparable(ends) & (ends > 0)[:, None]
    untreated = np.arange(end) < ends[:, None]
    first = _first_period(usable[:, :end] & untreated)
    usable, untreated = usable[:, first:], untreated[:, first:]
    before = usable[:, : end - first] & untreated
    # A cell that is alone in its period cannot be told from the period's effect.
    before &= _region_sums(before, panel.regions)[panel.regions] > 1
    counts = before.sum(axis=1)
    if counts.max(initial=0) < panel.least_history - 1 + contrasts:
        return None
    groups = np.flatnonzero(counts >= panel.least_history - 1)
    regions = np.unique(panel.regions[groups], return_inverse=True)[1]
    before, usable, terms = before[groups], usable[groups], panel.terms(end)[:, first:]

    means = panel.cells.means[groups, first:]
    variables = np.moveaxis(means[..., [*panel.covariates, -1]], -1, 0)
    levels = np.abs(variables).max(axis=(1, 2)) + np.abs(
        panel.cells.origin[[*panel.covariates, -1]]
    )
    outcome, slope_errors, free = variables[-1], variables[:0], variables[:0]
    if panel.covariates:
        weight = panel.cells.nested.weight[groups, first:end] * before
        slopes = _slopes(panel, groups, variables, _TwoWay(weight, terms, regions))
        if len(slopes.free):  # a covariate varies only later, so all untreated cells must serve
            weight = (panel.cells.nested.weight * panel.untreated)[groups, first:] * usable
            later = _slopes(panel, groups, variables, _TwoWay(weight, terms, regions))
            slopes = later if len(later.free) < len(slopes.free) else slopes
        outcome = outcome - np.tensordot(slopes.estimates, variables[:-1], 1)
        slope_errors = np.tensordot(slopes.errors, variables[:-1], 1)
        reach = abs(slopes.free) @ levels[:-1, None]  # zero if these groups never have a covariate
        free = np.tensordot(ratio(slopes.free, reach), variables[:-1], 1)
        levels[-1] += np.abs(slopes.estimates) @ levels[:-1]
    rounding = ROUNDING * float(levels[-1])

    weights = _calmness(outcome, _TwoWay(1.0 * before, terms, regions), rounding)
    varies = ((counts >= panel.least_history) & ~panel.idle(ends))[groups]
    parts = outcome, slope_errors, free, varies, weights
    past = _net(panel, History(groups, regions, first, before, usable, terms, *parts))
    moves = np.abs(past.values[:, : past.length] * before).max(axis=1) > rounding
    return replace(past, varies=varies & moves)


def reweighted(panel: Panel, past: History, weights: Array) -> History:
    """The same history, with period effects that give the groups these weights."""
    return _net(panel, replace(past, weights=weights, reweighted=True))


def _net(panel: Panel, past: History) -> History:
    """Take the period effects and each group's own terms out of the outcome and the covariates."""
    weights, errors = past.weights[:, None], len(past.slope_errors)
    later = past.usable & past.part(panel.untreated & panel.controls[:, None])
    stacked = np.concatenate([past.values[None], past.slope_errors, past.free_covariates])
    effects = _TwoWay(weights * past.before, past.terms, past.regions)
    net = effects.extended(stacked, later * weights) * past.usable
    return replace(
        past, values=net[0], slope_errors=net[1 : 1 + errors], free_covariates=net[1 + errors :]
    )


def _first_period(before: Mask) -> int:
    """Where the history begins: as early as its cost allows."""
    end = int(before.shape[1])
    length = min(end, _LONGEST, max(_MOST_CELLS // len(before), _LONG_ENOUGH))
    if len(before) * length**2 > _MOST_ENTRIES:
        while len(distinct_rows(before[:, end - length :])[0]) * length**2 > _MOST_ENTRIES:
            length = 3 * length // 4
    return end - length


def _region_sums(values: Array | Mask, regions: Index) -> Array:
    """Sums (regions, T) of values (n, T) over each region's groups."""
    if not regions.any():
        return np.asarray(values.sum(axis=0, keepdims=True), dtype=float)
    return sum_by(regions, np.asarray(values, dtype=float))


class _TwoWay:
    """Weighted least squares on each group's own terms and each region's period effects."""

    def __init__(self, weight: Array, terms: Array, regions: Index) -> None:
        """`weight` (n, T0) covers the first of the periods in `terms`."""
        self.terms, self.regions, self.length = terms, regions, weight.shape[1]
        self.nested: Nested = group_terms(weight, terms[:, : self.length])
        self.members = [np.flatnonzero(regions == code) for code in range(regions.max() + 1)]

    def residuals(self, values: Array) -> Array:
        """What is left of values (..., n, T) in the weighted cells; zero elsewhere."""
        values = values[..., : self.length]
        return self.nested.values(self.nested.embed(values - self._period_effects(values)))

    def extended(self, values: Array, later: Array) -> Array:
        """Residuals (k, n, T) that run on past the weighted cells.

        A later period's effect is the mean, with the weights `later`, of what is left there. It
        matters only where groups' targets give the periods different weights.
        """
        left, length = values.copy(), self.length
        left[..., :length] -= self._period_effects(values[..., :length])
        terms = self.terms[:, :length]
        weighted = self.nested.weight[:, None, :] * terms
        solver = np.linalg.solve(weighted @ terms.T, weighted)
        left -= np.einsum("grt,kgt->kgr", solver, left[..., :length]) @ self.terms
        for members in self.members:
            shares = ratio(later[members, length:], later[members, length:].sum(axis=0))
            effects = np.einsum("kgt,gt->kt", left[:, members, length:], shares)
            left[:, members, length:] -= effects[:, None]
        return left

    def _period_effects(self, values: Array) -> Array:
        nested = self.nested
        sums = nested.cell_sums(nested.embed(values))
        effects = np.empty(values.shape)
        for members in self.members:
            weight = nested.weight[members]
            total, right = weight.sum(axis=0), sums[..., members, :].sum(axis=-2)
            if (weight == weight[:, :1]).all():
                fitted = ratio(right, total)
            else:
                scale = ratio(np.ones(1), np.sqrt(total))
                absorbed = nested.low_rank[:, members].reshape(-1, self.length) * scale
                normal = np.diag(total * scale**2) - absorbed.T @ absorbed
                roots, axes = np.linalg.eigh(normal)
                fitted = ratio((right * scale) @ axes, roots * (roots > VANISHING)) @ axes.T * scale
            effects[..., members, :] = fitted[..., None, :]
        return effects


def _calmness(outcome: Array, plain: _TwoWay, rounding: float) -> Array:
    """Weights 1 / (q + median q), q being a group's mean square about each period's median."""
    seen = plain.nested.weight > 0
    gaps = plain.residuals(outcome)
    for members in plain.members:
        ordered = np.sort(np.where(seen[members], gaps[members], np.inf), axis=0)
        count = seen[members].sum(axis=0)
        middle = np.take_along_axis(ordered, np.array([(count - 1) // 2, count // 2]), axis=0)
        gaps[members] -= np.where(count > 0, middle.mean(axis=0), 0.0)
    squares = dot(gaps**2, plain.nested.weight) / seen.sum(axis=1)
    moving = squares[squares > rounding**2]
    if not len(moving):
        return np.ones(len(squares))
    # Where most groups are constant, the median is that of the others.
    typical = np.median(squares if 2 * len(moving) > len(squares) else moving)
    return np.asarray(typical / (squares + typical))


class _Slopes(NamedTuple):
    estimates: Array  # (k,)
    errors: Array  # (j, k) a square root of their variance, clustered by group
    free: Array  # (i, k) the combinations of covariates that nothing identifies


def _slopes(panel: Panel, groups: Index, variables: Array, two_way: _TwoWay) -> _Slopes:
    """The outcome on the covariates, between the earlier cells and inside all cells."""
    root = two_way.nested.root
    rows = (two_way.residuals(variables) * root).transpose(1, 0, 2)
    earlier = variables[:-1, :, : two_way.length] * root
    floor = COLLINEAR**2 * dot(earlier, earlier).sum(axis=1)
    flat = rows.transpose(1, 0, 2).reshape(len(variables), -1)
    products, within = flat @ flat.T, panel.cells.within
    columns = [*panel.covariates, panel.cells.means.shape[-1] - 1]
    if within is not None:
        products += within.sum(axis=0)[np.ix_(columns, columns)]
    squares = np.diag(products)[:-1]
    identified = squares > floor
    scale = ratio(1.0 * identified, np.sqrt(squares))
    roots, axes = np.linalg.eigh(products[:-1, :-1] * np.outer(scale, scale) + np.diag(~identified))
    spanned = roots > VANISHING
    axes = axes * scale[:, None]
    inverse = (axes[:, spanned] / roots[spanned]) @ axes[:, spanned].T
    estimates = inverse @ products[:-1, -1]

    net = np.append(-estimates, 1.0)
    scores = dot(rows[:, :-1], (net @ rows)[:, None, :])
    if within is not None:
        spread = np.zeros(within.shape[-1])
        spread[columns] = net
        scores = np.vstack([scores, np.zeros((len(within) - len(groups), len(estimates)))])
        others = np.setdiff1d(np.arange(len(within)), groups)
        scores += (within @ spread)[np.r_[groups, others]][:, columns[:-1]]
    free = np.vstack([np.eye(len(scale))[~identified], axes[:, ~spanned].T])
    return _Slopes(estimates, np.linalg.qr(scores, mode="r") @ inverse, free)
