"""The wild bootstraps: one multiplier for each group, cell or row; t statistics by group.

The oracles are in tests/oracles/resampling.py.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew import limits
from didfew.engine.arrays import Array, blocks, dot
from didfew.engine.fit import Fit
from didfew.engine.leave_out import inflate, leave_out
from didfew.engine.observations import Observations
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines, TStatistics, Variances
from didfew.inversion.exact import t_test
from didfew.methods.base import Inference, Note, Request, Wants, option
from didfew.methods.classical.group_scores import GroupScores, factors, from_sums
from didfew.methods.classical.multipliers import (
    FEW_FOR_SIGNS,
    BootstrapOptions,
    Multipliers,
    WildClusterOptions,
)
from didfew.methods.classical.small_sample import jackknife_influence
from didfew.methods.classical.wild_terms import WildTerms
from didfew.methods.conditions import CLUSTERED
from didfew.methods.method import Method

# From a block of multipliers (n, width) to the samples' estimates and variances.
Samples = Callable[[Array], tuple[Lines, Variances]]


@dataclass(frozen=True)
class WildOptions(BootstrapOptions):
    by: Literal["row", "cell"] = option("row", "What shares a multiplier.")

    def wants(self) -> Wants:
        return Wants(rows=True)


def wild_cluster(request: Request, options: WildClusterOptions) -> Inference:
    """WCR and WCU, or with jackknife residuals WCR-S and WCU-S."""
    fit, design = request.fit, request.fit.design
    scores = GroupScores(design, _group_errors(fit, options), options.multiplier == "rademacher")
    inference = _bootstrap(request, options, design.groups, scores)

    if design.groups > FEW_FOR_SIGNS or options.multiplier != "rademacher":
        return inference
    finer = Note(f"With {design.groups} groups, `multiplier: webb` gives finer p-values.")
    return inference._replace(notes=[finer, *inference.notes])


def wild(request: Request, options: WildOptions) -> Inference:
    """WR and WU, or the subcluster bootstrap by cell."""
    fit, design = request.fit, request.fit.design
    rows, directions = Observations(fit), factors(design).right.T
    if len(rows.group) * (len(directions) + 1) > limits.TABLE_ENTRIES:
        raise NotApplicableError("It holds every row in memory, so it needs fewer rows.")
    vectors = [design.influence, *(design.combine(direction) for direction in directions)]
    errors = np.array([rows.residuals, rows.expand(design.partialled) * options.impose_null])
    table: Array = np.empty((len(rows.group), 2, len(vectors)))
    for column, vector in enumerate(vectors):
        table[:, :, column] = (errors * rows.expand(vector)).T
    group = rows.group
    if options.by == "cell":
        table, group = np.add.reduceat(table, rows.cell_starts), group[rows.cell_starts]
    table = table.reshape(len(table), -1)
    edges = np.searchsorted(group, np.arange(design.groups + 1))

    def samples(multipliers: Array) -> tuple[Lines, Variances]:
        own, loadings = np.empty((2, len(multipliers), design.groups)), np.zeros(1)
        for at, (first, last) in enumerate(itertools.pairwise(edges)):
            part = (multipliers[:, first:last] @ table[first:last]).reshape(-1, 2, len(vectors))
            own[..., at], loadings = part[..., 0].T, loadings + part[..., 1:]
        return from_sums(design, own, loadings.transpose(1, 0, 2))

    return _bootstrap(request, options, len(table), samples)


def _group_errors(fit: Fit, options: WildClusterOptions) -> Array:
    """What is multiplied, as a constant and a slope in estimate - null: (2, G, R)."""
    design = fit.design
    constant, slope = fit.residuals, design.partialled
    if options.residuals == "jackknife":
        constant, slope = inflate(design.basis, constant), leave_out(design).inflated
        if not options.impose_null:
            constant = constant + slope * dot(jackknife_influence(fit), fit.residuals)[:, None]
    return np.array([constant, slope * options.impose_null])


def _bootstrap(
    request: Request, options: BootstrapOptions, width: int, samples: Samples
) -> Inference:
    fit, error = request.fit, request.fit.cluster_error()
    multipliers = Multipliers(options.multiplier, width, request.draws, request.stream())
    draws = TStatistics.empty(multipliers.size)
    for part in blocks(multipliers.size, width, least=min(256, 1 + 2**22 // width)):
        draws.put(part, *samples(multipliers.take(part)))
    tally = Tally.usual(multipliers.enumerated)
    notes = (
        [] if options.impose_null else multipliers.coarseness(request.tail, "`impose_null: true`")
    )
    return Inference(t_test(fit.estimate, error, request.tail, draws, tally), notes)


WILD_CLUSTER = Method(
    wild_cluster,
    WildClusterOptions,
    summary="Wild cluster bootstrap of the t statistic",
    assumes="Independent groups, and more than a few treated groups.",
    source="Cameron, Gelbach and Miller (2008), Bootstrap-based improvements for inference with "
    "clustered errors, Review of Economics and Statistics 90; for `multiplier: webb`, Webb (2023), "
    "Reworking wild bootstrap-based inference for clustered errors, Canadian Journal of Economics "
    "56(3), 839-858.",
    family=WildTerms,
    needs_controls=False,
    tolerates=CLUSTERED,
)
WILD = Method(
    wild,
    WildOptions,
    summary="Wild bootstrap by row or cell, of the clustered t statistic",
    assumes="With few treated groups: groups of like size, with like error covariances.",
    source="MacKinnon and Webb (2018), The wild bootstrap for few (treated) clusters, "
    "Econometrics Journal 21.",
    needs_controls=False,
    tolerates=CLUSTERED,
)
