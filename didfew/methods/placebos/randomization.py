"""Randomization inference (MacKinnon and Webb): other groups take the treated groups' treatment.

Each placebo assignment is a refit of the whole model to y - null * d. The literal versions, with
a regression for every draw, are `ri_beta`, `ri_t` and `wbri` in tests/oracles/resampling.py.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks, ratio, sum_by, total
from didfew.engine.assignments import Picks, Stratum, assignments, count_assignments
from didfew.engine.design import Design
from didfew.engine.fit import Fit
from didfew.engine.linear import Reassigned
from didfew.engine.nested import group_terms
from didfew.engine.placebos import Placebos, Restricted, Timings
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Counted, Tally, extreme
from didfew.inversion.draws import Lines
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    Wants,
    option,
)
from didfew.methods.classical.multipliers import Distribution, Multipliers
from didfew.methods.conditions import CLUSTERED, FEW, PLACEBOS, Condition
from didfew.methods.method import Method
from didfew.methods.placebos.donors import SHORTFALL, DonorPool, rescaled_note
from didfew.methods.placebos.reassignment import ReassignedTerms, Reassignments

_WEIGHT_DIGITS = 12  # to which two groups' weights must agree to tie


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
    multiplier: Distribution = option("rademacher", "Distribution of the multipliers.")


def ri_beta(request: Request, options: RandomizationOptions) -> Inference:
    """Rank the coefficient."""
    fit, picks = request.fit, choose(request, options)
    draws = _placebos(fit, picks.chosen, studentise=False)
    notes = _notes(fit, options, draws)
    if not fit.cells.present.all():
        draws.lines, more = allowing_for_gaps(fit, picks.chosen, draws.lines, draws.identified)
        notes += more
    test = draws.test(fit.estimate, fit.scale, request.tail, Tally.usual(picks.enumerated))
    return _with_p_star(test, notes)


def ri_t(request: Request, options: RandomizationOptions) -> Inference:
    """Rank the CV1 t statistic."""
    fit, error, picks = request.fit, request.fit.cluster_error(), choose(request, options)
    draws = _placebos(fit, picks.chosen, studentise=True)
    test = draws.test(fit.estimate, error, request.tail, Tally.usual(picks.enumerated))
    return _with_p_star(test, _notes(fit, options, draws))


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
    draws = _placebos(fit, chosen, studentise=True, multipliers=multipliers)
    tally = Tally.usual(picks.enumerated and multipliers.enumerated)
    test = draws.test(fit.estimate, error, request.tail, tally)
    return Inference(test, _notes(fit, options, draws))


def further_terms(
    request: Request, family: Family, options: RandomizationOptions, *, studentise: bool
) -> ReassignedTerms:
    assert family.linear is not None
    picks = choose(request, options, family.linear.pool, family.linear.kinds, family.linear.regions)
    classes = draw_classes(request.fit, options, family.linear.regions)
    return ReassignedTerms(request, family, picks, classes, studentise=studentise)


def choose(
    request: Request,
    options: RandomizationOptions,
    pool: Index | None = None,
    kinds: Index | None = None,
    regions: Index | None = None,
) -> Picks:
    """The member of `pool` that takes each treated group's treatment, in each draw.

    Treated groups of equal `kinds` are interchangeable. Both default to the regression's.
    With `regions`, every draw stays in its own, whatever the design.
    """
    fit, design = request.fit, request.fit.design
    pool = design.pool if pool is None else pool
    kinds = Timings.of(design).kinds if kinds is None else kinds
    classes = draw_classes(fit, options, regions)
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


def draw_classes(fit: Fit, options: RandomizationOptions, regions: Index | None = None) -> Index:
    """A code for each group. A draw gives a treatment to a group with the same code."""
    design = fit.design
    classes: Index = np.zeros(design.groups, dtype=np.intp)
    if options.strata:
        classes = np.unique(fit.sample.classes[options.strata], return_inverse=True)[1]
    if regions is None and keeps_to_regions(design):
        regions = design.basis.regions
    return classes if regions is None else classes * design.groups + regions


def _size_ranks(fit: Fit) -> Index:
    """Ranks by people; ties go by weight, then by the groups' order."""
    moments = fit.sample.moments
    weight = moments.weight.sum(axis=1)
    shares = np.round(weight / weight.max(), _WEIGHT_DIGITS)
    return np.argsort(np.lexsort((shares, moments.size.sum(axis=1))))


def _placebos(
    fit: Fit, chosen: Index, *, studentise: bool, multipliers: Multipliers | None = None
) -> Reassignments:
    """The regression for each assignment, on wild samples if there are `multipliers`."""
    design, timings = fit.design, Timings.of(fit.design)
    restricted, draws = Restricted(timings, fit.residuals), Reassignments(len(chosen), studentise)
    actual, width = np.empty(len(chosen), dtype=bool), design.basis.size + chosen.shape[1]
    if studentise:
        width = max(design.groups, chosen.shape[1] * design.basis.size // 4)
    for part in blocks(len(chosen), width, least=128):
        placebos, scores = Placebos(timings, chosen[part]), None
        if studentise:
            signs = multipliers.take(part) if multipliers else None
            estimates, scores = placebos.scores(restricted, signs)
        else:
            estimates = placebos.estimates(restricted)
        draws.put(
            part, Reassigned(estimates, placebos.identified, scores), placebos.variance_factor
        )
        actual[part] = placebos.actual
    if multipliers is None:
        draws.tie(actual, fit.cluster_error() if studentise else fit.scale)
    return draws


def keeps_to_regions(design: Design) -> bool:
    """Whether placebos from any `period_by` region would be more precise than the estimate."""

    def decide() -> bool:
        even = group_terms(np.ones(design.treatment.shape), design.basis.nested.terms)
        return crowding(even.embed(design.treatment), design.basis.regions) > SHORTFALL

    return len(design.basis.members) > 1 and design.memo("keeps to regions", decide)


def crowding(treatment: Array, regions: Index) -> float:
    """An estimate's variance over that of placebos drawn from anywhere, if all groups are alike.

    The estimate compares groups within regions, so it has only the variation of `treatment`
    (G, n) there to work with.
    """
    groups, count = len(regions), int(regions.max()) + 1
    means = sum_by(regions, treatment, count) / np.bincount(regions)[:, None]
    within, overall = treatment - means[regions], treatment - treatment.mean(axis=0)
    expected = total(overall, overall) * (groups - count) / (groups - 1)
    return expected / max(total(within, within), VANISHING * expected) if expected else 1.0


def allowing_for_gaps(
    fit: Fit, chosen: Index, lines: Lines, identified: Mask
) -> tuple[Lines, list[Note]]:
    """Rescale each placebo to the estimate's variance, if their periods make them vary less."""
    design, timings = fit.design, Timings.of(fit.design)
    persistence = DonorPool(fit, design.pool).persistence
    variances = timings.variances(persistence)
    # The same for groups of the same weights that have every period.
    weight = design.basis.nested.weight.sum(axis=1) / fit.cells.present.sum(axis=1)
    whole = group_terms(np.ones(timings.paths.shape), design.basis.nested.terms).embed(
        timings.paths
    )
    whole_variances = np.outer(persistence.variance(whole), weight**2)
    whole_lengths = np.outer(np.sum(whole**2, axis=1), weight)
    tables = variances, timings.lengths, whole_variances, whole_lengths

    def inflation(groups: Index) -> Array:
        entries = timings.entries(groups)
        variance, length, usual, usual_length = (each.take(entries).sum(axis=1) for each in tables)
        return ratio(variance * usual_length**2, usual * length**2)

    parts = blocks(len(chosen), chosen.shape[1])
    theirs = np.concatenate([inflation(chosen[part]) for part in parts])
    own = float(inflation(design.treated[None])[0])
    if own <= SHORTFALL * theirs[identified].mean():
        return lines, []
    stretch = np.sqrt(ratio(np.array(own), theirs))
    note = rescaled_note("groups differ in their periods", theirs[identified].mean() / own)
    return Lines(lines.level * stretch, lines.slope * stretch), [note]


def _notes(fit: Fit, options: RandomizationOptions, draws: Reassignments) -> list[Note]:
    draws.usable()
    notes = draws.notes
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
    "That any group could as well have been treated, or that errors are alike; unequal noise "
    "matters less as more groups are treated."
)
RI_BETA = Method(
    ri_beta,
    RandomizationOptions,
    summary="Randomization inference on the coefficient",
    assumes="That any group could as well have been treated, or that all groups' errors are alike.",
    source=_SOURCE,
    ranks_assignments=True,
    family=partial(further_terms, studentise=False),
    needs_controls=False,
    tolerates=CLUSTERED | FEW,
)
RI_T = Method(
    ri_t,
    RandomizationOptions,
    summary="Randomization inference on the t statistic",
    assumes=_LIKE_GROUPS,
    source=_SOURCE,
    ranks_assignments=True,
    family=partial(further_terms, studentise=True),
    needs_controls=False,
    tolerates=CLUSTERED | FEW,
)
WBRI = Method(
    wbri,
    WbriOptions,
    summary="Randomization inference with wild bootstrap samples",
    assumes=f"{_LIKE_GROUPS} It is for designs with too few assignments to reach the level.",
    source="MacKinnon and Webb (2019), Wild bootstrap randomization inference for few treated "
    "clusters, Advances in Econometrics 39.",
    needs_controls=False,
    tolerates=PLACEBOS | Condition.CROWDED,
)
