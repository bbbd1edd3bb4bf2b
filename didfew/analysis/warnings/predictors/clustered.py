"""The clustered t-tests and the bootstraps."""

import math
from functools import partial
from typing import Any

import numpy as np

from didfew.analysis.warnings import rates
from didfew.analysis.warnings.miniature import Miniature
from didfew.analysis.warnings.predictors.independent import robust
from didfew.analysis.warnings.rates import NOMINAL, TOO_OFTEN
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.arrays import Array, ratio
from didfew.engine.tolerances import VANISHING

PLENTY = 30  # effective groups on each side, from which every clustered test holds its size
EVEN = 0.8  # the least weight over the greatest, where weights hardly differ
_ENOUGH_FOR_WILD = 7  # as PLENTY, for the restricted wild cluster bootstrap
_MOST_PART = 0.6  # of a side's variance that one group may then have
_PLAINLY_HIGH = 0.08  # a rate that needs no fit, if like variances and 1 / size both give it
_HOPELESS = 0.25  # one that needs no second look
_HARMLESS = 2.0  # times the controls' variance, which hardly moves the rate
_VERY_NOISY = 10.0  # times the other side's variance


def clustered(
    term: TermDesign, mini: Miniature, inflation: Array | float, df: float | None, unbiased: bool
) -> float:
    """The test on the squared scores times `inflation`. With no `df` it takes Satterthwaite's."""
    if term.fewest >= PLENTY:
        return NOMINAL / term.among
    factors = mini.influence**2 * inflation
    if df is None:
        mean, df = rates.satterthwaite(mini, mini.variance_factors / mini.weight, factors)
        factors = factors / mean if unbiased and mean else factors
    critical = rates.critical_value(df, term.among)

    def rate(variances: Array) -> float:
        return rates.t_rate(mini, variances * mini.variance_factors, factors, critical)

    # Fitting each group's noise takes time, and is spared where it could not change the verdict.
    alike = term.facts.shared_periods[mini.groups]
    found = rate(alike)
    if _PLAINLY_HIGH / term.among < found <= _HOPELESS and term.facts.sampling is not None:
        found = min(found, rate(alike * term.facts.sampling[mini.groups]))
    if found > _PLAINLY_HIGH / term.among:
        return found
    if term.from_family and term.facts.looks_calm(term.treated, _HARMLESS):
        return found
    if term.fewest >= _ENOUGH_FOR_WILD and mini.weight.min() > EVEN * mini.weight.max():
        fewer = mini.treated == (term.treated.effective < term.controls.effective)
        if rate(np.where(fewer, _VERY_NOISY, alike)) <= TOO_OFTEN / term.among:
            return found
    return term.worst(mini, rate)


def _left(mini: Miniature, power: float) -> Array:
    """(1 - leverage) to a negative power, and zero for a group that the regression fits exactly."""
    left = 1 - mini.leverage
    return ratio(np.ones(1), np.where(left > VANISHING, left, 0.0) ** power)


def _left_by_covariates(term: TermDesign) -> float:
    """The share of the cells' residual variance that is left by fitting covariates to them."""
    fit = term.facts.fit
    if fit.cells.within is not None:
        return 1.0
    return fit.design.residual_df / (fit.design.residual_df + len(fit.design.basis.kept))


def cluster(term: TermDesign, options: Any) -> float:
    if options.by == "cell":
        return robust(term, options)
    from didfew.methods.classical.standard_errors import regression_size

    design = term.facts.fit.design
    factor = regression_size(term.facts.fit).correction(design.groups, options.correction) or 1.0
    factor *= _left_by_covariates(term)
    df = design.groups - 1.0 if options.reference == "t" else math.inf
    return clustered(term, term.mini, factor, df, False)


def effective_clusters(term: TermDesign, options: Any) -> float:
    mini, design = term.mini, term.facts.fit.design
    shares = mini.influence * mini.partialled
    return clustered(term, mini, design.correction(), 1 / float(shares @ shares), False)


def jackknife(term: TermDesign, options: Any) -> float:
    groups = term.facts.fit.design.groups
    return clustered(term, term.mini, _left(term.mini, 2) * (1 - 1 / groups), groups - 1.0, False)


def wild_cluster(term: TermDesign, options: Any, mini: Miniature | None = None) -> float:
    restricted, mini = getattr(options, "impose_null", True), mini or term.mini
    shared = all(side.largest_part < _MOST_PART for side in (term.treated, term.controls))
    if term.fewest >= (_ENOUGH_FOR_WILD if restricted and shared else PLENTY):
        return NOMINAL
    rate = partial(rates.resampling_rate, mini, signs=True, impose_null=restricted)
    found = term.worst(mini, lambda each: rate(each * mini.variance_factors))
    # Where one of many treated groups dominates, it errs as CR2 does; the miniature can miss that.
    return found if shared or term.treated.count < _ENOUGH_FOR_WILD else max(found, cr2(term, None))


def pairs(term: TermDesign, options: Any) -> float:
    """Resampling groups widens the test about as much as leaving each one out does."""
    return jackknife(term, options)


def cr2(term: TermDesign, options: Any) -> float:
    return clustered(term, term.mini, _left(term.mini, 1), None, False)


def young(term: TermDesign, options: Any) -> float:
    return clustered(term, term.mini, 1.0, None, True)


def jackknife_adjusted(term: TermDesign, options: Any) -> float:
    return clustered(term, term.mini, _left(term.mini, 2), None, True)
