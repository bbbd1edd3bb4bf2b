"""F, the covariance over time of the noise that persists."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, Index


class Normal(NamedTuple):
    """A prior."""

    mean: float
    sd: float


_MOST_ALPHA = 1.95  # at 2 the noise is a straight line, and F's contrasts are singular
_PERSISTENCE = Normal(0.0, 1.0)  # logit(alpha / 1.95)
_SEASONAL = Normal(0.0, 3.0)  # log gamma
FADING = (Normal(0.0, 1.0), Normal(1.0, 1.0))  # beta - alpha, and log l
_STEP = 1e-4  # of the central differences that give the fading kernel's derivatives


@dataclass(frozen=True)
class Kernel:
    """F[t, u] = -v(|t - u|) / 2, plus gamma where t and u are whole cycles apart.

    v(h) = h^alpha is a random walk at alpha 1, and a trend near 2. With `fading`, v is Schlather
    and Moreva's (2017) f(h) / f(1), where f(h) = ((1 + (h / l)^alpha)^(beta / alpha) - 1) / beta.
    That is h^alpha at beta = alpha, and bounded for beta < 0. F is that of contrasts only.

    The coordinates are logit(alpha / 1.95), log gamma with a `cycle`, and those of `FADING`.
    """

    gaps: Array  # time between periods, in steps
    cycle: int | None  # steps in a cycle of seasons
    fading: bool

    @classmethod
    def between(cls, times: Array, others: Array, cycle: int | None, fading: bool) -> "Kernel":
        return cls(np.abs(times[:, None] - others), cycle, fading)

    @property
    def priors(self) -> tuple[Normal, ...]:
        return (_PERSISTENCE, *[_SEASONAL] * bool(self.cycle), *FADING * self.fading)

    def matrix(self, shape: Array) -> Array:
        lags, places = self._lags
        drift = (self._variogram(shape, lags) / -2).take(places)
        return drift + math.exp(shape[1]) * self._same_season if self.cycle else drift

    def derivatives(self, shape: Array) -> tuple[Array, Array, Array]:
        """F, its derivatives (k, T, T) in the k coordinates, and its second ones (k, k, T, T)."""
        (lags, places), size = self._lags, len(shape)
        slopes, curvatures = np.zeros((size, len(lags))), np.zeros((size, size, len(lags)))
        if self.fading:
            steps = _STEP * np.eye(size)
            for i, j in itertools.combinations_with_replacement(range(size), 2):
                moves = steps[i] + steps[j], steps[i] - steps[j]
                up, across, down, back = (
                    self._variogram(shape + sign * move, lags) for sign in (1, -1) for move in moves
                )
                curvatures[i, j] = curvatures[j, i] = (up - across - back + down) / (2 * _STEP) ** 2
                slopes[i] += (i == j) * (up - down) / (4 * _STEP)
        else:
            share = alpha(shape) / _MOST_ALPHA
            growth = np.log(np.where(lags > 0, lags, 1.0)) * (alpha(shape) * (1 - share))
            slopes[0] = self._variogram(shape, lags) * growth
            curvatures[0, 0] = slopes[0] * (growth + 1 - 2 * share)
        slopes, curvatures = ((each / -2).take(places, axis=-1) for each in (slopes, curvatures))
        if self.cycle:
            slopes[1] = curvatures[1, 1] = math.exp(shape[1]) * self._same_season
        return self.matrix(shape), slopes, curvatures

    def _variogram(self, shape: Array, lags: Array) -> Array:
        power = alpha(shape)
        if not self.fading:
            return np.asarray(lags**power)
        length = math.exp(shape[-1])
        at_lags, at_one = (np.log1p((each / length) ** power) / power for each in (lags, 1.0))
        f = [each * special.exprel(beta(shape) * each) for each in (at_lags, at_one)]
        return np.asarray(f[0] / f[1])

    @cached_property
    def _lags(self) -> tuple[Array, Index]:
        steps = self.gaps.astype(np.intp)
        if steps.max(initial=0) < steps.size and (steps == self.gaps).all():  # no need to sort
            return np.arange(steps.max() + 1.0), steps
        lags, places = np.unique(self.gaps, return_inverse=True)
        return lags, places.reshape(self.gaps.shape)

    @cached_property
    def _same_season(self) -> Array:
        return np.asarray(np.rint(self.gaps) % (self.cycle or 1) == 0, dtype=float)


def alpha(shape: Array) -> float:
    return _MOST_ALPHA * float(special.expit(shape[0]))


def beta(shape: Array) -> float:
    """Of a fading kernel. Above 2 it would be no variogram."""
    return min(alpha(shape) + float(shape[-2]), _MOST_ALPHA)
