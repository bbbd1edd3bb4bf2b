"""Test inversion by search, for statistics that are not polynomial in the null."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.inversion.base import Pieces, Tail, contains, rejects
from didfew.inversion.counting import Counted, Tally, extreme

Statistics = Callable[[Array, slice | Index], tuple[Array, Array]]

_FARTHEST = [3e3, 1e7]  # in standard deviations; the last stands for infinity
_RESOLUTION = 1e-12
_ROUNDS = 6


class Search(Counted):
    """Scan the null values, then refine every stretch in which the decision could change.

    Between two scanned points only the draws that differ at them are followed. Both sides of
    each end found are then tested in full; where that shows a draw that crossed and came back,
    those points join the scan and the search is repeated.
    """

    block_draws = 16384

    def __init__(
        self,
        estimate: float,
        scale: float,
        tail: Tail,
        statistics: Statistics,
        size: int,
        tally: Tally,
        *,
        points: int,
        tied: int = 0,
        also: Sequence[float] = (),
    ) -> None:
        """`statistics` maps values of estimate - null and a choice of draws to those draws'
        statistics and the observed one. `scale` is about one standard deviation of the estimate,
        `points` are scanned within four of them, and `tied` draws equal the observed always.
        `also` holds further points to scan, in standard deviations.
        """
        super().__init__(estimate, scale, tail, size, tally, unit=1.0)
        self._statistics = statistics
        self._tied = tied
        far = np.r_[np.geomspace(4, 100, points // 4)[1:], _FARTHEST]
        self._grid = np.unique(np.concatenate([-far, np.linspace(-4, 4, points), far, also]))
        self._seen: dict[float, float] = {}
        self._sets: dict[float, Pieces] = {}

    def evaluate(self, x: Array, part: slice | Index) -> tuple[Array, Array]:
        return self._statistics(x * self.scale, part)

    def certain(self) -> Index:
        return np.full(self.sides, self._tied)

    def confidence_set(self, level: float) -> Pieces:
        if level not in self._sets:
            self._sets[level] = self._search(self._grid, self._scan, level)
        return self._sets[level]

    def reported_set(self, level: float, null: float) -> Pieces:
        """A piece so narrow that the scan missed it is added, if the p-value lands in it."""
        pieces = self.confidence_set(level)
        if contains(pieces, null) != rejects(self.p_value(null), level):
            return pieces
        x = self._standardise(np.array([null]))
        return self._search(*_merged(self._grid, self._scan, x, self._states(x)), level)

    def curve(self, pieces: Pieces) -> tuple[Array, Array]:
        """The points that the search has tested in full, near the set."""
        x = np.array(sorted(self._seen, reverse=True))
        nulls, window = self.estimate - self.scale * x, self._window(pieces)
        near = (nulls >= window[0]) & (nulls <= window[-1]) | (np.abs(x) <= 4)
        return nulls[near], np.array([self._seen[point] for point in x[near]])

    @cached_property
    def _scan(self) -> Mask:
        return self._states(self._grid)

    def _states(self, x: Array) -> Mask:
        """Which draws are extreme: (sides, points, draws)."""
        parts = blocks(self.size, len(x), self.block_draws)
        states = np.concatenate([extreme(*self.evaluate(x, at), self.tail) for at in parts], -1)
        self._seen.update(zip(x.tolist(), self.shares(states.sum(-1)).tolist(), strict=True))
        return states

    def _search(self, x: Array, states: Mask, level: float) -> Pieces:
        for _ in range(_ROUNDS):
            settled = np.zeros(self.sides, dtype=np.intp)
            ends = self._refine(x, states, np.arange(self.size), settled, level)
            if not ends:
                break
            checks = np.array(ends).ravel()  # kept, rejected, kept, rejected, ...
            found = self._states(checks)
            kept = self._kept(found.sum(axis=-1), level)
            if kept[0::2].all() and not kept[1::2].any():
                break
            x, states = _merged(x, states, checks, found)
        outer = self._kept(states[:, [0, -1]].sum(axis=-1), level)
        edges = [-np.inf] * int(outer[0]) + [end for end, _ in ends] + [np.inf] * int(outer[1])
        return self._restore(list(zip(edges[0::2], edges[1::2], strict=True)))

    def _refine(
        self, x: Array, states: Mask, draws: Index, settled: Index, level: float
    ) -> list[tuple[float, float]]:
        """The ends among points x, each as (last value kept, first value rejected).

        `states` covers `draws` only; `settled` counts the other draws that are extreme here.
        """
        left, right = states[:, :-1], states[:, 1:]
        fewest = settled[:, None] + (left & right).sum(axis=-1)
        most = settled[:, None] + (left | right).sum(axis=-1)
        kept = self._kept(settled[:, None] + states.sum(axis=-1), level)
        ends = []
        for at in np.flatnonzero(self._kept(fewest, level) != self._kept(most, level)):
            lower, upper = float(x[at]), float(x[at + 1])
            if upper - lower <= _RESOLUTION * max(abs(lower), abs(upper), 1.0):
                if kept[at] != kept[at + 1]:
                    ends.append((lower, upper) if kept[at] else (upper, lower))
                continue
            moving = (left[:, at] != right[:, at]).any(axis=0)
            finer = np.linspace(lower, upper, 9)
            inner = extreme(*self.evaluate(finer[1:-1], draws[moving]), self.tail)
            outer = states[:, at : at + 2][..., moving]
            joined = np.concatenate([outer[:, :1], inner, outer[:, 1:]], axis=1)
            fixed = settled + left[:, at][:, ~moving].sum(axis=-1)
            ends += self._refine(finer, joined, draws[moving], fixed, level)
        return ends

    def _kept(self, counts: Index, level: float) -> Mask:
        return ~rejects(self.shares(counts), level)


def _merged(x: Array, states: Mask, more: Array, more_states: Mask) -> tuple[Array, Mask]:
    points, order = np.unique(np.concatenate([x, more]), return_index=True)
    return points, np.concatenate([states, more_states], axis=1)[:, order]
