"""`wild_cluster` for event times, `att` and the mean of the effects by group."""

from collections.abc import Sequence

import numpy as np

from didfew.engine.arrays import Array, blocks
from didfew.engine.linear import PRODUCT_SPEED, DrawCost, Scores
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.inversion.band import Largest
from didfew.inversion.base import Tail, rejects
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines, TStatistics, Variances
from didfew.inversion.exact import Exact, t_test
from didfew.methods.base import Inference, Request
from didfew.methods.classical.multipliers import Multipliers, WildClusterOptions
from didfew.methods.linear_draws import LinearDraws, require_memory, require_room
from didfew.methods.term_draws import Row

_TIED_DECIMALS = 9  # a draw and its mirror image have the same |t| to this many


class WildTerms(LinearDraws):
    """Multiply each group's residuals, and compute each term's clustered t statistic again.

    Where the terms are a regression's coefficients, this is that regression's bootstrap.
    """

    def __init__(self, request: Request, family: Family, options: WildClusterOptions) -> None:
        if options.residuals == "jackknife" and not options.impose_null:
            raise NotApplicableError(
                "For this term `residuals: jackknife` needs `impose_null: true`."
            )
        super().__init__(request, family)
        self._options, self._factor = options, self.small_sample_factor()
        self._multipliers = Multipliers(
            options.multiplier, len(self.linear.pool), request.draws, request.stream()
        )
        self._tally = Tally.usual(self._multipliers.enumerated)
        self._tests: dict[tuple[int, Tail], Exact] = {}
        self._draws = self._drawn()
        self._notes = []
        if options.residuals == "jackknife" or not options.impose_null:
            remedy = "plain residuals with `impose_null: true`"
            self._notes = self._multipliers.coarseness(request.tail, remedy)

    def test_one(self, at: int) -> Inference:
        return Inference(self._test(at, self.request.tail), self._notes)

    def test_together(self, members: Sequence[int]) -> Inference:
        self.refuse_lone_groups(members)
        tests = [self._test(at, "symmetric") for at in members]
        nulls = [0.0 if self.are_leads(members) else test.estimate for test in tests]
        return Inference(_SmallestP(tests, nulls, self._tally), self._notes)

    def _test(self, at: int, tail: Tail) -> Exact:
        if (at, tail) not in self._tests:
            scores, estimate = self.linear.scores(at), self.terms[at].estimate
            error = self.standard_error(scores, self._factor)
            self._tests[at, tail] = t_test(estimate, error, tail, self._draws[at], self._tally)
        return self._tests[at, tail]

    def _drawn(self) -> dict[int, TStatistics]:
        linear, options, size = self.linear, self._options, self._multipliers.size
        terms = [at for at, term in enumerate(self.terms) if term.key.kind != "group"]
        left_out, forms, fitted = options.residuals == "jackknife", {}, 0
        for at in terms:
            forms[at] = [
                one.of_groups(linear.pool) for one in linear.multiplied(at, left_out=left_out)
            ]
            fitted += sum(one.parts.size + one.loadings.size for one in forms[at])
            require_memory(len(terms), fitted)
        operations = len(terms) * len(linear.pool) + fitted / PRODUCT_SPEED
        require_room(len(terms), size, DrawCost(operations, fitted))

        draws, common_value = {at: TStatistics.empty(size) for at in terms}, np.zeros(size)
        for part in blocks(size, 2 * len(linear.pool), least=64):
            multipliers = self._multipliers.take(part)
            same = (multipliers == multipliers[:, :1]).all(axis=1)
            common_value[part] = multipliers[:, 0] * same
            for at, (level, slope) in forms.items():
                draws[at].put(part, *self._statistics(multipliers, level, slope))
        if options.impose_null and not left_out:
            for at in terms:
                self._tie(draws[at], common_value, linear.scores(at))
        return draws

    def _statistics(self, by: Array, level: Scores, slope: Scores) -> tuple[Lines, Variances]:
        estimates, scores = by @ level.own, level.multiplied(by)
        if not self._options.impose_null:
            variances = Variances.of_scores(scores, np.zeros_like(scores), self._factor)
            return Lines.constant(estimates), variances
        variances = Variances.of_scores(scores, slope.multiplied(by), self._factor)
        return Lines(estimates, by @ slope.own), variances

    def _tie(self, draws: TStatistics, common_value: Array, scores: Array) -> None:
        """One multiplier for all groups gives the data back, and so the observed statistic."""
        same = np.flatnonzero(common_value)
        zero, variance = np.zeros(len(same)), self._factor * float(scores @ scores)
        draws.put(
            same, Lines(zero, np.sign(common_value[same])), Variances(zero + variance, zero, zero)
        )


class _SmallestP(Largest):
    """The largest standardised t statistic, with bands made of the terms' own sets.

    Draws around the estimates understate the error of a term with few treated groups, which its
    own test, with the null imposed, does not. So they only settle how strict each of those tests
    must be for all to hold together.
    """

    def __init__(self, tests: Sequence[Exact], nulls: Sequence[float], tally: Tally) -> None:
        estimates, spreads, deviations, *_ = zip(*map(Row.of, tests, nulls), strict=True)
        super().__init__(np.array(estimates), np.array(spreads), np.array(deviations), tally)
        self._tests, self._nulls = tests, nulls

    def band(self, level: float) -> tuple[Array, Array]:
        strict = 1 - self._pointwise_alpha(level)
        sets = [test.confidence_set(strict) for test in self._tests]
        hulls = [(pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan) for pieces in sets]
        lower, upper = np.transpose(hulls)
        return lower, upper

    def _pointwise_alpha(self, level: float) -> float:
        """The largest p-value that at most 1 - level of the draws reach in any term."""
        fewest = np.full(self.size, self.size)
        for test, null in zip(self._tests, self._nulls, strict=True):
            sizes = np.round(np.abs(test.distribution(null)), _TIED_DECIMALS)
            fewest = np.minimum(fewest, self.size - np.searchsorted(np.sort(sizes), sizes))
        counts, draws = np.unique(fewest, return_counts=True)
        allowed = counts[rejects(np.cumsum(draws) / self.size, level)]
        return float(self.shares(allowed[None, -1:])[0]) if len(allowed) else 0.0
