"""From a test's decisions on a few weighted replicas to its chance of rejecting."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from didfew.analysis.warnings.replicas import Replicas
from didfew.analysis.warnings.terms import TermWeights
from didfew.engine.arrays import Array, dot, ratio, total
from didfew.inversion.base import Inversion, rejects

_POINTS = np.arange(-4, 4, 1 / 3)  # errors at which a test is asked, in standard deviations
_SAME = 0.05  # of its variance, by which an estimate may differ from the term's own
_UNSEEN = (
    0.25,
    0.5,
)  # rejections that a few replicas may miss: always, and by what is left to chance


class Rate(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, chances: Array, weights: Array, unexplained: float) -> "Rate":
        """The weighted mean. Replicas are stratified, so neighbours in weight give its error.

        `unexplained` is the share of the estimate's variance that was sampled, not integrated.
        """
        value, count = float(np.average(chances, weights=weights)), len(weights)
        steps = np.diff(((chances - value) * weights / weights.mean())[np.argsort(weights)])
        sampled = np.sqrt(steps @ steps / (2 * count * (count - 1)))
        return cls(value, float(np.hypot(sampled, (_UNSEEN[0] + _UNSEEN[1] * unexplained) / count)))


class Pivots:
    """The part of an estimate's error that leaves the width of its test alone.

    Adding an effect to the treated groups is the same as lowering the null. So one replica gives
    the test's decision for every size of that part, and the normal law gives the chance of each.
    """

    def __init__(self, replicas: Replicas, term: TermWeights) -> None:
        self._replicas, self._term = replicas, term
        covariances = replicas.covariances(term.contrasts[None])[0]
        # The treated groups' parts, each by its precision: what they show of a common effect.
        common = term.contrasts * ratio(term.shares, dot(term.contrasts, covariances))[:, None]
        variance = self._variance(common)
        self.common = common * (total(common, covariances) / variance if variance else 0.0)

    def chances(
        self, tests: Sequence[Inversion], errors: Array, level: float
    ) -> tuple[Array, float]:
        """Each replica's chance of rejecting, and the share of variance that is left to chance."""
        estimates = np.array([test.estimate for test in tests])
        apart = estimates - np.tensordot(errors, self._term.contrasts, 2)
        pivot: Array = self.common
        if apart @ apart > _SAME * (estimates @ estimates):
            pivot = self._likest(estimates, errors)
        seen, spread = np.tensordot(errors, pivot, 2), np.sqrt(self._variance(pivot))
        # Each replica has the points at another offset, so that their spacing biases nothing.
        points = _POINTS + (np.arange(len(tests))[:, None] + 0.5) / (3 * len(tests))
        nulls, pairs = seen[:, None] - spread * points, enumerate(tests)
        rejected = np.array([rejects(test.p_values(nulls[at]), level) for at, test in pairs])
        chances = dot(special.softmax(-(points**2) / 2, axis=1), 1.0 * rejected)
        left = float(np.mean((estimates - seen) ** 2))
        return chances, left / (left + spread**2)

    def _likest(self, estimates: Array, errors: Array) -> Array:
        """For a method with an estimate of its own: the mixture of plain comparisons nearest it."""
        term, history = self._term, self._replicas.noise.history
        before, controls = 1.0 * history.untreated, (term.shares == 0)[:, None] * 1.0
        from_mean = term.targets - term.shares[:, None] * ratio(before, before.sum(axis=1)[:, None])
        even = ratio(from_mean, term.shares[:, None])
        jump = np.diff(np.diff(1.0 * (term.targets != 0)), prepend=0, append=0)
        plain = [
            own - controls * ratio(history.in_region(own), history.in_region(controls))
            for own in (from_mean, even, jump)
        ]
        contrasts = np.array([term.contrasts, *plain]) * self._replicas.base.whole.cells.present
        contrasts = ratio(contrasts, np.linalg.norm(contrasts, axis=(1, 2), keepdims=True))
        sums = np.tensordot(errors, contrasts, ((1, 2), (1, 2)))
        return np.tensordot(np.linalg.lstsq(sums, estimates, rcond=1e-6)[0], contrasts, 1)

    def _variance(self, contrasts: Array) -> float:
        return max(total(contrasts, self._replicas.covariances(contrasts[None])), 0.0)
