"""The search for the predictor weights that give a synthetic control its best pre-period fit."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from didfew.engine.arrays import Array
from didfew.engine.stream import Stream
from didfew.engine.tolerances import TIE
from didfew.methods.counterfactual.simplex import simplex_weights

_RANGE = 16.0  # predictor weights differ by a factor of at most exp(_RANGE)
_STARTS = 500
_POPULATION = 40
_GENERATIONS = 55
_REFINED = 2
_EXACT = 1e-18  # a relative loss that keeps the logarithm of an exact fit finite


def tuned_weights(predictors: Array, outcomes: Array, stream: Stream) -> tuple[Array, Array]:
    """Donor and predictor weights with the smallest pre-period error that is found.

    Both arrays are donors less target. A seeded global search comes first, and L-BFGS then
    refines its best points.
    """

    def donors(logs: Array) -> Array:
        return simplex_weights(predictors * np.exp(logs / 2)[:, None])

    def loss(logs: Array) -> float:
        gaps = outcomes @ donors(logs)
        return float(gaps @ gaps)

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

    floor = _EXACT * float(np.mean(outcomes**2)) + float(np.finfo(float).tiny)
    bounds, settings = [(-_RANGE, 0.0)] * len(predictors), {"maxfun": 150, "maxls": 10}
    leaders = _evolve(loss, len(predictors), stream)[:_REFINED]
    refined = [
        minimize(with_gradient, at, jac=True, method="L-BFGS-B", bounds=bounds, options=settings).x
        for at in leaders
    ]
    best = min([leaders[0], *refined], key=loss)
    return donors(best), np.exp(best) / np.exp(best).sum()


def _evolve(loss: Callable[[Array], float], size: int, stream: Stream) -> Array:
    """Log predictor weights, best first, by differential evolution from the best of many starts.

    The loss has plateaus and many local minima. scipy's version would draw from a generator whose
    numbers may change between releases.
    """

    def bounded(logs: Array) -> Array:
        return np.asarray(np.maximum(logs - logs.max(axis=1, keepdims=True), -_RANGE))

    # The starts range from equal weights to very unequal ones.
    spans = np.r_[0.0, np.linspace(0.2, 1, _STARTS - 1)][:, None]
    points = bounded(-_RANGE * spans * stream.uniform(_STARTS, size))
    losses = np.array([loss(point) for point in points])
    fittest = np.argsort(losses, kind="stable")[:_POPULATION]
    points, losses = points[fittest], losses[fittest]
    for _ in range(_GENERATIONS):
        base, towards, away = points[stream.integers(3, np.full(_POPULATION, _POPULATION))]
        crossed = stream.uniform(_POPULATION, size) < 0.9
        trials = bounded(np.where(crossed, base + 0.6 * (towards - away), points))
        trial_losses = np.array([loss(trial) for trial in trials])
        better = trial_losses < losses * (1 - TIE)
        points[better], losses[better] = trials[better], trial_losses[better]
    return points[np.argsort(losses, kind="stable")]
