"""What the tests of a family's terms share."""

from collections.abc import Sequence

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, total
from didfew.engine.linear import DrawCost, LinearTerms
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.inversion.exact import Exact
from didfew.methods.base import Request
from didfew.wording import counted

_NUMBERS_OF_A_DRAW = 10  # kept for each term: its polynomials, and where they cross the observed
_MOST_OPERATIONS = 5e9  # about a minute on one core
_CHEAPER = "cluster and jackknife need far less."


def linear_terms(family: Family) -> LinearTerms:
    assert family.linear is not None
    return family.linear


def small_sample_factor(linear: LinearTerms, correction: str = "cv1") -> float:
    """G (N - 1) / ((G - 1)(N - K)), with K counted as `cluster`'s `correction` says."""
    if correction == "none":
        return 1.0
    size, groups = linear.size, len(linear.pool)
    df = size.observations - (size.unnested if correction == "nested" else size.parameters)
    if df < 1:
        raise NotApplicableError(
            "These effects leave no degrees of freedom for a standard error: it needs more groups."
        )
    return groups / (groups - 1) * (size.observations - 1) / df


def standard_error(request: Request, family: Family, scores: Array, factor: float) -> float:
    if len(linear_terms(family).pool) < 3:
        raise NotApplicableError(
            "Two groups leave no variance among groups to estimate: it needs a third group."
        )
    return request.fit.checked(factor * total(scores, scores))


def refuse_lone_groups(family: Family, members: Sequence[int]) -> None:
    """A joint test cannot rest on standard errors that all miss the treated group's own error."""
    if all(family.terms[at].treated_count == 1 for at in members):
        raise NotApplicableError(
            "Each of these terms rests on one treated group, whose own error no clustered "
            "variance can see. ri_beta ranks them among placebos."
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


def standardised(test: Exact, null: float) -> tuple[Array, float]:
    """The draws at `null` over their root mean square, and the estimate that is one such unit.

    A term with few treated groups has wider draws than others, and would otherwise decide every
    maximum. A draw with no finite statistic counts as extreme.
    """
    draws = test.distribution(null)
    finite = draws[np.isfinite(draws)]
    size = float(np.sqrt(total(finite, finite) / max(len(finite), 1))) or 1.0
    return np.where(np.isfinite(draws), draws / size, np.inf), size * test.scale / test.unit


def joint_nulls(family: Family, members: Sequence[int]) -> list[float] | None:
    """Zeros if the terms all come before the start, as those of the pre-trend test do."""
    times = [family.terms[at].key.event_time for at in members]
    return [0.0] * len(times) if all(time is not None and time < 0 for time in times) else None
