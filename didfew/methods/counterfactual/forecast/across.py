"""Forecast errors compared across groups, with any set of groups left out of its own forecast.

The standardised errors have a diagonal plus low-rank covariance S, and a mean in each region.
Scaled by that diagonal, the precision that is free of the means is M = I - B B'. No G x G matrix
is inverted, and the cost is linear in the number of groups.
"""

from dataclasses import dataclass

import numpy as np

from didfew.engine.arrays import Array, Index, blocks, dot, solve_many
from didfew.engine.tolerances import COLLINEAR, RANK

_MOST_FOR_TABLE = 1500  # groups for which B B' is formed
_MOST_FOR_ELIMINATION = 16  # unknowns for which numpy across the draws beats LAPACK on each
_FEW_SETS = 50  # up to which it does not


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

    def table(self) -> Array | None:
        """M - I, unless there are too many groups."""
        return self.basis @ -self.basis.T if len(self.basis) <= _MOST_FOR_TABLE else None

    def solve(self, sets: Index, right: Array) -> Array:
        """M[A, A]^-1 right for each set A. Arrays are (members, sets).

        A set that the other groups cannot forecast has a singular system, and gets a huge answer.
        """
        members, rank = len(sets), self.basis.shape[1]
        if members == 1:
            return np.asarray(right / (1 + RANK - dot(self.basis, self.basis)[sets]))
        many = rank > 1 and members <= _MOST_FOR_ELIMINATION and sets.shape[1] > _FEW_SETS
        table, solved = self.table() if many else None, np.empty(right.shape)
        width = members * rank // 8 if table is None else members**2 // 16
        for part in blocks(sets.shape[1], width, least=16):
            some, wanted = sets[:, part], right[:, part]
            if table is None:
                solved[:, part] = _factorise(self.basis[some.T], wanted.T[..., None]).T
            else:
                solved[:, part] = _eliminate(table, some, wanted)
        return solved


def _eliminate(table: Array, sets: Index, right: Array) -> Array:
    """Solve I + table[A, A] for all sets at once."""
    rows = sets * len(table)

    def fill(j: int, out: Array) -> None:
        table.take(rows[j:] + sets[j], out=out, mode="clip")
        out[0] += 1 + RANK

    return solve_many(fill, right)


def _factorise(rows: Array, right: Array) -> Array:
    """Solve the members' system, or by Woodbury's identity the basis's if that is smaller."""
    members, rank = rows.shape[1:]
    if members <= rank:
        return np.linalg.solve((1 + RANK) * np.eye(members) - rows @ rows.mT, right)[..., 0]
    inner = np.linalg.solve((1 + RANK) * np.eye(rank) - rows.mT @ rows, rows.mT @ right)
    return np.asarray(right + rows @ inner)[..., 0]
