"""The tests that take errors to be independent over time, or nearly so."""

import math
from typing import Any

import numpy as np
from scipy import special

from didfew.analysis.warnings import rates
from didfew.analysis.warnings.facts import DesignFacts
from didfew.analysis.warnings.rates import NOMINAL
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.arrays import Array, ratio
from didfew.engine.stream import Stream
from didfew.engine.tolerances import VANISHING
from didfew.methods.placebos.donors import persistence_of

_SERIES = 2000  # simulated series for `conformal`


def iid(term: TermDesign, options: Any) -> float:
    fit = term.facts.fit
    actual, squares = _serial(term)
    # A group that has much of its region's weight leaves little of its errors in the residuals.
    weight, regions = term.facts.weight, fit.design.basis.regions
    left = 1 - weight / np.bincount(regions, weight)[regions]
    free = float((fit.cells.present.sum(axis=1) - fit.cells.nested.count) @ left)
    assumed = [
        noise @ (squares * left) / free / fit.design.variation for noise in term.facts.noises()
    ]
    inflation = max(
        float(noise @ actual / each)
        for noise, each in zip(term.facts.noises(), assumed, strict=True)
    )
    return rates.inflated(NOMINAL, inflation)


def robust(term: TermDesign, options: Any) -> float:
    """Its variance rests on the cells with most leverage, whose residuals are too small."""
    fit = term.facts.fit
    design, nested = fit.design, fit.cells.nested
    actual, squares = _serial(term)
    contrasts = design.basis.cell_sums(design.influence) ** 2
    periods = fit.cells.present.sum(axis=1)
    kept = ratio(periods - nested.count, 1.0 * periods)
    assumed = contrasts.sum(axis=1) * ratio(squares, nested.weight.sum(axis=1) * kept)
    cells = float(contrasts.sum() ** 2 / np.sum(contrasts**2)) * float(kept.mean())
    inflation = max(float(noise @ actual / (noise @ assumed)) for noise in term.facts.noises())
    df = max(cells - 1, VANISHING)
    cutoff = rates.critical_value(design.residual_df) * math.sqrt(df / (df + 1) / inflation)
    return float(2 * special.stdtr(df, -cutoff))


def donald_lang(term: TermDesign, options: Any) -> float:
    from didfew.methods.classical.two_step import two_step_fit

    facts = DesignFacts(two_step_fit(term.facts.fit)[0])
    facts.fitted_noise = term.facts.fitted_noise
    return iid(TermDesign(facts, term.even), options)


def conformal(term: TermDesign, options: Any) -> float:
    """The test on series that persist as the controls' errors do."""
    fit = term.facts.fit
    persistence, path = persistence_of(fit), fit.design.treatment[fit.design.treated[0]]
    periods, after = len(path), int(np.count_nonzero(path != path[0]))
    if not len(persistence.factors):
        return NOMINAL
    stream, count = Stream(0, "warnings"), min(_SERIES, 50 * _SERIES // periods)
    series = stream.normal(count, periods) * np.sqrt(persistence.white)
    series += stream.normal(count, len(persistence.factors)) @ persistence.factors
    series -= series.mean(axis=1, keepdims=True)
    ranked = np.abs(series) if 2 * after < periods else series
    sums = np.cumsum(np.hstack([ranked[:, -after - 1 :], ranked[:, :-1]]), axis=1)
    windows = np.abs(sums[:, after:] - sums[:, :-after])
    places = np.count_nonzero(windows >= windows[:, :1], axis=1)
    # A short series cannot reach 5%: its smallest p-value is judged, in proportion.
    reach = max(math.floor(NOMINAL * periods), 1)
    return float(np.mean(places <= reach)) * min(NOMINAL * periods, 1)


def _serial(term: TermDesign) -> tuple[Array, Array]:
    """Each group's part in the estimate's variance, and in the sum of squared residuals, if all
    groups' errors are alike and persist as the controls' do.
    """
    fit = term.facts.fit
    design, nested, persistence = fit.design, fit.cells.nested, persistence_of(fit)
    actual = persistence.variance(design.basis.cell_sums(design.influence))
    squares = nested.weight @ persistence.diagonal - persistence.variance(nested.low_rank).sum(0)
    return actual, squares
