"""Vectors turned back into rows, for the methods that treat each row or cell on its own."""

import numpy as np

from didfew.engine.arrays import Array, Index, ratio, sum_by
from didfew.engine.fit import Fit
from didfew.engine.nested import demean
from didfew.engine.sample import Rows
from didfew.engine.subsets import take_rows
from didfew.engine.tolerances import VANISHING_SQUARE


class Observations:
    """The regression's rows, sorted by cell and then by content, so their order is no input."""

    group: Index
    period: Index

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        cells = fit.cells
        self._rows: Rows | None = None
        if cells.within is None:
            self.group, self.period = np.nonzero(cells.present)
            self.residuals = self.expand(fit.residuals)
        else:
            assert cells.rows is not None
            rows = cells.rows
            order = np.lexsort((rows.weight, *rows.values.T, rows.period, rows.group))
            self._rows = rows = take_rows(rows, order, rows.group[order])
            self.group, self.period = rows.group, rows.period
            fitted = self.expand(fit.outcome - fit.residuals)
            self.residuals = self._project(rows, rows.values[:, -1]) - fitted
        cell = self.group * cells.count.shape[1] + self.period
        self.cell_starts: Index = np.flatnonzero(np.diff(cell, prepend=-1))

    @property
    def root_weights(self) -> Array:
        if self._rows is None:
            return self._fit.cells.nested.root[self.group, self.period]
        return np.sqrt(self._rows.weight)

    def without_nested(self, weighted: Array) -> Array:
        """Weighted rows, with the terms nested in groups taken out."""
        if self._rows is not None:
            return self._project(self._rows, weighted / self.root_weights)
        table = np.zeros(self._fit.cells.count.shape)
        table[self.group, self.period] = weighted
        return self._fit.cells.nested.reproject(table)[self.group, self.period]

    def expand(self, vector: Array) -> Array:
        """The weighted rows of a combination of regressors."""
        basis, rows = self._fit.design.basis, self._rows
        if rows is None:
            return vector[self.group, self.period]
        slopes = np.einsum("gkr,gr->gk", basis.within_inverse, vector[:, basis.periods : -1])
        means = self._fit.cells.means[..., :-1]
        intercepts = basis.cell_values(vector) - np.einsum("gtk,gk->gt", means, slopes)
        values = np.einsum("nk,nk->n", rows.values[:, :-1], slopes[rows.group])
        return self._project(rows, values + intercepts[rows.group, rows.period])

    def _project(self, rows: Rows, values: Array) -> Array:
        """Rows with the nested terms taken out, scaled by root weights."""
        terms = self._fit.cells.nested.terms
        if len(terms):
            units = rows.group if rows.unit is None else rows.unit
            trends = terms[1:, rows.period]
            values, *centred = demean(np.vstack([values, trends]).T, units, rows.weight).T
            for trend in centred:
                products = np.column_stack([trend * values, trend**2, np.ones_like(trend)])
                sums = sum_by(rows.group, products * rows.weight[:, None], self._fit.design.groups)
                slopes = ratio(
                    sums[:, 0], sums[:, 1] * (sums[:, 1] > VANISHING_SQUARE * sums[:, 2])
                )
                values = values - slopes[rows.group] * trend
        return values * np.sqrt(rows.weight)
