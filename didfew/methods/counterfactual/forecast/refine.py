"""Refinements of the basic model of the noise. The evidence tables give their gain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, ratio
from didfew.engine.tolerances import VANISHING_SQUARE
from didfew.errors import NotApplicableError
from didfew.methods.counterfactual.forecast.history import reweighted
from didfew.methods.counterfactual.forecast.noise import (
    Noise,
    centred_logs,
    noise_before,
    refit_noise,
    with_fading_shocks,
)
from didfew.methods.counterfactual.forecast.panel import Panel

_MOST_ROUNDS = 5  # of new weights for the period effects
_WORTH_A_ROUND = 0.02  # of the calmest group's variance
_LASTING = 0.75  # what a contrast counts for, since volatility changes over time
_SMALL_GROUPS = 0.1  # variance that is added for each unit of log size below the mean
_SMALL_TOTALS = 0.2  # the same for totals
NO_OWN_NOISE = (
    "It needs groups with noise of their own, and many here move exactly alike before the start. "
    "If they share one series, make them one group."
)


class Features(NamedTuple):
    """The optional parts of the model."""

    seasons: bool = True
    refine: bool = True
    weigh_periods: bool = False


def fitted_noise(panel: Panel, ends: Index, features: Features) -> Noise | None:
    """The model for the periods before each group's `ends`; None if nothing varies there."""
    basic = noise_before(panel, ends, seasons=features.seasons)
    if basic is None or not features.refine:
        return basic
    key = ("refined", ends.tobytes(), features.seasons)
    if key not in panel.kept:
        noise = with_fading_shocks(_with_calm_period_effects(panel, _as_rate_or_total(basic)))
        panel.kept[key] = replace(noise, expected=_expected_volatility(noise))
    refined: Noise = panel.kept[key]
    return refined


def _as_rate_or_total(basic: Noise) -> Noise:
    """A rate is calmer in a larger group, and a count or a sum is noisier: which fits better?"""
    if basic.mode.size_slopes.max() <= 0:
        return basic
    total = refit_noise(basic, basic.history, totals=True)
    return total if total.mode.value < basic.mode.value else basic


def _with_calm_period_effects(panel: Panel, noise: Noise) -> Noise:
    """Weight the period effects by the fitted precisions, for as long as that helps.

    Where groups differ greatly in scale, the first weights leave more noise in the period effects
    than the calmest groups have of their own.
    """
    for _ in range(_MOST_ROUNDS):
        past = noise.history
        variances = noise.own * (2 * noise.transient + noise.persistent)  # of one period's change
        if _needless_variance(past.weights, variances, past.regions) < _WORTH_A_ROUND:
            break
        past = reweighted(panel, past, variances.min() / variances)
        noise = refit_noise(noise, past, totals=noise.mode.totals)
        # Copies of one path take all the weight, and so leave themselves only rounding error.
        if np.exp(noise.mode.log_scales.max()) < VANISHING_SQUARE:
            raise NotApplicableError(NO_OWN_NOISE)
    return noise


def _needless_variance(weights: Array, variances: Array, regions: Index) -> float:
    """What better weights would take from a period effect's variance, over the calmest group's."""
    shares = weights / np.bincount(regions, weights)[regions]
    excess = np.bincount(regions, shares**2 * variances) - 1 / np.bincount(regions, 1 / variances)
    calmest = np.full(len(excess), np.inf)
    np.minimum.at(calmest, regions, variances)
    return float((excess / calmest).mean())


def _expected_volatility(noise: Noise) -> Array:
    """`own` with more weight on recent surprises, and a margin for small groups."""
    length, patterns, nu = noise.history.length, noise.patterns, noise.mode.nu
    times = noise.times[:length]
    recency = (1 + times[-1] - times) ** -0.5
    usual = (np.diagonal(patterns.projector, axis1=1, axis2=2) @ recency)[patterns.code]
    mean_square, counts = ratio(noise.surprises**2 @ recency, usual), _LASTING * noise.counts
    smallness = np.maximum(-centred_logs(noise.sizes), 0.0)
    margin = 1 + smallness * (_SMALL_TOTALS if noise.mode.totals else _SMALL_GROUPS)
    return np.asarray(margin * (nu + counts * mean_square) / (nu + counts))
