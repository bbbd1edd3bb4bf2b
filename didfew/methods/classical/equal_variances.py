"""CR2 for weighted least squares, when rows have equal variance whatever their weights.

With W the weights and M the residual maker of the weighted rows, the residuals then have the
covariance B = W^(-1/2) M W M W^(-1/2). M is F - Z Z', where F takes out each group's own terms.
"""

from typing import NamedTuple

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, dot, total
from didfew.engine.design import Design
from didfew.engine.inverse_root import inverse_root
from didfew.engine.observations import Observations
from didfew.errors import NotApplicableError


class Correction(NamedTuple):
    weights: Array  # (N,) u: the variance is the sum over groups of (u'e)^2, in weighted rows
    mean: float  # of that variance, relative to the true one
    df: float


def correction(design: Design, rows: Observations) -> Correction:
    """Pustejovsky and Tipton (2018), with the identity as the working model."""
    size = design.basis.size + 1
    if len(rows.group) * size > limits.TABLE_ENTRIES // 2:
        raise NotApplicableError(
            "`working_model: identity` holds every regressor for every row, and that is over "
            f"{limits.TABLE_ENTRIES // 2:,} numbers. Use `working_model: inverse_weights`."
        )
    root = rows.root_weights / rows.root_weights.max()
    lengths = np.bincount(rows.group)
    firsts = np.cumsum(lengths) - lengths
    regressors = np.empty((len(root), size))
    for column, coordinates in enumerate(np.eye(size)):
        regressors[:, column] = rows.expand(design.combine(coordinates))
    by_group = np.split(regressors, firsts[1:])
    spread = np.zeros((size, size))  # Z'W Z
    for own, own_root in zip(by_group, np.split(root, firsts[1:]), strict=True):
        spread += (own.T * own_root**2) @ own

    def loadings(vector: Array) -> Array:
        parts = np.split(vector, firsts[1:])
        return np.array([part @ own for part, own in zip(parts, by_group, strict=True)])

    def combined(coordinates: Array) -> Array:
        return np.concatenate([own @ each for own, each in zip(by_group, coordinates, strict=True)])

    def times(vector: Array) -> Array:
        free = rows.without_nested(vector / root)
        along = loadings(free)
        image = rows.without_nested(root**2 * (free - combined(along)))
        return np.asarray((image + combined(along @ spread - loadings(root**2 * free))) / root)

    influence = rows.expand(design.influence) * root
    weights = rows.without_nested(inverse_root(times, influence, lengths) / root)

    # The scores' covariance is diag(own) + a c' + c a'.
    own = np.add.reduceat((root * weights) ** 2, firsts)
    a = loadings(weights)
    c = a @ spread / 2 - loadings(root**2 * weights)
    diagonal = own + 2 * dot(a, c)
    squares = total(diagonal, diagonal)
    for group in range(1, len(own)):
        squares += 2 * np.sum((a[:group] @ c[group] + c[:group] @ a[group]) ** 2)
    trace = float(diagonal.sum())
    df = trace**2 / squares if squares > 0 else 0.0
    return Correction(weights, trace / total(influence, influence), float(df))
