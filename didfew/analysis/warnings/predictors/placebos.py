"""The tests that learn the treated groups' noise from other groups."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from didfew.analysis.warnings import rates
from didfew.analysis.warnings.facts import linear_in
from didfew.analysis.warnings.forecast_faults import shrinkage
from didfew.analysis.warnings.miniature import Miniature
from didfew.analysis.warnings.predictors.clustered import EVEN, PLENTY, wild_cluster
from didfew.analysis.warnings.rates import NOMINAL
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.arrays import Array, ratio
from didfew.engine.assignments import kinds_of
from didfew.methods.placebos.randomization import crowding

_SEVERAL_SYNTHETIC = 1.1  # its placebos share donors, and it rejects about 6% with like groups
_MANY_TIMES = 3  # effective controls for each treated group
_MUCH_SHRUNK = 1.5  # on real panels the noisiest group loses less, and the test holds


def _plainly_fine(term: TermDesign, than: float) -> bool:
    """The treated look calm, and no one control's noise could matter."""
    spread = term.controls.effective >= _MANY_TIMES * term.treated.effective
    return spread and term.facts.looks_calm(term.treated, than)


def unscaled(
    term: TermDesign, options: Any, mini: Miniature | None = None, *, controls_only: bool = False
) -> float:
    """Placebos that take every group to be as noisy as any other."""
    mini, facts = mini or term.mini, term.facts
    if (facts.size_ratio(term.treated) or 1) <= 1 and _plainly_fine(term, 1.0):
        return NOMINAL
    controls_only |= term.from_family or getattr(options, "variant", None) == "gamma"
    alike = np.ones(len(mini.groups))
    rate = partial(rates.placebo_rate, mini, expected=alike, controls_only=controls_only)
    return term.worst(mini, rate, gaps=False)


def ferman_pinto(term: TermDesign, options: Any, mini: Miniature | None = None) -> float:
    mini, facts = mini or term.mini, term.facts
    sample = facts.fit.sample
    sampling = facts.sampling if sample.sizes_known else None
    if column := getattr(options, "variance_by", None):
        sampling = np.nanmean(
            np.where(sample.moments.count > 0, sample.averages[column], np.nan), 1
        )
    elif _plainly_fine(term, min(facts.size_ratio(term.treated) or 1, 1)):
        return NOMINAL
    if sampling is None or not np.ptp(sampling):
        return unscaled(term, options, mini)
    noise = sampling[mini.groups] / sampling.mean()
    donors = ~mini.treated if np.count_nonzero(~mini.treated) > 1 else np.ones_like(mini.treated)

    def rate(variances: Array) -> float:
        expected = linear_in(noise, variances, donors)
        return rates.placebo_rate(mini, variances, expected, controls_only=term.from_family)

    return term.worst(mini, rate, gaps=False)


def randomization(*, studentise: bool, signs: bool = False) -> Callable[..., float]:
    def predict(term: TermDesign, options: Any, mini: Miniature | None = None) -> float:
        mini, fit = mini or term.mini, term.facts.fit
        shuffle = _shuffle(term, options, mini)
        # A t statistic also depends on the weights, and on the controls' periods.
        even = fit.cells.present.all() and mini.weight.min() > EVEN * mini.weight.max()
        plain = not (mini.regions.any() or shuffle.classes.any()) and (even or not studentise)
        if term.treated.count == 1 and plain:
            return unscaled(term, options, mini)
        if studentise and term.fewest >= PLENTY:
            return NOMINAL
        rate = partial(
            rates.resampling_rate, mini, shuffle=shuffle, signs=signs, studentise=studentise
        )
        found = term.worst(mini, rate, gaps=studentise or term.from_family)
        if term.treated.count == 1 and not (mini.regions.any() or shuffle.classes.any()):
            # One group's t ranks much as its change does, and where 5% is the very lowest rank,
            # sampled draws can hide every rejection.
            return max(found, unscaled(term, options, mini))
        # With several treated groups, wild samples bring the wild cluster bootstrap's faults.
        return max(found, wild_cluster(term, None)) if signs and term.treated.count > 2 else found

    return predict


def _shuffle(term: TermDesign, options: Any, mini: Miniature) -> rates.Shuffle:
    from didfew.methods.placebos.randomization import RandomizationOptions, draw_classes

    fit = term.facts.fit
    regions = fit.design.basis.regions if term.from_family else None
    classes = draw_classes(fit, options or RandomizationOptions(), regions)[mini.groups]
    paths = fit.design.treatment[mini.groups]
    paths = paths - paths.mean(axis=1, keepdims=True)
    timings = kinds_of(paths)
    distinct = paths[mini.treated][np.unique(timings[mini.treated], return_index=True)[1]]
    distinct = ratio(distinct, np.linalg.norm(distinct, axis=1, keepdims=True))
    correlations = np.abs(distinct @ distinct.T)[np.triu_indices(len(distinct), 1)]
    likeness = min(float(correlations.mean()), 1.0) if len(correlations) else 1.0
    return rates.Shuffle(classes, timings, 1.0 if mini.is_mutual else likeness)


def collapsed_t(term: TermDesign, options: Any) -> float:
    mini = term.even
    df = len(mini.groups) - len(mini.members) - 1
    if df < 1:
        return NOMINAL
    squares = mini.influence**2
    spread = float(squares @ np.where(mini.treated, options.rho**2, 1.0))
    factors, critical = np.full(len(squares), spread / df), rates.critical_value(df)
    periods = term.facts.own_periods[mini.groups]
    return term.worst(
        mini, lambda each: rates.t_rate(mini, each * periods, factors, critical), gaps=False
    )


def hagemann(term: TermDesign, options: Any) -> float:
    """Its bound is for a treated group with `rho` times the controls' standard deviation."""
    mini = term.even
    allowed = np.where(mini.treated, options.rho**2, 1.0)
    periods = term.facts.own_periods[mini.groups]
    return term.worst(
        mini, lambda each: rates.placebo_rate(mini, each * periods, allowed), gaps=False
    )


def synthetic_control(term: TermDesign, options: Any) -> float:
    return unscaled(term, options, term.even)


def synthetic_did(term: TermDesign, options: Any) -> float:
    """Its placebos are controls from any region."""
    rate = unscaled(term, options, term.even, controls_only=True)
    treated, regions = 1.0 * term.facts.is_treated[:, None], term.facts.fit.design.basis.regions
    several = _SEVERAL_SYNTHETIC if term.treated.count > 1 else 1.0
    return rates.inflated(rate, several * max(crowding(treated, regions), 1.0))


def forecast(term: TermDesign, options: Any) -> float:
    shrunk = shrinkage(term)
    return rates.inflated(NOMINAL, shrunk) if shrunk > _MUCH_SHRUNK else NOMINAL
