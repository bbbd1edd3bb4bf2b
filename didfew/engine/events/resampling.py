"""An event study's terms as `LinearTerms`: their scores, and their data under the null.

The null of one term fixes the effect in its own cells. Effects at other event times are taken
out at their estimates, so that they do not pass for noise. Oracle: tests/oracles/term_tests.py.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio, total
from didfew.engine.basis import Basis
from didfew.engine.events.layout import EventLayout
from didfew.engine.events.timing import TermCells
from didfew.engine.fit import Fit
from didfew.engine.leave_out import inflate
from didfew.engine.linear import DrawCost, Fitted, Reassigned, RegressionSize, Scores, plain_scores
from didfew.engine.nested import group_terms
from didfew.engine.untreated import UntreatedFit, effects_only


class EventTerms:
    """One outcome's event study."""

    def __init__(self, fit: Fit, layout: EventLayout) -> None:
        self._fit, self._layout = fit, layout
        self._timing, self._estimator = layout.timing, layout.estimator
        self._scores: dict[int, tuple[Array, Array]] = {}
        self.slopes = self._fitted_slopes() if fit.design.basis.kept else None
        self.values: Array = self.slopes.net_outcomes if self.slopes else fit.cells.means[..., -1]

        self._gaps = self._estimator.effects(self.values)[self._timing.treated]
        self.estimates = [self._mean(layout.cells(at)) for at in range(len(layout.windows))]

    @property
    def pool(self) -> Index:
        return self._timing.pool

    @property
    def kinds(self) -> Index:
        timing = self._timing
        if self._layout.windows[0].key.kind == "group":
            return np.arange(len(timing.treated))
        courses = np.column_stack([timing.cohorts, timing.schedule.changes])[timing.treated]
        return np.unique(courses, axis=0, return_inverse=True)[1]

    @property
    def regions(self) -> Index:
        return self._timing.regions

    @cached_property
    def size(self) -> RegressionSize:
        """Those of the regression with a dummy for each event time that the estimator frees."""
        imputed = self._timing.base_period == "all"
        effects = sum(time >= 0 or not imputed for time in self._layout.observed)
        return RegressionSize.of(self._fit.design, self.pool, effects)

    def scores(self, at: int, *, slopes: bool = True) -> Array:
        if at not in self._scores:
            contrasts = self._layout.contrasts(at)
            plain = plain_scores(*self._score_parts(at, contrasts, self.values))
            self._scores[at] = plain, plain + self._slope_scores(contrasts)
        plain, whole = self._scores[at]
        return whole if slopes else plain

    def multiplied(self, at: int, *, left_out: bool) -> tuple[Scores, Scores]:
        """Slopes are not fitted again: a group's share in their error takes its multiplier."""
        basis, contrasts, both = self._residual_basis, self._layout.contrasts(at), []
        for table in self._under_null(at):
            residuals = basis.residualise(basis.embed(table))
            values = basis.cell_values(inflate(basis, residuals) if left_out else residuals)
            both.append(Scores.of(*self._score_parts(at, contrasts, values)))
        level, slope = both
        return level._replace(own=level.own + self._slope_scores(contrasts)), slope

    def without_each(self, at: int) -> Array:
        values = self._without_each(self._layout.cells(at))
        if self.slopes:
            return np.asarray(values[0] + (values[1:] * self.slopes.shifts).sum(axis=0))
        return np.asarray(values[0])

    def reassigned(
        self, chosen: Index, *, studentise: bool
    ) -> Iterator[tuple[int, slice, Reassigned]]:
        positions = range(len(self.estimates))
        terms = ((self._layout.cells(at), self._under_null(at)) for at in positions)
        return self._estimator.reassigned(terms, chosen, studentise)

    def draw_cost(self) -> DrawCost:
        return self._estimator.draw_cost(len(self.estimates))

    def _fitted_slopes(self) -> UntreatedFit:
        """From the never treated, or from every untreated cell if the not yet treated compare."""
        timing = self._timing
        if timing.comparison == "never_treated":
            return UntreatedFit.of_groups(self._fit, timing.never, timing.regions)
        return UntreatedFit.of_cells(
            self._fit, timing.untreated[timing.cohorts] & (timing.weight > 0), timing.regions
        )

    def _mean(self, cells: TermCells) -> float:
        weight = self._layout.gap_weights
        return total(weight * cells.signs, self._gaps) / total(weight, cells.units)

    def _score_parts(
        self, at: int, contrasts: Array, values: Array
    ) -> tuple[Array, Iterator[Fitted]]:
        own, shares = dot(contrasts, values), np.zeros(len(values))
        shares[self._timing.treated] = self._layout.targets(at).sum(axis=1)

        def fitted() -> Iterator[Fitted]:
            yield from self._estimator.fitted(self._layout.cells(at), values)
            yield Fitted(slice(None), shares[None], own[None])  # the term itself

        return own, fitted()

    def _slope_scores(self, contrasts: Array) -> Array | float:
        if self.slopes is None:
            return 0.0
        return np.asarray(-np.tensordot(self.slopes.covariates, contrasts, 2) @ self.slopes.scores)

    @cached_property
    def _without_each(self) -> Callable[[TermCells], Array]:
        covariates = list(self.slopes.covariates) if self.slopes else []
        return self._estimator.without_each(np.array([self.values, *covariates]))

    @cached_property
    def _affected(self) -> Mask:
        return np.asarray(~self._timing.untreated[self._timing.cohorts] & (self._timing.weight > 0))

    @cached_property
    def _less_effects(self) -> Array:
        """The values less each event time's effect, or less the mean effect where it has none."""
        timing, values, weight = self._timing, self.values.copy(), self._layout.gap_weights
        treated, schedule = timing.treated, timing.schedule
        signs = schedule.directions[treated, None]
        which = np.unique(timing.event_times, return_inverse=True)[1].reshape(weight.shape)
        sums, masses = (
            np.bincount(which.ravel(), each.ravel()).astype(float)[which]
            for each in (weight * signs * self._gaps, weight)
        )
        doses = np.where(timing.event_times < 0, signs, schedule.changes[treated])
        known = (masses > 0) & timing.followed[treated]
        effects = np.where(
            known, signs * ratio(sums, masses), self._mean(timing.mean_cells()) * doses
        )
        values[treated] -= effects * self._affected[treated]
        return values

    def _under_null(self, at: int) -> Array:
        """The data with the term at zero, and the change that raises it by one: (2, G, T)."""
        _, signs, units = self._layout.cells(at)
        doses = self._timing.by_group(ratio(units, signs)) * (
            self._affected | self._estimator.members
        )
        # Before the start a cell can also be part of a counterfactual, which damps its effect.
        slope = doses / total(self._layout.contrasts(at), doses)
        level = np.where(doses != 0, self.values, self._less_effects) - self.estimates[at] * slope
        return np.array([level, slope])

    @cached_property
    def _residual_basis(self) -> Basis:
        """Group and period effects, on all cells but the treated ones that have no estimate."""
        weight = self._estimator.weight * (self._estimator.members | ~self._affected)
        nested = group_terms(weight, np.ones((1, weight.shape[1])))
        return effects_only(nested, self._timing.regions)
