"""The t-test on one change for each group, for as few as three groups."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from didfew.engine.arrays import Array, Index, Mask, dot, ratio, sum_by
from didfew.engine.fit import Fit
from didfew.errors import NotApplicableError
from didfew.inversion.student import Student
from didfew.methods.adoption import adoption, cells_count_equally, untreated_fit
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    left_out,
    option,
)
from didfew.methods.classical.group_estimates import MEAN_CHANGE
from didfew.methods.conditions import CLUSTERED, FEW
from didfew.methods.method import Method
from didfew.wording import listing

_WORST_SIZE = 0.065  # of a 5% test, above which unequal variances across starts earn a warning


@dataclass(frozen=True)
class CollapsedOptions(Options):
    detrend: bool | None = option(
        None, "Take out each group's trend, fitted before the start. By default as `trends`."
    )
    rho: float = option(
        1.0, "Most that one treated group's standard deviation is, in the controls'.", gt=0, le=1e4
    )
    variance: Literal["pooled", "by_start"] = option(
        "pooled", "`by_start` takes the variance of each start's change from the controls."
    )


class _Changes(NamedTuple):
    """The groups that take part, the treated first."""

    by_start: Array  # (groups, starts) the change around each start, per unit of treatment
    mixture: Array  # (groups, starts) each start's share in the group's theta
    treated: Mask
    regions: Index  # numbered from zero
    notes: list[Note]

    def centred(self, values: Array, among: Mask) -> Array:
        """The rows `among` of `values` (groups, n), less their mean in each region."""
        codes, size = self.regions[among], int(self.regions.max()) + 1
        counts = np.bincount(codes, minlength=size).astype(float)
        means = ratio(sum_by(codes, values[among], size), counts[:, None])
        return np.asarray(values[among] - means[codes])


def collapsed_t(request: Request, options: CollapsedOptions) -> Inference:
    """Lee and Wooldridge: regress each group's change, theta, on a constant and the treated dummy.

    With `period_by` there is a constant for each class. `rho` is Lau and Li's bound, which
    replaces the 1 in the variance s^2 (1 + 1 / G0) by rho^2. The oracle is
    tests/oracles/collapsed.py.
    """
    fit = request.fit
    single = len(fit.design.treated) == 1
    if options.rho != 1 and not single:
        raise NotApplicableError("`rho` needs a single treated group; `by_group` tests each.")
    changes = _changes(fit, fit.model.trends if options.detrend is None else options.detrend)
    treated, controls = changes.treated, ~changes.treated
    regions = int(changes.regions.max()) + 1
    df = len(treated) - regions - 1 if options.variance == "pooled" else controls.sum() - regions
    if df < 1:
        raise NotApplicableError(
            "It needs another control, observed before and after the start, to estimate a variance."
        )

    columns = np.column_stack([dot(changes.by_start, changes.mixture), treated])
    theta, dummy = changes.centred(columns, treated | controls).T
    influence = dummy / (dummy @ dummy)
    estimate = float(influence @ theta)
    notes = list(changes.notes)
    if options.variance == "pooled":
        variances = np.full(len(theta), np.sum((theta - estimate * dummy) ** 2) / df)
        notes += _unequal_starts(changes, influence, df)
    else:
        variances = _by_start(changes) / df
    own, others = (float(influence[some] ** 2 @ variances[some]) for some in (treated, controls))
    error = fit.checked(options.rho**2 * own + others)
    test = Student(estimate, error, float(df), request.tail)
    if not single:
        return Inference(test, notes)
    return Inference(test, notes, _largest_rho(test, own, others), level_notes=_unproved_level)


def _changes(fit: Fit, detrend: bool) -> _Changes:
    switch, present, regions = adoption(fit), fit.cells.present, fit.design.basis.regions
    values, notes = fit.cells.means[..., -1], [*switch.notes, *cells_count_equally(fit)]
    groups, count = np.r_[fit.design.treated, switch.controls], len(fit.design.treated)
    seen = present[groups]
    if fit.cells.covariates or not seen.all():
        model, lost = untreated_fit(fit, switch.untreated, regions, trends=detrend)
        values, notes = model.net_outcomes, notes + lost
        if not seen.all():
            # Period effects cancel only among groups that have the same periods.
            values = values - model.period_effects()
    values, regions = values[groups], regions[groups]

    watched = sum_by(regions[count:], seen[count:].astype(float), int(regions.max()) + 1) > 0
    if (lonely := (seen & ~watched[regions]).any(axis=1)).any():
        notes += left_out(fit, groups[lonely], "in periods without a control")
        seen = seen & watched[regions]
    starts, kinds = np.unique(switch.starts, return_inverse=True)
    times = fit.sample.times if detrend else None
    by_start = np.column_stack([_change(values, seen, start, times) for start in starts])

    own = np.eye(len(starts))[kinds]
    usable = np.asarray(~np.isnan(by_start).any(axis=1))
    usable[:count] = ~np.isnan(by_start[np.arange(count), kinds])
    usable[:count] &= np.isin(regions[:count], regions[count:][usable[count:]])
    if not usable[:count].all():
        names = listing(fit.sample.groups[group] for group in groups[:count][~usable[:count]])
        raise NotApplicableError(
            f"It needs {'two periods' if detrend else 'a period'} before the start and one after, "
            f"in each treated group and in a control to compare it with; that fails for {names}."
        )
    notes += left_out(fit, groups[~usable], "lacking periods before or after a start")

    # A control mixes the starts as the treated groups of its region do, or else as all do.
    shares = sum_by(regions[:count], own, int(regions.max()) + 1)
    shares[~shares.any(axis=1)] = own.sum(axis=0)
    mixture = np.vstack([own, (shares / shares.sum(axis=1, keepdims=True))[regions[count:]]])
    return _Changes(
        np.nan_to_num(by_start[usable]) / switch.dose,
        mixture[usable],
        np.flatnonzero(usable) < count,
        np.unique(regions[usable], return_inverse=True)[1],
        notes,
    )


def _change(values: Array, seen: Mask, start: int, times: Array | None) -> Array:
    """Each row's mean from `start` on, less its mean or its trend before; NaN if it has none."""
    post = np.arange(seen.shape[1]) >= start
    before, after = (seen & ~post).astype(float), (seen & post).astype(float)
    enough = after.any(axis=1) & (before.sum(axis=1) >= (1 if times is None else 2))
    before, after = (ratio(each, each.sum(axis=1, keepdims=True)) for each in (before, after))
    contrast = after - before
    if times is not None:
        centred = times - (before @ times)[:, None]
        slope = ratio(before * centred, dot(before, centred**2)[:, None])
        contrast -= dot(after, centred)[:, None] * slope
    return np.where(enough, dot(contrast, values), np.nan)


def _by_start(changes: _Changes) -> Array:
    """For each group, the controls' sum of squares of theta under that group's mix of starts."""
    deviations = changes.centred(changes.by_start, ~changes.treated)
    return dot(changes.mixture @ (deviations.T @ deviations), changes.mixture)


def _unequal_starts(changes: _Changes, influence: Array, df: int) -> list[Note]:
    """A control's theta is a mean over starts, so it varies less than a treated group's."""
    squares = _by_start(changes)
    if changes.by_start.shape[1] == 1 or not squares.all():
        return []
    understated = float(influence**2 @ squares / (influence @ influence * squares.mean()))
    size = 2 * special.stdtr(df, special.stdtrit(df, 0.025) / np.sqrt(understated))
    text = (
        "A control's change is averaged over the starts, so it varies less than a treated group's, "
        f"and a 5% test can reject a true null about {size:.0%} of the time. "
        "`variance: by_start` allows for that."
    )
    return [Note(text, warning=True)] if size > _WORST_SIZE else []


def _largest_rho(
    test: Student, own: float, others: float
) -> Callable[[float, float], list[Diagnostic]]:
    """The rho at which the null lies on the edge of the set; NaN if no rho rejects it."""

    def diagnostics(null: float, level: float) -> list[Diagnostic]:
        gap = test.estimate - null
        gap = {"upper": gap, "lower": -gap}.get(test.tail, abs(gap))
        critical = test.critical_value(level)
        left = (gap / critical) ** 2 - others if min(gap, critical) > 0 else 0.0
        return [Diagnostic("largest_rho", float(np.sqrt(left / own)) if left > 0 else np.nan)]

    return diagnostics


def _unproved_level(level: float) -> list[Note]:
    text = "Below the 95% level, it is sure to hold only if the controls have one variance."
    return [Note(text)] if level < 0.95 else []


COLLAPSED_T = Method(
    collapsed_t,
    CollapsedOptions,
    summary="t-test on one change for each group",
    assumes="Independent, near-normal changes of equal variance, or one treated group whose "
    "standard deviation is at most rho times the controls'; three groups or more.",
    source="Lee and Wooldridge (2025), Simple approaches to inference with "
    "difference-in-differences estimators with small cross-sectional sample sizes, working paper; "
    "Lau and Li (2025), Cluster-robust inference with a single treated cluster using the t-test, "
    "arXiv 2511.05710.",
    estimand=MEAN_CHANGE,
    tolerates=CLUSTERED | FEW,
)
