"""Facts about the design and about each group that bear on which method to trust."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from didfew.analysis.study import Outcome
from didfew.engine.arrays import Array, dot, ratio, total
from didfew.engine.basis import Basis
from didfew.engine.cells import tabulate
from didfew.engine.design import Design, UnidentifiedError
from didfew.engine.fit import Fit, regress
from didfew.engine.leave_out import leave_out
from didfew.engine.nested import group_terms
from didfew.engine.paths import Transfer, treated_paths
from didfew.engine.tolerances import RANK
from didfew.engine.weights import negative_weights
from didfew.methods.base import Diagnostic
from didfew.methods.placebos.rescaling import VarianceFunction

_NO_VARIATION = 10 * RANK  # the share of a sum of squares that a subtraction leaves as rounding


def group_columns(fit: Fit) -> dict[str, Any]:
    """The columns of the groups table."""
    sample, design = fit.sample, fit.design
    size, labels = sample.moments.size.sum(axis=1), (*sample.periods, None)
    without = leave_out(design)
    placebo, spread = _placebo_effects(fit)
    ordered = sample.times is not None
    return {
        "group": sample.groups,
        "treated": np.isin(np.arange(design.groups), design.treated),
        "start": [labels[start] if ordered else None for start in fit.schedule.starts],
        "periods": np.count_nonzero(sample.moments.count, axis=1),
        "rows": sample.moments.count.sum(axis=1).astype(np.int64),
        "size": size,
        "size_rank": np.searchsorted(np.sort(size), size) + 1,
        "weight": sample.moments.weight.sum(axis=1),
        "leverage": design.basis.leverage() + design.partial_leverage,
        "partial_leverage": design.partial_leverage,
        "estimate_without": np.where(
            without.identified, fit.estimate - dot(without.influence, fit.residuals), np.nan
        ),
        "placebo_effect": placebo,
        "placebo_sd": spread,
    }


def _placebo_effects(fit: Fit) -> tuple[Array, Array]:
    """The effect that each group shows under the treated groups' timing, and its fitted spread.

    A treated group's includes the estimate. The spread is Ferman and Pinto's variance function,
    fitted to the controls.
    """
    design, present = fit.design, fit.cells.present
    paths = treated_paths(design)
    transfer = Transfer(paths, present, 1.0)
    values = fit.cell_residuals + fit.estimate * design.basis.cell_values(design.demeaned)
    valid = np.asarray(transfer.valid.all(axis=0))
    effects = np.where(valid, transfer.apply(values).sum(axis=0), np.nan)
    donors = design.controls[valid[design.controls]]
    if not fit.sample.sizes_known or len(donors) < 3:
        return effects, np.full(design.groups, np.nan)

    summed = paths.contrasts.sum(axis=0)
    noise = fit.sample.moments.mean_variance @ summed**2
    contrasts = np.array([effects[donors], np.zeros(len(donors))])[:, None]
    function = VarianceFunction.fit(
        contrasts, noise[None, donors], noise[donors[:1]], np.ones((1, len(donors)), dtype=bool)
    )
    fitted = function.fitted(np.zeros(1))
    constant, slope = fitted.constant.item(), fitted.slope.item()
    if (constant + slope * noise[valid]).min() <= 0:
        typical = np.mean(effects[donors] ** 2)
        constant, slope = (0, typical / noise[donors].mean()) if constant < 0 else (typical, 0)
    return effects, np.where(valid, np.sqrt(np.abs(constant + slope * noise)), np.nan)


def design_diagnostics(outcome: Outcome) -> Iterator[Diagnostic]:
    fit, reading = outcome.fit, outcome.reading
    design, present = fit.design, fit.cells.present
    counts = {
        "rows_read": reading.rows_read,
        "rows_filtered": reading.rows_filtered,
        "rows_dropped": reading.rows_dropped,
        "rows_used": fit.sample.moments.count.sum(),
        "groups": design.groups,
        "treated_groups": len(design.treated),
        "control_groups": len(design.controls),
        "periods": present.shape[1],
        "cells": present.sum(),
        "balance": present.mean(),
        "parameters": design.parameters,
        "covariates_dropped": len(dropped_covariates(fit)),
        "effective_clusters": design.effective_clusters,
    }
    yield from (Diagnostic(name, float(value)) for name, value in counts.items())
    share, weight = negative_weights(fit, design.treatment)
    yield from (
        Diagnostic("negative_weight_share", share),
        Diagnostic("negative_weight_sum", weight),
    )
    if not fit.perfect:
        yield from _autocorrelation(fit)
        yield from _wooldridge(fit)


def dropped_covariates(fit: Fit) -> list[str]:
    kept = set(fit.design.basis.kept)
    return [name for at, name in enumerate(fit.cells.covariates) if at not in kept]


def _autocorrelation(fit: Fit) -> Iterator[Diagnostic]:
    """The slope of cell residuals on their first lag. Group effects bias it downward."""
    residuals = fit.cell_residuals
    earlier = residuals[:, :-1] * fit.cells.present[:, 1:]
    if fit.sample.times is not None and residuals.shape[1] > 2 and earlier.any():
        slope = total(earlier, residuals[:, 1:]) / total(earlier, earlier)
        yield Diagnostic("residual_autocorrelation", slope)


def _wooldridge(fit: Fit) -> Iterator[Diagnostic]:
    """The minimum distance test that cells share no error (Wooldridge 2006).

    Without such an error the first-step intercepts differ from the model only by sampling
    noise, so their squared residuals, each over its variance, sum to a chi-squared.
    """
    sample, moments = fit.sample, fit.sample.moments
    if moments.within is None or fit.model.units or (moments.size != moments.count).any():
        return
    model = replace(fit.model, estimator="two_step")
    cells = tabulate(sample, model)
    slopes = np.array([cells.first_step.get(name, 0.0) for name in sample.covariates])
    products = moments.within.sum(axis=0)
    squares = products[-1, -1] - slopes @ products[:-1, -1]
    within_df = moments.count.sum() - cells.count.sum() - len(cells.first_step)
    if within_df < 1 or squares <= _NO_VARIATION * products[-1, -1]:
        return
    precision = ratio(np.ones(1), moments.mean_variance)
    # What the weighted squares about cell means come to, for each unit of error variance.
    expected = np.sum(moments.weight - ratio(moments.weight_squares, moments.weight))
    variance = squares / expected * (within_df + len(cells.first_step)) / within_df
    cells = replace(cells, nested=group_terms(precision, cells.nested.terms))
    old = fit.design
    try:
        design = Design(
            Basis(cells, old.basis.regions), cells.count, old.treatment, old.treated, old.controls
        )
    except UnidentifiedError:
        return
    if design.residual_df >= 1:
        statistic = regress(sample, model, cells, design).residual_length ** 2 / variance
        yield Diagnostic("wooldridge_statistic", statistic)
        yield Diagnostic("wooldridge_df", design.residual_df)
        yield Diagnostic("wooldridge_p_value", float(special.chdtrc(design.residual_df, statistic)))
