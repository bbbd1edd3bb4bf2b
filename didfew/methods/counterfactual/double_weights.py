"""The synthetic difference-in-differences estimator for one start, for many placebos at once.

The notation is that of Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021).
"""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.methods.counterfactual.simplex import ridge_weights

_TIME_ZETA = 1e-6  # in sigmas; the authors' choice, which only makes the weights unique


class DoubleWeights(NamedTuple):
    """The fits of n assignments."""

    units: Array  # (n, donors) omega
    times: Array  # (n, pre-periods) lambda
    gaps: Array  # (n, treated, periods) outcome less synthetic, less its lambda-weighted mean


class Adopters:
    """Treated groups that share a start and their periods, set against the controls."""

    def __init__(
        self, outcomes: Array, slots: Index, periods: Index, start: int, controls: Index
    ) -> None:
        """`outcomes` (G, T) are complete for the controls. `slots` index the treated groups."""
        self.slots, self.periods, self.start = slots, periods, start
        self.before = before = int(np.count_nonzero(periods < start))
        values = outcomes[:, periods]
        values = values - values[:, :before].mean(axis=1, keepdims=True)
        changes = np.diff(values[controls, :before])
        self.sigma = float(changes.std(ddof=1)) if changes.size else 0.0
        per_sigma = (len(slots) * (len(periods) - before)) ** 0.25
        self.zeta = per_sigma * self.sigma

        # Without changes that vary, every positive ridge gives equal weights.
        standardised = values / (self.sigma or float(values.std()) or 1.0)
        self._values = values
        self._unit_ridge = per_sigma**2 * before
        self._time_zeta = _TIME_ZETA if self.sigma else 1.0
        self._histories = _centred(standardised[:, :before])
        self._misses = standardised[:, :before] - standardised[:, before:].mean(axis=1)[:, None]

    def fit(self, treated: Index, donors: Index, likely: Mask | None = None) -> DoubleWeights:
        """Fit n assignments: the groups `treated` (n, G1) against `donors` (n, donors).

        zeta is held. `likely` marks the periods that are expected to get weight.
        """
        members = treated[:, self.slots]
        points = self._histories[donors]
        points -= self._histories[members].mean(axis=1, keepdims=True)
        units = ridge_weights(points, self._unit_ridge)
        ridge = self._time_zeta**2 * donors.shape[1]
        times = ridge_weights(_centred(self._misses[donors].mT), ridge, likely)
        gaps = self._values[members] - units[:, None, :] @ self._values[donors]
        gaps -= gaps[..., : self.before] @ times[..., None]
        return DoubleWeights(units, times, gaps)


def _centred(values: Array) -> Array:
    """Deviations from the mean along the last axis, in one coordinate fewer.

    This takes out a free intercept. Lengths and angles are those of the deviations, and no
    coordinate is a combination of the others.
    """
    mean = values.mean(axis=-1, keepdims=True)
    shift = mean + (values[..., :1] - mean) / (1 + np.sqrt(values.shape[-1]))
    return np.ascontiguousarray(values[..., 1:] - shift)
