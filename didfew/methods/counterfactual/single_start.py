"""The balanced panel with one start that synthetic control and conformal inference work on."""

from dataclasses import dataclass

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.engine.fit import Fit
from didfew.errors import NEEDS_ORDER, NotApplicableError
from didfew.methods.base import Note, left_out, makes_no_use_of
from didfew.wording import listing


@dataclass(frozen=True)
class SingleStart:
    outcomes: Array  # (G, T) the estimator's cell values, less a constant
    donors: Index
    start: int  # the first treated period
    dose: float  # the change in treatment there
    notes: list[Note]


def single_start(fit: Fit, least_donors: int = 2) -> SingleStart:
    """Check that the treated groups switch once, together, and find their donors."""
    sample, design, present = fit.sample, fit.design, fit.cells.present
    if sample.times is None:
        raise NotApplicableError(NEEDS_ORDER)
    if fit.model.units:
        raise NotApplicableError("It works on cells, so it needs a model without `unit` effects.")
    paths, start = design.treatment[design.treated], int(fit.schedule.starts[design.treated[0]])
    if not (start and fit.schedule.stays[design.treated[0]]) or (paths != paths[0]).any():
        raise NotApplicableError("It needs one common start, after which treatment stays the same.")
    # `anticipation` and `horizon` take the same periods from every group.
    periods = np.flatnonzero(~fit.whole.schedule.set_aside[design.treated[0]])
    present, start = present[:, periods], int(np.searchsorted(periods, start))
    if gappy := [sample.groups[g] for g in design.treated if not present[g].all()]:
        raise NotApplicableError(
            f"It needs every period for the treated; {listing(gappy)} lacks some."
        )
    if start < 2:
        raise NotApplicableError("It needs more pre-periods: two at the least.")

    complete = present[design.controls].all(axis=1)
    alike = sample.treatment[design.controls, 0] == paths[0, 0]
    if (complete & alike).sum() < least_donors:
        needed = (
            "two untreated controls that have"
            if least_donors > 1
            else "an untreated control that has"
        )
        raise NotApplicableError(f"It needs {needed} every period.")
    notes = left_out(fit, design.controls[~complete], "lacking periods")
    notes += left_out(fit, design.controls[complete & ~alike], "treated throughout")
    notes += makes_no_use_of(
        covariates=fit.cells.covariates, trends=fit.model.trends, period_by=fit.model.period_by
    )
    dose = float(paths[0, -1] - paths[0, 0])
    return SingleStart(
        fit.cells.means[:, periods, -1], design.controls[complete & alike], start, dose, notes
    )


def unweighted_donors(fit: Fit) -> list[Note]:
    text = "`weights` act inside cells only: the donors' weights are fitted."
    return [Note(text)] if fit.sample.weighted else []
