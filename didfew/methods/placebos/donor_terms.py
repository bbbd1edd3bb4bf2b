"""A family's draws from untreated donors alone, made to allow for how few donors there are.

No null fixes the treated groups' errors in all terms of a family, so those groups cannot be donors.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.stream import Stream
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test, require_variation
from didfew.methods.base import Inference, Note, Request
from didfew.methods.term_draws import Row, TermDraws, largest


class DonorTerms(TermDraws):
    """Joint draws of the error in each term, which do not depend on the null."""

    tests_stated_effects = True

    def __init__(
        self,
        request: Request,
        family: Family,
        errors: Array,
        spreads: Array,
        *,
        donors: int,
        enumerated: bool,
        alone: Mapping[int, tuple[Array, Tally]],
        notes: list[Note],
    ) -> None:
        """`errors` are (terms, draws), and `spreads` the estimates' standard deviations.

        A term that rests on one treated group has draws of its own in `alone`.
        """
        super().__init__(family.keys)
        self._request, self._terms, self._notes = request, family.terms, notes
        self._errors, self._spreads, self._alone = errors, spreads, alone
        self._donors, self._tally = donors, Tally(enumerated)

    def test_one(self, at: int) -> Inference:
        request, row = self._request, self._row(at)
        errors, tally = self._alone.get(at, (row.deviations * row.spread, self._tally))
        draws = Lines.constant(errors)
        test = coefficient_test(row.estimate, request.fit.scale, request.tail, draws, tally)
        if at not in self._alone:
            test.boundless = row.boundless * row.spread / test.scale
        return Inference(test, self._notes)

    def test_together(self, members: Sequence[int]) -> Inference:
        return Inference(largest([self._row(at) for at in members], self._tally), self._notes)

    def _row(self, at: int) -> Row:
        errors = self._errors[at]
        require_variation(errors / self._request.fit.scale)
        deviations = errors / np.sqrt(np.mean(errors**2))
        weight = len(errors) / self._donors if at in self._alone else None
        row = Row(self._terms[at].estimate, float(self._spreads[at]), deviations, weight)
        return row.against_the_rest(self._donors)


def require_donors(least: int, count: int) -> None:
    if count < least:
        raise NotApplicableError(
            f"It needs {least} untreated groups to learn from in every term, and has {count}."
        )


def needs_replacements(common: int, fewest: int, donors: int) -> bool:
    """Whether keeping only the donors that can serve in every term would lose most of them.

    `common` can serve in every term, and at least `fewest` in each.
    """
    return 2 * common < donors and common < fewest


def with_replacements(picks: Index, valid: Mask, stream: Stream) -> Index:
    """`picks` (rows, draws), with a new draw in place of each that is not `valid` (rows, n)."""
    picks = picks.copy()
    for row, allowed in zip(picks, valid, strict=True):
        lacking, others = np.flatnonzero(~allowed[row]), np.flatnonzero(allowed)
        row[lacking] = others[stream.integers(len(lacking), np.array([len(others)]))[:, 0]]
    return picks


def replacements_note(common: int, donors: int) -> Note:
    return Note(
        f"Only {common} of {donors} untreated groups have the periods of every term. In a term "
        "whose periods a group lacks, another is drawn in its place."
    )
