"""The basis in which every group's covariance over time is diagonal.

A group's noise is known only up to its own level (and trend), so the likelihood is that of its
contrasts. The covariance a I + b F is diagonal in the eigenvectors of F's contrasts, whatever a
and b are. Groups that are observed in the same periods share these eigenvectors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.nested import group_terms


@dataclass(frozen=True)
class Patterns:
    """The distinct sets of periods in which groups are observed, the commonest first."""

    code: Index  # (G,) each group's pattern
    observed: Mask  # (P, T)
    projector: Array  # (P, T, T) on the contrasts among the observed periods
    terms: Array  # (1 or 2, T) what contrasts are free of: the level, and perhaps a trend

    @classmethod
    def of(cls, observed: Mask, terms: Array) -> "Patterns":
        distinct, code = distinct_rows(observed)
        directions = group_terms(distinct.astype(float), terms).directions
        projector = distinct[:, None, :] * np.eye(observed.shape[1])
        projector -= np.einsum("rpt,rpu->ptu", directions, directions)
        return cls(code, distinct, projector, terms)

    def times(self, rows: Array, matrices: Array) -> Array:
        """Each group's row (G, n) times its pattern's matrix (P, n, m)."""
        products: Array = rows @ matrices[0]
        if len(matrices) > 1:
            others = np.flatnonzero(self.code)
            for part in blocks(len(others), matrices[0].size):
                some = others[part]
                products[some] = (rows[some, None] @ matrices[self.code[some]])[:, 0]
        return products


class Spectrum(NamedTuple):
    """The eigenvectors of F's contrasts for each pattern, from the roughest to the smoothest.

    A pattern with fewer contrasts than there are columns begins with columns of zeros.
    """

    values: Array  # (P, m)
    vectors: Array  # (P, T, m)
    real: Mask  # (P, m) whether the column is a contrast

    @classmethod
    def of(cls, patterns: Patterns, kernel: Array) -> "Spectrum":
        projector, free = patterns.projector, len(patterns.terms)
        # Contrasts have positive eigenvalues. Every other direction is sent to -1.
        shifted = projector @ kernel @ projector + projector - np.eye(len(kernel))
        values, vectors = np.linalg.eigh(shifted)
        values, vectors = values[:, free:], vectors[..., free:]
        real = values > -0.5
        return cls(np.maximum(values, 0.0), vectors * real[:, None, :], real)


def distinct_rows(observed: Mask) -> tuple[Mask, Index]:
    """The distinct rows, the commonest first, and each row's place among them."""
    if (observed == observed[0]).all():
        return observed[:1], np.zeros(len(observed), dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, code, counts = np.unique(keys, True, True, True)
    order = np.argsort(-counts, kind="stable")
    return observed[first[order]], np.argsort(order)[code]
