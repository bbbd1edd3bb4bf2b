"""AR coefficients from fixed-effects residuals, and Christian Hansen's correction of their bias."""

from collections.abc import Mapping

import numpy as np

from didfew.engine.arrays import Array, Mask
from didfew.engine.tolerances import CONVERGED

_EDGE = 1e-7  # a partial autocorrelation this near one is a unit root; also the Jacobian's step
_SOLVED = 1e-9  # the gap to the fitted coefficients that a solution may leave


def lagged(values: Array, order: int) -> Array:
    """Lags 0 to `order` of values (G, T, ...), for periods from `order` on, on a new first axis."""
    periods = values.shape[1]
    return np.array([values[:, order - lag : periods - lag] for lag in range(order + 1)])


def filtered(values: Array, factors: Array) -> Array:
    """The sum of each lag of values (G, T, ...) times its factor; zero where a lag is lacking."""
    out, order = np.zeros_like(values), len(factors) - 1
    for lag, factor in enumerate(factors):
        out[:, order:] += factor * values[:, order - lag : values.shape[1] - lag]
    return out


def least_squares(residuals: Array, present: Mask, order: int) -> Array:
    """The pooled regression of residuals on their lags."""
    lags = lagged(residuals, order)[:, lagged(present.astype(float), order).all(axis=0)]
    return np.asarray(np.linalg.lstsq(lags[1:].T, lags[0])[0])


def is_stationary(coefficients: Array) -> bool:
    """Whether every partial autocorrelation lies inside the unit interval."""
    values = coefficients.tolist()
    while values:
        last = values.pop()
        if not abs(last) < 1 - _EDGE:
            return False
        values = [(a + last * b) / (1 - last**2) for a, b in zip(values, values[::-1], strict=True)]
    return True


def autocovariances(coefficients: Array, count: int) -> Array:
    """Lags 0 to count - 1 of a stationary process with unit innovations (Yule-Walker)."""
    order = len(coefficients)
    system, lags = np.eye(order + 1), np.arange(order + 1)
    for lag, coefficient in enumerate(coefficients, 1):
        system[lags, np.abs(lags - lag)] -= coefficient
    values, factors = np.linalg.solve(system, np.eye(order + 1)[0]).tolist(), coefficients.tolist()
    while len(values) < count:
        values.append(sum(factor * values[-lag] for lag, factor in enumerate(factors, 1)))
    return np.array(values[:count])


class Limit:
    """What `least_squares` tends to with many groups, as a function of the true coefficients.

    It solves the normal equations built from D Gamma D, where D takes out a group's own terms.
    Their entries are linear in the autocovariances, so the weights are worked out once.
    """

    def __init__(self, spans: Mapping[int, int], terms: int, order: int) -> None:
        """`spans` counts the groups by their number of periods; `terms` is 0, 1 or 2 (trends)."""
        self._weights = np.zeros((order + 1, order + 1, max(spans)))
        for length, groups in spans.items():
            own = np.linalg.qr(np.vander(np.arange(length), terms).astype(float))[0]
            for row, column in np.ndindex(order + 1, order + 1):
                self._weights[row, column, :length] += groups * _by_lag(own, order, row, column)

    def __call__(self, coefficients: Array) -> Array:
        moments = self._weights @ autocovariances(coefficients, self._weights.shape[-1])
        return np.linalg.solve(moments[1:, 1:], moments[1:, 0])

    def invert(self, estimate: Array) -> Array | None:
        """The stationary coefficients whose limit is `estimate`, by damped Newton steps."""
        current = estimate if is_stationary(estimate) else np.zeros_like(estimate)
        gap = self(current) - estimate
        for _ in range(60):
            if np.abs(gap).max() < CONVERGED:
                break
            shifts = _EDGE * np.eye(len(estimate))
            jacobian = np.array([self(current - shift) - estimate - gap for shift in shifts]).T
            step = np.linalg.lstsq(jacobian / _EDGE, gap)[0]
            for length in 0.5 ** np.arange(14):
                trial = current + length * step
                if is_stationary(trial):
                    trial_gap = self(trial) - estimate
                    if trial_gap @ trial_gap < gap @ gap:
                        current, gap = trial, trial_gap
                        break
            else:
                break
        return current if np.abs(gap).max() < _SOLVED else None


def _by_lag(own: Array, order: int, first: int, second: int) -> Array:
    """Sums of the entries of D S D at each distance from the diagonal.

    D = I - own own', and S pairs lag `first` with lag `second` in each usable period. D S D is S
    plus a few outer products, and the diagonals of an outer product sum to a correlation.
    """
    length = len(own)
    rows, columns = (slice(order - lag, length - lag) for lag in (first, second))
    left, right = np.zeros_like(own), np.zeros_like(own)
    left[rows], right[columns] = own[columns], own[rows]  # S own and S' own
    left -= own @ (own.T @ left)
    sums = np.zeros(2 * length - 1)
    for a, b in (*zip(left.T, own.T, strict=True), *zip(own.T, right.T, strict=True)):
        sums -= np.correlate(a, b, "full")
    out = np.bincount(np.abs(np.arange(1 - length, length)), sums).astype(float)
    out[abs(first - second)] += length - order
    return out
