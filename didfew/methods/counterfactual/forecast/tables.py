"""What the method fitted, as output tables and diagnostics. docs/outputs.md lists the columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from didfew.engine.arrays import Array, dot
from didfew.methods.base import Diagnostic, Table
from didfew.methods.counterfactual.forecast.cohort import Cohort
from didfew.methods.counterfactual.forecast.errors import predictions
from didfew.methods.counterfactual.forecast.estimate import Estimator
from didfew.methods.counterfactual.forecast.kernel import alpha, beta

PATHS = Table("forecast_paths", "group:s period:s post:b observed forecast")
WEIGHTS = Table("forecast_weights", "group:s period:s weight")
NOISE = Table(
    "forecast_noise",
    "start:s group:s size transient_variance persistent_variance own_volatility forecast_sd",
)

Columns = dict[str, list[Any]]


def paths(estimator: Estimator) -> Columns:
    """Each treated group and its forecast. Their mean gap on the target is the group's estimate."""
    panel, sample = estimator.panel, estimator.panel.sample
    observed = sample.moments.means[..., -1] + sample.moments.origin[-1]
    if panel.model.link:
        observed = panel.cells.means[..., -1]
    columns: Columns = {"group": [], "period": [], "post": [], "observed": [], "forecast": []}
    for cohort in estimator.cohorts:
        past = cohort.noise.history
        for group, gaps in zip(cohort.treated, _gaps(estimator, cohort), strict=True):
            periods = past.first + np.flatnonzero(~np.isnan(gaps))
            columns["group"] += [sample.groups[group]] * len(periods)
            columns["period"] += [sample.periods[period] for period in periods]
            columns["post"] += (periods >= cohort.start).tolist()
            columns["observed"] += observed[group, periods].tolist()
            columns["forecast"] += (observed[group, periods] - gaps[periods - past.first]).tolist()
    return columns


def _gaps(estimator: Estimator, cohort: Cohort) -> Array:
    """Each period's own forecast error, less what the other groups' errors there predict of it."""
    past, rows = cohort.noise.history, cohort.rows
    errors, length = cohort.errors.of(past.values)[rows, None], past.length
    shown = cohort.shares[rows] > 0
    shown[:, :length] = past.before[rows]
    # A missing cell takes the mean error of its side of the start.
    missing = errors * (np.arange(shown.shape[1]) >= length)
    each = np.where(shown, (past.values - predictions(cohort.noise))[rows], missing)
    scores = np.hstack([errors, each]) / cohort.deviations[:, None]
    members, own = cohort.own_errors(estimator.treated, scores)
    mine = cohort.position[cohort.treated]
    own = own[np.searchsorted(members, mine)] * cohort.deviations[mine, None]
    estimates, gaps, target = own[:, 0], own[:, 1:], cohort.shares[rows[mine]]
    gaps += (target > 0) * (estimates - dot(gaps, target))[:, None]
    return np.where(shown[mine], gaps, np.nan)


def weights(estimator: Estimator) -> Columns:
    """The weights on each treated group's own earlier periods."""
    sample = estimator.panel.sample
    columns: Columns = {"group": [], "period": [], "weight": []}
    for cohort in estimator.cohorts:
        past = cohort.noise.history
        for group, row in zip(
            cohort.treated, cohort.rows[cohort.position[cohort.treated]], strict=True
        ):
            periods = np.flatnonzero(past.before[row])
            columns["group"] += [sample.groups[group]] * len(periods)
            columns["period"] += [sample.periods[past.first + period] for period in periods]
            columns["weight"] += (-cohort.errors.contrasts[row, periods]).tolist()
    return columns


def noise(estimator: Estimator) -> Columns:
    """The fitted noise of every group that each start is compared among."""
    sample = estimator.panel.sample
    sized = sample.sizes_known or sample.weighted
    columns: Columns = {"start": [], "group": []}
    for cohort in estimator.cohorts:
        fitted, rows = cohort.noise, cohort.rows
        columns["start"] += [sample.periods[cohort.start]] * len(rows)
        columns["group"] += [sample.groups[group] for group in fitted.history.groups[rows]]
        with np.errstate(over="ignore"):
            squared = np.square(fitted.scale)
        numbers = {
            "size": fitted.sizes if sized else np.full(len(fitted.sizes), np.nan),
            "transient_variance": fitted.transient * squared,
            "persistent_variance": fitted.persistent * squared,
            "own_volatility": fitted.own_ahead,
            "forecast_sd": cohort.errors.deviations * fitted.scale,
        }
        for name, values in numbers.items():
            columns.setdefault(name, []).extend(values[rows].tolist())
    return columns


def diagnostics(
    estimator: Estimator, comovement: Array, null: float, level: float
) -> Iterator[Diagnostic]:
    """With several starts, each one's values carry the name of its first treated group."""
    sample = estimator.panel.sample
    for cohort, factor in zip(estimator.cohorts, comovement.tolist(), strict=True):
        mode, neighbours = cohort.noise.mode, cohort.neighbours
        values = {"persistence": alpha(mode.shape), "tail_df": mode.nu}
        if np.ptp(cohort.noise.sizes) > 0:
            values["transient_size_slope"], values["persistent_size_slope"] = (
                mode.size_slopes.tolist()
            )
        if mode.totals:
            values["outcome_is_total"] = 1
        if cohort.noise.fading:
            values["fading_beta"], values["fading_length"] = (
                beta(mode.shape),
                np.exp(mode.shape[-1]),
            )
        if cohort.noise.cycle:
            values["season_length"] = cohort.noise.cycle
        if len(estimator.treated) > 1:
            values["comovement"] = factor
        if sample.coordinates is not None:
            values["spatial_correlation"] = neighbours.strength if neighbours else 0.0
        if neighbours:
            values["spatial_range_km"] = neighbours.range_km
        group = sample.groups[cohort.treated[0]] if len(estimator.cohorts) > 1 else None
        yield from (Diagnostic(name, float(value), group) for name, value in values.items())
