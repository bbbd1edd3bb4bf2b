"""B^(-1/2) v for a symmetric matrix B in each group, from products with B alone."""

from collections.abc import Callable

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, Index, ratio
from didfew.engine.tolerances import CONVERGED, RANK, VANISHING
from didfew.errors import NotApplicableError


def inverse_root(times: Callable[[Array], Array], vector: Array, lengths: Index) -> Array:
    """The generalised inverse root, applied to `vector`, by Lanczos's method in all groups at once.

    `vector` holds the groups one after another, with these `lengths`, and `times` multiplies each
    group's part by its B. The matrices met here are near the identity in all but a few
    directions, so a few steps give every digit.
    """
    firsts = np.cumsum(lengths) - lengths

    def inner(left: Array, right: Array) -> Array:
        return np.add.reduceat(left * right, firsts)

    def scaled(rows: Array, factors: Array) -> Array:
        return rows * np.repeat(factors, lengths)

    size = np.sqrt(inner(vector, vector))
    active = size > 0
    steps = [scaled(vector, ratio(np.ones(1), size))]
    diagonal: list[Array] = []  # of B in the steps' coordinates, where it is tridiagonal
    beside: list[Array] = []
    coordinates = np.zeros((len(lengths), 0))
    for _ in range(int(lengths.max())):
        image = times(steps[-1])
        diagonal.append(inner(image, steps[-1]))
        for step in (*steps[-2:], *steps):
            image -= scaled(step, inner(image, step))

        earlier = np.pad(coordinates, ((0, 0), (0, 1)))
        coordinates = earlier.copy()
        coordinates[active] = _first_column(
            np.array(diagonal).T[active], np.array(beside).reshape(-1, len(lengths)).T[active]
        )
        left = np.sqrt(inner(image, image))
        moved = np.abs(coordinates - earlier).max(axis=1)
        settled = moved < CONVERGED * np.abs(coordinates).max(axis=1)
        active &= ~settled & (left > CONVERGED * np.max(diagonal, axis=0, initial=1.0))
        if not active.any():
            break
        if len(vector) * (len(steps) + 1) > limits.TABLE_ENTRIES:
            raise NotApplicableError("Its correction does not fit in memory for this many cells.")
        beside.append(left)
        steps.append(scaled(image, ratio(active * 1.0, left)))
    parts = (scaled(step, along * size) for step, along in zip(steps, coordinates.T, strict=False))
    return np.asarray(sum(parts))


def _first_column(diagonal: Array, beside: Array) -> Array:
    """The first column of the inverse root of each tridiagonal matrix."""
    at = np.arange(diagonal.shape[1])
    matrices = np.zeros((len(diagonal), len(at), len(at)))
    matrices[:, at, at], matrices[:, at[1:], at[:-1]] = diagonal, beside
    values, vectors = np.linalg.eigh(matrices)
    values *= values > VANISHING + RANK * values[:, -1:]
    along = ratio(vectors[:, 0], np.sqrt(np.abs(values)))
    return np.asarray((vectors @ along[..., None])[..., 0])
