"""Conformal inference: rank the post-period residuals among their cyclic shifts in time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.inversion.counting import Tally
from didfew.inversion.search import Search
from didfew.methods.base import Inference, Note, Options, Request, option
from didfew.methods.conditions import FEW, UNEQUAL_NOISE, Condition
from didfew.methods.counterfactual.simplex import evenest, simplex_weights
from didfew.methods.counterfactual.single_start import single_start, unweighted_donors
from didfew.methods.method import Estimand, Method

_ZERO = 1e-11  # in typical residuals: what the solver's rounding leaves of an exact fit
_TIE = "Many donor weights tie for the best pre-period fit; the estimate uses the most even."
_MOSTLY_TREATED = (
    "With half or more of the periods treated, it ranks the size of the mean post-period residual."
)


@dataclass(frozen=True)
class ConformalOptions(Options):
    counterfactual: Literal["did", "synthetic_control"] = option(
        "did", "The model of the treated groups' outcome without treatment."
    )


def conformal(request: Request, options: ConformalOptions) -> Inference:
    """Chernozhukov, Wüthrich and Zhu (2021). Subtract the null, then fit on all periods.

    Several treated groups are averaged. Groups count by their total weight. The oracle is in
    tests/oracles/synthetic.py.

    The statistic is the mean absolute residual after the start. Once half the periods are
    treated, the fit absorbs most of an effect and leaves the larger residuals before the start,
    so the mean residual is ranked instead, as it is for signed tails.
    """
    fit, panel = request.fit, single_start(request.fit, 1 if options.counterfactual == "did" else 2)
    weight, treated = fit.cells.nested.weight.sum(axis=1), fit.design.treated
    target = np.average(panel.outcomes[treated], axis=0, weights=weight[treated])
    donors, periods = panel.outcomes[panel.donors], len(target)
    post = np.arange(periods) >= panel.start
    pooled = np.average(donors, axis=0, weights=weight[panel.donors])

    def residuals(outcome: Array, fitted_on: slice = slice(None)) -> Array:
        if options.counterfactual == "did":
            return np.asarray(outcome - pooled - (outcome - pooled)[fitted_on].mean())
        differences = (donors - outcome).T
        return -differences @ simplex_weights(differences[fitted_on])

    gaps, notes = residuals(target, slice(panel.start)), []
    if options.counterfactual == "synthetic_control":
        # A tie moves the estimate alone: all best weights leave the same residuals where fitted.
        notes, history = unweighted_donors(fit), (donors - target).T[: panel.start]
        if (even := evenest(history, simplex_weights(history))) is not None:
            gaps = target - even @ donors
            notes.append(Note(_TIE))
    estimate = float(gaps[post].mean()) / panel.dose
    untreated = target - estimate * panel.dose * post
    spread = fit.checked(float(np.mean((residuals(untreated) / panel.dose) ** 2)))
    symmetric, after = request.tail == "symmetric", periods - panel.start
    by_size = symmetric and after < panel.start

    def statistics(shifts: Array, part: slice | Index) -> tuple[Array, Array]:
        errors = np.array([residuals(untreated + s * panel.dose * post) for s in shifts])
        errors[np.abs(errors) < _ZERO * spread * abs(panel.dose)] = 0.0
        means = _cyclic_means(np.abs(errors) if by_size else errors * np.sign(panel.dose), after)
        means[np.abs(means) < _ZERO * spread * abs(panel.dose)] = 0.0
        means = np.abs(means) if symmetric else means
        return means[:, part], means[:, :1]

    # Residuals that sum to zero have means of one size in the two halves.
    tied = 2 if symmetric and after == panel.start and options.counterfactual == "did" else 1
    tally = Tally.usual(enumerated=True)
    test = Search(estimate, spread, request.tail, statistics, periods, tally, points=161, tied=tied)
    if not symmetric:
        notes.append(Note("This tail ranks the mean post-period residual, with its sign."))
    elif not by_size:
        notes.append(Note(_MOSTLY_TREATED))
    return Inference(test, [*notes, *panel.notes], cells=fit.whole.schedule.counted)


def _cyclic_means(values: Array, length: int) -> Array:
    """Each row's mean over its last `length` places, then over that window moved on by 1, 2, ..."""
    sums = np.cumsum(np.hstack([values[:, -length - 1 :], values[:, :-1]]), axis=1)
    return np.asarray((sums[:, length:] - sums[:, :-length]) / length)


CONFORMAL = Method(
    conformal,
    ConformalOptions,
    summary="Conformal inference over time",
    assumes="Stationary, weakly dependent residuals; many periods; a common start.",
    source="Chernozhukov, Wüthrich and Zhu (2021), An exact and robust conformal inference method "
    "for counterfactual and synthetic controls, Journal of the American Statistical Association "
    "116.",
    estimand=Estimand("the mean gap to its own counterfactual", is_mean_effect=True),
    tolerates=Condition.SHARED_SHOCKS | Condition.CROWDED | FEW | UNEQUAL_NOISE,
)
