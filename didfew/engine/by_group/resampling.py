"""The effects by group as `LinearTerms`. Only their mean, the last term, has scores.

Under the null all treated groups share one effect, so what the groups' own effects differ by
counts as noise. Oracle: tests/oracles/term_tests.py.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, dot, ratio, total
from didfew.engine.by_group.interacted import interacted_basis, unit_treatments
from didfew.engine.fit import Fit
from didfew.engine.leave_out import inflate
from didfew.engine.linear import (
    PRODUCT_SPEED,
    DrawCost,
    Fitted,
    Reassigned,
    RegressionSize,
    Scores,
    plain_scores,
)
from didfew.engine.placebos import Timings
from didfew.engine.tolerances import COLLINEAR, RANK, VANISHING


class GroupTerms:
    """One outcome's effects by group, from the pooled fit and each group's own."""

    def __init__(self, fit: Fit, own: list[Fit]) -> None:
        self._fit, self._design, self._own = fit, fit.design, own
        self._is_treated = np.isin(np.arange(fit.design.groups), fit.design.treated)
        effects = [each.estimate for each in own]
        self.estimates = [*effects, float(np.mean(effects))]

    @property
    def pool(self) -> Index:
        return self._design.pool

    @property
    def kinds(self) -> Index:
        return Timings.of(self._design).kinds

    @property
    def regions(self) -> Index:
        return self._design.basis.regions

    @property
    def size(self) -> RegressionSize:
        return RegressionSize.of(self._design, self.pool, len(self._own), self._fit.model.trends)

    def scores(self, at: int, *, slopes: bool = True) -> Array:
        return plain_scores(*self._score_parts(self._under_null(at)[0]))

    def multiplied(self, at: int, *, left_out: bool) -> tuple[Scores, Scores]:
        vectors = self._under_null(at)
        if left_out:
            vectors = np.array([inflate(self._design.basis, vector) for vector in vectors])
        level, slope = (Scores.of(*self._score_parts(vector)) for vector in vectors)
        return level, slope

    def without_each(self, at: int) -> Array:
        """Leaving a group out is the same as replacing its rows by their fit without it."""
        treated = self._design.treated
        basis = interacted_basis(self._fit, self._is_treated)
        # Each group's weights in the sum of the other groups' effects
        weights = len(treated) * self._mean_influence
        weights[treated] -= [each.design.influence[each.design.treated[0]] for each in self._own]
        inflated = inflate(basis, weights)
        unsolved = inflated - basis.combine(basis.loadings(inflated)) - weights
        solved = dot(unsolved, unsolved) <= COLLINEAR**2 * total(weights, weights)

        sums = len(treated) * self.estimates[at] - dot(inflated, self._own[0].residuals)
        sums[treated] -= self.estimates[:-1]
        left = len(treated) - self._is_treated
        return np.where(solved & (left > 0), ratio(sums, 1.0 * left), np.nan)

    def reassigned(
        self, chosen: Index, *, studentise: bool
    ) -> Iterator[tuple[int, slice, Reassigned]]:
        design, mean = self._design, len(self._own)
        timings, vectors = Timings.of(design), self._under_null(mean)
        products = np.array([timings.products(vector).ravel() for vector in vectors])
        loadings = np.array([design.basis.loadings(vector) for vector in vectors])
        gaps = self.estimates[mean] - np.array(self.estimates[:mean])
        width = max(design.groups * studentise, mean * design.basis.size // 4)
        for part in blocks(len(chosen), width, least=256):
            refit = _Refit(timings, chosen[part], products)
            own = refit.effects.transpose(2, 0, 1).copy()  # (G1, 2, n)
            own[:, 0] += gaps[:, None] * own[:, 1]  # from the mean's null to each term's own
            for at in range(mean):
                yield at, part, Reassigned(own[at], refit.identified, None)
            scores = refit.scores(loadings) if studentise else None
            yield mean, part, Reassigned(refit.effects.mean(axis=2), refit.identified, scores)

    def draw_cost(self) -> DrawCost:
        groups, columns = self._design.groups, self._design.basis.size
        small, large = sorted([len(self._own), columns])
        operations = large * small + (small**2 + groups) * large / PRODUCT_SPEED
        return DrawCost(operations, (self.kinds.max() + 3.0) * groups * columns)

    @cached_property
    def _mean_influence(self) -> Array:
        return np.asarray(sum(each.design.influence for each in self._own) / len(self._own))

    def _under_null(self, at: int) -> Array:
        """The residuals when every treated group's effect is the null: (2, G, R)."""
        slope = self._design.partialled
        level = self._fit.residuals + (self._fit.estimate - self.estimates[at]) * slope
        return np.array([level, slope])

    def _score_parts(self, vector: Array) -> tuple[Array, list[Fitted]]:
        """What is fitted is the coordinates on the basis, with each group's effect in the model."""
        design, basis, treated = self._design, self._design.basis, self._design.treated
        rows = unit_treatments(design, self._is_treated)
        overlap = basis.loadings(rows)
        sums = basis.loadings(vector) - overlap * dot(rows, vector)[:, None]
        parts = np.linalg.solve(np.eye(basis.size) - overlap.T @ overlap, sums.T)
        own, shares = dot(self._mean_influence, vector), np.zeros((1, design.groups))
        shares[0, treated] = 1 / len(treated)
        coordinates = Fitted(slice(None), basis.loadings(self._mean_influence).T, parts)
        return own, [coordinates, Fitted(slice(None), shares, own[None])]


class _Refit:
    """The regression with an effect for each chosen group, for assignments (n, G1)."""

    def __init__(self, timings: Timings, chosen: Index, products: Array) -> None:
        self._basis, self._chosen = timings.design.basis, chosen
        entries = timings.kinds * timings.design.groups + chosen
        lengths = timings.lengths.take(entries)
        scale = ratio(np.ones(1), np.sqrt(lengths))
        self._overlap = timings.loadings.take(entries, axis=0)  # (n, G1, P)
        even = np.full((1, *chosen.shape), 1 / chosen.shape[1])
        right = np.concatenate([products.take(entries, axis=1), even]) * scale
        solved, regular = _solve(self._overlap * scale[..., None], right.transpose(1, 2, 0))
        self.identified: Mask = regular & np.asarray(lengths.all(axis=1))
        solution = solved.transpose(2, 0, 1) * scale * self.identified[:, None]
        self.effects: Array = solution[:2]  # (2, n, G1)
        self._mean_weights = solution[2]  # of each chosen group's treatment in the mean effect

    def scores(self, loadings: Array) -> Array:
        """The mean effect's scores (2, n, G), from the residuals' `loadings` (2, G, P)."""
        along = (self._mean_weights[:, None] @ self._overlap)[:, 0]
        shared = (self._overlap @ along[..., None])[..., 0]
        scores = -along @ loadings.mT
        rows = np.arange(len(along))[:, None]
        for side, effects in zip(scores, self.effects, strict=True):
            side -= self._basis.group_products(along, (effects[:, None] @ self._overlap)[:, 0])
            apart = effects - effects.mean(axis=1, keepdims=True)
            side[rows, self._chosen] += apart / effects.shape[1] + shared * effects
        return np.asarray(scores)


def _solve(factor: Array, right: Array) -> tuple[Array, Mask]:
    """Solve (I - F F') x = right by the smaller side of each F, and say which have a solution."""
    tall = factor.shape[1] > factor.shape[2]
    square = factor.mT @ factor if tall else factor @ factor.mT
    inverse = np.linalg.inv((1 + RANK) * np.eye(square.shape[1]) - square)
    regular = np.abs(inverse).max(axis=(1, 2)) < 1 / VANISHING
    solution = right + factor @ (inverse @ (factor.mT @ right)) if tall else inverse @ right
    return solution, regular
