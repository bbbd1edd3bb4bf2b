"""What the clustered, bootstrap and randomization tests need to know of a family's terms.

A term's *score* for a group is the rate at which the estimate moves with that group's weight.
Under the null, a term's data are a level and a slope in estimate - null: arrays that begin with
an axis of two hold those.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.design import Design

PRODUCT_SPEED = 50  # operations of a matrix product that cost as much as one on whole arrays


class Fitted(NamedTuple):
    """J numbers, such as period effects, fitted from some groups, that enter their scores."""

    groups: Index | slice
    loadings: Array  # (J, groups) the weight of each number in each group's score
    parts: Array  # (J, groups) what each group adds to each number


class Scores(NamedTuple):
    """The scores when each group's errors are multiplied by v: v own - loadings' (parts v).

    The estimate is then the sum of v own.
    """

    own: Array  # (G,)
    loadings: Array  # (J, G)
    parts: Array  # (J, G)

    @classmethod
    def of(cls, own: Array, fitted: Iterable[Fitted]) -> "Scores":
        """J is kept at G or below, which bounds the cost of a draw."""
        groups = len(own)
        loadings, parts = np.zeros((2, 0, groups))
        for each in fitted:
            more = np.zeros((2, len(each.parts), groups))
            more[0][:, each.groups], more[1][:, each.groups] = each.loadings, each.parts
            loadings, parts = np.vstack([loadings, more[0]]), np.vstack([parts, more[1]])
            if len(parts) > 2 * groups:
                loadings, parts = np.eye(groups), loadings.T @ parts
        if len(parts) > groups:
            loadings, parts = np.eye(groups), loadings.T @ parts
        return cls(own, loadings, parts)

    def of_groups(self, groups: Index) -> "Scores":
        """The same among some groups, which must include all that have a score."""
        return Scores(*(np.ascontiguousarray(field[..., groups]) for field in self))

    def multiplied(self, multipliers: Array) -> Array:
        """The scores (n, G) for multipliers (n, G)."""
        scores: Array = multipliers * self.own
        scores -= (multipliers @ self.parts.T) @ self.loadings
        return scores


def plain_scores(own: Array, fitted: Iterable[Fitted]) -> Array:
    """`Scores` with every multiplier at one."""
    scores = own.copy()
    for each in fitted:
        scores[each.groups] -= each.parts.sum(axis=1) @ each.loadings
    return scores


class Reassigned(NamedTuple):
    """One term, computed again for n assignments of the treatment."""

    estimates: Array  # (2, n)
    identified: Mask  # (n,)
    scores: Array | None  # (2, n, G)


class DrawCost(NamedTuple):
    """Rough sizes of the work behind a family's draws."""

    operations: float  # for one draw
    held: float  # numbers in memory, whatever the draws


class RegressionSize(NamedTuple):
    """What a small-sample correction counts."""

    observations: float
    parameters: float
    unnested: float  # as fixest counts them: no group's own effects, and every period's

    @classmethod
    def of(
        cls, design: Design, pool: Index, effects: int, trends: bool = False
    ) -> "RegressionSize":
        """Of the regression with so many effects, on the groups of `pool`."""
        basis, present = design.basis, design.count > 0
        levels = sum(int(present[members].any(axis=0).sum()) for members in basis.members)
        return cls(
            observations=float(design.count[pool].sum()),
            parameters=float(basis.nested.count[pool].sum()) + basis.rank + effects,
            unnested=effects + len(basis.kept) + levels + (len(pool) if trends else 0),
        )

    def correction(self, clusters: int, kind: str = "cv1") -> float | None:
        """G (N - 1) / ((G - 1)(N - K)), with K counted as `kind` says; None if K is too large."""
        if kind == "none":
            return 1.0
        df = self.observations - (self.unnested if kind == "nested" else self.parameters)
        return clusters / (clusters - 1) * (self.observations - 1) / df if df >= 1 else None


class LinearTerms(Protocol):
    """A family's terms, by their position in it."""

    @property
    def pool(self) -> Index:
        """The groups that the terms use, which may stand in for each other."""

    @property
    def kinds(self) -> Index:
        """A code for each treated group, shared by those with the same timing."""

    @property
    def regions(self) -> Index:
        """A code for each group. A group stands in only for one with the same code."""

    @property
    def size(self) -> RegressionSize: ...

    def scores(self, at: int, *, slopes: bool = True) -> Array:
        """(G,). Without `slopes`, covariates' slopes are taken as known, as `reassigned` may."""

    def multiplied(self, at: int, *, left_out: bool) -> tuple[Scores, Scores]:
        """Scores of the residuals under the null; with `left_out`, from fits without each group."""

    def without_each(self, at: int) -> Array:
        """The estimate without each group (G,), NaN where there is none."""

    def reassigned(
        self, chosen: Index, *, studentise: bool
    ) -> Iterator[tuple[int, slice, Reassigned]]:
        """Each term for each block of the rows of `chosen` (draws, G1), the groups that take the
        treated groups' places.
        """

    def draw_cost(self) -> DrawCost:
        """That of `reassigned`."""
