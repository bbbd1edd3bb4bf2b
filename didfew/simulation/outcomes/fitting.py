"""An AR(1) group component plus noise that shrinks with cell size, by restricted likelihood.

The likelihood is that of contrasts free of each group's own terms, so it has none of the bias
that demeaning gives an autoregression. A Kalman filter makes it linear in the number of cells.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Mask, total
from didfew.engine.tolerances import VANISHING

_MOST_RHO = 0.999
_PRECISION = 1e-6  # of the search, in mean squared residuals; a smaller variance is zero

# Minus twice the log likelihood of groups' whitened sums of squares, from these and their df.
Misfit = Callable[[Array, Array], float]


class CommonModel(NamedTuple):
    """The errors of every group, before any factor for its own volatility."""

    rho: float
    variance: float  # of the group component's innovations
    person_variance: float


@dataclass(frozen=True)
class Series:
    """Residuals and noise shares (G, T), the cells that count, and each group's terms (r, T)."""

    residuals: Array
    shares: Array
    used: Mask
    terms: Array

    @property
    def free(self) -> Array:
        return free_cells(self.used, self.terms)

    def take(self, groups: Mask) -> "Series":
        return Series(self.residuals[groups], self.shares[groups], self.used[groups], self.terms)

    def filtered(self, rho: float, variance: float, person: float) -> tuple[float, Array]:
        """The log determinants in the likelihood, and each group's whitened sum of squares.

        Every group must have a degree of freedom, and the residuals a size near one.
        """
        groups, periods = self.residuals.shape
        terms = np.broadcast_to(self.terms.T, (groups, periods, len(self.terms)))
        columns = np.dstack([terms, self.residuals])
        state, spread = np.zeros(columns[:, 0].shape), np.full(groups, variance / (1 - rho**2))
        determinant = 0.0
        for period, seen in enumerate(self.used.T):
            whole = spread + person * self.shares[:, period] + VANISHING
            gain, surprise = seen * spread / whole, columns[:, period] - state
            columns[:, period] = surprise * (seen / np.sqrt(whole))[:, None]
            determinant += total(np.log(whole), 1.0 * seen)
            state = rho * (state + gain[:, None] * surprise)
            spread = rho**2 * spread * (1 - gain) + variance
        lengths = np.abs(np.diagonal(np.linalg.qr(columns, mode="r"), axis1=1, axis2=2))
        return determinant + 2 * float(np.log(lengths[:, :-1]).sum()), lengths[:, -1] ** 2

    def squares(self, found: CommonModel) -> Array:
        """Each group's whitened sum of squares, whose mean is `free` if the model is right."""
        rows, squares = self.free > 0, np.zeros(len(self.used))
        part = self.take(rows)
        unit = found.variance + found.person_variance * part.shares[part.used].mean() or 1.0
        part = Series(part.residuals / np.sqrt(unit), part.shares, part.used, part.terms)
        squares[rows] = part.filtered(
            found.rho, found.variance / unit, found.person_variance / unit
        )[1]
        return squares


def free_cells(used: Mask, terms: Array) -> Array:
    """Each group's degrees of freedom: its cells, less its own terms."""
    return np.asarray(np.maximum(used.sum(axis=1) - len(terms), 0), dtype=float)


def fit_noise(series: Series, person_variance: float | None) -> CommonModel:
    """Independent noise alone, of the variance given or else of the one that fits."""
    if person_variance is None:
        unit = float(np.mean(series.residuals[series.used] ** 2) / series.shares.max())
        squares = series.squares(CommonModel(0.0, 0.0, unit))
        person_variance = unit * float(squares.sum() / series.free.sum())
    return CommonModel(0.0, 0.0, rounded(person_variance))


def fit_components(
    series: Series, person_variance: float | None, misfit: Misfit | None = None
) -> CommonModel:
    """Fit what is not given. With a `misfit` that lets variances differ, for a typical group."""
    from scipy.optimize import minimize

    series = series.take(series.free > 0)
    free, share = series.free, series.shares[series.used].mean()
    scale = np.mean(series.residuals[series.used] ** 2)
    if misfit:
        by_group = np.mean(series.residuals**2, axis=1, where=series.used)
        scale = np.median(by_group[by_group > VANISHING * scale])
    series = Series(
        series.residuals / np.sqrt(scale), series.shares / share, series.used, series.terms
    )
    known = None if person_variance is None else person_variance * share / scale

    def deviance(point: Array) -> float:
        determinant, squares = series.filtered(*point)
        left = misfit(squares, free) if misfit else squares.sum()
        return float((determinant + left) / free.sum())

    noises = (0.05, 0.5, 0.9) if known is None else (known,)
    starts = [
        np.array([rho, variance * (1 - rho**2), noise])
        for rho in (-0.4, 0.1, 0.5, 0.8, 0.95, 0.99)
        for variance in (0.1, 0.5, 1.0, 4.0)
        for noise in noises
    ]
    bounds = [(-0.95, _MOST_RHO), (0, None), (known or 0, known)]
    start = min(starts, key=deviance)
    rho, variance, person = minimize(
        deviance, start, method="Nelder-Mead", bounds=bounds, tol=_PRECISION
    ).x
    return CommonModel(
        rounded(rho),
        rounded(variance * scale) if variance > _PRECISION else 0.0,
        rounded(person * scale / share) if person > _PRECISION else 0.0,
    )


def rounded(value: float, digits: int = 3) -> float:
    """Few digits, so that neither an outcome's last digits nor another BLAS change a draw."""
    return float(f"{value:.{digits}g}")
