"""The table of draws, terms by draws, from which a method tests a family of terms.

A method supplies each term's own test and its row of the table. Joint tests, bands and the test of
earlier trends follow from those. Column j is the same draw in every row.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, total
from didfew.engine.term_keys import TermKey
from didfew.engine.terms import Family, Term
from didfew.errors import NotApplicableError
from didfew.inversion.band import Banded, Largest
from didfew.inversion.base import Pieces, Tail
from didfew.inversion.counting import Counted, Tally
from didfew.methods.base import Inference, Note
from didfew.wording import listing

Band = tuple[float, float]

WHO_TESTS_SUMS = "conley_taber and synthetic_did are among the methods that offer one."


class Row(NamedTuple):
    """One term's draws, standardised so that terms can be compared."""

    estimate: float
    spread: float  # the error of the estimate that counts as one
    deviations: Array  # (draws,) in spreads
    # If the term rests on one treated group: how many draws that group counts for, which is as
    # many as each group that stands in for it.
    weight: float | None = None
    boundless: float = math.inf  # the deviation from which a draw stands for infinity

    @classmethod
    def of(cls, test: Counted, null: float) -> "Row":
        """A test's draws at `null`, over their root mean square.

        A term with few treated groups has wider draws than others, and would otherwise decide
        every maximum. A draw with no finite statistic counts as extreme.
        """
        draws = test.distribution(null)
        finite = draws[np.isfinite(draws)]
        size = float(np.sqrt(total(finite, finite) / max(len(finite), 1))) or 1.0
        deviations = np.where(np.isfinite(draws), draws / size, np.inf)
        return cls(test.estimate, size * test.scale / test.unit, deviations)

    def against_the_rest(self, groups: int, floor: float = 1e-12) -> "Row":
        """Deviations z, standardised among n `groups`, as t statistics against the other groups.

        That is z sqrt((n - 2) / (n - 1 - z^2)). Without it a draw is judged by a spread that it
        helped to estimate, and can never be as extreme as the treated group, which did not. The
        `floor` keeps a draw finite when it holds all of the spread; stored draws depend on each
        method's. A bound that rests on such a draw is reported as infinite.
        """
        left = groups - 1 - self.deviations**2
        deviations = self.deviations * np.sqrt((groups - 2) / np.maximum(left, floor))
        boundless = np.abs(deviations).min(initial=np.inf, where=left <= floor)
        return self._replace(deviations=deviations, boundless=float(boundless) or math.inf)


def largest(rows: Sequence[Row], tally: Tally) -> Largest:
    """The test on each draw's largest deviation. A row with a `weight` sets the tally's +1."""
    estimates, spreads, deviations, weights, boundless = zip(*rows, strict=True)
    if lone := [weight for weight in weights if weight is not None]:
        tally = Tally.counting(max(lone), tally.enumerated)
    test = Largest(np.array(estimates), np.array(spreads), np.array(deviations), tally)
    test.boundless = min(boundless)
    return test


class TermDraws(ABC):
    """A method's tests of some terms, by their position. Any may raise NotApplicableError."""

    tests_stated_effects = False  # that needs joint draws which no treated group's effect moves

    def __init__(self, keys: Sequence[TermKey]) -> None:
        self.keys = keys
        self._own: dict[int, Inference] = {}
        self._joint: dict[tuple[int, ...], Inference] = {}

    @abstractmethod
    def test_one(self, at: int) -> Inference:
        """A term's own test. Its estimate is the method's own, if it has one."""

    @abstractmethod
    def test_together(self, members: Sequence[int]) -> Inference:
        """The test that these terms all equal the null: as a rule, `largest` of their rows."""

    def pointwise(self, at: int) -> Inference:
        if at not in self._own:
            self._own[at] = self.test_one(at)
        return self._own[at]

    def joint(self, members: Sequence[int]) -> Inference:
        if (key := tuple(members)) not in self._joint:
            self._joint[key] = self.test_together(members)
        return self._joint[key]

    def stated(self, members: Sequence[int], values: Array) -> Inference:
        """The test that each term equals its own value. Ask for its p-value at zero."""
        if not self.tests_stated_effects:
            raise NotApplicableError(f"It has no test of stated effects. {WHO_TESTS_SUMS}")
        inference = self.joint(members)
        assert isinstance(inference.test, Largest)
        return inference._replace(test=inference.test.less(values))

    def terms_of(self, family: Family) -> Sequence[Term]:
        """The terms as this method estimates them, if it weights cells otherwise than `family`."""
        return family.terms

    def are_leads(self, members: Sequence[int]) -> bool:
        """Whether the terms all come before the start, where the null is always zero."""
        return all((self.keys[at].event_time or 0) < 0 for at in members)

    def bands(self, level: float) -> dict[int, Band]:
        """Bounds that hold together for the event times, or the groups, that can be tested."""
        members = self.banded([at for at, key in enumerate(self.keys) if key.member is not None])
        try:
            test = self.joint(members).test if members else None
        except NotApplicableError:
            test = None
        if not isinstance(test, Banded):
            return {}
        lower, upper = test.band(level)
        limits = zip(members, lower.tolist(), upper.tolist(), strict=True)
        return {at: (low, high) for at, low, high in limits if not math.isnan(low)}

    def banded(self, members: Sequence[int]) -> Sequence[int]:
        """Those of them that get a band. A regression tests all groups together, or none."""
        return self.testable(members) if self.keys[0].kind == "event_time" else members

    def pre_trend(self, base: int) -> Inference:
        """The test that the event times up to `base` are all zero. Ask for its p-value at zero."""
        times = [key.event_time for key in self.keys]
        leads = [at for at, time in enumerate(times) if time is not None and time <= base]
        if not leads:
            raise NotApplicableError("It needs a period before the base, inside the window.")
        members = self.testable(leads)
        if not members:
            self.pointwise(leads[0])  # raises the reason
        inference = self.joint(members)
        if others := [str(self.keys[at]) for at in leads if at not in members]:
            note = Note(f"Left out, having no test of their own: {listing(others)}.")
            return inference._replace(notes=[*inference.notes, note])
        return inference

    def testable(self, positions: Sequence[int]) -> list[int]:
        found = []
        for at in positions:
            try:
                self.pointwise(at)
            except NotApplicableError:
                continue
            found.append(at)
        return found


def enclosing(band: Band, pieces: Pieces | None, tail: Tail) -> Band:
    """The band as reported. It is symmetric, so it could claim more than the term's own set."""
    if not pieces or tail in ("upper", "lower"):
        return band
    return min(band[0], pieces[0][0]), max(band[1], pieces[-1][1])
