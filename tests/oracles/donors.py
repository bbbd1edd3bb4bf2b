"""Conley and Taber's and Ferman and Pinto's draws, one pair of path and donor at a time."""

import numpy as np

from oracles.least_squares import residual
from oracles.ranking import Ranked


def moved(path, weights, polynomial, present, power):
    """`path` for a donor that has only the periods `present`; None if nothing is left of it.

    It is centred again on the common periods. A power of 1 keeps it a slope per unit of
    treatment, and a power of 1/2 keeps its length.
    """
    own = weights > 0
    if present[own].all() or not path.any():
        return path
    common = own & present
    root = np.sqrt(weights[common])
    left = residual(polynomial[common] * root[:, None], path[common] / root)
    whole = np.sum(path[own] ** 2 / weights[own])
    if left @ left <= 1e-10 * whole:
        return None
    out = np.zeros(len(path))
    out[common] = left * root * (whole / (left @ left)) ** power
    return out


def treated_paths(panel):
    """p_jt = w_jt (d_jt - dbar_j), scaled so that sum p d = 1: (G, T)."""
    paths = panel.cell_sums(residual(panel.own_terms, panel.d))[panel.treated]
    table = np.zeros(panel.shape)
    table[panel.treated] = paths / np.sum(paths * panel.paths[panel.treated])
    return table


def contrasts(panel, paths, groups, values, weights=None):
    """W[j, l] for the paths of `groups`; NaN where donor l cannot take path j."""
    weights = panel.weights if weights is None else weights
    table = np.full((len(groups), len(values)), np.nan)
    for slot, group in enumerate(groups):
        for donor, present in enumerate(panel.weights > 0):
            path = moved(paths[group], weights[group], panel.polynomial, present, 1.0)
            if path is not None:
                table[slot, donor] = path @ values[donor]
    return table


def conley_taber(panel, null, source, variant="gamma_star"):
    estimate, paths = panel.fit.estimate, treated_paths(panel)
    errors = panel.fit.residuals + (estimate - null) * panel.d * (variant == "gamma_star")
    table = contrasts(panel, paths, panel.treated, panel.cell_values(errors))
    donors = [donor for donor in panel.controls if not np.isnan(table[:, donor]).any()]
    if not donors:
        return None
    if variant == "gamma":
        choices, enumerated = source.tuples([donors] * len(table))
    else:
        kinds = [(*np.round(paths[g], 12), *(panel.weights[g] > 0)) for g in panel.treated]
        pools = [sorted(panel.treated + donors)] * len(table)
        choices, enumerated = source.assignments(pools, kinds)
    sums = [sum(row[at] for row, at in zip(table, chosen, strict=True)) for chosen in choices]
    sums = [value for value in sums if not np.isnan(value)]
    added = int(variant == "gamma" or not enumerated)
    return Ranked(estimate, estimate - null, sums, enumerated, added)


def own_slopes(panel, path, values):
    """Each group's slope of `values` on `path`, and that path's sum of squares in the group."""
    rows = panel.spread(np.tile(path, (panel.shape[0], 1)))
    rows = residual(panel.own_terms, rows)
    lengths = np.bincount(panel.group, rows**2)
    lengths[lengths < 1e-18] = np.nan
    return np.bincount(panel.group, rows * values) / lengths, lengths


def cell_variance(panel, variance_by=None):
    """v: sum w^2 / (sum w)^2 over people, or the cell mean of a column."""
    rows, weight = panel.rows, np.maximum(panel.data_sums(panel.rows.weight), 1e-100)
    if variance_by:
        return panel.data_sums(rows.weight * rows[variance_by]) / weight
    return panel.data_sums(rows.weight**2 / rows.people) / weight**2


def variance_function(squares, noise, own):
    """The constant and slope of W^2 on h, and the pair in use after the paper's fallback."""
    fitted = np.array([squares.mean(), 0.0])
    if np.ptp(noise) > 1e-9 * noise.mean():
        fitted = np.polyfit(noise, squares, 1)[::-1]
    if (fitted[0] + fitted[1] * np.append(noise, own) > 0).all():
        return fitted, fitted
    return fitted, (0.0, 1.0) if fitted[0] < 0 else (1.0, 0.0)


def rescaled(panel, path, group, donors, values, variance, weights=None):
    """{donor: W sqrt(V[g, g] / V[g, donor])} for one group's path, with the fitted function."""
    weights = panel.weights[group] if weights is None else weights
    paths = {
        donor: moved(path, weights, panel.polynomial, panel.weights[donor] > 0, 0.5)
        for donor in donors
    }
    paths = {donor: each for donor, each in paths.items() if each is not None}
    terms, fitted = np.array([each @ values[donor] for donor, each in paths.items()]), None
    if variance is not None and paths:
        noise = np.array([each**2 @ variance[donor] for donor, each in paths.items()])
        own = path**2 @ variance[group]
        fitted, (constant, slope) = variance_function(terms**2, noise, own)
        terms = terms * np.sqrt((constant + slope * own) / (constant + slope * noise))
    return dict(zip(paths, terms, strict=True)), fitted


def ferman_pinto(panel, null, source, variance_by=None):
    return residual_bootstrap(panel, null, source, cell_variance(panel, variance_by))


def residual_bootstrap(panel, null, source, variance=None):
    values = panel.cell_values(residual(panel.others, panel.y - null * panel.d))
    paths, pools = panel.cell_sums(panel.fit.influence), []
    for group, path in enumerate(paths):
        if np.abs(path).max() > 1e-10 * np.abs(paths).max():
            terms = list(rescaled(panel, path, group, panel.pool, values, variance)[0].values())
            pools.append(terms + [-term for term in terms])
    if not all(pools):
        return None
    complete = all(len(pool) == 2 * len(panel.pool) for pool in pools)
    choices, enumerated = source.tuples(pools, may_list=complete)
    estimate = panel.fit.estimate
    return Ranked.of(estimate, estimate - null, [sum(chosen) for chosen in choices], enumerated)
