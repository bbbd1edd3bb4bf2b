"""The pairs cluster bootstrap, from each group's cross-products."""

import math

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, blocks, dot, ratio
from didfew.engine.assignments import all_tuples, can_list
from didfew.engine.fit import Fit
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines, TStatistics, Variances
from didfew.inversion.exact import t_test
from didfew.methods.base import Inference, Options, Request, dropped_draws
from didfew.methods.classical.multipliers import coarse_list
from didfew.methods.conditions import CLUSTERED
from didfew.methods.method import Method

_MOST_REGRESSORS = 150


def pairs(request: Request, options: Options) -> Inference:
    """Resample groups with replacement, refit, and studentise around the estimate.

    A group drawn twice is two clusters, each with its own group effect. The oracle is in
    tests/oracles/resampling.py.
    """
    fit, groups = request.fit, request.fit.design.groups
    error, products, stream = fit.cluster_error(), _products(fit), request.stream()
    listed = can_list(groups, groups, request.draws)
    size = groups**groups if listed else request.draws
    changes, variances = np.empty((2, size))
    for part in blocks(size, max(groups, products[0].size), least=32):
        count = part.stop - part.start
        chosen = (
            all_tuples(groups, groups, part)
            if listed
            else stream.integers(count, np.full(groups, groups))
        )
        places = (chosen + groups * np.arange(count)[:, None]).ravel()
        copies = np.bincount(places, minlength=chosen.size).reshape(chosen.shape).astype(float)
        changes[part], variances[part] = _refit(fit, products, copies)
    usable = ~np.isnan(changes)
    if not usable.any():
        raise NotApplicableError(
            "No draw holds a treated group and a control: it needs more draws."
        )
    zero = np.zeros(size)
    draws = TStatistics(Lines.constant(changes), Variances(variances, zero, zero))
    test = t_test(fit.estimate, error, request.tail, draws.take(usable), Tally.usual(listed))
    notes = dropped_draws(int((~usable).sum()), size)
    if listed:
        distinct = math.comb(2 * groups - 1, groups)
        notes.append(coarse_list(distinct, "`wild_cluster` with `multiplier: webb`"))
    return Inference(test, notes)


def _products(fit: Fit) -> Array:
    """Cross-products of the orthonormal regressors (treatment last) and residuals, by group."""
    design, basis = fit.design, fit.design.basis
    size = basis.size + 2
    if basis.size > _MOST_REGRESSORS or design.groups * size**2 > limits.TABLE_ENTRIES:
        raise NotApplicableError(
            f"It solves the regression anew in each draw, so it needs at most {_MOST_REGRESSORS} "
            "period effects and covariates, and fewer with many thousands of groups."
        )
    products = np.zeros((design.groups, size, size))
    for group in range(design.groups):
        block = np.vstack([design.group_blocks(slice(group, group + 1))[0], fit.residuals[group]])
        columns = np.r_[basis.block_columns(group), size - 2, size - 1]
        products[group][np.ix_(columns, columns)] = block @ block.T
    return products


def _refit(fit: Fit, products: Array, copies: Array) -> tuple[Array, Array]:
    """Change in the estimate, NaN if there is none, and its CV1 variance."""
    design, size = fit.design, products.shape[1]
    flat = products.reshape(design.groups, -1)
    gram = (copies @ flat).reshape(-1, size, size)
    values, vectors = np.linalg.eigh(gram[:, :-2, :-2])
    values *= values > VANISHING
    slopes = vectors @ ratio(vectors.mT @ gram[:, :-2, -2:], values[..., None])
    # The treatment and the residuals net of the other regressors, as combinations of columns.
    treatment, residuals = np.concatenate(
        [-slopes.mT, np.tile(np.eye(2), (len(gram), 1, 1))], 2
    ).swapaxes(0, 1)
    variation = dot(treatment, gram[:, -2])
    observations = copies @ design.count.sum(axis=1)
    df = observations - copies @ design.basis.nested.count - np.count_nonzero(values, axis=1) - 1
    df -= np.count_nonzero(copies[:, design.other_effects], axis=1)  # copies share their effect
    usable = (variation > VANISHING) & (df > 0)
    variation *= usable
    change = ratio(dot(treatment, gram[:, -1]), variation)
    residuals = residuals - change[:, None] * treatment
    scores = (treatment[:, :, None] * residuals[:, None, :]).reshape(len(gram), -1) @ flat.T
    correction = design.groups / (design.groups - 1) * ratio(observations - 1, df)
    variance = correction * ratio(dot(copies, scores**2), variation**2)
    return np.where(usable, change / np.sqrt(design.variation), np.nan), variance / design.variation


PAIRS = Method(
    pairs,
    Options,
    summary="Pairs cluster bootstrap of the t statistic",
    assumes="Groups sampled from one population, many of them treated.",
    source="Cameron, Gelbach and Miller (2008), Bootstrap-based improvements for inference with "
    "clustered errors, Review of Economics and Statistics 90.",
    needs_controls=False,
    tolerates=CLUSTERED,
    slow="draws",
)
