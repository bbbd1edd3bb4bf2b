"""Synthetic control and conformal inference, refitted at each null."""

import itertools

import numpy as np

from oracles.ranking import Ranked


def simplex(target, donors):
    """Weights on the rows of `donors`: the best of the affine fits on every subset of them."""
    best, least = None, np.inf
    for size in range(1, min(len(donors), len(target) + 1) + 1):
        for first, *rest in itertools.combinations(range(len(donors)), size):
            weights = np.zeros(len(donors))
            steps = (donors[rest] - donors[first]).T
            weights[rest] = np.linalg.lstsq(steps, target - donors[first])[0]
            weights[first] = 1 - weights.sum()
            loss = np.sum((target - weights @ donors) ** 2)
            if weights.min() >= 0 and loss < least:
                best, least = weights, loss
    return best


def setting(panel):
    """Cell means, the donors, the post-periods and the change in treatment."""
    path = panel.paths[panel.treated[0]]
    means = panel.cell_sums(panel.y) / np.maximum(panel.weights, 1e-100)
    donors = [g for g in panel.controls if panel.weights[g].all() and panel.paths[g, 0] == path[0]]
    return means, donors, path != path[0], path[-1] - path[0]


def synthetic_weights(matched):
    """Each row's weights on the others."""
    return np.array(
        [
            np.insert(simplex(row, np.delete(matched, at, axis=0)), at, 0.0)
            for at, row in enumerate(matched)
        ]
    )


def synthetic_control(panel, null, tail, predictors=None):
    """Signed tails rank the mean gap over the root of the pre-period MSPE."""
    means, donors, post, dose = setting(panel)
    groups = panel.treated + donors
    outcomes = means[groups]
    matched = outcomes[:, ~post]
    if predictors is not None:
        matched = predictors[groups] / predictors[groups].std(axis=0)
    weights = synthetic_weights(matched)
    estimate = (outcomes[0] - weights[0] @ outcomes)[post].mean() / dose
    outcomes[0, post] -= null * dose
    draws = []
    for gap in outcomes - weights @ outcomes:
        before = np.mean(gap[~post] ** 2)
        signed = np.sign(dose) * gap[post].mean() / np.sqrt(before)
        draws.append(np.mean(gap[post] ** 2) / before if tail == "symmetric" else signed)
    return Ranked.of(estimate, draws[0], draws, enumerated=True), weights[0, 1:]


def conformal(panel, null, tail, counterfactual="did"):
    """Groups are averaged by their total weight. Signed tails rank the mean residual."""
    means, donors, post, dose = setting(panel)
    if not panel.weights[panel.treated].all():
        return None
    totals = panel.weights.sum(axis=1)
    target = np.average(means[panel.treated], axis=0, weights=totals[panel.treated])

    def errors(outcome, fitted_on):
        if counterfactual == "did":
            gap = outcome - np.average(means[donors], axis=0, weights=totals[donors])
            return gap - gap[fitted_on].mean()
        return outcome - simplex(outcome[fitted_on], means[donors][:, fitted_on]) @ means[donors]

    left = errors(target - null * dose * post, slice(None))
    left = np.abs(left) if tail == "symmetric" else left * np.sign(dose)
    draws = [np.roll(left, shift)[post].mean() for shift in range(len(post))]
    return Ranked.of(errors(target, ~post)[post].mean() / dose, draws[0], draws, enumerated=True)
