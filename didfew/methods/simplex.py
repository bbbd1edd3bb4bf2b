"""Synthetic control weights: the point of the donors' hull that is nearest a target."""

import numpy as np
from scipy.optimize import minimize, nnls

from didfew.engine.arrays import Array

_RANGE = 16.0  # predictor weights differ by a factor of at most exp(_RANGE)
_REFINED = 6


def simplex_weights(differences: Array) -> Array:
    """w >= 0 with sum 1 that minimises |differences w|, for donors less target (k, donors).

    Minimising |D w|^2 + (1 - sum w)^2 over w >= 0 gives a multiple of the same w, so one call of
    non-negative least squares solves it exactly.
    """
    system = np.ones((len(differences) + 1, differences.shape[1]))
    np.divide(differences, np.abs(differences).max() or 1.0, out=system[:-1])
    target = np.zeros(len(system))
    target[-1] = 1.0
    weights: Array = nnls(system, target, maxiter=50 * sum(system.shape))[0]
    return weights / float(weights.sum())


def tuned_weights(predictors: Array, outcomes: Array, starts: Array) -> tuple[Array, Array]:
    """Donor and predictor weights with the smallest pre-period error that is found.

    Both arrays are donors less target. `starts` (n, k) are uniform numbers; equal weights and
    the points that they stand for are all tried, and the best few are refined by L-BFGS.
    """

    def donors(logs: Array) -> Array:
        return simplex_weights(predictors * np.exp(logs / 2)[:, None])

    def loss(logs: Array) -> float:
        return float(np.sum((outcomes @ donors(logs)) ** 2))

    def with_gradient(logs: Array) -> tuple[float, Array]:
        # On the donors in use, w solves a linear system; differentiate through it.
        weights, importance = donors(logs), np.exp(logs)
        used = np.flatnonzero(weights)
        gaps, active = outcomes @ weights, predictors[:, used]
        value = float(gaps @ gaps) + floor
        system = np.ones((len(used) + 1, len(used) + 1))
        system[:-1, :-1], system[-1, -1] = (active.T * importance) @ active, 0.0
        try:
            adjoint = np.linalg.solve(system, np.append(2 * gaps @ outcomes[:, used], 0.0))[:-1]
        except np.linalg.LinAlgError:
            adjoint = np.zeros(len(used))
        return np.log(value), -importance * (active @ adjoint) * (predictors @ weights) / value

    floor = 1e-18 * float(np.mean(outcomes**2)) + 1e-300
    points = np.vstack(
        [np.zeros(len(predictors)), -_RANGE * starts * np.linspace(0.2, 1, len(starts))[:, None]]
    )
    order = np.argsort([loss(point) for point in points], kind="stable")
    bounds = [(-_RANGE, 0.0)] * len(predictors)
    settings = {"maxfun": 120, "maxls": 10}
    refined = [
        minimize(
            with_gradient, point, jac=True, method="L-BFGS-B", bounds=bounds, options=settings
        ).x
        for point in points[order[:_REFINED]]
    ]
    best = min([points[order[0]], *refined], key=loss)
    return donors(best), np.exp(best) / np.exp(best).sum()
