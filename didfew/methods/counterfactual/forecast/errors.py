"""Each group's error when its own history forecasts a target."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio
from didfew.methods.counterfactual.forecast.history import History
from didfew.methods.counterfactual.forecast.noise import Noise
from didfew.methods.counterfactual.forecast.targets import Shrinkage


class Errors(NamedTuple):
    """Arrays run over a history's groups. The error is the sum of `contrasts` times the cells."""

    periods: Index  # the history's periods and then the target's, counted from its first
    contrasts: Array  # (n, periods) the target's weights, less those on the history
    deviations: Array  # (n,) the error's standard deviation, in the noise's scale
    persistent_shares: Array  # (n,) of its variance
    defined: Mask  # (n,) whether the group has a cell in the target

    def of(self, values: Array) -> Array:
        """The errors in values (..., n, T)."""
        return dot(values[..., self.periods], self.contrasts)


def forecast_errors(noise: Noise, shares: Array, shrinkage: Shrinkage | None = None) -> Errors:
    """Each group's mean with these `shares` (n, T), less its best linear prediction.

    The weights on the history reproduce the group's level, and its trend if the model has one.
    """
    past, patterns, vectors = noise.history, noise.patterns, noise.spectrum.vectors
    length, later = past.length, np.flatnonzero(shares.any(axis=0))
    periods = np.concatenate([np.arange(length), later])
    means = shares[:, later]
    plain = np.einsum("gr,grt->gt", means @ past.terms[:, later].T, _own_fit(past))
    contrasts = np.hstack([-plain, means])

    # Take out of that plain error all that the history's contrasts predict of it.
    covariances = noise.persistent[:, None] * (contrasts @ noise.kernel(periods, slice(length)))
    covariances -= noise.transient[:, None] * plain
    slopes = patterns.times(covariances, vectors) * noise.precisions
    contrasts[:, :length] -= patterns.times(slopes, vectors.mT)
    own, defined = noise.own_ahead, shares.sum(axis=1) > 0
    if shrinkage is None:
        return _with_variances(noise, periods, contrasts, own, defined)
    # No cell is taken to be calmer than its history, since not all noise need come from sampling.
    relative = np.maximum(past.part(shrinkage.relative)[:, periods], 1.0)
    in_target = np.maximum(dot(relative[:, length:], means), 1.0)
    if shrinkage.earlier is None:  # persistent shocks then grow as they do across groups
        lasting = in_target ** max(-noise.mode.size_slopes[1], 0.0)
        noise = replace(noise, persistent=noise.persistent * lasting)
        return _with_variances(noise, periods, contrasts, own, defined, relative)
    # The same few people may fill every later cell, so their added error may not average out.
    errors = _with_variances(noise, periods, contrasts, own, defined)
    variances, sampled = errors.deviations**2, shrinkage.earlier[past.groups] / noise.scale**2
    if shrinkage.follows_units:
        sampled = np.maximum(sampled, variances * errors.persistent_shares)
    return errors._replace(deviations=np.sqrt(variances + sampled * (in_target - 1)))


def predictions(noise: Noise) -> Array:
    """Each period's best linear prediction (n, T); inside the history, its persistent part."""
    past, patterns, vectors = noise.history, noise.patterns, noise.spectrum.vectors
    values = past.values[:, : past.length] * past.before
    solved = patterns.times(patterns.times(values, vectors) * noise.precisions, vectors.mT)
    drift = noise.persistent[:, None] * (solved @ noise.kernel(slice(past.length), slice(None)))
    left = values - drift[:, : past.length] - noise.transient[:, None] * solved
    return np.asarray(drift + dot(_own_fit(past), left[:, None]) @ past.terms)


def _own_fit(past: History) -> Array:
    """The weights (n, terms, T0) by which least squares fits each group's level and trend."""
    earlier = past.terms[:, : past.length] * past.before[:, None, :]
    return np.linalg.solve(earlier @ earlier.mT, earlier)


def earlier_changes(noise: Noise, target: Mask, *, from_mean: bool) -> Errors:
    """The mean of `target` cells inside the history, less the last cell or the mean of all.

    A forecast from the neighbouring periods would hide a gradual trend, which is what these
    contrasts are meant to show.
    """
    before = noise.history.before
    periods = np.arange(before.shape[1])
    base = before if from_mean else periods == np.where(before, periods, 0).max(axis=1)[:, None]
    target = target[:, : len(periods)] & before
    defined = (target != base).any(axis=1) & target.any(axis=1)
    contrasts = ratio(1.0 * target, target.sum(axis=1)[:, None]) - base / base.sum(axis=1)[:, None]
    contrasts *= defined[:, None]
    return _with_variances(noise, periods, contrasts, noise.own_apart_from_trend, defined)


def _with_variances(
    noise: Noise,
    periods: Index,
    contrasts: Array,
    own: Array,
    defined: Mask,
    sampling: Array | float = 1.0,
) -> Errors:
    transient, persistent = noise.variances(contrasts, periods, sampling)
    whole = transient + persistent
    return Errors(periods, contrasts, np.sqrt(own * whole), ratio(persistent, whole), defined)
