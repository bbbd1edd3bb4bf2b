"""Designs in which each treated group switches once, and a model fitted to the untreated cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.basis import Basis
from didfew.engine.fit import Fit, outcome_vector
from didfew.engine.nested import group_terms, polynomial_terms
from didfew.errors import NotApplicableError
from didfew.methods import caveats
from didfew.methods.base import Note
from didfew.wording import listing


class Adoption(NamedTuple):
    starts: Index  # (G1,) each treated group's first treated period
    untreated: Mask  # (G, T) the cells that are at the level from which the treated start
    dose: float  # its change at the start
    controls: Index  # the groups that stay at the baseline
    notes: list[Note]


def adoption(fit: Fit) -> Adoption:
    """Check that every treated group switches once, and by the same amount."""
    sample, design, nested = fit.sample, fit.design, fit.cells.nested
    if sample.times is None:
        raise NotApplicableError("It needs periods in a known order: list them under `periods`.")
    paths = design.treatment[design.treated]
    switches = np.diff(paths) != 0
    if (odd := switches.sum(axis=1) != 1).any():
        names = listing(sample.groups[group] for group in design.treated[odd])
        raise NotApplicableError(
            f"It needs a treatment that changes once and then stays; it does not in {names}."
        )
    if (paths[:, [0, -1]] != paths[0, [0, -1]]).any():
        raise NotApplicableError("It needs the same dose in every treated group.")
    if (apart := (nested.absorbed == 1).sum(axis=0) > len(nested.terms)).any():
        names = listing(sample.groups[group] for group in np.flatnonzero(apart))
        raise NotApplicableError(
            f"It needs units that overlap in time to link all periods; they do not in {names}."
        )
    baseline = float(paths[0, 0])
    untreated = sample.treatment == baseline
    alike = (untreated | ~fit.cells.present)[design.controls].all(axis=1)
    notes = caveats.left_out(fit, design.controls[~alike], "treated throughout")
    dose = float(paths[0, -1]) - baseline
    return Adoption(switches.argmax(axis=1) + 1, untreated, dose, design.controls[alike], notes)


class UntreatedModel:
    """The regression on covariates, group effects and period effects, in untreated cells alone.

    No effect of the treatment can leak into it. Variation inside cells counts in every cell,
    since the treatment is constant there.
    """

    def __init__(self, fit: Fit, untreated: Mask, regions: Index, trends: bool) -> None:
        cells, sample = fit.cells, fit.sample
        terms = polynomial_terms(len(sample.periods), True, sample.times if trends else None)
        nested = group_terms(cells.nested.weight * untreated, terms)
        cells = replace(cells, nested=nested, count=cells.count * untreated)
        basis = self._basis = Basis(cells, regions)
        slopes = basis.whitener @ np.tensordot(basis.covariates, outcome_vector(cells, basis), 2)
        self.net_of_covariates: Array = cells.means[..., -1] - cells.means[..., basis.kept] @ slopes

        pooled = fit.design.basis.kept
        # A group's own fit has the other groups' treatments as its first covariates.
        own_fit = (fit.design.treatment != sample.treatment).any()
        lost = [] if own_fit else [cells.covariates[at] for at in pooled if at not in basis.kept]
        text = f"Left out, collinear in the untreated cells: {listing(lost)}."
        self.notes = [Note(text)] if lost else []

    def period_effects(self) -> Array:
        """Each group's period effects: (G, T)."""
        basis = self._basis
        sums = basis.cell_sums(basis.embed(self.net_of_covariates))
        effects = [
            root @ (sums[members].sum(axis=0) @ root)
            for members, root in zip(basis.members, basis.period_roots, strict=True)
        ]
        return np.array(effects)[basis.regions]


def cells_count_equally(fit: Fit) -> list[Note]:
    """A note, where the regression gives cells unequal weights and a method does not."""
    weight = fit.cells.nested.weight[fit.cells.present]
    if weight.min() == weight.max():
        return []
    return [Note("It works on cell means, which count equally whatever their rows or `weights`.")]
