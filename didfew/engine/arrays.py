"""Array types, and the block size that bounds memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def total(left: Array, right: Array) -> float:
    """Inner product over every axis."""
    return float(np.vdot(left, right))
