"""Weights that are not negative and sum to one, chosen to bring donors' mean near a target.

Each problem takes the donors less the target, so the aim is a weighted mean near zero.
"""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot, ratio, solve_many, total
from didfew.engine.tolerances import ROUNDING, TIE, VANISHING, VANISHING_SQUARE

_ROUNDS = 60  # of pivoting; what is unsolved by then goes to the slower solver
_PATIENCE = 3  # rounds without progress, after which donors are exchanged one at a time
_CONDITION = 1e7  # normal equations that are worse conditioned leave fewer than nine digits
_STEPS, _PENALTY, _RELAXED = 12, 2.0, 0.9  # of the rough solver: they affect only its speed
_MANY, _SMALL = 20, 32  # problems for each coordinate, and coordinates, to solve them all at once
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
    found = _pivoted(Problems(axes.T, np.ones((1, len(face)), dtype=bool)), _TINY_RIDGE, None)[0]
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


class Problems(NamedTuple):
    """n problems, whose points are the rows of one table, moved and masked in each its own way.

    Point i of a problem is (table[i] - target - level[i]) * live. The points are never all formed.
    """

    table: Array  # (P, k)
    allowed: Mask  # (n, P) the rows that are donors
    targets: Array | None = None  # (n, k)
    levels: Array | None = None  # (n, P)
    live: Mask | None = None  # (n, k) as many in each; `targets` come without these two

    def points(self, at: Index, rows: Index) -> Array:
        """Some `rows` (n, m) of the problems `at`: (n, m, k)."""
        points = self.table.take(rows, axis=0)
        if self.targets is not None:
            points -= self.targets[at, None]
        if self.levels is not None:
            points -= self.levels[at[:, None], rows, None]
        return points if self.live is None else points * self.live[at, None]

    def along(self, at: Index, directions: Array) -> Array:
        """Each point's product (n, P) with its problem's direction, a sum of points."""
        products: Array = directions @ self.table.T
        if self.targets is not None:
            products -= dot(self.targets[at], directions)[:, None]
        if self.levels is not None:
            products -= self.levels[at] * directions.sum(axis=1, keepdims=True)
        return products


def ridge_weights(problems: Problems, ridge: float, guess: Mask | None = None) -> Array:
    """Weights (n, P) that minimise |w'points|^2 + ridge |w|^2, for many problems at once.

    `guess` (P,) or (n, P) names the donors that are likely to get weight.
    """
    weights = _pivoted(problems, ridge, guess)
    for at in np.flatnonzero(np.isnan(weights[:, 0])):
        donors = np.flatnonzero(problems.allowed[at])
        points = problems.points(np.array([at]), donors[None])[0]
        found = _stacked(points.T, ridge)
        # A ridge this small only settles ties, and rounding would settle them instead.
        negligible = ridge < VANISHING * np.mean(dot(points, points))
        if negligible and (even := evenest(points.T, found, apart=0)) is not None:
            found = even
        weights[at] = np.bincount(donors, found, len(problems.table))
    return weights


def likely_donors(table: Array, allowed: Mask, targets: Array, ridge: float) -> Mask:
    """A `guess`, by a few steps of the alternating direction method, with one matrix for all.

    The columns of `table` should be centred, or the guess is poor.
    """
    products, size = table @ table.T, len(table)
    penalty = _PENALTY * np.sqrt(ridge * (ridge + np.trace(products) / size))
    inverse = np.linalg.inv(products + (ridge + penalty) * np.eye(size))
    even = inverse.sum(axis=0) / inverse.sum()
    inverse -= np.outer(inverse.sum(axis=0), even)  # which keeps the sum at one
    state = (targets @ (table.T @ inverse) + even).astype(np.float32)
    step = (_RELAXED * (2 * penalty * inverse - np.eye(size))).astype(np.float32)
    fixed, twice = 2 * _RELAXED * state, allowed * np.float32(2)
    for _ in range(_STEPS):
        state = ((state > 0) * twice - 1) * state @ step + (1 - _RELAXED) * state + fixed
    return np.asarray(state > 0)


def _stacked(differences: Array, ridge: float) -> Array:
    return simplex_weights(np.vstack([differences, np.sqrt(ridge) * np.eye(differences.shape[1])]))


def _pivoted(problems: Problems, ridge: float, guess: Mask | None) -> Array:
    """`ridge_weights` by block principal pivoting; NaN where that gives no accurate answer.

    With H = points points' + ridge I, the answer is a multiple of the v >= 0 for which H v - 1
    is zero where v is positive, and is nowhere negative. Solve on the donors in use, exchange all
    that break a condition, and repeat until none does.
    """
    count, donors = problems.allowed.shape
    weights, at = np.full((count, donors), np.nan), np.arange(count)
    used = problems.allowed & (True if guess is None else guess)
    fewest, stalled = np.full(count, donors + 1), np.zeros(count, dtype=np.intp)
    for _ in range(_ROUNDS):
        margins, accurate = _margins(problems, at, ridge, used)
        idle = problems.allowed[at] & ~used
        wrong = (used & (margins < 0)) | (idle & (margins < -TIE))
        faults = wrong.sum(axis=1)
        # An idle donor with no margin may be a twin of one in use. Only the ridge parts those.
        solved = (faults == 0) & accurate & ~(idle & (margins < TIE)).any(axis=1)
        found = (margins * used)[solved]
        weights[at[solved]] = found / found.sum(axis=1, keepdims=True)

        stalled = np.where(faults < fewest, 0, stalled + 1)
        slow, going = stalled >= _PATIENCE, faults > 0
        wrong[slow] &= wrong[slow].cumsum(axis=1) == 1
        if not going.any():
            break
        at, used, stalled = at[going], (used ^ wrong)[going], stalled[going]
        fewest = np.minimum(fewest, faults)[going]
    return weights


def _margins(problems: Problems, at: Index, ridge: float, used: Mask) -> tuple[Array, Mask]:
    """A multiple of v for the donors in use and H v - 1 for the rest, and whether it is accurate.

    Each problem is solved in the smaller of its two dimensions, which is the quicker one, and the
    one that stays well conditioned when the ridge is tiny.
    """
    sizes, coordinates = used.sum(axis=1), problems.table.shape[1]
    if (
        problems.targets is not None
        and coordinates <= min(_SMALL, len(at) / _MANY)
        and total(problems.table, problems.table) < ridge * _CONDITION / 100
    ):
        return _all_margins(problems.table, problems.targets[at], ridge, used), sizes > 0
    rank = coordinates if problems.live is None else problems.live[0].sum()
    values, directions = np.zeros(used.shape), np.zeros((len(at), coordinates))
    accurate = np.zeros(len(at), dtype=bool)
    for size in np.unique(sizes[sizes > 0]):
        some = np.flatnonzero(sizes == size)
        rows = np.nonzero(used[some])[1].reshape(-1, size)
        own = problems.points(at[some], rows)
        if size <= rank:
            solved, accurate[some] = _solve(own @ own.mT, ridge, np.ones(rows.shape), True)
            values[some[:, None], rows], directions[some] = solved, (solved[:, None] @ own)[:, 0]
        else:
            live = True if problems.live is None else problems.live[at[some]]
            sums = np.ones(size) @ own
            directions[some], accurate[some] = _solve(own.mT @ own, ridge, sums, live)
    margins, many = problems.along(at, directions) - 1, sizes > rank
    values[many] = -margins[many]
    # Otherwise subtracting one has cost those digits.
    accurate[many] &= (used & (values > 1 / _CONDITION))[many].any(axis=1)
    return np.where(used, values, margins), accurate


def _all_margins(table: Array, targets: Array, ridge: float, used: Mask) -> Array:
    """The weights are Z x in use, where Z = [1, table] and (Z'Z + ridge J) x = [1, target].

    J is the identity without its first one. One product with `used` gives Z'Z for all problems.
    """
    columns, counted = np.insert(table.T, 0, 1.0, axis=0), used.T.astype(float)

    def fill(j: int, out: Array) -> None:
        np.matmul(columns[j:] * columns[j], counted, out=out)
        out[0] += ridge * (j > 0)

    weights = solve_many(fill, np.insert(targets.T, 0, 1.0, axis=0)).T @ columns
    return np.where(used, weights, -weights)


def _solve(products: Array, ridge: float, right: Array, live: Mask | bool) -> tuple[Array, Mask]:
    """Solve (products + ridge I) x = right. An arbitrary second right side tests the condition."""
    diagonal = np.einsum("nii->ni", products)
    trace = diagonal.sum(axis=1) + ridge
    diagonal += np.maximum(ridge, ROUNDING / 8 * trace)[:, None]
    if trace.max() <= _CONDITION * ridge:
        return np.linalg.solve(products, right[..., None])[..., 0], np.ones(len(right), dtype=bool)
    probe = np.broadcast_to(np.cos(np.arange(right.shape[1]) ** 2) * live, right.shape)
    solution, response = np.linalg.solve(products, np.stack([right, probe], axis=2)).T.mT
    return solution, dot(response, response) * trace**2 <= _CONDITION**2 * dot(probe, probe)
