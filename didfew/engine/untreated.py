"""The regression on untreated cells alone, into which no effect of the treatment can leak."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, dot
from didfew.engine.basis import Basis
from didfew.engine.cells import Cells, tabulate
from didfew.engine.fit import Fit, outcome_vector
from didfew.engine.leave_out import inflate
from didfew.engine.nested import Nested, group_terms
from didfew.engine.subsets import without_cells
from didfew.engine.tolerances import VANISHING


class UntreatedFit:
    """The outcome on covariates, period effects and each group's own terms, in some cells."""

    def __init__(self, fit: Fit, groups: Index, cells: Cells, regions: Index) -> None:
        """`cells` are those of `groups`. The groups of a region (G,) share period effects."""
        self._fit, self._groups = fit, groups
        self._basis = basis = Basis(cells, _renumbered(regions[groups]))
        self._outcome = outcome_vector(cells, basis)
        self.kept = basis.kept
        self.slopes: Array = basis.whitener @ np.tensordot(basis.covariates, self._outcome, 2)
        self.covariates: Array = np.moveaxis(fit.cells.means[..., basis.kept], -1, 0)  # (k, G, T)
        # (G, T), in all cells
        self.net_outcomes: Array = fit.cells.means[..., -1] - np.tensordot(
            self.slopes, self.covariates, 1
        )
        self.lost = [cells.covariates[at] for at in fit.design.basis.kept if at not in basis.kept]

    @classmethod
    def of_groups(cls, fit: Fit, groups: Index, regions: Index) -> "UntreatedFit":
        """On all the cells of some groups."""
        cells = fit.cells
        within = None if cells.within is None else cells.within[groups]
        nested, count, means = cells.nested.take(groups), cells.count[groups], cells.means[groups]
        cells = replace(cells, nested=nested, count=count, means=means, within=within)
        return cls(fit, groups, cells, regions)

    @classmethod
    def of_cells(cls, fit: Fit, kept: Mask, regions: Index) -> "UntreatedFit":
        """On the `kept` cells (G, T)."""
        cells, whole = _kept_cells(fit, kept)
        if cells.within is not None and not whole.all():
            cells = replace(cells, within=cells.within * whole[:, None, None])
        return cls(fit, np.arange(len(kept)), cells, regions)

    @cached_property
    def scores(self) -> Array:
        """Each group's share in the slopes' error: (k, G)."""
        return self._shares(self._residuals)

    @cached_property
    def shifts(self) -> Array:
        """The slopes, less the slopes without each group: (k, G)."""
        return self._shares(inflate(self._basis, self._residuals))

    def cell_residuals(self) -> Array:
        """(groups, T)."""
        return self._basis.cell_values(self._residuals)

    def period_effects(self) -> Array:
        """(groups, T)."""
        basis = self._basis
        sums = basis.cell_sums(basis.embed(self.net_outcomes[self._groups]))
        effects = [
            root @ (sums[members].sum(axis=0) @ root)
            for members, root in zip(basis.members, basis.period_roots, strict=True)
        ]
        return np.array(effects)[basis.regions]

    @cached_property
    def _residuals(self) -> Array:
        return self._basis.residualise(self._outcome)

    def _shares(self, residuals: Array) -> Array:
        shares = np.zeros((len(self.covariates), self._fit.design.groups))
        shares[:, self._groups] = self._basis.whitener @ dot(self._basis.covariates, residuals)
        return shares


def covariates_part(fit: Fit, kept: Mask) -> Array:
    """Each cell's covariates times the slopes of `UntreatedFit.of_cells`: (G, T).

    Normal equations need no second basis, which with many covariates doubles a run's memory.
    They are well conditioned in the coordinates of the whole fit's basis.
    """
    (cells, whole), basis = _kept_cells(fit, kept), fit.design.basis
    turn = np.zeros((cells.means.shape[-1], len(basis.kept) + 1))
    turn[basis.kept, :-1], turn[-1, -1] = basis.whitener, 1.0
    effects = effects_only(cells.nested, basis.regions)
    left = effects.residualise(effects.embed(np.moveaxis(cells.means @ turn, -1, 0)))
    products = np.tensordot(left, left, ((1, 2), (1, 2)))
    if cells.within is not None:
        products += turn.T @ np.tensordot(1.0 * whole, cells.within, 1) @ turn
    ridge = VANISHING * np.eye(len(basis.kept))  # for what is collinear in these cells
    slopes = turn[:, :-1] @ np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1])
    return np.asarray(fit.cells.means @ slopes)


def _kept_cells(fit: Fit, kept: Mask) -> tuple[Cells, Mask]:
    """The `kept` cells, and the groups (G,) whose variation inside cells is all from those.

    That variation is summed by group, so leaving cells out of it takes the rows.
    """
    cells = fit.cells
    if cells.within is not None and cells.rows is not None:
        return tabulate(without_cells(fit.sample, ~kept), fit.model), np.ones(len(kept), bool)
    return masked(cells, kept, cells.nested.terms), (kept == cells.present).all(axis=1)


def masked(cells: Cells, kept: Mask, terms: Array) -> Cells:
    """The `kept` cells, with these `terms` in each group and all the variation inside cells."""
    nested, means = group_terms(cells.nested.weight * kept, terms), cells.means * kept[..., None]
    return replace(cells, nested=nested, count=cells.count * kept, means=means)


def effects_only(nested: Nested, regions: Index) -> Basis:
    """The basis of period effects and nested terms, with no covariates."""
    count = 1.0 * (nested.weight > 0)
    cells = Cells(nested, count, np.zeros((*count.shape, 1)), np.zeros(1), ())
    return Basis(cells, _renumbered(regions))


def _renumbered(regions: Index) -> Index:
    return np.unique(regions, return_inverse=True)[1]
