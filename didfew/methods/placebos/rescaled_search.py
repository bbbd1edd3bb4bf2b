"""The search for Ferman and Pinto's confidence set, whose draws are not polynomial in the null."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.fit import Fit
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally, extreme
from didfew.inversion.exact import require_variation
from didfew.inversion.search import Search
from didfew.methods.placebos.rough_sums import RoughSums
from didfew.methods.placebos.signed_draws import SignedSums

_PILOT = 1000  # draws that give the search its scale
_FARTHEST_SWITCH = 100  # in standard deviations
_MOST_SWITCHES = 8
_SLIVER = 0.04  # in standard deviations: a narrower piece beside a switch may be missed
_SHARE_DIGITS = 9  # to which the weights of two switches must agree to tie
_WIDE = 4  # points from which a scan is worth doing in single precision
_PATHS_A_DRAW = 2  # low, since `by_group` keeps such a test for every treated group
_SCAN_ENTRIES = 1 << 20
_FEW_PATHS, _FINE_PARTS = 200, 64  # with so few, a step's cost hardly grows with its points


class RescaledSearch(Search):
    """Just before the paper's fallback starts, a donor's fitted variance nears zero and its
    rescaled residual grows without bound. The set often has a sliver there, which a plain scan
    would miss; so this one also looks on both sides of those switches.
    """

    def __init__(
        self, fit: Fit, tail: Tail, sums: SignedSums, lengths: Array, tally: Tally
    ) -> None:
        """`lengths` weigh the paths."""
        self._sums, self._lengths = sums, lengths
        if len(lengths) <= _FEW_PATHS:
            self.fine = _FINE_PARTS
        pilot = sums.at(np.zeros(1), slice(_PILOT))
        require_variation(pilot / fit.scale)

        def statistics(shifts: Array, some: slice | Index) -> tuple[Array, Array]:
            return sums.at(shifts, some), shifts[:, None]

        spread, size = float(np.sqrt(np.mean(pilot**2))), sums.picks.shape[1]
        super().__init__(fit.estimate, spread, tail, statistics, size, tally, points=25)
        self.draws = size + tally.enumerated

    @property
    def bulk(self) -> int:
        """A draw keeps a donor for every path."""
        return self.size * (1 + len(self._lengths) // _PATHS_A_DRAW)

    def central_piece(self, level: float) -> tuple[float, float] | None:
        """The piece around the estimate, if there are others and each ends at a switch."""
        pieces = self.confidence_set(level)
        central = [piece for piece in pieces if piece[0] <= self.estimate <= piece[1]]
        outer = [piece for piece in pieces if piece not in central]
        nulls = self.estimate - self.scale * self._switches.reshape(-1, 1)
        slivers = all((np.abs(nulls - piece) < _SLIVER * self.scale).any() for piece in outer)
        return central[0] if central and outer and slivers else None

    @cached_property
    def _switches(self) -> Array:
        assert self._sums.variance is not None
        return self._sums.variance.switches() / self.scale

    def _further_points(self) -> Array:
        """Both sides of the switches that the weightiest paths share."""
        near = np.abs(self._switches) < _FARTHEST_SWITCH
        places, which = np.unique(np.round(self._switches[near], 2), return_inverse=True)
        shares = np.broadcast_to(self._lengths / self._lengths.sum(), near.shape)
        weights = np.round(np.bincount(which, shares[near]), _SHARE_DIGITS)
        chosen = places[np.argsort(-weights, kind="stable")[:_MOST_SWITCHES]]
        return np.concatenate([chosen - _SLIVER, chosen + _SLIVER])

    def _extreme(self, x: Array) -> Iterator[Mask]:
        """A wide scan takes rough sums, then redoes the draws whose error could decide."""
        if len(x) < _WIDE:
            yield from super()._extreme(x)
            return
        units = np.maximum(np.abs(x), 1.0)
        observed = (x / units).astype(np.float32)[:, None]
        rough = RoughSums(self._sums, x * self.scale, units * self.scale)
        step = _SCAN_ENTRIES // len(x) // 8 * 8
        for first in range(0, self.size, step):
            values, error = rough.at(slice(first, first + step))
            states = extreme(values, observed, self.tail)
            gaps = np.abs(values, out=values)
            gaps -= np.abs(observed)
            doubtful = np.flatnonzero((np.abs(gaps, out=gaps) <= error[:, None]).any(axis=0))
            states[..., doubtful] = extreme(*self.evaluate(x, first + doubtful), self.tail)
            yield states
