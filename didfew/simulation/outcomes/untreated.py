"""What the untreated cells say of the outcome.

No treated cell's outcome is read here, unless the design has next to no other cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Mask, ratio, sum_by, total
from didfew.engine.basis import Basis
from didfew.engine.cells import Model, tabulate
from didfew.engine.design import changing, region_codes
from didfew.engine.first_step import varies_within
from didfew.engine.fit import estimate, outcome_vector
from didfew.engine.nested import group_terms
from didfew.engine.sample import Sample
from didfew.engine.subsets import take_rows, with_added, without_cells
from didfew.engine.tolerances import RANK, VANISHING
from didfew.engine.untreated import effects_only
from didfew.simulation.outcomes.fitting import Series, free_cells

_COLLINEAR_SQUARE = 1e-12  # of the largest eigenvalue of the covariates' correlations


@dataclass
class Untreated:
    """The model without the treatment, on the controls and on the cells before any change.

    With `every_cell` it is fitted on all cells instead, less the estimated effect.
    """

    sample: Sample
    model: Model
    every_cell: bool = False

    def __post_init__(self) -> None:
        sample, model = self.sample, self.model
        present = sample.moments.count > 0
        self.treated = changing(sample.treatment, present, model.group_effects)
        if self.every_cell:
            effects = estimate(sample, model).estimate * sample.treatment
            self.used = present
            self.part = sample if model.link else with_added(sample, -effects)
            self.cells = tabulate(self.part, model)
            if model.link:
                self.cells.means[..., -1] -= effects * present
        else:
            self.used = present & (~self.treated[:, None] | _before_change(sample, model))
            self.part = _restricted(sample, self.used, self.treated)
            self.cells = tabulate(self.part, model)
        self.basis = Basis(self.cells, region_codes(sample, model))

    @property
    def free(self) -> Array:
        return free_cells(self.used, self.cells.nested.terms)

    @property
    def spare(self) -> float:
        """The degrees of freedom that the cells have left."""
        slopes_inside = 0 if self.cells.within is None else len(self.basis.kept)
        return float(self.free.sum()) - self.basis.rank + slopes_inside

    @property
    def is_exact(self) -> bool:
        """Whether the model leaves nothing but rounding error."""
        levels = self.cells.means[..., -1] + self.cells.origin[-1]
        return self.spare < 2 or np.abs(self._residuals).max() <= RANK * np.abs(levels).max()

    @property
    def varying(self) -> Mask:
        """The groups whose untreated cells are not all the same; all groups, if those are few."""
        means = self.sample.moments.means[..., -1]
        highest = means.max(axis=1, where=self.used, initial=-np.inf)
        spread = highest - means.min(axis=1, where=self.used, initial=np.inf)
        varies = (spread > RANK * np.abs(means).max()) | (self.used.sum(axis=1) < 2)
        return np.asarray(varies | (np.count_nonzero(varies & (self.free > 0)) < 3))

    @property
    def series(self) -> Series:
        """Cell residuals, made up for the variation that the regressors have taken."""
        residuals = self._residuals * np.sqrt(self.free.sum() / self.spare)
        return Series(residuals, self.sample.noise_shares, self.used, self.cells.nested.terms)

    @property
    def own_series(self) -> Series:
        """Cell residuals that show each group's own volatility.

        Least squares hands a volatile or heavily weighted group's errors to all others, through
        the period effects. Here these are refitted with less weight on the volatile groups, and
        each group's residuals are made up for its share in them.
        """
        residuals, weight = self._residuals, 1.0 * self.used
        for _ in range(2):
            residuals = self._recentred(residuals, weight)
            squares = ratio(np.sum(residuals**2, axis=1), self.free)
            typical = np.median(squares[squares > VANISHING * squares.max()])
            weight = self.used * (typical / (squares + typical))[:, None]
        regions = self.basis.regions
        shares = ratio(weight, sum_by(regions, weight)[regions])
        used = self.used & (shares < 1 - VANISHING)  # a cell alone in its period tells nothing
        left = 1 - ratio(np.sum(shares * used, axis=1), 1.0 * used.sum(axis=1))
        slopes = len(self.basis.kept) if self.cells.within is None else 0
        factor = np.sqrt((1 + slopes / self.spare) / left)[:, None]
        residuals = self._recentred(residuals, weight) * factor
        return Series(residuals, self.sample.noise_shares, used, self.cells.nested.terms)

    @cached_property
    def person_variance(self) -> float | None:
        """The controls' residual variance inside cells, if rows are people and tell it."""
        if self.treated.all() and not self.every_cell:
            # A cell's treatment is constant, so no effect on its level reaches inside it.
            return replace(self, every_cell=True).person_variance
        moments, controls = self.sample.moments, ~self.treated | self.every_cell
        if moments.within is None or self.model.link or (moments.size != moments.count).any():
            return None
        cells = self.cells if self.model.units else tabulate(self.part, Model())
        assert cells.within is not None
        in_groups = varies_within(cells.within, cells.nested.weight, cells.means)
        varying = np.asarray(in_groups[controls].any(axis=0))
        products = cells.within[controls].sum(axis=0)
        scale = np.sqrt(np.diag(products)) * varying
        unit = ratio(products, np.outer(scale, scale))
        slopes, _, rank, _ = np.linalg.lstsq(unit[:-1, :-1], unit[:-1, -1], rcond=_COLLINEAR_SQUARE)
        rows = moments.count[controls].sum()
        units = (cells.nested.count[controls] - 1).sum() if self.model.units else 0
        free = rows - self.used[controls].sum() - units - rank
        if free < 30 or not varying[-1]:
            return None
        left = products[-1, -1] * (1 - total(slopes, unit[:-1, -1]))
        return max(float(left / moments.weight[controls].sum() * rows / free), 0.0)

    def systematic(self) -> Sample:
        """The sample with its outcome replaced by group and period levels.

        Regressions ignore them, but a synthetic control does not. For a logit or probit the rows
        get the latent index, with the first step's slopes.
        """
        sample, values, used = self.sample, self.cells.means[..., -1], 1.0 * self.used
        groups: Array = np.zeros((len(used), 1))
        for _ in range(20):
            periods = ratio(((values - groups) * used).sum(axis=0), used.sum(axis=0))
            if self.model.group_effects:
                groups = ratio(((values - periods) * used).sum(axis=1), used.sum(axis=1))[:, None]
        moments, rows = sample.moments, sample.rows
        levels = (groups + periods) * (moments.count > 0)
        if rows:
            slopes = [self.cells.first_step.get(name, 0.0) for name in sample.covariates]
            outcome = levels[rows.group, rows.period]
            outcome += rows.values[:, :-1] @ slopes if self.model.link else 0.0
            rows = replace(rows, values=np.column_stack([rows.values[:, :-1], outcome]))
            # Errors are drawn row by row, so the file's order must not show.
            units = () if rows.unit is None else (rows.unit,)
            order = np.lexsort((*units, rows.weight, *rows.values.T[:-1], rows.period, rows.group))
            rows = take_rows(rows, order, rows.group[order])
        means = np.dstack([moments.means[..., :-1], levels])
        moments = replace(moments, means=means, origin=np.append(moments.origin[:-1], 0.0))
        return replace(sample, moments=moments, rows=rows)

    @cached_property
    def _residuals(self) -> Array:
        left = self.basis.residualise(outcome_vector(self.cells, self.basis))
        return self.basis.cell_values(left)

    def _recentred(self, values: Array, weight: Array) -> Array:
        """Cell values (G, T) less the fixed effects that fit them under these weights."""
        basis = effects_only(group_terms(weight, self.cells.nested.terms), self.basis.regions)
        return basis.cell_values(basis.residualise(basis.embed(values)))


def untreated_cells(sample: Sample, model: Model, *, of_each_group: bool) -> Untreated:
    """The untreated cells; or all cells, if those leave nothing to learn from.

    With `of_each_group`, that is also so where most groups' doses change from the first period on.
    """
    found = Untreated(sample, model)
    dosed = not np.isin(sample.treatment, (0, 1)).all()
    if found.spare < 2 or (of_each_group and dosed and np.mean(found.free > 0) < 0.5):
        return Untreated(sample, model, every_cell=True) if found.treated.any() else found
    return found


def _before_change(sample: Sample, model: Model) -> Mask:
    """Each group's cells with no treatment so far; for a dose that is never zero, no change."""
    treatment = sample.treatment
    dosed = (treatment != 0).all(axis=1, keepdims=True) & model.group_effects
    off = treatment == treatment[:, :1] * dosed
    if sample.times is None:
        return np.asarray(off)
    # A group that starts treated and stops has only the later cells to offer.
    return np.where(off[:, :1], np.logical_and.accumulate(off, axis=1), off)


def _restricted(sample: Sample, used: Mask, treated: Mask) -> Sample:
    """The sample with only these cells. Without rows, only controls can vary inside cells."""
    part = without_cells(sample, ~used)
    if part.rows or part.moments.within is None:
        return part
    within = part.moments.within * ~treated[:, None, None]
    return replace(part, moments=replace(part.moments, within=within))
