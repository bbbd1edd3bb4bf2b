"""Synthetic control and conformal inference, refitted at each null."""

import itertools

import numpy as np
from scipy import linalg

from oracles.ranking import Ranked


def simplex(target, donors):
    """Weights on the rows of `donors`: the best of the affine fits on every subset of them.

    Of fits that tie, it is the one with the least sum of squared weights.
    """
    fits = []
    for size in range(1, len(donors) + 1):
        # Steps that keep the sum, and are orthogonal to equal weights.
        steps = linalg.null_space(np.ones((1, size)))
        for used in map(list, itertools.combinations(range(len(donors)), size)):
            gap = target - donors[used].mean(axis=0)
            weights = np.zeros(len(donors))
            inverse = linalg.pinv(donors[used].T @ steps, atol=1e-10)
            weights[used] = 1 / size + steps @ inverse @ gap
            if weights.min() >= 0:
                fits.append((np.linalg.norm(target - weights @ donors), weights))
    least = min(loss for loss, _ in fits)
    return min((weights for loss, weights in fits if loss < least + 1e-12), key=np.linalg.norm)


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


def synthetic_control(panel, null, tail, predictors=None, importance=1.0):
    """Signed tails rank the mean gap over the root of the pre-period MSPE."""
    means, donors, post, dose = setting(panel)
    groups = panel.treated + donors
    outcomes = means[groups]
    matched = outcomes[:, ~post]
    if predictors is not None:
        matched = predictors[groups] / predictors[groups].std(axis=0) * np.sqrt(importance)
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
    by_size = tail == "symmetric" and post.mean() < 0.5
    left = np.abs(left) if by_size else left * np.sign(dose)
    draws = np.array([np.roll(left, shift)[post].mean() for shift in range(len(post))])
    draws = np.abs(draws) if tail == "symmetric" else draws
    return Ranked.of(errors(target, ~post)[post].mean() / dose, draws[0], draws, enumerated=True)


def separate_gaps(y, controls, histories, chosen, demean, predictors=None):
    """Each of the groups `chosen` against its own synthetic control from the other controls.

    `predictors` turns outcomes (G, T) and a history into a table (G, k).
    """
    donors, rows = [group for group in controls if group not in chosen], []
    for group, history in zip(chosen, histories, strict=True):
        own = y - y[:, history].mean(axis=1, keepdims=True) * demean
        matched = own[:, history]
        if predictors:
            matched = predictors(own, history)
            matched = matched / matched[sorted({group, *controls})].std(axis=0)
        rows.append(own[group] - simplex(matched[group], matched[donors]) @ own[donors])
    return np.array(rows)
