"""F, the covariance over time of the noise that persists."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from didfew.engine.arrays import Array


class Normal(NamedTuple):
    """A prior."""

    mean: float
    sd: float


_MOST_ALPHA = 1.95  # at 2 the noise is a straight line, and F's contrasts are singular
_PERSISTENCE = Normal(0.0, 1.0)  # logit(alpha / 1.95)
_SEASONAL = Normal(0.0, 3.0)  # log gamma


@dataclass(frozen=True)
class Kernel:
    """F[t, u] = -|t - u|^alpha / 2, plus gamma where t and u are whole cycles apart.

    Its coordinates are logit(alpha / 1.95) and, if there is a `cycle`, log gamma. F is the
    covariance of contrasts only: a random walk at alpha 1, and a trend near 2.
    """

    gaps: Array  # time between periods, in steps
    cycle: int | None  # steps in a cycle of seasons

    @classmethod
    def between(cls, times: Array, others: Array, cycle: int | None) -> "Kernel":
        return cls(np.abs(times[:, None] - others), cycle)

    @property
    def priors(self) -> tuple[Normal, ...]:
        return (_PERSISTENCE, _SEASONAL) if self.cycle else (_PERSISTENCE,)

    def matrix(self, shape: Array) -> Array:
        drift: Array = self.gaps ** alpha(shape) / -2
        return drift + math.exp(shape[1]) * self._same_season if self.cycle else drift

    def derivatives(self, shape: Array) -> tuple[Array, Array, Array]:
        """F, then its first and second derivatives in each coordinate; cross terms are zero."""
        power = alpha(shape)
        share = power / _MOST_ALPHA
        drift = self.gaps**power / -2
        growth = self._log_gaps * (power * (1 - share))
        slope = drift * growth
        curvature = slope * (growth + 1 - 2 * share)
        if not self.cycle:
            return drift, slope[None], curvature[None]
        seasonal = math.exp(shape[1]) * self._same_season
        return drift + seasonal, np.stack([slope, seasonal]), np.stack([curvature, seasonal])

    @cached_property
    def _log_gaps(self) -> Array:
        return np.log(np.where(self.gaps > 0, self.gaps, 1.0))

    @cached_property
    def _same_season(self) -> Array:
        return np.asarray(np.rint(self.gaps) % (self.cycle or 1) == 0, dtype=float)


def alpha(shape: Array) -> float:
    return _MOST_ALPHA * float(special.expit(shape[0]))
