"""Designs in which each treated group switches once, and by the same amount."""

from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Index, Mask
from didfew.engine.fit import Fit
from didfew.engine.nested import polynomial_terms
from didfew.engine.untreated import UntreatedFit, masked
from didfew.errors import NEEDS_ORDER, NotApplicableError
from didfew.methods.base import Note, left_out
from didfew.wording import listing


class Adoption(NamedTuple):
    starts: Index  # (G1,) each treated group's first treated period
    untreated: Mask  # (G, T) the cells that are at the level from which the treated start
    dose: float  # its change at the start
    controls: Index  # the groups that stay at the baseline
    notes: list[Note]


def adoption(fit: Fit) -> Adoption:
    """Check that every treated group switches once, and by the same amount."""
    sample, design, nested, schedule = fit.sample, fit.design, fit.cells.nested, fit.schedule
    if sample.times is None:
        raise NotApplicableError(NEEDS_ORDER)
    starts, baselines = schedule.starts[design.treated], schedule.baselines[design.treated]
    entries = schedule.present[design.treated].argmax(axis=1)
    if (odd := ~schedule.stays[design.treated] | (starts == entries)).any():
        names = listing(sample.groups[group] for group in design.treated[odd])
        raise NotApplicableError(
            f"It needs a treatment that changes once and then stays; it does not in {names}."
        )
    doses = schedule.changes[design.treated, starts]
    if np.ptp(baselines) or np.ptp(doses):
        raise NotApplicableError("It needs the same dose in every treated group.")
    if (apart := (nested.absorbed == 1).sum(axis=0) > len(nested.terms)).any():
        names = listing(sample.groups[group] for group in np.flatnonzero(apart))
        raise NotApplicableError(
            f"It needs units that overlap in time to link all periods; they do not in {names}."
        )
    untreated = sample.treatment == baselines[0]
    alike = (untreated | ~fit.cells.present)[design.controls].all(axis=1)
    notes = left_out(fit, design.controls[~alike], "treated throughout")
    return Adoption(starts, untreated, float(doses[0]), design.controls[alike], notes)


def untreated_fit(
    fit: Fit, untreated: Mask, regions: Index, *, trends: bool = False
) -> tuple[UntreatedFit, list[Note]]:
    """The model with group effects in the `untreated` cells, and the covariates that it loses.

    Variation inside cells counts in every cell, since the treatment is constant there.
    """
    sample = fit.sample
    terms = polynomial_terms(len(sample.periods), True, sample.times if trends else None)
    model = UntreatedFit(
        fit, np.arange(len(untreated)), masked(fit.cells, untreated, terms), regions
    )
    # A group's own fit has the other groups' treatments as its first covariates.
    if not model.lost or (fit.design.treatment != sample.treatment).any():
        return model, []
    return model, [Note(f"Left out, collinear in the untreated cells: {listing(model.lost)}.")]


def cells_count_equally(fit: Fit) -> list[Note]:
    """A note, where the regression gives cells unequal weights and a method does not."""
    weight = fit.cells.nested.weight[fit.cells.present]
    if weight.min() == weight.max():
        return []
    return [Note("It works on cell means, which count equally whatever their rows or `weights`.")]
