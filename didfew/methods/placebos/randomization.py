"""Randomization inference (MacKinnon and Webb): other groups take the treated groups' treatment.

Each placebo assignment is a refit of the whole model to y - null * d. The literal versions, with
a regression for every draw, are `ri_beta`, `ri_t` and `wbri` in tests/oracles/resampling.py.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew.engine.arrays import Index, Mask, blocks
from didfew.engine.assignments import Picks, Stratum, assignments, count_assignments
from didfew.engine.fit import Fit
from didfew.engine.placebos import Placebos, Restricted, Timings
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Counted, Tally, extreme
from didfew.inversion.draws import Lines, TStatistics, Variances
from didfew.inversion.exact import coefficient_test, t_test
from didfew.methods import caveats
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Method,
    Note,
    Options,
    Request,
    Wants,
    option,
)
from didfew.methods.classical.multipliers import Kind, Multipliers
from didfew.methods.placebos.fair_placebos import allowing_for_gaps, keeps_to_regions

_WEIGHT_DIGITS = 12  # to which two groups' weights must agree to tie
_OBSERVED = Lines(np.zeros(1), np.ones(1))  # the actual assignment, whatever rounding says


@dataclass(frozen=True)
class RandomizationOptions(Options):
    timing: Literal["random", "size"] = option(
        "random", "Give the starts to the chosen groups in any order, or by rank of group size."
    )
    strata: str | None = option(None, "Column of classes of groups; draws stay in their class.")

    def wants(self) -> Wants:
        return Wants(classes={self.strata: "strata"} if self.strata else {})


@dataclass(frozen=True)
class WbriOptions(RandomizationOptions):
    multiplier: Kind = option("rademacher", "Distribution of the multipliers.")


def ri_beta(request: Request, options: RandomizationOptions) -> Inference:
    """Rank the coefficient."""
    fit, picks = request.fit, choose(request, options)
    timings = Timings.of(fit.design)
    restricted = Restricted(timings, fit.residuals)
    lines, identified = Lines.empty(len(picks.chosen)), np.empty(len(picks.chosen), dtype=bool)
    for part in blocks(len(identified), fit.design.basis.size + len(fit.design.treated), least=128):
        placebos = Placebos(timings, picks.chosen[part])
        identified[part] = placebos.identified
        lines.put(part, Lines(*placebos.estimates(restricted)))
        lines.take(part).put(placebos.actual, _OBSERVED)
    notes = _notes(fit, options, identified)
    if not fit.cells.present.all():
        lines, more = allowing_for_gaps(fit, picks.chosen, lines, identified)
        notes += more
    lines = lines if identified.all() else lines.take(identified)
    tally = Tally.usual(picks.enumerated)
    return _with_p_star(
        coefficient_test(fit.estimate, fit.scale, request.tail, lines, tally), notes
    )


def ri_t(request: Request, options: RandomizationOptions) -> Inference:
    """Rank the CV1 t statistic."""
    fit, error, picks = request.fit, request.fit.cluster_error(), choose(request, options)
    draws, notes = _t_statistics(fit, options, picks.chosen, None)
    test = t_test(fit.estimate, error, request.tail, draws, Tally.usual(picks.enumerated))
    return _with_p_star(test, notes)


def wbri(request: Request, options: WbriOptions) -> Inference:
    """Each assignment's t statistic on restricted wild cluster samples.

    The draws are shared equally among the assignments. If there are more assignments than
    draws, each sampled one gets one sample, and the first is the actual assignment.
    """
    fit, error, picks = request.fit, request.fit.cluster_error(), choose(request, options)
    each = request.draws // len(picks.chosen)
    multipliers = Multipliers(options.multiplier, fit.design.groups, each, request.stream("wild"))
    chosen = np.repeat(picks.chosen, multipliers.size, axis=0)
    if not picks.enumerated:
        chosen[0] = fit.design.treated
    draws, notes = _t_statistics(fit, options, chosen, multipliers)
    tally = Tally.usual(picks.enumerated and multipliers.enumerated)
    return Inference(t_test(fit.estimate, error, request.tail, draws, tally), notes)


def choose(
    request: Request,
    options: RandomizationOptions,
    pool: Index | None = None,
    kinds: Index | None = None,
    *,
    in_regions: bool = False,
) -> Picks:
    """The member of `pool` that takes each treated group's treatment, in each draw.

    Treated groups of equal `kinds` are interchangeable. Both default to the regression's.
    `in_regions` keeps every draw in its `period_by` region, whatever the design.
    """
    fit, design = request.fit, request.fit.design
    pool = design.pool if pool is None else pool
    kinds = Timings.of(design).kinds if kinds is None else kinds
    classes = draw_classes(fit, options, in_regions)
    rank: Index = np.arange(design.groups)
    if options.timing == "size":
        rank, kinds = _size_ranks(fit), np.zeros_like(kinds)

    strata = []
    for code in dict.fromkeys(classes[design.treated].tolist()):
        slots = np.flatnonzero(classes[design.treated] == code)
        slots = slots[np.argsort(rank[design.treated[slots]])]
        strata.append(Stratum(pool[classes[pool] == code], slots, kinds[slots]))
    if count_assignments(strata) == 1:
        raise NotApplicableError(
            "It needs a control in the stratum of some treated group."
            if len(design.controls)
            else "Without controls it permutes the treatments, so it needs `timing: random` and "
            "two groups in one stratum whose treatments differ."
        )
    picks = assignments(strata, request.draws, request.stream())
    if options.timing == "size":
        for stratum in strata:
            ranks = np.sort(rank[picks.chosen[:, stratum.slots]], axis=1)
            picks.chosen[:, stratum.slots] = np.argsort(rank)[ranks]
    return picks


def draw_classes(fit: Fit, options: RandomizationOptions, in_regions: bool = False) -> Index:
    """A code for each group. A draw gives a treatment to a group with the same code."""
    design = fit.design
    classes: Index = np.zeros(design.groups, dtype=np.intp)
    if options.strata:
        classes = np.unique(fit.sample.classes[options.strata], return_inverse=True)[1]
    if in_regions or keeps_to_regions(design):
        return classes * design.groups + design.basis.regions
    return classes


def _size_ranks(fit: Fit) -> Index:
    """Ranks by people; ties go by weight, then by the groups' order."""
    moments = fit.sample.moments
    weight = moments.weight.sum(axis=1)
    shares = np.round(weight / weight.max(), _WEIGHT_DIGITS)
    return np.argsort(np.lexsort((shares, moments.size.sum(axis=1))))


def _t_statistics(
    fit: Fit, options: RandomizationOptions, chosen: Index, multipliers: Multipliers | None
) -> tuple[TStatistics, list[Note]]:
    """Those of the placebos that are identified, on wild samples if there are `multipliers`."""
    design, timings = fit.design, Timings.of(fit.design)
    restricted = Restricted(timings, fit.residuals)
    draws, identified = TStatistics.empty(len(chosen)), np.empty(len(chosen), dtype=bool)
    own = Variances(np.array([fit.cluster_error() ** 2]), np.zeros(1), np.zeros(1))
    width = max(design.groups, chosen.shape[1] * design.basis.size // 4)
    for part in blocks(len(chosen), width, least=128):
        placebos = Placebos(timings, chosen[part])
        identified[part] = placebos.identified
        estimates, (level, slope) = placebos.scores(
            restricted, multipliers.take(part) if multipliers else None
        )
        variances = Variances.of_scores(level, slope, placebos.variance_factor)
        draws.put(part, Lines(*estimates), variances)
        if multipliers is None:
            draws.take(part).put(placebos.actual, _OBSERVED, own)
    notes = _notes(fit, options, identified)
    return draws if identified.all() else draws.take(identified), notes


def _notes(fit: Fit, options: RandomizationOptions, identified: Mask) -> list[Note]:
    if not identified.any():
        raise NotApplicableError(
            "It needs groups that are observed around the treated groups' starts."
        )
    notes = caveats.dropped_draws(int((~identified).sum()), len(identified))
    if keeps_to_regions(fit.design) and options.strata != fit.model.period_by:
        text = (
            f"Draws stay in their '{fit.model.period_by}', since placebos from anywhere would be "
            "more precise than the estimate."
        )
        notes.append(Note(text))
    if not len(fit.design.controls):
        text = "Treatment changes in every group, so draws permute the groups' whole treatments."
        notes.append(Note(text))
    return notes


def _with_p_star(test: Counted, notes: list[Note]) -> Inference:
    """Add the paper's p* (equation 13), which leaves the actual assignment out."""
    listed = 1 - test.tally.extra  # a full list holds the actual assignment
    others = test.size - listed

    def diagnostics(null: float, level: float) -> list[Diagnostic]:
        states = extreme(test.distribution(null), np.array(test.statistic(null)), test.tail)
        count = test.sides * (int(states.sum(axis=1).min()) - listed)
        return [Diagnostic("p_star", min(count / others, 1.0))] if others else []

    return Inference(test, notes, diagnostics)


_SOURCE = (
    "MacKinnon and Webb (2020), Randomization inference for difference-in-differences with few "
    "treated clusters, Journal of Econometrics 218."
)
_LIKE_GROUPS = (
    "Treated groups chosen as if at random, or groups with like errors; unequal noise matters less "
    "as more groups are treated."
)
RI_BETA = Method(
    ri_beta,
    RandomizationOptions,
    summary="Randomization inference on the coefficient",
    assumes="Treated groups chosen as if at random, or groups with identically distributed errors.",
    source=_SOURCE,
    needs_controls=False,
)
RI_T = Method(
    ri_t,
    RandomizationOptions,
    summary="Randomization inference on the t statistic",
    assumes=_LIKE_GROUPS,
    source=_SOURCE,
    needs_controls=False,
)
WBRI = Method(
    wbri,
    WbriOptions,
    summary="Randomization inference with wild bootstrap samples",
    assumes=f"{_LIKE_GROUPS} It is for designs with too few assignments to reach the level.",
    source="MacKinnon and Webb (2019), Wild bootstrap randomization inference for few treated "
    "clusters, Advances in Econometrics 39.",
    needs_controls=False,
)
