"""The user's own design, with fresh outcomes that hold the fitted noise and no effect."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from didfew.analysis.warnings.noise import Noise
from didfew.engine.arrays import Array, ratio
from didfew.engine.cells import Model, tabulate
from didfew.engine.fit import Fit, estimate, regress
from didfew.engine.sample import Sample
from didfew.engine.stream import Stream
from didfew.engine.subsets import with_added
from didfew.engine.tolerances import COLLINEAR

_MOST_IN_ROWS = 100_000  # numbers; beyond them a replica keeps the cells alone
_CANDIDATES = 4000  # errors, among which those of the replicas are chosen
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the unit interval


class Replicas:
    """They are the same in every run, so that no warning depends on the seed."""

    def __init__(self, fit: Fit, noise: Noise) -> None:
        self.noise, self.base = noise, estimate(*_lightened(fit.whole))
        self.lacks_rows = bool(fit.sample.rows and not self.base.sample.rows)
        history, periods = noise.history, np.arange(len(noise.lasting))
        levels, self._fixed = history.levels(), history.explained
        self._over_time = noise.lasting[np.abs(periods[:, None] - periods)]
        if fit.model.group_effects:
            self._fixed = self._fixed + levels[:, None]
        else:
            self._over_time = self._over_time + np.var(levels)
        if fit.model.trends:
            trend = history.terms[-1]
            self._over_time = self._over_time + noise.trend_variance() * np.outer(trend, trend)
        # Draws go to the groups in an order that does not depend on their names.
        keys = levels, noise.usual, fit.cells.nested.weight.sum(axis=1), fit.schedule.starts
        self._places = np.lexsort(np.array(keys, dtype=np.float32)).argsort()

    def errors(self, number: int) -> Array:
        """The groups' own noise in one replica: (G, T)."""
        noise, (groups, periods) = self.noise, self.noise.passing.shape
        normals = Stream(0, "replica", number).normal(2 * groups + 2, periods)
        normals = normals.reshape(2, groups + 1, periods)
        own = normals[:, self._places]
        own[:, noise.treated] *= np.sqrt(1 - noise.together)
        own[:, noise.treated] += np.sqrt(noise.together) * normals[:, groups, None]
        errors = own[0] @ self._root + own[1] * np.sqrt(noise.passing)
        return np.asarray(errors * np.sqrt(noise.scales)[:, None])

    def covariances(self, contrasts: Array) -> Array:
        """The covariance of each of those errors with weighted sums of them: (m, G, T)."""
        noise = self.noise
        scales, passing = np.sqrt(noise.scales)[:, None], np.sqrt(noise.passing)
        parts = np.array([contrasts * scales, contrasts * scales * passing])
        treated = parts[:, :, noise.treated]
        parts[:, :, noise.treated] += noise.together * (treated.sum(2, keepdims=True) - treated)
        return np.asarray(scales * (parts[0] @ self._over_time + parts[1] * passing))

    def fitted(self, errors: Array, number: int) -> Fit:
        """The model fitted to a replica. Each region is shocked as much as a typical group is."""
        noise, regions = self.noise, self.noise.history.regions
        if regions.any():
            normals = Stream(0, "regions", number).normal(regions.max() + 1, 2 * len(self._root))
            lasting, passing = np.hsplit(normals[regions] * np.sqrt(noise.scales.mean()), 2)
            errors = errors + lasting @ self._root + passing * np.sqrt(noise.passing.mean())
        return _shifted(self.base, self._fixed + errors - self.base.whole.cells.means[..., -1])

    @cached_property
    def _root(self) -> Array:
        values, vectors = np.linalg.eigh(self._over_time)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)


class Stratified:
    """Errors chosen so that a few replicas cover the tail in which tests reject.

    Replica k has the largest of some sums of cells at the upper quantile u^2, for evenly spread u,
    and so counts in proportion to u.
    """

    def __init__(self, replicas: Replicas, contrasts: Array) -> None:
        """`contrasts` (m, G, T) are those sums."""
        self._replicas, covariances = replicas, replicas.covariances(contrasts)
        spreads = np.sqrt(np.abs(np.sum(contrasts * covariances, axis=(1, 2), keepdims=True)))
        self._contrasts, covariances = ratio(contrasts, spreads), ratio(covariances, spreads)
        values, vectors = np.linalg.eigh(np.tensordot(self._contrasts, covariances, ((1, 2),) * 2))
        roots = np.sqrt(values * (values > COLLINEAR))
        sums = Stream(0, "sums").normal(_CANDIDATES, len(roots)) @ (vectors * roots @ vectors.T)
        self._sums = sums[np.argsort(-np.abs(sums).max(axis=1))]
        self._slopes = np.tensordot(ratio(vectors, roots**2) @ vectors.T, covariances, 1)

    @staticmethod
    def weight(number: int) -> float:
        return float((0.5 + number * _GOLDEN) % 1)

    def errors(self, number: int) -> Array:
        errors = self._replicas.errors(number)
        wanted = self._sums[int(self.weight(number) ** 2 * _CANDIDATES)]
        lacking = wanted - np.tensordot(self._contrasts, errors, 2)
        return np.asarray(errors + np.tensordot(lacking, self._slopes, 1))


def _lightened(fit: Fit) -> tuple[Sample, Model]:
    """The sample and its model, on cells alone if rows are many or the first step is nonlinear."""
    sample, cells = fit.sample, fit.cells
    model = replace(fit.model, relative=False)  # the sample is on that scale already
    if not model.link and (sample.rows is None or sample.rows.values.size <= _MOST_IN_ROWS):
        return sample, model
    if model.needs_rows:
        moments = replace(
            sample.moments, means=cells.means, origin=cells.origin, within=cells.within
        )
        sample = replace(sample, moments=moments, covariates=cells.covariates)
        model = replace(model, units=False, estimator="cell_means" if model.link else "one_step")
    return replace(sample, rows=None), model


def _shifted(fit: Fit, shifts: Array) -> Fit:
    sample = with_added(fit.sample, shifts)
    refit = regress(sample, fit.model, tabulate(sample, fit.model), fit.design)
    return replace(refit, untrimmed=fit.untrimmed and _shifted(fit.untrimmed, shifts))
