"""Exact test inversion: the whole confidence set, with no grid and no search.

A draw is extreme on a union of closed intervals of the null, whose ends are among its crossings
with the observed statistic. Sorting all draws' starts, and all their ends, gives the count of
extreme draws, and so the p-value, everywhere.
"""

from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.tolerances import COLLINEAR, TIE
from didfew.errors import NotApplicableError
from didfew.inversion.base import Pieces, Tail
from didfew.inversion.counting import Counted, Tally, extreme
from didfew.inversion.curves import Curves, Ratios
from didfew.inversion.draws import Lines, TStatistics


class Exact(Counted):
    """The test that ranks the observed statistic among `curves`."""

    def __init__(
        self, estimate: float, scale: float, tail: Tail, curves: Curves, tally: Tally, unit: float
    ) -> None:
        super().__init__(estimate, scale, tail, len(curves), tally, unit)
        self.curves = curves

    def evaluate(self, x: Array, part: slice | Index) -> tuple[Array, Array]:
        return self.curves.values(x[:, None], part), self.curves.observed(x[:, None])

    def certain(self) -> Index:
        tied = self.curves.tied(1)
        if self.tail == "symmetric":
            tied = tied | self.curves.tied(-1)
        return np.full(self.sides, np.count_nonzero(tied))

    def confidence_set(self, level: float) -> Pieces:
        sides = [
            _covered(starts, ends, fewest)
            for (starts, ends), fewest in zip(self._intervals, self.fewest_kept(level), strict=True)
        ]
        lower, upper = sides[0]
        if len(sides) == 2:
            starts, ends = (np.sort(np.concatenate(each)) for each in zip(*sides, strict=True))
            lower, upper = _covered(starts, ends, 2)
        far = self.boundless * (1 - COLLINEAR)  # ties move an end by less
        lower, upper = np.where(lower > -far, lower, -np.inf), np.where(upper < far, upper, np.inf)
        return self._restore(list(zip(lower.tolist(), upper.tolist(), strict=True)))

    def curve(self, pieces: Pieces) -> tuple[Array, Array]:
        nulls = self._window(pieces)
        x = self._standardise(nulls)
        slack = TIE * np.abs(x)
        counts = [
            np.searchsorted(starts, x + slack, "right") - np.searchsorted(ends, x - slack, "left")
            for starts, ends in self._intervals
        ]
        return nulls, self.shares(np.array(counts))

    def _spread(self) -> float:
        ends = np.concatenate([ends for side in self._intervals for ends in side])
        ends = np.abs(ends[np.isfinite(ends)])
        return self.scale * ((1.5 * float(np.median(ends)) if len(ends) else 0.0) or 1.0)

    @cached_property
    def _intervals(self) -> list[tuple[Array, Array]]:
        """For each side, the sorted starts and ends of the intervals on which draws are extreme."""
        starts: list[list[Array]] = [[] for _ in range(self.sides)]
        ends: list[list[Array]] = [[] for _ in range(self.sides)]
        for part in blocks(self.size, 16):
            roots = _sort_columns(self.curves.crossings(part))
            # A draw's state is constant between crossings, so one probe settles each stretch.
            probes = np.empty((len(roots) + 1, roots.shape[1]))
            probes[0] = roots[0] - 1 - np.abs(roots[0])
            probes[1:-1] = (roots[:-1] + roots[1:]) / 2
            probes[-1] = roots[-1] + 1 + np.abs(roots[-1])
            values = self.curves.values(probes, part)
            for side, state in enumerate(extreme(values, self.curves.observed(probes), self.tail)):
                starts[side] += [np.full(state[0].sum(), -np.inf), roots[state[1:] > state[:-1]]]
                ends[side] += [np.full(state[-1].sum(), np.inf), roots[state[1:] < state[:-1]]]
        return [(_sorted(begun), _sorted(over)) for begun, over in zip(starts, ends, strict=True)]


def coefficient_test(
    estimate: float, scale: float, tail: Tail, draws: Lines, tally: Tally
) -> Exact:
    """Compare estimate - null with the draws' estimates.

    `scale` is the order of the estimate's error, against which rounding is judged.
    """
    curves = Ratios.clean(draws, None, scale)
    require_variation(curves.estimates.level)
    return Exact(estimate, scale, tail, curves, tally, unit=scale)


def require_variation(standardised: Array) -> None:
    """Refuse draws that are nothing but rounding error."""
    if not (np.abs(standardised) >= TIE).any():
        raise NotApplicableError(
            "The draws have zero variance up to rounding, so there is no test: it needs more "
            "groups, or an outcome that varies more among them."
        )


def t_test(estimate: float, error: float, tail: Tail, draws: TStatistics, tally: Tally) -> Exact:
    """Compare (estimate - null) / error with the draws' t statistics."""
    curves = Ratios.clean(draws.estimates, draws.variances, error)
    test = Exact(estimate, error, tail, curves, tally, unit=1.0)
    test.std_error = error
    return test


def _covered(starts: Array, ends: Array, times: int) -> tuple[Array, Array]:
    """Where at least `times` intervals overlap, from their sorted starts and sorted ends.

    That is wherever i + `times` have begun and at most i are over, for some i. Crossings that tie
    count as one point.
    """
    if times == 0:
        return np.array([-np.inf]), np.array([np.inf])
    lower = starts[times - 1 :]
    upper = ends[: len(lower)]
    real = _reaches(upper, lower)
    lower, upper = lower[real], upper[real]
    gaps = np.flatnonzero(~_reaches(upper[:-1], lower[1:]))
    lower, upper = np.r_[lower[:1], lower[gaps + 1]], np.r_[upper[gaps], upper[-1:]]
    return np.minimum(lower, upper), np.maximum(lower, upper)


def _reaches(end: Array, start: Array) -> Mask:
    """Whether each end lies at or beyond a start, up to a tie."""
    return np.asarray(end + TIE * np.abs(end) >= start)


def _sorted(parts: list[Array]) -> Array:
    """The parts joined and sorted. The list is emptied, to spare memory."""
    joined = np.concatenate(parts)
    parts.clear()
    joined.sort()
    return joined


def _sort_columns(rows: Array) -> Array:
    """np.sort along a first axis of two or four, which is far quicker by direct exchanges."""
    pairs = [(0, 1)] if len(rows) == 2 else [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)]
    for low, high in pairs:
        rows[low], rows[high] = np.minimum(rows[low], rows[high]), np.maximum(rows[low], rows[high])
    return rows
