"""Draws from untreated donors alone, made to allow for how few donors there are.

No null fixes the treated groups' errors in all terms of a family, so those groups cannot be
donors. Left as they are, such draws reject too often: they are judged by a spread that they
helped to estimate, and they can never be as extreme as the treated group itself.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, ratio
from didfew.engine.stream import Stream
from didfew.engine.terms import Family
from didfew.inversion.band import Largest
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test, require_variation
from didfew.methods.base import Inference, Note, Request

_LEAST_LEFT = 1e-12  # keeps a draw finite when its donors hold all of the spread
_MEASURABLE = 1e4  # in spreads: only such draws lie farther out
_NO_BOUND = Note(
    "There are too few untreated groups to bound the set: read its distant end as infinite. Lower "
    "`level`, or use ri_beta.",
    warning=True,
)


class FamilyDraws(NamedTuple):
    """Joint draws of the error in each of a family's terms."""

    errors: Array  # (terms, draws)
    spreads: Array  # (terms,) standard deviation of each estimate
    donors: int
    enumerated: bool
    alone: Mapping[int, tuple[Array, Tally]]  # draws for each term that has one treated group

    def studentised(self, terms: Sequence[int]) -> Array:
        """Draws in spreads, as if each draw's donors had been left out of the spread.

        z sqrt((n - 2) / (n - 1 - z^2)) turns a deviation z, standardised among n donors, into
        the t statistic of the donors drawn against the rest.
        """
        errors = self.errors[list(terms)]
        z = ratio(errors, np.sqrt(np.mean(errors**2, axis=1, keepdims=True)))
        left = np.maximum(self.donors - 1 - z**2, _LEAST_LEFT)
        return np.asarray(z * np.sqrt((self.donors - 2) / left))

    def pointwise(self, term: int) -> tuple[Array, Tally]:
        """The draws for one term's own test."""
        if term in self.alone:
            return self.alone[term]
        return self.studentised([term])[0] * self.spreads[term], Tally(self.enumerated)

    def joint_tally(self, terms: Sequence[int]) -> Tally:
        """Where a term rests on one treated group, the +1 weighs as much as one donor."""
        if not self.alone.keys() & set(terms):
            return Tally(self.enumerated)
        return one_donor(self.errors.shape[1], self.donors, self.enumerated)


def one_donor(draws: int, donors: int, enumerated: bool) -> Tally:
    """The tally in which the treated group counts as one more among `donors`."""
    weight = draws / donors
    return Tally(enumerated, (weight, weight), weight)


def needs_spares(common: int, fewest: int, donors: int) -> bool:
    """Whether keeping only the donors that can serve in every term would lose most of them.

    `common` can serve in every term, and at least `fewest` in each.
    """
    return 2 * common < donors and common < fewest


def with_spares(picks: Index, valid: Mask, stream: Stream) -> Index:
    """`picks` (rows, draws), with a new draw in place of each that is not `valid` (rows, n)."""
    picks = picks.copy()
    for row, allowed in zip(picks, valid, strict=True):
        lacking, spares = np.flatnonzero(~allowed[row]), np.flatnonzero(allowed)
        row[lacking] = spares[stream.integers(len(lacking), np.array([len(spares)]))[:, 0]]
    return picks


def spares_note(common: int, donors: int) -> Note:
    return Note(
        f"Only {common} of {donors} untreated groups have the periods of every term. In a term "
        "whose periods a group lacks, another is drawn in its place."
    )


class DonorTests(NamedTuple):
    """The tests of a family's terms, all from the same draws."""

    request: Request
    family: Family
    draws: FamilyDraws
    notes: list[Note]

    def pointwise(self, at: int) -> Inference:
        scale, estimate = self.request.fit.scale, self.family.terms[at].estimate
        require_variation(self.draws.errors[at] / scale)
        errors, tally = self.draws.pointwise(at)
        test = coefficient_test(estimate, scale, self.request.tail, Lines.constant(errors), tally)
        reach = _MEASURABLE * float(self.draws.spreads[at])
        if np.abs(errors).max() < reach:
            return Inference(test, self.notes)

        def beyond_reach(level: float) -> list[Note]:
            gaps = np.abs(np.array(test.confidence_set(level)) - estimate)
            return [_NO_BOUND] if (np.isfinite(gaps) & (gaps > reach)).any() else []

        return Inference(test, self.notes, level_notes=beyond_reach)

    def joint(self, members: Sequence[int]) -> Inference:
        draws, chosen = self.draws, list(members)
        for row in draws.errors[chosen]:
            require_variation(row / self.request.fit.scale)
        estimates = np.array([self.family.terms[at].estimate for at in chosen])
        tally = draws.joint_tally(chosen)
        test = Largest(estimates, draws.spreads[chosen], draws.studentised(chosen), tally)
        return Inference(test, self.notes)
