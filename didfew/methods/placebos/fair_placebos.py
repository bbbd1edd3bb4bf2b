"""Randomization inference where placebos would be more precise than the estimate.

That happens if the treated groups crowd a `period_by` region, or if groups differ in their periods.
"""

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, ratio, sum_by, total
from didfew.engine.design import Design
from didfew.engine.fit import Fit
from didfew.engine.nested import group_terms
from didfew.engine.placebos import Timings
from didfew.engine.tolerances import VANISHING
from didfew.inversion.draws import Lines
from didfew.methods import caveats
from didfew.methods.base import (
    Note,
)
from didfew.methods.placebos.donors import SHORTFALL, Likeness


def keeps_to_regions(design: Design) -> bool:
    """Whether draws stay in their `period_by` region."""

    def decide() -> bool:
        even = group_terms(np.ones(design.treatment.shape), design.basis.nested.terms)
        return crowding(even.embed(design.treatment), design.basis.regions) > SHORTFALL

    return len(design.basis.members) > 1 and design.memo("keeps to regions", decide)


def crowding(treatment: Array, regions: Index) -> float:
    """An estimate's variance over that of placebos drawn from anywhere, if all groups are alike.

    The estimate compares groups within regions, so it has only the variation of `treatment`
    (G, n) there to work with.
    """
    groups, count = len(regions), int(regions.max()) + 1
    means = sum_by(regions, treatment, count) / np.bincount(regions)[:, None]
    within, overall = treatment - means[regions], treatment - treatment.mean(axis=0)
    expected = total(overall, overall) * (groups - count) / (groups - 1)
    return expected / max(total(within, within), VANISHING * expected) if expected else 1.0


def allowing_for_gaps(
    fit: Fit, chosen: Index, lines: Lines, identified: Mask
) -> tuple[Lines, list[Note]]:
    """Rescale each placebo to the estimate's variance, if their periods make them vary less."""
    design, timings = fit.design, Timings.of(fit.design)
    persistence = Likeness(fit, design.pool).persistence
    variances = timings.variances(persistence)
    # The same for groups of the same weights that have every period.
    weight = design.basis.nested.weight.sum(axis=1) / fit.cells.present.sum(axis=1)
    whole = group_terms(np.ones(timings.paths.shape), design.basis.nested.terms).embed(
        timings.paths
    )
    whole_variances = np.outer(persistence.variance(whole), weight**2)
    whole_lengths = np.outer(np.sum(whole**2, axis=1), weight)
    tables = variances, timings.lengths, whole_variances, whole_lengths

    def inflation(groups: Index) -> Array:
        entries = timings.entries(groups)
        variance, length, usual, usual_length = (each.take(entries).sum(axis=1) for each in tables)
        return ratio(variance * usual_length**2, usual * length**2)

    parts = blocks(len(chosen), chosen.shape[1])
    theirs = np.concatenate([inflation(chosen[part]) for part in parts])
    own = float(inflation(design.treated[None])[0])
    if own <= SHORTFALL * theirs[identified].mean():
        return lines, []
    stretch = np.sqrt(ratio(np.array(own), theirs))
    note = caveats.rescaled("groups differ in their periods", theirs[identified].mean() / own)
    return Lines(lines.level * stretch, lines.slope * stretch), [note]
