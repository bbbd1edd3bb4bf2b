"""The projection of terms nested in groups: group effects, trends and unit effects.

For values v that are constant in cells, the weighted sum of squares left in group g after these
terms is v'Q v, with Q = W^(1/2) (I - sum_r absorbed_r direction_r direction_r') W^(1/2).
Q is never built. `embed` applies its square root, so that plain dot products do the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, Index, Mask, dot, ratio, sum_by
from didfew.engine.sample import Rows, cross_products
from didfew.engine.tolerances import COLLINEAR, VANISHING, VANISHING_SQUARE
from didfew.errors import DidfewError

_UNTOUCHED = 1e-14  # a share this small is the rounding of an eigenvalue of a projection


@dataclass(frozen=True)
class Nested:
    """Each group's cell weights, less what its own terms absorb. Methods take (..., G, T)."""

    weight: Array  # (G, T)
    terms: Array  # (0 to 2, T): the constant and the trend, where they are fitted
    directions: Array  # (r, G, T) orthonormal in each group, or zero
    absorbed: Array  # (r, G) share of each direction that is absorbed
    count: Array  # (G,) parameters

    @cached_property
    def root(self) -> Array:
        return np.sqrt(self.weight)

    @cached_property
    def low_rank(self) -> Array:
        """U (r, G, T) with Q = diag(weight) - U'U."""
        return self.directions * self.root * np.sqrt(self.absorbed)[..., None]

    def embed(self, values: Array) -> Array:
        """Cell values as weighted rows, with the nested terms projected out."""
        return self._shrink(values * self.root, self._embedding)

    def cell_sums(self, rows: Array) -> Array:
        """Inner product of `rows` with each projected cell dummy: the transpose of `embed`."""
        return self._shrink(rows, self._embedding) * self.root

    def values(self, rows: Array) -> Array:
        """The cell values, free of nested terms, that `embed` turns into `rows`."""
        stretch = ratio(np.ones(1), np.sqrt(1 - self.absorbed))
        return ratio(self._shrink(rows, (1 - stretch)[..., None] * self.directions), self.root)

    def reproject(self, rows: Array) -> Array:
        """`rows` without the traces of nested terms that rounding has left in them."""
        return self._shrink(rows, self._projecting)

    def linked(self, first: int, second: int) -> Mask:
        """Whether each group has a change between two periods that no nested term absorbs.

        With unit effects, that takes a chain of units that overlap in time.
        """
        periods = [first, second]
        values = ratio(self.directions[..., periods], self.root[:, periods])
        changes = np.abs(values[..., 0] - values[..., 1]) * np.floor(self.absorbed)
        free = (changes * self.root[:, periods].min(axis=1) < COLLINEAR).all(axis=0)
        return np.asarray(free & self.weight[:, periods].all(axis=1))

    def take(self, groups: slice | Index) -> "Nested":
        """The same for some of the groups."""
        directions, absorbed = self.directions[:, groups], self.absorbed[:, groups]
        return Nested(self.weight[groups], self.terms, directions, absorbed, self.count[groups])

    @cached_property
    def _embedding(self) -> Array:
        return np.asarray((1 - np.sqrt(1 - self.absorbed))[..., None] * self.directions)

    @cached_property
    def _projecting(self) -> Array:
        return np.asarray(np.floor(self.absorbed)[..., None] * self.directions)

    def _shrink(self, rows: Array, shares: Array) -> Array:
        """`shares` (r, G, T) is each direction times the share of it that is taken out."""
        for at in range(len(shares)):
            rows = rows - dot(rows, self.directions[at])[..., None] * shares[at]
        return rows


def polynomial_terms(periods: int, effects: bool, times: Array | None) -> Array:
    """A row of ones for group effects, and a standardised row for trends."""
    terms: list[Array] = [np.ones(periods)] if effects else []
    if times is not None:
        terms.append(ratio(times - times.mean(), np.array(times.std())))
    return np.array(terms).reshape(len(terms), periods)


def group_terms(weight: Array, terms: Array) -> Nested:
    """The projection of a constant, a trend, both or neither."""
    directions = np.zeros((len(terms), *weight.shape))
    for position, term in enumerate(terms):
        rows = term * np.sqrt(weight)
        before = dot(rows, rows)
        for earlier in (*directions[:position], *directions[:position]):
            rows = rows - dot(rows, earlier)[:, None] * earlier
        after = dot(rows, rows)
        directions[position] = ratio(
            rows, np.sqrt(after * (after > VANISHING_SQUARE * before))[:, None]
        )
    absorbed = directions.any(axis=-1).astype(float)
    return Nested(weight, terms, directions, absorbed, absorbed.sum(axis=0))


def demean(values: Array, codes: Index, weight: Array) -> Array:
    """Columns of `values` less their weighted mean for each code."""
    sums = sum_by(codes, np.column_stack([weight, values * weight[:, None]]))
    return values - ratio(sums[:, 1:], sums[:, :1])[codes]


def unit_terms(rows: Rows, unit: Index, weight: Array, terms: Array) -> tuple[Nested, Array, Array]:
    """The projection of unit effects (and trends), with the moments that go with it.

    Returns it with cell means (G, T, m) and within cross-products (G, m, m), both taken from
    the regression of each variable on unit and cell effects.
    """
    groups, periods = weight.shape
    root = np.sqrt(weight)
    overlap = _unit_overlap(rows, unit, weight)
    shares, vectors = _spectrum(overlap)

    cell = rows.group * periods + rows.period
    # From each unit's first row, a variable that is constant in units is exactly zero. Rounding
    # left in its place would pass for a regressor, or for an outcome's noise.
    _, first_rows, position = np.unique(unit, return_index=True, return_inverse=True)
    centred = demean(rows.values - rows.values[first_rows[position]], unit, rows.weight)
    sums = sum_by(cell, centred * rows.weight[:, None], weight.size).reshape(groups, periods, -1)
    loadings = vectors.mT @ ratio(sums, root[..., None])
    means = ratio(vectors @ ratio(loadings, 1 - shares[..., None]), root[..., None])
    left = centred - demean(means.reshape(weight.size, -1)[cell], unit, rows.weight)
    within = cross_products(rows.group, left * np.sqrt(rows.weight)[:, None], groups)

    count = np.bincount(rows.group[first_rows], minlength=groups).astype(float)
    for trend in terms[1:]:
        scaled = trend * root
        free = scaled - (overlap @ scaled[..., None])[..., 0]
        length = dot(free, scaled)
        length *= length > VANISHING * dot(scaled, scaled)
        overlap = overlap + ratio(free[:, :, None] * free[:, None, :], length[:, None, None])
        count += length > 0
        shares, vectors = _spectrum(overlap)
    used = shares.any(axis=0)
    directions = np.ascontiguousarray(vectors[:, :, used].transpose(2, 0, 1)) * (weight > 0)
    return Nested(weight, terms, directions, shares[:, used].T, count), means, within


def unit_obstacle(groups: int, periods: int) -> str | None:
    """Why a panel is too large for unit effects, if it is."""
    if groups * periods**2 <= limits.TABLE_ENTRIES:
        return None
    return (
        f"`unit` needs groups x periods x periods numbers, and {groups:,} x {periods:,} x "
        f"{periods:,} is over {limits.TABLE_ENTRIES:,}. Use coarser periods, or drop `unit`."
    )


def _unit_overlap(rows: Rows, unit: Index, weight: Array) -> Array:
    """The projection on each group's units, seen from its normalised cell dummies: (G, T, T)."""
    from scipy import sparse

    groups, periods = weight.shape
    if obstacle := unit_obstacle(groups, periods):
        raise DidfewError(obstacle)
    cell = rows.group * periods + rows.period
    scale = np.sqrt(np.bincount(unit, rows.weight)[unit] * weight.ravel()[cell])
    incidence = sparse.csr_array(
        (rows.weight / scale, (unit, cell)), shape=(int(unit.max()) + 1, weight.size)
    )
    product = (incidence.T @ incidence).tocoo()
    overlap = np.zeros((weight.size, periods))
    overlap[product.row, product.col % periods] = product.data
    return overlap.reshape(groups, periods, periods)


def _spectrum(overlap: Array) -> tuple[Array, Array]:
    shares, vectors = np.linalg.eigh(overlap)
    return np.where(
        shares > 1 - VANISHING, 1.0, np.where(shares < _UNTOUCHED, 0.0, shares)
    ), vectors
