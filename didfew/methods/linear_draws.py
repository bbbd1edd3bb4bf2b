"""What the clustered, bootstrap and randomization tests of a family's terms share.

Each reads the family's `LinearTerms`. Their oracles are in tests/oracles/term_tests.py.
"""

from collections.abc import Sequence

from didfew import limits
from didfew.engine.arrays import Array, total
from didfew.engine.linear import DrawCost
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.methods.base import Request
from didfew.methods.term_draws import TermDraws
from didfew.wording import counted

_NUMBERS_OF_A_DRAW = 10  # kept for each term: its polynomials, and where they cross the observed
_MOST_OPERATIONS = 5e9  # about a minute on one core
_CHEAPER = "a method without draws needs far less."


class LinearDraws(TermDraws):
    def __init__(self, request: Request, family: Family) -> None:
        super().__init__(family.keys)
        assert family.linear is not None
        self.request, self.terms, self.linear = request, family.terms, family.linear

    def small_sample_factor(self, correction: str = "cv1") -> float:
        factor = self.linear.size.correction(len(self.linear.pool), correction)
        if factor is None:
            raise NotApplicableError(
                "These effects leave no degrees of freedom for a standard error: it needs more "
                "groups."
            )
        return factor

    def standard_error(self, scores: Array, factor: float) -> float:
        if len(self.linear.pool) < 3:
            raise NotApplicableError(
                "Two groups leave no variance among groups to estimate: it needs a third group."
            )
        return self.request.fit.checked(factor * total(scores, scores))

    def refuse_lone_groups(self, members: Sequence[int]) -> None:
        """A joint test cannot rest on standard errors that all miss the treated group's error."""
        if all(self.terms[at].treated_count == 1 for at in members):
            raise NotApplicableError(
                "Each of these terms rests on one treated group, whose own error no clustered "
                "variance can see."
            )


def require_memory(terms: int, held: float) -> None:
    if held > limits.TABLE_ENTRIES:
        raise NotApplicableError(
            f"On a panel of this size its draws of {counted(terms, 'term')} would not fit in "
            f"memory. Use fewer groups or coarser periods; {_CHEAPER}"
        )


def require_room(terms: int, draws: int, cost: DrawCost) -> None:
    """Refuse, before any is made, draws that would not fit in memory or would take too long."""
    require_memory(terms, cost.held)
    in_memory = limits.TABLE_ENTRIES // (_NUMBERS_OF_A_DRAW * terms)
    most = int(min(in_memory, _MOST_OPERATIONS // cost.operations))
    if draws > most:
        raise NotApplicableError(
            f"With {counted(terms, 'term')} on a panel of this size it has room for at most "
            f"{most:,} `draws`. Take fewer; {_CHEAPER}"
        )
