"""The groups that are treated in the same periods, and the groups that they are compared with."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio
from didfew.engine.tolerances import CONVERGED, VANISHING
from didfew.errors import NotApplicableError
from didfew.methods.counterfactual.forecast.across import Comparison
from didfew.methods.counterfactual.forecast.errors import Errors, earlier_changes, forecast_errors
from didfew.methods.counterfactual.forecast.noise import Noise, borrowed_noise
from didfew.methods.counterfactual.forecast.obstacles import short_history
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.refine import Features, fitted_noise
from didfew.methods.counterfactual.forecast.spatial import Neighbours, fit_neighbours
from didfew.methods.counterfactual.forecast.targets import Shrinkage, Target

_RIDGE = 30.0  # the larger, the less groups with like histories predict each other
_MOST_KEPT = 1 << 22  # entries that all cohorts may keep for the next term


class SetSums(NamedTuple):
    """One start's part in each set's estimate, before it is divided by the set's whole weight."""

    estimate: Array  # in the outcome's units, at a null of zero
    loading: Array  # how much of it a null of one takes away
    variance: Array  # in the noise's scale
    plain_variance: Array  # if the others forecast nothing and the members were independent
    history: Array  # the sum of squares of the same contrast of groups in the components
    expected: Array  # how many components the members have

    @property
    def identified(self) -> Mask:
        """Whether the other groups can forecast the set."""
        return self.variance * VANISHING <= self.plain_variance


class Solved(NamedTuple):
    """The part of `SetSums` that the outcomes after the start do not enter."""

    members: Index  # (places, n) rows
    weights: Array  # (places, n) on their errors
    squares: tuple[Array, Array, Array]  # variance, plain variance and history, if no share tops 1
    expected: Array
    posed: tuple[Any, ...] = ()  # all that it depends on


@dataclass(frozen=True)
class Cohort:
    """Arrays run over `rows`, which are positions among the groups of the noise's history."""

    start: int
    code: int  # among the panel's cohorts
    treated: Index
    signs: Array  # by which each treated group's place multiplies its error
    units: float  # of treatment in the treated groups' target, times their weights
    noise: Noise
    neighbours: Neighbours | None
    errors: Errors
    shares: Array  # (history's groups, T) of each cell in its group's target
    rows: Index
    deviations: Array  # of the part of the error that no neighbour shares
    weights: Array  # each group's weight in a set's mean
    comparison: Comparison
    scores: Array  # (rows, 2) the errors, and what a null of one takes from them, standardised
    components: Array  # (rows, m) Z
    position: Index  # (G,) each group's row, or the number of rows if it has none

    @cached_property
    def _applied(self) -> Array:
        return self.comparison.apply(np.hstack([self.scores, self.components]))

    def sums(self, sets: Index, latest: dict[int, Solved] | None = None) -> SetSums:
        """For sets (places, n) of groups, all left out. The first set is the actual one.

        Where groups are alike but for their volatility, a start's event times all pose the same
        problem, up to a factor. So `latest` keeps each cohort's last solution, by its code.
        """
        shares = np.append(self.weights * self.deviations, 0.0)
        size, own = shares.max(), (sets[:, :1] == self.treated).any(axis=1)
        shares /= size
        large = len(sets) * (sets.size + len(shares) ** 2) > _MOST_KEPT
        if latest is None or large or (table := self.comparison.table()) is None:
            solved = self._solve(sets, own, shares)
        else:
            posed = table, self.position, self.signs, shares, self._applied[:, 2:], own, sets
            if self.code not in latest or not all(map(_same, latest[self.code].posed, posed)):
                latest[self.code] = self._solve(sets, own, shares)._replace(posed=posed)
            solved = latest[self.code]
        estimate, loading = (
            size * np.einsum("pn,pn->n", column.take(solved.members, mode="clip"), solved.weights)
            for column in self._applied[:, :2].T
        )
        variance, plain, history = (each * size**2 for each in solved.squares)
        estimate *= self.noise.scale
        return SetSums(estimate, loading, variance, plain, history, solved.expected)

    def _solve(self, sets: Index, own: Mask, shares: Array) -> Solved:
        members, right = self.position[sets], np.zeros(sets.shape)
        right[own] = mine = shares[members[own]] * self.signs[:, None]
        weights, plain = self.comparison.solve(members, right), (mine**2).sum(axis=0)
        variance = (weights[own] * mine).sum(axis=0)
        history = _squared_sums(self._applied[:, 2:], members, weights)
        observed = np.append(self.noise.components.observed[self.rows], 0.0)[members[own]]
        expected = self.components.shape[1] * ratio((mine**2 * observed).sum(axis=0), plain)
        return Solved(members, weights, (variance, plain, history), expected)

    def own_errors(self, left_out: Index, scores: Array) -> tuple[Index, Array]:
        """The left-out groups' rows, and their `scores` (rows, j) less the others' forecast."""
        members = self.position[left_out]
        members = members[members < len(self.rows)]
        basis = self.comparison.basis[members]
        precision = np.eye(len(members)) - basis @ basis.T
        applied = self.comparison.apply(scores)[members]
        return members, np.linalg.lstsq(precision, applied)[0]

    def others_variance(self, left_out: Index) -> tuple[float, int]:
        """z'M z among the groups not left out, for each degree of freedom, and their number."""
        scores = self.scores[:, :1].copy()
        members, errors = self.own_errors(left_out, scores)
        scores[members] -= errors
        free = self.freedom(left_out)
        return float(np.vdot(self.comparison.apply(scores)[:-1], scores)) / free, free

    def freedom(self, left_out: Index) -> int:
        """The other groups, less the means that they fit."""
        others = len(self.rows) - np.count_nonzero(self.position[left_out] < len(self.rows))
        return int(others) - self.comparison.means


def _same(kept: Array, given: Any) -> bool:
    if kept.shape != given.shape or kept.dtype != float:
        return np.array_equal(kept, given)
    return bool(np.abs(kept - given).max(initial=0) <= CONVERGED)


def _squared_sums(table: Array, members: Index, weights: Array) -> Array:
    """For each set, a column of `members`, the squared length of its weighted rows of `table`."""
    squares, dense = np.empty(members.shape[1]), len(table) <= 16 * len(members)
    for part in blocks(len(squares), len(table) if dense else table[members[:, 0]].size, least=16):
        some, by = members[:, part], weights[:, part]
        if dense:  # one matrix product is quicker than gathering the rows
            spread = np.zeros((len(table), some.shape[1]))
            spread.ravel()[some * some.shape[1] + np.arange(some.shape[1])] = by
            totals = spread.T @ table
        else:
            totals = (by.T[:, None] @ table.take(some.T, axis=0))[:, 0]
        squares[part] = dot(totals, totals)
    return squares


def build_cohort(
    panel: Panel, target: Target, treated: Index, features: Features, shrinkage: Shrinkage | None
) -> Cohort:
    """Steps 1 to 4 of the definition, on the groups that are not treated before `treated` are."""
    start, is_lead = int(panel.starts[treated[0]]), target.is_lead(panel)
    noise = start_noise(panel, start, features)
    past, periods = noise.history, target.cells[treated].sum(axis=0) > 0
    if is_lead and not periods[past.first :].any():
        raise NotApplicableError(
            f"It reads only the last {past.length} periods before the start. Narrow `window`."
        )

    # The null says nothing of a treated group that is outside the term, or of its other cells.
    takes_part = target.cells.any(axis=1) | panel.controls
    cells = periods & (target.cells | panel.untreated) & takes_part[:, None]
    cells[treated] = target.cells[treated]
    cells = past.part(cells) & past.usable
    cells &= past.region_sums(cells & panel.controls[past.groups, None]) > 0
    shares = cells * (past.part(panel.cells.nested.weight) if features.weigh_periods else 1.0)
    shares = ratio(shares, shares.sum(axis=1, keepdims=True))
    if is_lead:
        errors = earlier_changes(noise, cells, from_mean=target.from_mean)
    else:
        errors = forecast_errors(noise, shares, None if noise.mode.totals else shrinkage)
    rows = np.flatnonzero(errors.defined)
    position = np.full(len(panel.starts), len(rows))
    position[past.groups[rows]] = np.arange(len(rows))
    if (position[treated] == len(rows)).all():
        raise NothingToCompareError(panel.names(treated))

    neighbours = _neighbours(panel, noise, features)
    shared: Array = np.empty((len(rows), 0))
    if neighbours:
        shared = neighbours.loadings(errors.persistent_shares)[rows]
    alone = np.sqrt(1 - dot(shared, shared))
    whole = errors.deviations[rows]
    deviations = whole * alone
    components = noise.components
    loadings = [shared * whole[:, None], errors.of(past.slope_errors).T[rows] / noise.scale]
    if not is_lead:
        typical = (components.variances[rows] / whole[:, None] ** 2).mean(axis=0)
        loadings.append(components.values[rows] / np.sqrt(typical * _RIDGE))
        if noise.mode.totals:  # growth that all groups share, each in proportion to its scale
            loadings.append(whole[:, None])
    comparison = Comparison.of(
        np.hstack(loadings) / deviations[:, None],
        1 / deviations,
        past.regions[rows],
        errors.of(past.free_covariates).T[rows] / deviations[:, None],
    )

    doses = past.part(target.doses(panel))
    scores = np.column_stack([errors.of(past.values) / noise.scale, errors.of(doses)])
    weights = dot(past.part(panel.cells.nested.weight), 1.0 * cells)[rows]
    treated = treated[position[treated] < len(rows)]
    signs, units = (
        panel.schedule.directions[treated],
        dot(shares, np.abs(doses))[rows[position[treated]]],
    )
    if target.key.kind == "group_mean":  # each group's effect of one unit counts the same
        weights, signs, units = np.ones(len(rows)), signs / units, np.ones(len(units))
    # The smoothest component would take a trend that the treated share for mere noise.
    standardised = components.standardised[rows, : -1 if is_lead else None]
    return Cohort(
        start,
        int(panel.cohorts[treated[0]]),
        treated,
        signs,
        float(weights[position[treated]] @ units),
        noise,
        neighbours,
        errors,
        shares,
        rows,
        deviations,
        weights,
        comparison,
        scores[rows] / deviations[:, None],
        standardised / alone[:, None],
        position,
    )


class NothingToCompareError(NotApplicableError):
    def __init__(self, names: str) -> None:
        super().__init__(
            f"It needs an untreated group that is observed with {names} before and "
            "after the start, in the same class of any `period_by`."
        )


def start_noise(panel: Panel, start: int, features: Features) -> Noise:
    """The noise of the groups that are not treated before `start`.

    The shortest history that gives a forecast shows no noise. It takes the model of the next start.
    """
    noise = fitted_noise(panel, _ends(panel, start), features)
    treated = np.flatnonzero(panel.starts == start)
    later = panel.starts[panel.schedule.changing & (panel.starts > start)]
    if start == panel.least_history - 1 and len(later):
        model = fitted_noise(panel, _ends(panel, int(later.min())), features)
        noise = model and borrowed_noise(panel, _ends(panel, start), model)
    if noise is not None:
        return noise
    if start < panel.least_history:
        raise NotApplicableError(short_history(panel, treated))
    raise NotApplicableError(
        f"It learns the noise from the periods before the start of {panel.names(treated)}, where "
        "no group's changes differ from the others'."
    )


def _ends(panel: Panel, start: int) -> Index:
    ends = np.where(panel.starts >= start, start, 0)
    ends[idle_left_out(panel, start)] = 0
    return ends


def idle_left_out(panel: Panel, start: int) -> Index:
    """The constant groups, if there are many, unless a treated group is one of them."""
    idle = panel.idle(np.where(panel.starts >= start, start, 0))
    treated, controls = panel.starts == start, panel.controls
    if idle[controls].any() and (controls & ~idle).sum() < 2 and not idle[treated].all():
        raise NotApplicableError(
            "It needs two untreated groups whose outcome varies before the start, as it does in "
            f"{panel.names(np.flatnonzero(treated & ~idle))}."
        )
    return np.flatnonzero(idle & (not idle[treated].any()))


def _neighbours(panel: Panel, noise: Noise, features: Features) -> Neighbours | None:
    degrees, past = panel.sample.coordinates, noise.history
    if degrees is None:
        return None
    key = ("neighbours", past.first + past.length, past.groups.tobytes(), features)
    if key not in panel.kept:
        panel.kept[key] = fit_neighbours(degrees[past.groups], noise.components, past.regions)
    neighbours: Neighbours | None = panel.kept[key]
    return neighbours
