"""Regressions on placebo treatments, as updates of the model without the treatment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, Index, Mask, dot, ratio
from didfew.engine.assignments import kinds_of
from didfew.engine.design import Design
from didfew.errors import NotApplicableError


class Timings:
    """The distinct treatment paths (J), and what each becomes in each group."""

    def __init__(self, design: Design) -> None:
        self.design = design
        paths = design.treatment[design.treated]
        if len(design.basis.nested.terms):
            paths = paths - paths[:, :1]
        self.kinds = kinds_of(paths)  # (G1,) the path of each treated group
        self.paths = paths[np.unique(self.kinds, return_index=True)[1]]

    @classmethod
    def of(cls, design: Design) -> "Timings":
        return design.memo("timings", lambda: cls(design))

    @cached_property
    def lengths(self) -> Array:
        """Sum of squares of each path in each group, zero where it does not vary: (J, G)."""
        embedded = map(self._embedded, self.paths)
        lengths = np.array([dot(vector, vector) for vector in embedded])
        return lengths * (lengths > 1e-20 * (self.paths**2 @ self.design.basis.nested.weight.T))

    @cached_property
    def loadings(self) -> Array:
        """Coordinates of each path in each group on the other regressors: (J * G, P)."""
        basis = self.design.basis
        if len(self.paths) * basis.groups * basis.size > limits.TABLE_ENTRIES:
            raise NotApplicableError(
                f"{len(self.paths):,} distinct treatment paths are too many for a panel of this "
                "size: it needs fewer paths, groups or periods."
            )
        return np.concatenate([basis.loadings(self._embedded(path)) for path in self.paths])

    def products(self, vector: Array) -> Array:
        """Inner product of each path in each group with `vector`: (J, G)."""
        return self.paths @ self.design.basis.cell_sums(vector).T

    def slopes(self, vector: Array) -> Array:
        """Each group's own slope of `vector` on each path; NaN where the path does not vary."""
        return np.where(self.lengths > 0, ratio(self.products(vector), self.lengths), np.nan)

    def _embedded(self, path: Array) -> Array:
        return self.design.basis.embed(np.broadcast_to(path, self.design.treatment.shape))


@dataclass(frozen=True)
class Restricted:
    """The residuals under the null, e + (estimate - null) d~, as placebo regressions see them.

    The first axis holds the constant and the slope in estimate - null.
    """

    products: Array  # (2, J * G) with each path
    loadings: Array  # (2, G, P)

    @classmethod
    def of(cls, timings: Timings, residuals: Array) -> "Restricted":
        vectors = residuals, timings.design.partialled
        return cls(
            np.array([timings.products(vector).ravel() for vector in vectors]),
            np.array([timings.design.basis.loadings(vector) for vector in vectors]),
        )


class Placebos:
    """A block of assignments (n, G1), each giving the treated paths to the groups chosen."""

    def __init__(self, timings: Timings, chosen: Index) -> None:
        design = timings.design
        self._design = design
        entries = timings.kinds * design.groups + chosen
        own = timings.loadings.take(entries.T, axis=0)
        lengths = timings.lengths.take(entries)
        coordinates = own.sum(axis=0)
        length = lengths.sum(axis=1)
        variation = length - dot(coordinates, coordinates)
        identified = variation > 1e-10 * length + 1e-20 * design.variation

        is_own = np.zeros(timings.lengths.size, dtype=bool)
        is_own[timings.kinds * design.groups + design.treated] = True
        self.actual: Mask = np.asarray(is_own.take(entries).all(axis=1))
        self.identified: Mask = identified | self.actual
        self._inverse = ratio(np.ones(1), np.where(self.actual, design.variation, variation))
        self._entries, self._own, self._lengths = entries, own, lengths
        self._coordinates = coordinates
        self._places = np.arange(len(chosen))[:, None] * design.groups + chosen

    def estimates(self, restricted: Restricted) -> Array:
        """Each placebo coefficient: (2, n)."""
        sums: Array = restricted.products.take(self._entries, axis=1).sum(axis=-1)
        return sums * self._inverse

    def scores(self, restricted: Restricted, multipliers: Array | None) -> tuple[Array, Array]:
        """Each placebo's coefficient (2, n) and group scores (2, n, G).

        With `multipliers` (n, G), on the wild bootstrap samples that they make.
        """
        basis, coordinates = self._design.basis, self._coordinates
        squares = basis.group_products(coordinates, coordinates)
        squares.ravel()[self._places] += self._lengths - 2 * dot(self._own, coordinates).T
        scores = -coordinates @ restricted.loadings.mT
        for side, loadings, products in zip(
            scores, restricted.loadings, restricted.products, strict=True
        ):
            side.ravel()[self._places] += products.take(self._entries)
            if multipliers is not None:
                # A multiplied sample is no longer orthogonal to the other regressors.
                fitted = multipliers @ loadings
                side *= multipliers
                side += basis.group_products(coordinates, fitted)
                side.ravel()[self._places] -= dot(self._own, fitted).T
        estimates = self.estimates(restricted) if multipliers is None else self._summed(scores)
        for side, estimate in zip(scores, estimates, strict=True):
            side -= estimate[:, None] * squares
        return estimates, scores

    @property
    def variance_factor(self) -> Array:
        """What turns a sum of squared scores into the CV1 variance."""
        return self._design.correction() * self._inverse**2

    def _summed(self, scores: Array) -> Array:
        return np.asarray(scores.sum(axis=-1) * self._inverse)
