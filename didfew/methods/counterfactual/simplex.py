"""Weights that are not negative and sum to one, chosen to bring donors' mean near a target.

Every function takes the donors less the target, so the aim is a weighted mean near zero.
"""

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio
from didfew.engine.tolerances import ROUNDING, TIE, VANISHING, VANISHING_SQUARE

_ROUNDS = 60  # of pivoting; what is unsolved by then goes to the slower solver
_PATIENCE = 3  # rounds without progress, after which donors are exchanged one at a time
_CONDITION = 1e7  # normal equations that are worse conditioned leave fewer than nine digits
_STEPS, _PENALTY, _RELAXED = 12, 2.0, 0.9  # of the rough solver: they affect only its speed
_ON_FACE = 1e-9  # the distance from it, where the farthest donor is at about one
_TINY_RIDGE = 1e-11  # it picks the donors of the evenest fit, and stands clear of rounding
_SAME_WEIGHT = 1e-6  # two solvers' answers to one problem differ by less


def simplex_weights(differences: Array) -> Array:
    """Weights that minimise |differences w|, from `differences` (k, donors).

    Minimising |D w|^2 + (1 - sum w)^2 over w >= 0 gives a multiple of the same w, so one call of
    non-negative least squares solves it exactly.
    """
    from scipy.optimize import nnls

    system = np.ones((len(differences) + 1, differences.shape[1]))
    np.divide(differences, np.abs(differences).max() or 1.0, out=system[:-1])
    target = np.zeros(len(system))
    target[-1] = 1.0
    weights: Array = nnls(system, target, maxiter=50 * sum(system.shape))[0]
    return weights / float(weights.sum())


def evenest(differences: Array, weights: Array, apart: float = _SAME_WEIGHT) -> Array | None:
    """Of all weights that fit as well as the best `weights`, those of least sum of squares.

    That choice does not depend on the donors' order. None means that there is no tie, or that
    the choice is no further `apart` from `weights`.
    """
    points = ratio(differences, np.abs(differences).max())
    fitted = points @ weights
    points -= fitted[:, None]
    # Only donors on the face that is nearest the target can take part in a best fit.
    face = np.flatnonzero((fitted @ points <= _ON_FACE * np.linalg.norm(fitted)) | (weights > 0))
    if fitted @ fitted <= VANISHING_SQUARE:
        face = np.arange(len(weights))
    _, lengths, axes = np.linalg.svd(points[:, face], full_matrices=False)
    axes = axes[lengths > VANISHING]
    if len(axes) >= len(face) - 1:
        return None
    found = _pivoted(axes.T[None], _TINY_RIDGE, None)[0]
    if np.isnan(found[0]):
        found = _stacked(axes, _TINY_RIDGE)
    # On the donors now known to be in use, the equations need no ridge.
    used = found > 0
    system = np.vstack([axes[:, used], np.ones(used.sum())])
    exact = np.linalg.lstsq(system, np.eye(len(system))[-1], rcond=VANISHING)[0]
    found[used] = np.maximum(exact, 0.0) if exact.min() > -TIE else found[used]
    even = np.zeros_like(weights)
    even[face] = found / found.sum()
    return even if np.abs(even - weights).max() > apart else None


def ridge_weights(points: Array, ridge: float, guess: Mask | None = None) -> Array:
    """Weights that minimise |w'points|^2 + ridge |w|^2, for many problems (n, donors, k) at once.

    `guess` (donors,) or (n, donors) names the donors that are likely to get weight.
    """
    weights = _pivoted(points, ridge, guess)
    for at in np.flatnonzero(np.isnan(weights[:, 0])):
        differences = points[at].T
        weights[at] = _stacked(differences, ridge)
        # A ridge this small only settles ties, and rounding would settle them instead.
        negligible = ridge < VANISHING * np.mean(dot(points[at], points[at]))
        if negligible and (even := evenest(differences, weights[at], apart=0)) is not None:
            weights[at] = even
    return weights


def likely_donors(table: Array, donors: Index, targets: Array, ridge: float) -> Mask:
    """A `guess` for problems that take their `donors` (n, D) from the rows of one table (G, k).

    A few steps of the alternating direction method solve all n roughly, with one matrix for all.
    """
    centre = table.mean(axis=0)
    table, size = table - centre, len(table)
    products = table @ table.T
    penalty = _PENALTY * np.sqrt(ridge * (ridge + np.trace(products) / size))
    inverse = np.linalg.inv(products + (ridge + penalty) * np.eye(size))
    even = inverse.sum(axis=0) / inverse.sum()
    inverse -= np.outer(inverse.sum(axis=0), even)  # which keeps the sum at one
    fixed = ((targets - centre) @ (table.T @ inverse) + even).astype(np.float32)
    step = (_RELAXED * (2 * penalty * inverse - np.eye(size))).astype(np.float32)
    state, allowed = fixed, np.zeros_like(fixed)
    np.put_along_axis(allowed, donors, 2.0, axis=1)
    for _ in range(_STEPS):
        reflected = np.maximum(state, 0) * allowed - state
        state = reflected @ step + (1 - _RELAXED) * state + 2 * _RELAXED * fixed
    return np.take_along_axis(state, donors, axis=1) > 0


def _stacked(differences: Array, ridge: float) -> Array:
    return simplex_weights(np.vstack([differences, np.sqrt(ridge) * np.eye(differences.shape[1])]))


def _pivoted(points: Array, ridge: float, guess: Mask | None) -> Array:
    """`ridge_weights` by block principal pivoting; NaN where that gives no accurate answer.

    With H = points points' + ridge I, the answer is a multiple of the v >= 0 for which H v - 1
    is zero where v is positive, and is nowhere negative. Solve on the donors in use, exchange all
    that break a condition, and repeat until none does.
    """
    problems, donors, _ = points.shape
    weights = np.full((problems, donors), np.nan)
    used = np.ones((problems, donors), dtype=bool) & (True if guess is None else guess)
    unsolved, left = np.arange(problems), points
    fewest, stalled = np.full(problems, donors + 1), np.zeros(problems, dtype=np.intp)
    for _ in range(_ROUNDS):
        margins, accurate = _margins(left, ridge, used)
        wrong = margins < np.where(used, 0.0, -TIE)
        count = wrong.sum(axis=1)
        # An idle donor with no margin may be a twin of one in use. Only the ridge parts those.
        solved = (count == 0) & accurate & ~(~used & (margins < TIE)).any(axis=1)
        found = (margins * used)[solved]
        weights[unsolved[solved]] = found / found.sum(axis=1, keepdims=True)

        stalled = np.where(count < fewest, 0, stalled + 1)
        fewest = np.minimum(fewest, count)
        slow = stalled >= _PATIENCE
        wrong[slow] &= wrong[slow].cumsum(axis=1) == 1
        used ^= wrong
        going = count > 0
        if not going.any():
            break
        if not going.all():
            unsolved, left, used = unsolved[going], left[going], used[going]
            fewest, stalled = fewest[going], stalled[going]
    return weights


def _margins(points: Array, ridge: float, used: Mask) -> tuple[Array, Mask]:
    """A multiple of v for the donors in use and H v - 1 for the rest, and whether it is accurate.

    Each problem is solved in the smaller of its two dimensions, which is the quicker one, and the
    one that stays well conditioned when the ridge is tiny.
    """
    few = used.sum(axis=1) <= points.shape[2]
    if few.all() or not few.any():
        return (_by_donors if few[0] else _by_coordinates)(points, ridge, used)
    margins, accurate = np.empty(used.shape), np.empty(len(used), dtype=bool)
    for some, solver in ((few, _by_donors), (~few, _by_coordinates)):
        margins[some], accurate[some] = solver(points[some], ridge, used[some])
    return margins, accurate


def _by_donors(points: Array, ridge: float, used: Mask) -> tuple[Array, Mask]:
    rows = np.arange(len(used))[:, None]
    chosen = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
    real = used[rows, chosen]  # the rest pad the problems that use fewer donors
    own = points[rows, chosen]
    own *= real[..., None]
    values, accurate = _solve(own @ own.mT, ridge, real.astype(float), real)
    margins = (points @ (values[:, None, :] @ own).mT)[..., 0] - 1
    margins[used] = values[real]
    return margins, accurate


def _by_coordinates(points: Array, ridge: float, used: Mask) -> tuple[Array, Mask]:
    own = points * used[..., None]
    sums = (used[:, None, :].astype(float) @ points)[:, 0]
    direction, accurate = _solve(own.mT @ points, ridge, sums, np.ones(sums.shape, dtype=bool))
    margins = (points @ direction[..., None])[..., 0] - 1
    accurate &= margins.min(axis=1) < -1 / _CONDITION  # or subtracting one has cost those digits
    return np.where(used, -margins, margins), accurate


def _solve(products: Array, ridge: float, right: Array, real: Mask) -> tuple[Array, Mask]:
    """Solve (products + ridge I) x = right. An arbitrary second right side tests the condition."""
    size = np.arange(products.shape[1])
    trace = products[:, size, size].sum(axis=1) + ridge
    products[:, size, size] += np.maximum(ridge, ROUNDING / 8 * trace)[:, None]
    probe = np.cos(size**2) * real
    solution, response = np.linalg.solve(products, np.stack([right, probe], axis=2)).T.mT
    return solution, dot(response, response) * trace**2 <= _CONDITION**2 * dot(probe, probe)
