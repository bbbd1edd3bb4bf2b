"""Each wild sample's estimate and clustered variance, from a few sums of its multipliers.

A sample's errors are v * u, and its group scores are own * v - L Z'(v u), where own_g = z_g'u_g
and L holds the loadings of z. L has low rank, so the sum of squared scores needs no table of draws
by groups. A first axis of two holds the level and the slope in estimate - null.
"""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, dot
from didfew.engine.design import Design
from didfew.engine.tolerances import RANK
from didfew.inversion.draws import Lines, Variances

_DOMINANT = 0.3  # the share of all z'z from which a group's score is taken directly
_CANCELLED = 1e-4  # the share of a sum of squares below which too few of its digits are left


class Factors(NamedTuple):
    """L = left' right', and the same with the dominant groups set apart."""

    left: Array  # (rank, G)
    right: Array  # (P + 1, rank)
    dominant: Index
    axes: Array  # (G, rank) orthonormal; zero in the dominant groups
    triangle: Array  # (rank, rank) axes @ triangle is left' in the other groups


def factors(design: Design) -> Factors:
    def compute() -> Factors:
        left, values, right = np.linalg.svd(design.loadings(design.influence), full_matrices=False)
        kept = values > RANK * values[0]
        left = (left * values)[:, kept]
        dominant = design.partial_leverage > _DOMINANT
        rest, triangle = np.linalg.qr(left[~dominant])
        axes = np.zeros((design.groups, len(triangle)))
        axes[~dominant] = rest
        return Factors(left.T.copy(), right[kept].T, np.flatnonzero(dominant), axes, triangle)

    return design.memo("influence factors", compute)


def from_sums(design: Design, own: Array, loadings: Array) -> tuple[Lines, Variances]:
    """From each sample's z_g'(v u)_g (2, n, G) and the loadings of v u on `right` (2, n, rank)."""
    level, slope = own - loadings @ factors(design).left
    estimates = Lines(*own @ np.ones(design.groups))
    return estimates, Variances.of_scores(level, slope, design.correction())


class GroupScores:
    """The samples that have one multiplier for each group."""

    def __init__(self, design: Design, errors: Array, unit_squares: bool) -> None:
        """`errors` (2, G, R) are multiplied; `unit_squares` says that multipliers are -1 or 1."""
        self._design, self._unit_squares = design, unit_squares
        left, right, dominant, axes, triangle = factors(design)
        own = self._own = dot(design.influence, errors)
        loadings = self._loadings = np.array([design.loadings(each) for each in errors]) @ right

        # Outside the dominant groups, the squared length of own * v - axes c is that of own * v,
        # less that of its part along the axes, plus that of what c leaves of this part.
        along = own[:, :, None] * axes
        direct = -loadings @ left[:, dominant]
        direct[:, dominant, np.arange(len(dominant))] += own[:, dominant]
        columns = np.concatenate([own[..., None], along, along - loadings @ triangle.T, direct], 2)
        self._forms = columns.mT.reshape(-1, design.groups)
        self._signs = np.r_[0.0, -np.ones(len(triangle)), np.ones(len(triangle) + len(dominant))]
        self._squares = own[[0, 0, 1]] * own[[0, 1, 1]]
        self._squares[:, dominant] = 0.0

    def __call__(self, multipliers: Array) -> tuple[Lines, Variances]:
        level, slope = (self._forms @ multipliers.T).reshape(2, -1, len(multipliers))
        if self._unit_squares:
            whole = self._squares.sum(axis=1, keepdims=True)
        else:
            whole = self._squares @ (multipliers**2).T
        pairs = (level, level), (level, slope), (slope, slope)
        sums = np.array([self._signs @ (one * other) for one, other in pairs]) + whole
        cancelled = np.flatnonzero((sums[::2] < _CANCELLED * whole[::2]).any(axis=0))
        sums *= self._design.correction()
        if len(cancelled):
            some = multipliers[cancelled]
            own = some * self._own[:, None, :]
            sums[:, cancelled] = from_sums(self._design, own, some @ self._loadings)[1]
        return Lines(level[0], slope[0]), Variances(*sums)
