"""`ri_beta` and `ri_t` for a family's terms. Oracle: tests/oracles/term_tests.py."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Mask
from didfew.engine.linear import Reassigned
from didfew.engine.terms import Family
from didfew.engine.tolerances import RANK
from didfew.errors import NotApplicableError
from didfew.inversion.band import Largest
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines, TStatistics, Variances
from didfew.inversion.exact import Exact, coefficient_test, t_test
from didfew.methods import caveats
from didfew.methods.base import Inference, Note, Request
from didfew.methods.placebos.randomization import RandomizationOptions, choose, draw_classes
from didfew.methods.term_tests import common
from didfew.methods.term_tests.common_effect import CommonEffect

_NO_T = Note("A single group's effect has no t statistic here, so the coefficients are ranked.")


def ri_beta(request: Request, family: Family, options: RandomizationOptions) -> "PlaceboTests":
    """Give the treated groups' timing to other groups, and compute each term again."""
    return PlaceboTests(request, family, options, studentise=False)


def ri_t(request: Request, family: Family, options: RandomizationOptions) -> "PlaceboTests":
    """The same, ranking each term's clustered t statistic."""
    return PlaceboTests(request, family, options, studentise=True)


class _Draws:
    """One term's placebos, filled in block by block."""

    def __init__(self, size: int, studentised: bool) -> None:
        self.lines = Lines.empty(size)
        self.variances = Variances(*np.empty((3, size))) if studentised else None
        self.identified: Mask = np.empty(size, dtype=bool)

    def put(self, part: slice, found: Reassigned, factor: float) -> None:
        self.identified[part] = found.identified
        lines = Lines(*found.estimates)
        if self.variances is None or found.scores is None:
            self.lines.put(part, lines)
        else:
            variances = Variances.of_scores(found.scores[0], found.scores[1], factor)
            TStatistics(self.lines, self.variances).put(part, lines, variances)


class PlaceboTests:
    """Every term's test, from the same assignments."""

    def __init__(
        self, request: Request, family: Family, options: RandomizationOptions, *, studentise: bool
    ) -> None:
        self._request, self._family, self._studentise = request, family, studentise
        self._linear = linear = common.linear_terms(family)
        self._factor = common.small_sample_factor(linear) if studentise else 1.0
        picks = choose(request, options, linear.pool, linear.kinds, in_regions=True)
        common.require_room(len(family.terms), len(picks.chosen), linear.draw_cost())
        self._chosen, self._tally = picks.chosen, Tally.usual(picks.enumerated)
        self._classes = draw_classes(request.fit, options, in_regions=True)
        self._common: dict[tuple[int, ...], Inference] = {}
        kinds = np.full(request.fit.design.groups, -1)
        kinds[family.treated] = linear.kinds
        self._actual: Mask = np.asarray((kinds[picks.chosen] == linear.kinds).all(axis=1))

    def pointwise(self, at: int) -> Inference:
        identified = self._draws[at].identified
        notes = caveats.dropped_draws(int((~identified).sum()), len(identified))
        return Inference(self._test(at), notes)

    def joint(self, members: Sequence[int]) -> Inference:
        """The treated groups have every term, so a draw that lacks one borrows another's."""
        if self._family.timing is None:
            # The bands and the joint test share one search.
            if (key := tuple(members)) not in self._common:
                self._common[key] = self._common_effect(members)
            return self._common[key]
        tests = [self._test(at) for at in members]
        estimates = [test.estimate for test in tests]
        zeros = common.joint_nulls(self._family, members)
        deviations: Array = np.empty((len(tests), len(self._chosen)))
        spreads = np.empty(len(tests))
        for row, (at, null) in enumerate(zip(members, zeros or estimates, strict=True)):
            own, spreads[row] = common.standardised(tests[row], null)
            has = self._draws[at].identified
            deviations[row, has] = own
            deviations[row, ~has] = np.resize(own, len(has) - len(own))
        tally = self._tally
        if zeros is None:
            deviations, tally = self._as_if_unseen(deviations, members)
        return Inference(Largest(np.array(estimates), spreads, deviations, tally))

    def _as_if_unseen(self, deviations: Array, members: Sequence[int]) -> tuple[Array, Tally]:
        """Allow for draws from which the treated groups' own errors were taken out.

        Among n groups that can stand in for a term's treated groups, a draw z becomes its t
        statistic against the others, z sqrt((n - 2) / (n - 1 - z^2)). Where a term rests on one
        treated group, that group counts as one more.
        """
        terms, own = [self._family.terms[at] for at in members], self._classes[self._family.treated]
        pool = self._classes[self._linear.pool]
        counts = np.array([max(np.isin(pool, own[term.shares > 0]).sum(), 3) for term in terms])
        others = counts[:, None] - 1
        left = np.maximum(others - np.minimum(deviations**2, others), RANK)
        lone = counts[[term.treated_count == 1 for term in terms]]
        added = deviations.shape[1] / float(lone.min() - 1) if len(lone) else 1.0
        tally = Tally(self._tally.enumerated, (added, added), added)
        return deviations * np.sqrt((others - 1) / left), tally

    def _common_effect(self, members: Sequence[int]) -> Inference:
        identified = self._usable(members[0])
        estimates = np.array([self._family.terms[at].estimate for at in members])
        lines = [self._draws[at].lines.take(identified) for at in members]
        test = CommonEffect(
            estimates,
            Lines(*np.array(lines).swapaxes(0, 1)),
            self._linear.kinds[list(members)],
            self._request.fit.scale,
            self._tally,
            tied=int(self._actual.sum()),
        )
        notes = caveats.dropped_draws(int((~identified).sum()), len(identified))
        return Inference(test, [*notes, _NO_T] if self._studentise else notes)

    def _test(self, at: int) -> Exact:
        request, estimate = self._request, self._family.terms[at].estimate
        lines, variances, some = self._draws[at].lines, self._draws[at].variances, self._usable(at)
        if variances is None:
            scale = request.fit.scale
            return coefficient_test(estimate, scale, request.tail, lines.take(some), self._tally)
        scores = self._linear.scores(at, slopes=False)
        error = common.standard_error(request, self._family, scores, self._factor)
        variances.constant[self._actual] = error**2
        variances.cross[self._actual] = variances.square[self._actual] = 0.0
        draws = TStatistics(lines, variances).take(some)
        return t_test(estimate, error, request.tail, draws, self._tally)

    def _usable(self, at: int) -> Mask:
        if not self._draws[at].identified.any():
            raise NotApplicableError(
                "It needs groups that are observed around the treated groups' starts."
            )
        return self._draws[at].identified

    @cached_property
    def _draws(self) -> list[_Draws]:
        size = len(self._chosen)
        draws = [
            _Draws(size, self._studentise and term.key.kind != "group")
            for term in self._family.terms
        ]
        for at, part, found in self._linear.reassigned(self._chosen, studentise=self._studentise):
            draws[at].put(part, found, self._factor)
        # The actual assignment is the observed statistic, whatever rounding says. It may hold
        # groups of the same timing in another order, so their own effects are left as they are.
        for each, term in zip(draws, self._family.terms, strict=True):
            if term.key.kind != "group":
                each.lines.level[self._actual], each.lines.slope[self._actual] = 0.0, 1.0
        return draws
