"""How errors persist over time, learnt from groups that are not treated."""

from dataclasses import dataclass

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot
from didfew.engine.fit import Fit
from didfew.engine.untreated import UntreatedFit

_MOST_LAGS = 24  # lags at which residuals are compared, and periods that carry the factors
_CORRELATIONS = np.array([0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99])
_SHARES = np.linspace(0, 1, 11)


@dataclass(frozen=True)
class Persistence:
    """The covariance of a group's errors over time, diag(white) + factors'factors, up to scale.

    It holds for contrasts whose weights sum to zero, since a group's level is never seen.
    """

    white: Array  # (T,)
    factors: Array  # (k, T)

    @classmethod
    def none(cls, periods: int) -> "Persistence":
        """Independent errors."""
        return cls(np.ones(periods), np.zeros((0, periods)))

    @classmethod
    def of_controls(cls, fit: Fit) -> "Persistence":
        """From the model fitted to the controls alone, so that no treated outcome enters."""
        controls, cells = fit.design.controls, fit.cells
        if len(controls) < 2 or not fit.model.group_effects:
            return cls.none(cells.count.shape[1])
        residuals = UntreatedFit.of_groups(fit, controls, fit.design.basis.regions).cell_residuals()
        return cls.fit(residuals, cells.present[controls])

    @classmethod
    def fit(cls, residuals: Array, present: Mask) -> "Persistence":
        """White noise plus an AR(1), matched to the mean squared change at each lag."""
        periods = present.shape[1]
        lags, squares, pairs = _squared_changes(residuals, present)
        if len(lags) < 2 or not squares.any():
            return cls.none(periods)
        rho, share = (grid.reshape(-1, 1) for grid in np.meshgrid(_CORRELATIONS, _SHARES))
        shapes = 1 - share + share * (1 - rho**lags) / (1 - rho)
        # The deviance of squares that are chi-squared, with the common scale fitted.
        weights = pairs / pairs.sum()
        best = np.argmin(np.log(shapes) @ weights + np.log((squares / shapes) @ weights))
        return cls._of(periods, float(rho[best, 0]), float(share[best, 0]))

    @classmethod
    def _of(cls, periods: int, rho: float, share: float) -> "Persistence":
        """The AR(1) is exact at the knots; what they leave of it in between counts as white."""
        if not share:
            return cls.none(periods)
        knots = np.unique(np.linspace(0, periods - 1, _MOST_LAGS).round().astype(int))
        columns = rho ** np.abs(knots[:, None] - np.arange(periods))
        factors = np.linalg.solve(np.linalg.cholesky(columns[:, knots]), columns)
        variance = share / (1 - rho)
        white = 1 - share + variance * np.maximum(1 - dot(factors.T, factors.T), 0)
        return cls(white, np.sqrt(variance) * factors)

    @property
    def diagonal(self) -> Array:
        return np.asarray(self.white + dot(self.factors.T, self.factors.T))

    def variance(self, contrasts: Array) -> Array:
        """The variance of each contrast (..., T)."""
        along = contrasts @ self.factors.T
        return np.asarray(contrasts**2 @ self.white + dot(along, along))


def _squared_changes(residuals: Array, present: Mask) -> tuple[Index, Array, Array]:
    """Some lags, the mean squared change of `residuals` (n, T) over each, and their number."""
    longest = present.shape[1] - 1
    lags = np.arange(1, longest + 1)
    if longest > _MOST_LAGS:
        lags = np.unique(np.geomspace(1, longest, _MOST_LAGS).round().astype(int))
    sums, pairs = np.zeros((2, len(lags)))
    for at, lag in enumerate(lags.tolist()):
        changes = (residuals[:, lag:] - residuals[:, :-lag])[present[:, lag:] & present[:, :-lag]]
        sums[at], pairs[at] = changes @ changes, len(changes)
    seen = pairs > 0
    return lags[seen], sums[seen] / pairs[seen], pairs[seen]
