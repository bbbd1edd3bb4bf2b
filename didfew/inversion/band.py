"""Joint tests and uniform bands, from the largest standardised deviation across terms."""

from typing import Protocol, runtime_checkable

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.inversion.base import Pieces, rejects
from didfew.inversion.counting import Counted, Tally


@runtime_checkable
class Banded(Protocol):
    """A joint test of several terms."""

    def band(self, level: float) -> tuple[Array, Array]:
        """Bounds for each term that hold together; NaN for a term that the test leaves out."""


class Largest(Counted):
    """The test that every term equals the null value. It has no single estimate."""

    def __init__(self, estimates: Array, spreads: Array, deviations: Array, tally: Tally) -> None:
        """`deviations` (terms, draws) are standardised; `spreads` standardise the estimates."""
        centre, scale = float(estimates.mean()), float(spreads.max())
        super().__init__(centre, scale, "symmetric", deviations.shape[1], tally, unit=1.0)
        self.estimates = estimates
        self.spreads = spreads
        self._largest = np.sort(np.abs(deviations).max(axis=0))

    def evaluate(self, x: Array, part: slice | Index) -> tuple[Array, Array]:
        nulls = self.estimate - self.scale * x
        observed = np.abs((self.estimates - nulls[:, None]) / self.spreads).max(axis=1)
        return np.tile(self._largest[part], (len(x), 1)), observed[:, None]

    def less(self, values: Array) -> "Largest":
        """The same test of each term less its own value."""
        test = Largest(self.estimates - values, self.spreads, self._largest[None], self.tally)
        test.draws, test.enumerated = self.draws, self.enumerated
        return test

    def certain(self) -> Index:
        return np.zeros(1, dtype=np.intp)

    def band(self, level: float) -> tuple[Array, Array]:
        """Bounds for each term that hold together."""
        return self._bounds(level)

    def _bounds(self, level: float) -> tuple[Array, Array]:
        kept = ~rejects(self.shares(np.arange(self.size + 1)[None]), level)
        needed = int(kept.argmax())  # the fewest extreme draws that escape rejection
        critical = self._largest[-needed] if needed else np.inf
        reach = self.spreads * (critical if critical < self.boundless else np.inf)
        return self.estimates - reach, self.estimates + reach

    def confidence_set(self, level: float) -> Pieces:
        """The common values that the test keeps."""
        lower, upper = self._bounds(level)
        return [(float(lower.max()), float(upper.min()))] if lower.max() <= upper.min() else []
