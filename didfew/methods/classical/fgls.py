"""Feasible GLS for AR(p) errors on two-step cells, as Brewer, Crossley and Joyce recommend."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.basis import Basis
from didfew.engine.design import Design, UnidentifiedError
from didfew.engine.fit import Fit, regress
from didfew.engine.nested import group_terms
from didfew.errors import NEEDS_ORDER, NotApplicableError
from didfew.inversion.base import Tail
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    option,
)
from didfew.methods.classical.autoregression import (
    Limit,
    filtered,
    is_stationary,
    lagged,
    least_squares,
)
from didfew.methods.classical.disagreement import disagreement
from didfew.methods.classical.two_step import two_step_fit
from didfew.methods.conditions import CLUSTERED, Condition
from didfew.methods.method import Estimand, Method
from didfew.methods.registry import lookup
from didfew.wording import listing

_LONGEST_STEP = 1.25  # in shortest steps; months of 28 and 31 days are still consecutive
_CONSTANT_EFFECT = Note(
    "It assumes that the effect is constant over time. If the effect grows or fades, the estimate "
    "leans on the first treated periods and is not the mean effect."
)


@dataclass(frozen=True)
class FglsOptions(Options):
    order: int = option(2, "Lags in the autoregression.", ge=1, le=24)
    bias_correction: bool = option(True, "Correct the AR coefficients for the group effects.")
    inference: Literal[
        "cluster", "iid", "wild_cluster", "ri_beta", "ri_t", "conley_taber", "ferman_pinto"
    ] = option("cluster", "Method applied to the transformed regression.")

    def default_tail(self) -> Tail:
        inner: Options = lookup(self.inference).options()
        return inner.default_tail()

    def tolerated(self, declared: Condition) -> Condition:
        return (declared & lookup(self.inference).tolerates) | Condition.SHARED_SHOCKS


def fgls(request: Request, options: FglsOptions) -> Inference:
    """Quasi-difference every variable, drop each group's first `order` periods, and refit.

    The oracle is tests/oracles/autoregressive.py.
    """
    method: Method[Any] = lookup(options.inference)
    if method.needs_controls and not len(request.fit.design.controls):
        raise NotApplicableError(
            f"`inference: {options.inference}` needs groups whose treatment never changes. "
            "Use `inference: cluster` or `wild_cluster`."
        )
    if options.inference == "ferman_pinto" and not request.fit.sample.sizes_known:
        raise NotApplicableError(
            "`inference: ferman_pinto` needs cell sizes: person-level rows, or `cell_size`."
        )
    fit, notes = two_step_fit(request.fit)
    notes.append(_CONSTANT_EFFECT)
    spans = _spans(replace(fit, untrimmed=request.fit.untrimmed), options.order)
    plain = least_squares(fit.cell_residuals, fit.cells.present, options.order)
    coefficients = plain
    if options.bias_correction:
        limit = fit.design.memo(
            ("AR limit", options.order),
            lambda: Limit(spans, len(fit.cells.nested.terms), options.order),
        )
        coefficients = _corrected(plain, limit, notes)

    inner = method.run(request._replace(fit=_transformed(fit, coefficients)), method.options())
    if options.inference == "iid":
        notes.append(Note(f"It is valid only if errors are AR({options.order}) with one variance."))
    elif options.inference not in ("cluster", "wild_cluster"):  # theirs advise options of their own
        notes += inner.notes
    if inner.test.draws:
        notes.append(Note("The AR coefficients are held fixed across draws."))
    described = [
        Diagnostic(f"{name}_{lag}", float(value))
        for name, values in (("ar_uncorrected", plain), ("ar", coefficients))
        for lag, value in enumerate(values, 1)
    ]
    differs = partial(disagreement, request.fit, fit, coefficients, inner.test.estimate)
    return inner._replace(
        notes=notes,
        diagnostics=lambda null, level: [*described, *inner.diagnostics(null, level)],
        level_notes=lambda level: [*inner.level_notes(level), *differs()],
    )


def _spans(fit: Fit, order: int) -> Counter[int]:
    """How many groups have each number of periods, once those are known to be consecutive."""
    times, present, names = fit.sample.times, fit.cells.present, fit.sample.groups
    if times is None:
        raise NotApplicableError(NEEDS_ORDER)
    steps = np.diff(times)
    if steps.max() > _LONGEST_STEP * steps.min():
        at = int(steps.argmax())
        between = " and ".join(fit.sample.periods[at : at + 2])
        raise NotApplicableError(f"It needs consecutive periods; there is a gap between {between}.")
    broken = np.count_nonzero(np.diff(present, prepend=False, append=False), axis=1) > 2
    if broken.any() and fit.untrimmed:
        raise NotApplicableError(
            "It needs consecutive periods, so it cannot take `anticipation`, or a `horizon` that "
            "begins after 0."
        )
    if broken.any():
        gappy = listing(names[group] for group in np.flatnonzero(broken))
        raise NotApplicableError(f"It needs consecutive periods; there are gaps in {gappy}.")
    lengths, least = present.sum(axis=1), order + len(fit.cells.nested.terms) + 1
    if lengths.min() < least:
        raise NotApplicableError(
            f"With order {order} it needs {least} periods in every group, and "
            f"{names[lengths.argmin()]} has {lengths.min()}."
        )
    return Counter(lengths.tolist())


def _corrected(plain: Array, limit: Limit, notes: list[Note]) -> Array:
    solution = limit.invert(plain)
    if solution is not None:
        return solution
    if not is_stationary(plain):
        notes.append(Note("The fitted AR process is not stationary, so it is not corrected.", True))
        return plain
    notes.append(Note("The bias correction has no stationary solution; one step was taken.", True))
    return 2 * plain - limit(plain)


def _transformed(fit: Fit, coefficients: Array) -> Fit:
    """The regression of quasi-differences. Fixed effects and trends stay what they were."""
    cells, design, order = fit.cells, fit.design, len(coefficients)
    count = np.zeros_like(cells.count)
    count[:, order:] = lagged(cells.count, order).all(axis=0)

    def differenced(values: Array) -> Array:
        return filtered(values, np.r_[1, -coefficients])

    means = differenced(cells.means) * count[..., None]
    cells = replace(cells, nested=group_terms(count, cells.nested.terms), count=count, means=means)
    basis = Basis(cells, design.basis.regions)
    try:
        design = Design(
            basis, count, differenced(design.treatment), design.treated, design.controls
        )
    except UnidentifiedError:
        raise NotApplicableError(
            f"It drops the first {order} periods, so it needs more periods or a lower `order`."
        ) from None
    # The noise from sampling people enters a quasi-difference with the squared coefficients.
    moments = fit.sample.moments
    noise = filtered(moments.mean_variance, np.r_[1, coefficients**2]) * count
    sample = replace(fit.sample, moments=replace(moments, weight_squares=noise * moments.weight**2))
    refit = regress(sample, fit.model, cells, design)
    if refit.perfect:
        raise NotApplicableError(
            "The transformed regression's variance is zero up to rounding: it needs more periods."
        )
    return refit


FGLS = Method(
    fgls,
    FglsOptions,
    summary="Feasible GLS for AR errors, with Hansen's correction",
    assumes="An effect that is constant over time, consecutive periods, and what its `inference` "
    "method assumes.",
    source="Hansen (2007), Generalized least squares inference in panel and multilevel models with "
    "serial correlation and fixed effects, Journal of Econometrics 140; Brewer, Crossley and Joyce "
    "(2018), Inference with difference-in-differences revisited, Journal of Econometric Methods "
    "7(1).",
    by_group=False,
    estimand=Estimand(
        "an effect assumed constant, measured mostly at the start",
        assumes_constant=True,
        is_two_way=True,
    ),
    needs_controls=False,
    tolerates=CLUSTERED,
)
