"""Synthetic control, with the placebo test on the ratio of post to pre prediction error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, ratio
from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError, OptionError
from didfew.inversion.counting import Tally
from didfew.inversion.curves import Quadratics
from didfew.inversion.exact import Exact
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    Table,
    Wants,
    option,
)
from didfew.methods.counterfactual.predictors import Predictor, standardised
from didfew.methods.counterfactual.simplex import evenest, simplex_weights
from didfew.methods.counterfactual.single_start import SingleStart, single_start, unweighted_donors
from didfew.methods.counterfactual.synthetic_did import WEIGHTS
from didfew.methods.method import Estimand, Method
from didfew.wording import counted

GAPS = Table("synthetic_gaps", "group:s placebo:b period:s post:b observed synthetic gap")

_MOST_GROUPS = 1000
_EXACT = 1e-16  # a pre-period error this small, in the variance among groups, is rounding
_FIRST = 1e4  # the factor by which the predictors outrank the outcomes where those settle a tie


class _Donors(NamedTuple):
    """One group's synthetic control."""

    weights: Array
    tied: bool  # whether other weights match as well
    importance: Array | None = None  # the predictor weights, if they were sought


@dataclass(frozen=True)
class SyntheticOptions(Options):
    predictors: list[Predictor | str] | None = option(
        None, "Columns, each alone or as {column, period} or {column, start, end}."
    )
    predictor_weights: Literal["equal", "optimize"] | list[float] = option(
        "equal", "`optimize` seeks the smallest pre-period error; a list gives one weight each."
    )

    @property
    def listed(self) -> list[Predictor]:
        return [Predictor(p) if isinstance(p, str) else p for p in self.predictors or []]

    def wants(self) -> Wants:
        return Wants(averages={predictor.column: "predictors" for predictor in self.listed})

    def check(self, sample: Sample) -> None:
        for predictor in self.listed:
            predictor.span(sample, len(sample.periods))
        if isinstance(given := self.predictor_weights, str):
            return
        if len(given) != len(self.listed):
            raise OptionError(
                "predictor_weights",
                f"it lists {counted(len(given), 'weight')} for "
                f"{counted(len(self.listed), 'predictor')}. Give one for each of `predictors`.",
            )
        if min(given, default=0) < 0 or not any(given):
            raise OptionError(
                "predictor_weights", "give weights of zero or more, with at least one above zero."
            )


def synthetic_control(request: Request, options: SyntheticOptions) -> Inference:
    """Abadie, Diamond and Hainmueller (2010); the treated group stays in the placebos' pools.

    Weights use pre-periods alone, so every gap is linear in the null and every ratio quadratic:
    the set is exact. Signed tails rank the mean post-period gap over the pre-period error. The
    oracle is in tests/oracles/synthetic.py.
    """
    fit = request.fit
    if len(fit.design.treated) > 1:
        raise NotApplicableError("It needs a single treated group; `by_group` tests each in turn.")
    panel = single_start(fit)
    groups, start = np.r_[fit.design.treated, panel.donors], panel.start
    if len(groups) > _MOST_GROUPS:
        raise NotApplicableError(
            f"It fits every placebo, so it needs at most {_MOST_GROUPS:,} groups."
        )
    outcomes = panel.outcomes[groups]
    matched = history = outcomes[:, :start]
    if options.listed:
        matched = standardised(fit.sample, panel, groups, options.listed)
    fits = [_donors(request, options, history, matched, at) for at in range(len(groups))]
    weights = np.array([np.insert(each.weights, at, 0.0) for at, each in enumerate(fits)])

    gaps = outcomes - weights @ outcomes
    before = np.mean(gaps[:, :start] ** 2, axis=1)
    floor = _EXACT * history.var(axis=0).mean() + fit.noise**2 / fit.cells.nested.weight.sum()
    if before[0] <= floor:
        raise NotApplicableError(
            "The pre-period error is zero up to rounding, so there is no ratio: it needs more "
            "pre-periods, or `predictors` that leave some of them out."
        )
    effect, scale = float(gaps[0, start:].mean()), float(np.sqrt(before[0]))
    # Post-period gaps are level + slope * x, where x = (estimate - null) / scale.
    exposure = np.r_[1.0, -weights[1:, 0]]
    level, slope = (
        gaps[:, start:] - effect * exposure[:, None],
        exposure * scale * np.sign(panel.dose),
    )
    errors = np.maximum(before, floor)
    if request.tail == "symmetric":
        squares = np.mean(level**2, axis=1), 2 * slope * level.mean(axis=1), slope**2
        statistics = Quadratics(*(each / errors for each in squares))
    else:
        factor = np.sign(panel.dose) / np.sqrt(errors)
        statistics = Quadratics(level.mean(axis=1) * factor, slope * factor, np.zeros_like(slope))
    estimate, unit = effect / panel.dose, scale / abs(panel.dose)
    test = Exact(estimate, unit, request.tail, statistics, Tally.usual(True), unit=1.0)

    described = [Diagnostic("pre_mspe", before[0])]
    if (importance := fits[0].importance) is not None:
        described += [Diagnostic(f"predictor_weight_{at}", v) for at, v in enumerate(importance, 1)]
    notes = _notes(request, options, panel, int((before <= floor).sum()))
    notes += [*_ties(options, fit.sample.groups[groups[0]], fits), *panel.notes]
    return Inference(
        test, notes, lambda null, level: described, _tables(fit, groups, weights, gaps, start)
    )


def _donors(
    request: Request, options: SyntheticOptions, history: Array, matched: Array, target: int
) -> _Donors:
    """The weights of the other groups for the group `target`."""
    differences = (np.delete(matched, target, axis=0) - matched[target]).T
    if not isinstance(options.predictor_weights, str):
        differences = differences * np.sqrt(options.predictor_weights)[:, None]
    weights = simplex_weights(differences)
    if options.predictor_weights != "optimize" or not options.listed:
        even = evenest(differences, weights)
        return _Donors(weights if even is None else even, even is not None)

    from didfew.methods.counterfactual.predictor_weights import tuned_weights

    errors = (np.delete(history, target, axis=0) - history[target]).T
    importance = np.full(len(differences), 1 / len(differences))
    if np.abs(differences @ weights).max() > VANISHING:  # else any predictor weights match exactly
        weights, importance = tuned_weights(differences, errors, request.stream())
    misses = differences - (differences @ weights)[:, None]
    if evenest(misses, weights) is None:
        return _Donors(weights, False, importance)
    ranked = np.vstack([_FIRST * misses, ratio(errors, np.abs(errors).max())])
    weights = simplex_weights(ranked)
    even = evenest(ranked, weights)
    return _Donors(weights if even is None else even, True, importance)


def _ties(options: SyntheticOptions, treated: str, fits: list[_Donors]) -> list[Note]:
    placebos = sum(each.tied for each in fits[1:])
    who = [treated] if fits[0].tied else []
    if placebos:
        who.append(counted(placebos, "placebo"))
    rule = "the most even weights are used"
    if options.listed and options.predictor_weights == "optimize":
        rule = "those with the least pre-period error are used"
    text = f"Many donor weights tie for the best match to {' and '.join(who)}; {rule}."
    return [Note(text)] if who else []


def _notes(
    request: Request, options: SyntheticOptions, panel: SingleStart, exact: int
) -> list[Note]:
    sample, notes = request.fit.sample, unweighted_donors(request.fit)
    spans = [p.span(sample, panel.start) for p in options.listed if p.column == sample.outcome]
    matched = {span[0] for span in spans if len(span) == 1}
    if not options.listed or options.predictor_weights == "optimize" or len(matched) == panel.start:
        text = (
            "The ratio corrects for unequal variances only if the fit leaves out some pre-periods."
        )
        notes.append(Note(text, warning=True))
    if exact:
        text = (
            f"Counted as extreme, for fitting the pre-periods exactly: {counted(exact, 'placebo')}."
        )
        notes.append(Note(text, warning=True))
    if request.tail != "symmetric":
        notes.append(Note("This tail ranks the mean post-period gap over the pre-period error."))
    return notes


def _tables(
    fit: Fit, groups: Index, weights: Array, gaps: Array, start: int
) -> dict[Table, Callable[[], dict[str, Any]]]:
    names, periods = np.array(fit.sample.groups, dtype=object)[groups], fit.sample.periods
    observed = fit.cells.means[groups, :, -1] + fit.cells.origin[-1]
    return {
        WEIGHTS: lambda: {"donor": names[1:], "weight": weights[0, 1:]},
        GAPS: lambda: {
            "group": np.repeat(names, len(periods)),
            "placebo": np.repeat(np.arange(len(groups)) > 0, len(periods)),
            "period": list(periods) * len(groups),
            "post": np.tile(np.arange(len(periods)) >= start, len(groups)),
            "observed": observed.ravel(),
            "synthetic": (observed - gaps).ravel(),
            "gap": gaps.ravel(),
        },
    }


SYNTHETIC_CONTROL = Method(
    synthetic_control,
    SyntheticOptions,
    summary="Synthetic control with the placebo ratio test",
    assumes="One treated group, exchangeable with its donors; many pre-periods.",
    source="Abadie, Diamond and Hainmueller (2010), Synthetic control methods for comparative case "
    "studies, Journal of the American Statistical Association 105.",
    estimand=Estimand("the mean gap to a synthetic control", is_mean_effect=True),
    tables=(WEIGHTS, GAPS),
)
