"""Forecast errors compared across groups, with any set of groups left out of its own forecast.

The standardised errors have a diagonal plus low-rank covariance S, and a mean in each region.
Scaled by that diagonal, the precision that is free of the means is M = I - B B'. No G x G matrix
is inverted, and the cost is linear in the number of groups.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from didfew.engine.arrays import Array, Index, blocks, dot
from didfew.engine.tolerances import COLLINEAR, CONVERGED, RANK

_MOST_FOR_TABLE = 1500  # groups for which B B' is formed
_MOST_KEPT = 1 << 18  # entries of a solution that is kept for the next term
_MOST_FOR_ELIMINATION = 16  # unknowns for which numpy across the draws beats LAPACK on each


@dataclass(frozen=True)
class Comparison:
    """The precision M. Row n of `basis` is zero: it stands for a member that a set lacks."""

    basis: Array  # (n + 1, r) B
    means: int  # how many means are fitted

    @classmethod
    def of(cls, loadings: Array, scales: Array, regions: Index, free: Array) -> "Comparison":
        """For S = I + loadings loadings', when each region's mean is in proportion to `scales`.

        The columns of `free`, in the units of `scales`, have unknown coefficients too.
        """
        means = (regions[:, None] == np.unique(regions)) * scales[:, None]
        means /= np.linalg.norm(means, axis=0)
        if free.size:
            axes, lengths, _ = np.linalg.svd(free - means @ (means.T @ free), full_matrices=False)
            means = np.hstack([means, axes[:, lengths > COLLINEAR * np.linalg.norm(scales)]])
        if loadings.size:
            loadings = loadings - means @ (means.T @ loadings)
            roots, axes = np.linalg.eigh(loadings.T @ loadings)
            loadings = loadings @ (axes / np.sqrt(1 + np.maximum(roots, 0.0)))
        basis = np.hstack([means, loadings])
        return cls(np.vstack([basis, np.zeros(basis.shape[1])]), means.shape[1])

    def apply(self, values: Array) -> Array:
        """M values, for values (n, j), with a last row of zeros."""
        padded = np.vstack([values, np.zeros(values.shape[1])])
        return np.asarray(padded - self.basis @ (self.basis.T @ padded))

    def solve(self, sets: Index, right: Array, latest: list[Any]) -> Array:
        """M[A, A]^-1 right for each set A. Arrays are (members, sets).

        Where groups are alike but for their volatility, a start's event times all pose the same
        systems, up to a factor. So `latest` keeps the last that were solved for this start.

        A set that the other groups cannot forecast has a singular system, and gets a huge answer.
        """
        members, rank = len(sets), self.basis.shape[1]
        if members == 1:
            return np.asarray(right / (1 + RANK - dot(self.basis, self.basis)[sets]))
        tabled = members <= _MOST_FOR_ELIMINATION and len(self.basis) <= _MOST_FOR_TABLE
        table = self.basis @ -self.basis.T if tabled else np.empty(0)
        size = np.abs(right).max()
        given: list[Any] = [table, sets, right / size]
        if tabled and latest and all(map(_same, latest, given)):
            return np.asarray(latest[-1] * size)
        solved = np.empty(right.shape)
        for part in blocks(sets.shape[1], members * (members if tabled else rank) // 8, least=16):
            some, wanted = sets[:, part], right[:, part]
            if tabled:
                solved[:, part] = _eliminate(table, some, wanted)
            else:
                solved[:, part] = _factorise(self.basis[some.T], wanted.T[..., None]).T
        latest[:] = [*given, solved / size] if tabled and right.size <= _MOST_KEPT else []
        return solved


def _same(kept: Array, given: Array) -> bool:
    return kept.shape == given.shape and np.abs(kept - given).max() <= CONVERGED


def _eliminate(table: Array, sets: Index, right: Array) -> Array:
    """Cholesky's method on I + table[A, A] for all sets at once, with `right` as a last row."""
    members, rows = len(sets), sets * len(table)
    lower = np.empty((members, members + 1, sets.shape[1]))  # column, row, set
    for j, column in enumerate(lower):
        table.take(rows[j:] + sets[j], out=column[j:-1], mode="clip")
        column[j] += 1 + RANK
        column[-1] = right[j]
        if j:
            column[j:] -= np.einsum("ird,id->rd", lower[:j, j:], lower[:j, j])
        column[j] = np.sqrt(np.maximum(column[j], RANK))
        column[j + 1 :] /= column[j]
    solved = np.empty(right.shape)
    for j in reversed(range(members)):
        known = np.einsum("rd,rd->d", lower[j, j + 1 : -1], solved[j + 1 :])
        solved[j] = (lower[j, -1] - known) / lower[j, j]
    return solved


def _factorise(rows: Array, right: Array) -> Array:
    """Solve the members' system, or by Woodbury's identity the basis's if that is smaller."""
    members, rank = rows.shape[1:]
    if members <= rank:
        return np.linalg.solve((1 + RANK) * np.eye(members) - rows @ rows.mT, right)[..., 0]
    inner = np.linalg.solve((1 + RANK) * np.eye(rank) - rows.mT @ rows, rows.mT @ right)
    return np.asarray(right + rows @ inner)[..., 0]
