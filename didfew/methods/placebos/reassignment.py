"""The draws of randomization inference, and its tests of event times and effects by group."""

from collections.abc import Sequence

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio
from didfew.engine.assignments import Picks
from didfew.engine.linear import Reassigned
from didfew.engine.terms import Family
from didfew.engine.tolerances import RANK
from didfew.errors import NotApplicableError
from didfew.inversion.band import Largest
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines, TStatistics, Variances
from didfew.inversion.exact import Exact, coefficient_test, require_variation, t_test
from didfew.inversion.search import Search
from didfew.methods.base import Inference, Note, Request, dropped_draws
from didfew.methods.linear_draws import LinearDraws, require_room
from didfew.methods.term_draws import Row, largest

_SCANNED = 9  # null values within four standard deviations
_NO_T = Note("A single group's effect has no t statistic here, so the coefficients are ranked.")


class Reassignments:
    """One term's placebo estimates, and perhaps their variances, filled in block by block."""

    def __init__(self, size: int, studentised: bool) -> None:
        self.lines = Lines.empty(size)
        self.variances = Variances(*np.empty((3, size))) if studentised else None
        self.identified: Mask = np.empty(size, dtype=bool)

    def put(self, part: slice, found: Reassigned, factor: Array | float) -> None:
        """`factor` turns a sum of squared scores into a variance."""
        self.identified[part] = found.identified
        lines = Lines(*found.estimates)
        if self.variances is None or found.scores is None:
            self.lines.put(part, lines)
        else:
            variances = Variances.of_scores(found.scores[0], found.scores[1], factor)
            TStatistics(self.lines, self.variances).put(part, lines, variances)

    def tie(self, actual: Mask, error: float) -> None:
        """The `actual` assignment is the observed statistic, whatever rounding says."""
        self.lines.level[actual], self.lines.slope[actual] = 0.0, 1.0
        if self.variances is not None:
            self.variances.constant[actual] = error**2
            self.variances.cross[actual] = self.variances.square[actual] = 0.0

    def usable(self) -> slice | Mask:
        """The draws that identify the term."""
        if not self.identified.any():
            raise NotApplicableError(
                "It needs groups that are observed around the treated groups' starts."
            )
        return slice(None) if self.identified.all() else self.identified

    def test(self, estimate: float, error: float, tail: Tail, tally: Tally) -> Exact:
        """`error` is the standard error of a t statistic, or else the order of the estimate's."""
        if self.variances is None:
            return coefficient_test(estimate, error, tail, self.lines.take(self.usable()), tally)
        draws = TStatistics(self.lines, self.variances).take(self.usable())
        return t_test(estimate, error, tail, draws, tally)

    @property
    def notes(self) -> list[Note]:
        return dropped_draws(int((~self.identified).sum()), len(self.identified))


class ReassignedTerms(LinearDraws):
    """Give the treated groups' timing to other groups, and compute each term again."""

    def __init__(
        self, request: Request, family: Family, picks: Picks, classes: Index, *, studentise: bool
    ) -> None:
        """A treatment stays among the groups of its class in `classes` (G,)."""
        super().__init__(request, family)
        linear, size = self.linear, len(picks.chosen)
        self._factor = self.small_sample_factor() if studentise else 1.0
        require_room(len(self.keys), size, linear.draw_cost())
        self._tally, self._studentise = Tally.usual(picks.enumerated), studentise
        self._one_regression = family.timing is None  # in which each group has its own effect
        self._classes = classes[family.treated], classes[linear.pool]
        kinds = np.full(len(classes), -1)
        kinds[family.treated] = linear.kinds
        self._actual: Mask = np.asarray((kinds[picks.chosen] == linear.kinds).all(axis=1))
        self._draws = [Reassignments(size, studentise and key.kind != "group") for key in self.keys]
        for at, part, found in linear.reassigned(picks.chosen, studentise=studentise):
            self._draws[at].put(part, found, self._factor)

    def test_one(self, at: int) -> Inference:
        return Inference(self._test(at), self._draws[at].notes)

    def test_together(self, members: Sequence[int]) -> Inference:
        if self._one_regression:
            return self._common_effect(members)
        rows = [self._row(at, at_zero=self.are_leads(members)) for at in members]
        tally = self._tally if self.are_leads(members) else Tally(self._tally.enumerated)
        return Inference(largest(rows, tally))

    def _test(self, at: int) -> Exact:
        draws, error = self._draws[at], self.request.fit.scale
        draws.usable()
        if draws.variances is not None:
            error = self.standard_error(self.linear.scores(at, slopes=False), self._factor)
        # The actual assignment may hold groups of one timing in another order, so their own
        # effects are left as they are.
        if self.keys[at].kind != "group" or not self._one_regression:
            draws.tie(self._actual, error)
        return draws.test(self.terms[at].estimate, error, self.request.tail, self._tally)

    def _row(self, at: int, *, at_zero: bool) -> Row:
        """A placebo set may lack an event time that the treated groups have. It then takes that
        event time's value from another draw.

        Around the estimate, the treated groups' own errors are missing from the draws. Each draw
        is then judged against the other groups that can stand in for the term's treated ones.
        """
        term, has = self.terms[at], self._draws[at].identified
        row = Row.of(self._test(at), 0.0 if at_zero else term.estimate)
        deviations = np.empty(len(has))
        deviations[has] = row.deviations
        deviations[~has] = np.resize(row.deviations, len(has) - len(row.deviations))
        if at_zero:
            return row._replace(deviations=deviations)
        own, pool = self._classes
        groups = max(int(np.isin(pool, own[term.shares > 0]).sum()), 3)
        weight = len(has) / (groups - 1) if term.treated_count == 1 else None
        return row._replace(deviations=deviations, weight=weight).against_the_rest(groups, RANK)

    def _common_effect(self, members: Sequence[int]) -> Inference:
        first = self._draws[members[0]]
        lines = [self._draws[at].lines.take(first.usable()) for at in members]
        test = CommonEffect(
            np.array([self.terms[at].estimate for at in members]),
            Lines(*np.array(lines).swapaxes(0, 1)),
            self.linear.kinds[list(members)],
            self.request.fit.scale,
            self._tally,
            tied=int(self._actual.sum()),
        )
        return Inference(test, [*first.notes, _NO_T] if self._studentise else first.notes)


class CommonEffect(Search):
    """The test that every treated group has the same effect, the null value.

    It ranks the largest effect less the null, each over the spread of its timing's placebos.
    That spread changes with the null, so the set of common values is found by search.
    """

    def __init__(
        self, estimates: Array, draws: Lines, kinds: Index, scale: float, tally: Tally, tied: int
    ) -> None:
        """`draws` (groups, draws) are lines in each group's own estimate - null."""
        self._gaps = estimates - estimates.mean()
        self._level = draws.level + draws.slope * self._gaps[:, None]
        self._slope = draws.slope
        require_variation(self._level / scale)
        level, slope, size = self._level, self._slope, draws.level.shape[1]
        own = dot(level, level), 2 * dot(level, slope), dot(slope, slope)
        # Groups with the same timing are interchangeable, so they share their mean square.
        sums = np.array([np.bincount(kinds, each)[kinds] for each in own])
        self._squares = sums / (size * np.bincount(kinds)[kinds])
        centre, spread = float(estimates.mean()), float(self._spreads(np.zeros(1)).max())
        super().__init__(
            centre, spread, "symmetric", self._largest, size, tally, points=_SCANNED, tied=tied
        )

    def band(self, level: float) -> tuple[Array, Array]:
        """The widest of the bands at the mean effect and at the ends of the set of common values.

        A common effect is then inside every band whenever it is in that set. Where effects
        differ, their differences count as noise.
        """
        pieces, estimates = self.confidence_set(level), self.estimate + self._gaps
        nulls = [self.estimate, *(end for piece in pieces for end in piece)]
        if not np.isfinite(nulls).all():
            return estimates - np.inf, estimates + np.inf
        bands = []
        for shift in self.estimate - np.array([min(nulls), self.estimate, max(nulls)]):
            spreads = self._spreads(np.array([shift]))[0]
            deviations = ratio(self._level + shift * self._slope, spreads[:, None])
            bands.append(Largest(estimates, spreads, deviations, self.tally).band(level))
        lower, upper = np.swapaxes(bands, 0, 1)
        return lower.min(axis=0), upper.max(axis=0)

    def _spreads(self, shifts: Array) -> Array:
        """At values of the mean effect - null: (shifts, groups)."""
        squares: Array = shifts[:, None] ** np.arange(3) @ self._squares
        return np.sqrt(np.maximum(squares, 0.0))

    def _largest(self, shifts: Array, part: slice | Index) -> tuple[Array, Array]:
        scales = ratio(np.ones(1), self._spreads(shifts))
        level, slope = self._level[:, part], self._slope[:, part]
        largest = np.zeros((len(shifts), level.shape[1]))
        for some in blocks(level.shape[1], len(level), least=64):
            for row, (shift, scale) in enumerate(zip(shifts, scales, strict=True)):
                values = slope[:, some] * shift
                values += level[:, some]
                values *= scale[:, None]
                largest[row, some] = np.abs(values, out=values).max(axis=0)
        observed = np.abs((self._gaps + shifts[:, None]) * scales).max(axis=1, keepdims=True)
        return largest, observed
