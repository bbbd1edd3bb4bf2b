"""Effects by event time, and their mean over all treated cells."""

from functools import partial

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.engine.events.layout import EventLayout, EventOptions, event_layout
from didfew.engine.events.resampling import EventTerms
from didfew.engine.fit import Fit
from didfew.engine.paths import Paths
from didfew.engine.terms import Family, Term
from didfew.engine.tolerances import RANK
from didfew.errors import DidfewError
from didfew.wording import listing

_USUAL = EventOptions()


def event_family(fit: Fit, options: EventOptions = _USUAL) -> Family:
    """One term for each event time in the window, then `att`: the mean effect on the treated cells.

    Cells count by the estimator's cell weights. Raises DidfewError if there is no event study.
    """
    fit = fit.whole
    layout = layout_of(fit, options)
    timing, linear, notes = layout.timing, EventTerms(fit, layout), layout.notes
    if linear.slopes and linear.slopes.lost:
        whom = "never treated" if timing.comparison == "never_treated" else "untreated cells"
        lost = listing(linear.slopes.lost)
        notes += (f"Left out of the event study, collinear among the {whom}: {lost}.",)
    terms = tuple(
        Term(
            window.key,
            linear.estimates[at],
            treated_paths=partial(_paths, layout, at, timing.treated),
            all_paths=partial(_paths, layout, at, slice(None)),
            targets=partial(layout.targets, at),
            binned=window.binned,
        )
        for at, window in enumerate(layout.windows)
    )
    residuals = _never_residuals(layout, linear.values)
    present = fit.cells.present
    return Family(terms, timing.treated, timing.never, residuals, present, notes, timing, linear)


def why_no_event_study(fit: Fit, options: EventOptions = _USUAL) -> str | None:
    """The reason for which `event_family` would refuse, or None if it would not."""
    try:
        layout_of(fit, options)
    except DidfewError as refusal:
        return str(refusal)
    return None


def layout_of(fit: Fit, options: EventOptions) -> EventLayout:
    """The terms as weights on cells, which depend on no outcome or covariate."""
    whole = fit.whole
    return whole.design.memo(("event layout", options), lambda: event_layout(whole, options))


def _never_residuals(layout: EventLayout, values: Array) -> Array:
    basis, values = layout.never_basis, values[layout.timing.never]
    return basis.cell_values(basis.residualise(basis.embed(values))) if basis else values


def _paths(layout: EventLayout, at: int, groups: Index | slice) -> Paths:
    contrasts = layout.contrasts(at)
    support = (np.abs(contrasts) > RANK * np.abs(contrasts).max())[groups]
    return Paths.of(contrasts[groups], 1.0 * support, np.ones((1, contrasts.shape[1])))
