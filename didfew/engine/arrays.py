"""Array types, and the block size that bounds memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from didfew.engine.tolerances import RANK

Array = NDArray[np.floating[Any]]
Index = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

BLOCK_ENTRIES = 1 << 16


def blocks(count: int, width: int, least: int = 1) -> Iterator[slice]:
    """Slices of `count` items, each `width` numbers wide, that fit a processor's cache.

    `least` keeps blocks tall enough for matrix products to run at full speed.
    """
    step = max(least, BLOCK_ENTRIES // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and zero where bottom is zero."""
    out = np.zeros(np.broadcast(top, bottom).shape)
    np.divide(top, bottom, out=out, where=bottom != 0)
    return out


def sum_by(codes: Index, values: Array, size: int | None = None) -> Array:
    """Column sums of `values` (items, columns) for each of `size` codes, or up to the last."""
    size = int(codes.max()) + 1 if size is None else size
    out = np.empty((size, values.shape[1]))
    for column in range(values.shape[1]):
        out[:, column] = np.bincount(codes, values[:, column], size)
    return out


def dot(left: Array, right: Array) -> Array:
    """Inner products along the last axis."""
    products: Array = np.einsum("...i,...i->...", left, right)
    return products


def solve_many(fill: Callable[[int, Array], object], right: Array) -> Array:
    """Solve n small positive definite systems, for `right` (m, n), by Cholesky's method.

    `fill(j, out)` writes column j of every matrix, from the diagonal down, into `out` (m - j, n).
    With thousands of systems, numpy across them is several times quicker than LAPACK on each.
    """
    size = len(right)
    lower = np.empty((size, size + 1, right.shape[1]))  # column, row, system; `right` is a last row
    for j, column in enumerate(lower):
        fill(j, column[j:-1])
        column[-1] = right[j]
        if j:
            column[j:] -= np.einsum("ird,id->rd", lower[:j, j:], lower[:j, j])
        column[j] = 1 / np.sqrt(np.maximum(column[j], RANK))
        column[j + 1 :] *= column[j]
    solved = lower[:, -1].copy()
    for j in reversed(range(size)):
        solved[j] -= np.einsum("rd,rd->d", lower[j, j + 1 : -1], solved[j + 1 :])
        solved[j] *= lower[j, j]
    return solved


def total(left: Array, right: Array) -> float:
    """Inner product over every axis."""
    return float(np.vdot(left, right))
