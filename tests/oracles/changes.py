"""Tests on one estimate for each group."""

import numpy as np
from scipy import integrate, optimize, special, stats

from oracles.donors import own_slopes
from oracles.ranking import Ranked, Studentised


def changes(panel, group):
    """theta under `group`'s path: each group's slope of y net of covariates and period effects."""
    regressors = np.column_stack([panel.d, panel.others])
    coefficients = np.linalg.lstsq(regressors, panel.y, rcond=1e-10)[0]
    shared = np.hstack([panel.period_terms, panel.covariates])
    adjusted = panel.y - shared @ coefficients[-shared.shape[1] :]
    # The fitted effects are arbitrary in what they share with a group's own terms, and
    # `own_slopes` takes those out.
    return own_slopes(panel, panel.paths[group], adjusted)


def _regions(panel):
    return panel.by_group("region") if "period_by" in panel.spec else np.zeros(panel.shape[0])


def samples_by_class(panel):
    """The treated groups' changes and the controls', in each class that has both."""
    complete = max(panel.treated, key=lambda group: np.count_nonzero(panel.weights[group]))
    theta, regions = changes(panel, complete)[0], _regions(panel)
    samples = [
        [
            np.array([theta[g] for g in groups if regions[g] == code and not np.isnan(theta[g])])
            for groups in (panel.treated, panel.controls)
        ]
        for code in np.unique(regions)
    ]
    return [pair for pair in samples if min(map(len, pair))]


def two_samples(panel):
    (only,) = samples_by_class(panel)
    return only


def ibragimov_muller(panel):
    classes = samples_by_class(panel)
    fewest = min(len(part) for pair in classes for part in pair)
    if len(classes) > fewest:
        effects = [treated.mean() - controls.mean() for treated, controls in classes]
        return Studentised(np.mean(effects), stats.sem(effects), len(effects) - 1)
    if fewest < 2:
        return None
    estimate, variance, count = 0.0, 0.0, sum(len(treated) for treated, _ in classes)
    for treated, controls in classes:
        share = len(treated) / count
        estimate += share * (treated.mean() - controls.mean())
        variance += share**2 * (stats.sem(treated) ** 2 + stats.sem(controls) ** 2)
    return Studentised(estimate, np.sqrt(variance), fewest - 1)


def sign_changes(panel, null, source, matches=None):
    """A set's controls count by their weighted variation in the treated group's path."""
    count, estimates = len(panel.treated), []
    order = np.argsort(source.stream("sets").uniform(1, len(panel.controls))[0])
    regions = _regions(panel)
    for group in panel.treated:
        theta, lengths = changes(panel, group)
        players = [g for g in panel.treated if regions[g] == regions[group]]
        pack = [g for g in np.array(panel.controls)[order] if regions[g] == regions[group]]
        members = matches[group] if matches else pack[players.index(group) :: len(players)]
        members = [member for member in members if not np.isnan(theta[member])]
        if not members or np.isnan(theta[group]):
            return None
        estimates.append(theta[group] - np.average(theta[members], weights=lengths[members]))
    signs, enumerated = source.multipliers("rademacher", count)
    draws = [np.mean(v * (np.array(estimates) - null)) for v in signs]
    return Ranked.of(np.mean(estimates), np.mean(estimates) - null, draws, enumerated)


def size_bound(w, q, rho):
    """Hagemann's bound on the size of the one-sided test with weight w and q controls."""

    def integrand(y):
        return special.ndtr((1 - w) * rho * y) ** (q - 1) * np.exp(-y * y / 2) / np.sqrt(2 * np.pi)

    def slack(t):
        return special.ndtr(np.sqrt(q - 1) * w * t) ** (q - 1) + 2 * special.ndtr(-q * t)

    integral = integrate.quad(integrand, 0, 30, points=[0.01, 0.1, 1, 5, 12], epsabs=0)[0]
    return 2.0 ** (-q - 1) + integral + _least(slack, np.geomspace(1e-4, 40, 400))


def hagemann_p(panel, null, tail, rho):
    """The least size bound among the weights at which the test rejects."""
    (treated,), controls = two_samples(panel)
    gap, centred = treated - controls.mean() - null, controls - controls.mean()
    sides, p_values = {"upper": [1], "lower": [-1]}.get(tail, [1, -1]), [1.0]
    for side in sides:
        if side * gap > (side * centred).max():
            weights = np.linspace(0, 1 - (side * centred).max() / (side * gap), 12)
            bound = np.vectorize(lambda w: size_bound(w, len(controls), rho))
            p_values.append(len(sides) * _least(bound, weights))
    return min(p_values)


def _least(function, grid):
    values = function(grid)
    best = values.argmin()
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-10})
    return min(float(found.fun), values[best])
