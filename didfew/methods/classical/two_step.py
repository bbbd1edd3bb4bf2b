"""The two-step cell regression, for the methods that are defined on it."""

from dataclasses import replace

from didfew.engine.cells import tabulate
from didfew.engine.design import UnidentifiedError, build_design
from didfew.engine.fit import Fit, regress
from didfew.errors import NotApplicableError
from didfew.methods.base import Note


def two_step_fit(fit: Fit) -> tuple[Fit, list[Note]]:
    """`fit` by the two-step estimator, with a note on what that changes."""
    if fit.model.estimator.startswith("two_step"):
        return fit, []
    if fit.model.units:
        raise NotApplicableError("It works on cells, so it needs a model without `unit` effects.")
    sample, model = fit.sample, replace(fit.model, estimator="two_step")
    cells = tabulate(sample, model)
    try:
        design = fit.design.memo("two_step", lambda: build_design(sample, model, cells))
    except UnidentifiedError:
        raise NotApplicableError(
            "It needs an effect that is identified from the cells alone; use fewer covariates."
        ) from None
    refit = regress(sample, model, cells, design)
    if refit.perfect:
        raise NotApplicableError(
            "The cell regression's variance is zero up to rounding: it needs more cells."
        )
    if sample.weighted:
        text = (
            "On the two-step regression, where `weights` act inside cells and cells count equally."
        )
        return refit, [Note(text, warning=sample.moments.within is None)]
    text = "On the two-step regression, where cells count equally."
    return refit, [] if sample.moments.within is None else [Note(text)]
