"""Group and period effects fitted on some of the cells, which may leave periods unconnected."""

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio
from didfew.engine.events.timing import EventTiming
from didfew.engine.tolerances import RANK


class TwoWay:
    """The fit for some cohorts of one region: on their untreated cells, and the never treated.

    Tables have a row for each of `groups`.
    """

    def __init__(self, timing: EventTiming, weight: Array, groups: Index, cohorts: Index) -> None:
        self.groups = groups
        self.cohorts = cohorts
        self.uses = np.zeros_like(timing.untreated)  # (C + 1, T) the cells in the fit
        self.uses[[*cohorts, -1]] = timing.untreated[[*cohorts, -1]]
        self._own_cohorts, self._whole = timing.cohorts[groups], weight[groups]
        self.weight = self._whole * self.uses[self._own_cohorts]
        self.shares = shares_of(self.weight)
        self.size = self._whole.sum(axis=0)
        self.normal = self.normal_of(self.weight)
        self.inverse, self.joined = invert_periods(self.normal, self.size)
        fitted = np.isin(self._own_cohorts, cohorts) & self.weight.any(axis=1)
        self.members = self.joined[self.weight.argmax(axis=1)] & fitted[:, None] & (self._whole > 0)
        self.members &= timing.followed[groups]

    @staticmethod
    def normal_of(weight: Array) -> Array:
        """The matrix (..., T, T) of the period effects' equations, from weights (..., n, T)."""
        normal: Array = -weight.mT @ shares_of(weight)
        periods = np.arange(weight.shape[-1])
        normal[..., periods, periods] += weight.sum(axis=-2)
        return normal

    def centred(self, values: Array) -> Array:
        """Values less each group's mean over its cells in the fit."""
        return np.asarray(values - dot(values, self.shares)[..., None])

    def sums(self, values: Array) -> Array:
        """What each group adds to the right side of the period effects' equations."""
        return np.asarray(self.weight * self.centred(values))

    def direct(self, signs: Array) -> Array:
        """Each cell's weight in a sum of gaps with `signs` (G, T), were period effects known."""
        targets = self._whole * self.members * signs[self.groups]
        return np.asarray(targets - targets.sum(axis=1, keepdims=True) * self.shares)


def shares_of(weight: Array) -> Array:
    return ratio(weight, weight.sum(axis=-1, keepdims=True))


def invert_periods(normal: Array, size: Array) -> tuple[Array, Mask]:
    """A generalised inverse of each matrix (..., T, T), and which periods are joined to which.

    Two periods are joined if a chain of groups leads from one to the other. Only then is the
    difference of their effects known. `size` is each period's weight, for telling zero.
    """
    joined = np.abs(normal) > RANK * np.sqrt(np.outer(size, size))
    joined |= np.eye(len(size), dtype=bool)
    while not joined.all():
        steps = joined.astype(np.float32)
        wider = steps @ steps > 0
        if (wider == joined).all():
            break
        joined = wider
    # Each set of joined periods has one free level, which this fixes.
    levels = joined * (size.mean() or 1.0) / joined.sum(axis=-1, keepdims=True)
    return np.linalg.inv(normal + levels), joined
