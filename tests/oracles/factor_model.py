"""Xu's three steps and his cross-validation, with a general optimiser for the first step."""

import numpy as np
from scipy.optimize import least_squares


def controls_fit(y, x, r):
    """beta, xi and f that minimise the squared errors in the cells of y (N, T) that are not NaN."""
    (groups, periods), k, seen = y.shape, x.shape[2], ~np.isnan(y)

    def parts(theta):
        beta, alpha, xi, loadings, f = np.split(theta, np.cumsum([k, groups, periods, groups * r]))
        return beta, alpha, xi, loadings.reshape(groups, r), f.reshape(periods, r)

    def errors(theta):
        beta, alpha, xi, loadings, f = parts(theta)
        return (y - x @ beta - alpha[:, None] - xi - loadings @ f.T)[seen]

    def slopes(theta):
        *_, loadings, f = parts(theta)
        i, t = np.nonzero(seen)
        unit, time = np.eye(groups)[i], np.eye(periods)[t]
        products = unit[:, :, None] * f[t, None], time[:, :, None] * loadings[i, None]
        return -np.hstack([x[seen], unit, time, *(each.reshape(len(i), -1) for each in products)])

    alpha = np.nanmean(y, axis=1)
    xi = np.nanmean(y - alpha[:, None], axis=0)
    left, sizes, right = np.linalg.svd(np.nan_to_num(y - alpha[:, None] - xi))
    start = np.r_[np.zeros(k), alpha, xi, (left[:, :r] * sizes[:r]).ravel(), right[:r].T.ravel()]
    found = least_squares(errors, start, slopes, xtol=1e-14, ftol=1e-15, gtol=1e-14)
    beta, _, xi, _, f = parts(found.x)
    return beta, xi, f


def predicted_gaps(y, x, fit, known):
    """One group's gaps, with its intercept and loadings from the periods `known`."""
    beta, xi, f = fit
    apart, regressors = y - x @ beta - xi, np.column_stack([np.ones(len(y)), f])
    known = known & ~np.isnan(y)
    return apart - regressors @ np.linalg.lstsq(regressors[known], apart[known])[0]


def cross_validation(y, x, controls, histories, r):
    """`histories` maps each treated group to its periods before the start."""
    fit, periods = controls_fit(y[controls], x[controls], r), np.arange(y.shape[1])
    errors = [
        predicted_gaps(y[group], x[group], fit, history & (periods != out))[out]
        for group, history in histories.items()
        for out in np.flatnonzero(history)
    ]
    return np.mean(np.square(errors))


def gaps(y, x, controls, histories, starts, chosen, r):
    """The gaps of the groups `chosen` in the treated groups' places, against the other controls.

    An empty cell repeats the nearest gap on its side of the start.
    """
    donors = [group for group in controls if group not in chosen]
    fit, rows = controls_fit(y[donors], x[donors], r), []
    for group, history, start in zip(chosen, histories.values(), starts, strict=True):
        own = predicted_gaps(y[group], x[group], fit, history)
        has = np.flatnonzero(~np.isnan(own))
        sides = [[s for s in has if (s >= start) == (t >= start)] for t in range(len(own))]
        rows.append([own[min(side, key=lambda s: abs(s - t))] for t, side in enumerate(sides)])
    return np.array(rows)
