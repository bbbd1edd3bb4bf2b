"""Errors that nearby groups share: correlation share x exp(-distance / reach).

The persistent shocks and the passing noise each have a share of their own. The shares and the
reach are chosen from a grid by restricted likelihood, on the slow movements of the untreated
cells: these are what a difference between after and before is made of.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from didfew.engine.arrays import Array, Index, blocks, dot, ratio
from didfew.engine.nested import group_terms
from didfew.engine.stream import Stream
from didfew.engine.tolerances import COLLINEAR, VANISHING
from didfew.methods.counterfactual.forecast.spatial import distances
from didfew.simulation.outcomes.fitting import CommonModel, Series, rounded

MOST_GROUPS = 5_000  # drawing takes a table of all pairs
_FITTED_GROUPS = 200  # of more, half are those nearest to the treated, and half evenly spaced
_WAVES = 10
_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.95)
_REACHES = (0.125, 0.25, 0.5, 1.0)  # times the median distance
_EVIDENCE = 5.0  # the fall in deviance that counts; independent groups seldom give so much


@dataclass(frozen=True)
class SpatialModel:
    """What neighbours share, and how far that reaches."""

    coordinates: Array  # (G, 2)
    reach: float  # kilometres
    shock_share: float
    noise_share: float
    absorbed: float  # the part of what is shared that period effects take out of the residuals

    def field(self, periods: int, stream: Stream) -> Array:
        """Standard normal values with correlation exp(-distance / reach): (G, periods)."""
        root = _root(self.coordinates.tobytes(), self.reach)
        return root @ stream.normal(len(root), periods)


def fit_spatial(
    series: Series,
    found: CommonModel,
    coordinates: Array,
    regions: Index,
    treated: Index,
    *,
    noise_too: bool,
) -> SpatialModel | None:
    """None if the groups seem independent. `series` holds residuals at a common volatility.

    Without `noise_too`, the noise is known to come from sampling people, which nobody shares.
    """
    chosen = _informative(series, coordinates, treated)
    apart = distances(coordinates[chosen], coordinates[chosen])
    codes = np.unique(regions[chosen], return_inverse=True)[1]
    if len(chosen) - codes.max() < 5 or not apart.any():
        return None
    waves = _Waves(series.take(np.isin(np.arange(len(regions)), chosen)), found, codes)
    typical = float(np.median(apart[apart > 0]))
    candidates = itertools.product(
        [rounded(times * typical) for times in _REACHES],
        _SHARES if found.variance else [0.0],
        _SHARES if found.person_variance and noise_too else [0.0],
    )
    deviances = {
        (reach, shocks, noise): round(waves.deviance(np.exp(-apart / reach), shocks, noise), 6)
        for reach, shocks, noise in candidates
    }
    reach, shocks, noise = min(deviances, key=deviances.__getitem__)
    if deviances[reach, 0.0, 0.0] - deviances[reach, shocks, noise] < _EVIDENCE:
        return None
    pairs = (codes[:, None] == codes) & ~np.eye(len(codes), dtype=bool)
    absorbed = rounded(np.exp(-apart / reach)[pairs].mean())
    return SpatialModel(coordinates.astype(float), reach, shocks, noise, absorbed)


class _Waves:
    """Each group's slowest cosine waves, standardised; they are all but uncorrelated."""

    def __init__(self, series: Series, found: CommonModel, regions: Index) -> None:
        from scipy.linalg import matmul_toeplitz

        periods = series.used.shape[1]
        orders = np.arange(_WAVES)[: int(series.free.min())] + len(series.terms)
        cosines = np.cos(np.pi * np.outer(orders, np.arange(periods) + 0.5) / periods)
        contrasts = group_terms(1.0 * series.used, series.terms).embed(cosines[:, None, :])
        lagged = found.variance / (1 - found.rho**2) * found.rho ** np.arange(periods)
        shocks = np.array([dot(each, matmul_toeplitz(lagged, each.T).T) for each in contrasts])
        shocks = np.maximum(shocks, 0.0)
        noise = found.person_variance * dot(contrasts**2, series.shares)
        spread = np.sqrt(np.maximum(shocks + noise, VANISHING * (shocks + noise).max()))
        self._shocks, self._noise = np.sqrt(shocks) / spread, np.sqrt(noise) / spread
        # The regions' period effects, and then the waves themselves: (waves, G, regions + 1).
        effects = np.eye(regions.max() + 1)[regions] * ratio(spread.mean(), spread)[..., None]
        self._columns = np.dstack([effects, dot(contrasts, series.residuals) / spread])

    def deviance(self, nearness: Array, shock_share: float, noise_share: float) -> float:
        waves, groups, columns = self._columns.shape
        correlation = nearness * (
            shock_share * self._shocks[:, :, None] * self._shocks[:, None, :]
            + noise_share * self._noise[:, :, None] * self._noise[:, None, :]
        )
        correlation[:, np.arange(groups), np.arange(groups)] = 1.0
        root = np.linalg.cholesky(correlation)
        triangle = np.linalg.qr(np.linalg.solve(root, self._columns), mode="r")
        lengths = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
        logs = np.log(np.diagonal(root, axis1=1, axis2=2)).sum() + np.log(lengths[:, :-1]).sum()
        squares = max(float(np.sum(lengths[:, -1] ** 2)), VANISHING)
        return float(2 * logs + waves * (groups - columns + 1) * np.log(squares))


def _informative(series: Series, coordinates: Array, treated: Index) -> Index:
    """The groups with most of the periods, whose waves can be compared."""
    free = series.free
    chosen = np.flatnonzero(free >= max(0.75 * float(np.quantile(free, 0.75)), 1))
    if len(chosen) <= _FITTED_GROUPS:
        return chosen
    centres = coordinates[treated[:_FITTED_GROUPS] if len(treated) else chosen[:1]]
    away = distances(coordinates[chosen], centres).min(axis=1).round(3)
    ranked, half = chosen[np.argsort(away, kind="stable")], _FITTED_GROUPS // 2
    farther = np.linspace(half, len(ranked) - 1, half).astype(int)
    return np.union1d(ranked[:half], ranked[farther])


@lru_cache(maxsize=1)
def _root(coordinates: bytes, reach: float) -> Array:
    """Kept in the process, since it is too large to send to a worker with every block."""
    points = np.frombuffer(coordinates).reshape(-1, 2)
    nearness = COLLINEAR * np.eye(len(points))  # places may coincide
    for part in blocks(len(points), len(points)):
        nearness[part] += np.exp(-distances(points[part], points) / reach)
    return np.linalg.cholesky(nearness)
