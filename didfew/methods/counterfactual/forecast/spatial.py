"""Correlation between neighbours: rho exp(-distance / range) in the noise that persists."""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, blocks, dot
from didfew.engine.tolerances import TIE, VANISHING
from didfew.methods.counterfactual.forecast.noise import Components

_STRENGTHS = (0.2, 0.4, 0.6, 0.8, 0.95)
_RANGES = (0.25, 0.5, 1.0)  # times the median distance
_LANDMARKS = 100  # with more places, the correlations pass through this many well-spread ones
_PLACES_FOR_MEDIAN = 1000
_EARTH_RADIUS_KM = 6371.0


class Neighbours(NamedTuple):
    strength: float  # rho
    range_km: float
    factor: Array  # (n, r) its square is exp(-distance / range)

    def loadings(self, persistent_shares: Array) -> Array:
        """L (..., n, r) for shares (..., n): the correlations off the diagonal are L L'."""
        return np.asarray(np.sqrt(self.strength * persistent_shares)[..., None] * self.factor)


def fit_neighbours(degrees: Array, components: Components, regions: Index) -> Neighbours | None:
    """The strength and range of highest restricted likelihood; None if independence has it."""
    distinct = np.unique(degrees, axis=0)
    if len(distinct) < 2:
        return None
    some = distinct[:: -(-len(distinct) // _PLACES_FOR_MEDIAN)]
    median = float(np.median(distances(some, some)[np.triu_indices(len(some), 1)]))
    landmarks = _spread_out(distinct)
    inner, outer = distances(landmarks, landmarks), distances(degrees, landmarks)

    best, lowest = None, _deviance(Neighbours(0.0, 0.0, outer[:, :0]), components, regions)
    for reach in median * np.array(_RANGES):
        roots, axes = np.linalg.eigh(np.exp(-inner / reach))
        kept = roots > VANISHING
        factor = np.exp(-outer / reach) @ (axes[:, kept] / np.sqrt(roots[kept]))
        for strength in _STRENGTHS:
            candidate = Neighbours(strength, float(reach), factor)
            deviance = _deviance(candidate, components, regions)
            if deviance < lowest - TIE * components.values.size:
                best, lowest = candidate, deviance
    return best


def _deviance(neighbours: Neighbours, components: Components, regions: Index) -> float:
    """Minus twice the restricted log likelihood of the components, with their scale profiled."""
    count, rank = neighbours.factor.shape
    dummies = regions[:, None] == np.arange(regions.max() + 1)
    width = rank + dummies.shape[1] + 1
    standardised, deviations = components.standardised.T, np.sqrt(components.variances.T)
    determinants = squares = 0.0
    for part in blocks(len(deviations), count * width):
        loadings = neighbours.loadings(components.persistent_shares.T[part])
        alone = 1 - dot(loadings, loadings)
        means = dummies / deviations[part, :, None]
        columns = np.concatenate([loadings, means, standardised[part, :, None]], axis=2)
        products = columns.mT @ (columns / alone[..., None])
        # The last one keeps the factorisation going where a component is zero in every group.
        products += np.diag(np.r_[np.ones(rank), np.zeros(dummies.shape[1]), 1.0])
        pivots = np.diagonal(np.linalg.cholesky(products), axis1=1, axis2=2) ** 2
        determinants += float(np.log(alone).sum() + np.log(pivots[:, :-1]).sum())
        squares += float((pivots[:, -1] - 1).sum())
    free = len(deviations) * (count - dummies.shape[1])
    return float(determinants + free * np.log(max(squares, VANISHING)))


def distances(degrees: Array, others: Array) -> Array:
    """Kilometres (n, m) along great circles, between rows of latitude and longitude."""
    gaps = _on_sphere(degrees)[:, None, :] - _on_sphere(others)
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(np.sqrt(dot(gaps, gaps)) / 2, 1)))


def _on_sphere(degrees: Array) -> Array:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _spread_out(places: Array) -> Array:
    """All the places, or landmarks that are each the farthest from those chosen before."""
    if len(places) <= _LANDMARKS:
        return places
    chosen, nearest = [0], np.full(len(places), np.inf)
    while len(chosen) < _LANDMARKS:
        nearest = np.minimum(nearest, distances(places, places[chosen[-1:]])[:, 0])
        chosen.append(int(nearest.argmax()))
    return places[chosen]
