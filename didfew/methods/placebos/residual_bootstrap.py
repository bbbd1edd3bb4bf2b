"""The cluster residual bootstrap under the null: Ferman and Pinto's test without its rescaling.

The estimate's error is sum_g p_g'eta_g over all groups, p_g being g's weights in the estimate. A
draw gives each g the residuals of a donor, with a random sign. The literal versions are
`residual_bootstrap` in tests/oracles/donors.py and in tests/oracles/families.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.assignments import can_list
from didfew.engine.fit import Fit
from didfew.engine.paths import Paths, influence_paths
from didfew.engine.terms import Family, Term
from didfew.errors import NotApplicableError
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test
from didfew.methods.base import Inference, Method, Note, Options, Request
from didfew.methods.placebos.donors import Donors, Likeness
from didfew.methods.placebos.families import (
    DonorTests,
    FamilyDraws,
    needs_spares,
    one_donor,
    spares_note,
    with_spares,
)
from didfew.methods.placebos.rescaling import VarianceFunction
from didfew.methods.placebos.signed_draws import Pairs, SignedSums, add_picked, pick_donors

SOURCE = (
    "Ferman and Pinto (2019), Inference in differences-in-differences with few treated groups "
    "and heteroskedasticity, Review of Economics and Statistics 101."
)
_CAUTIOUS = Note(
    "Few controls are like the treated groups in size, so the variance that is fitted for those "
    "groups errs on the high side."
)


@dataclass(frozen=True)
class ResidualOptions(Options):
    def default_tail(self) -> Tail:
        return "equal"

    def variance(self, fit: Fit, pairs: Pairs, contrasts: Array) -> VarianceFunction | None:
        """The variance function by which donors are rescaled, if there is one."""
        return None

    def require(self, fit: Fit) -> None:
        """Raise NotApplicableError if the data lack what `variance` needs."""


class Resampling(NamedTuple):
    """What both bootstraps draw from."""

    pairs: Pairs
    contrasts: Array  # (2, paths, donors) W under the null: its level, its slope in estimate - null
    picks: Index
    tally: Tally


def resampling(request: Request) -> Resampling:
    fit, design = request.fit, request.fit.design
    likeness = Likeness(fit, design.pool)

    def pair() -> Pairs:
        paths = influence_paths(design)
        return Pairs(paths, _donors(likeness, paths))

    pairs = pair() if likeness.has_gaps else design.memo("influence pairs", pair)
    listed = bool(pairs.valid.all()) and can_list(2 * pairs.shape[1], pairs.shape[0], request.draws)
    picks = pick_donors(pairs.valid, request.draws, None if listed else request.stream())
    if listed:
        # The actual draw gives way to the +1, which ties with the estimate exactly.
        own = np.searchsorted(design.pool, pairs.groups)
        picks = picks[:, (picks != own[:, None]).any(axis=0)]
    shift = design.memo("partialled cells", lambda: design.basis.cell_values(design.partialled))
    contrasts = pairs.contrasts(fit.cell_residuals[design.pool], shift[design.pool])
    return Resampling(pairs, contrasts, picks, Tally(listed))


def _donors(likeness: Likeness, *terms: Paths) -> Donors:
    kept = (likeness.kept_in_regions(paths) * likeness.kept_in_time(paths, 0.5) for paths in terms)
    return likeness.donors(min(kept))


def residual_bootstrap(request: Request, options: ResidualOptions) -> Inference:
    fit, drawn = request.fit, resampling(request)
    sums = np.zeros((drawn.picks.shape[1], 2))
    for table, picks in zip(drawn.contrasts.transpose(1, 2, 0), drawn.picks, strict=True):
        add_picked(sums, table[None], picks[None])
    test = coefficient_test(fit.estimate, fit.scale, request.tail, Lines(*sums.T), drawn.tally)
    test.draws = test.size + drawn.tally.enumerated
    return Inference(test, drawn.pairs.donors.notes)


def family_draws(request: Request, family: Family, options: ResidualOptions) -> DonorTests:
    """Draws for several terms from untreated donors, each group keeping its donor across terms."""
    options.require(request.fit)
    _require_donors(len(family.donors))
    ends = family.terms[0].all_paths(), family.terms[-1].all_paths()
    donors = _donors(Likeness(request.fit, family.donors), *ends)

    def all_pairs() -> Iterator[Pairs]:
        return (Pairs(term.all_paths(), donors) for term in family.terms)

    everyone = len(family.donors)
    valid, fewest = np.ones((len(family.present), everyone), dtype=bool), everyone
    if not donors.present.all():
        for pairs in all_pairs():
            valid[pairs.groups] &= pairs.valid
            fewest = min(fewest, int(pairs.valid.sum(axis=1).min()))
    common = int(valid.sum(axis=1).min())
    spares = needs_spares(common, fewest, everyone)
    count = donors.independent(fewest if spares else common)
    _require_donors(count)

    picks = pick_donors(valid | spares, request.draws, request.stream())
    errors, stream = np.empty((len(family.terms), request.draws)), request.stream("spares")
    cautious = False
    for row, pairs in zip(errors, all_pairs(), strict=True):
        chosen = picks[pairs.groups]
        if spares:
            chosen = with_spares(chosen, _with_signs(pairs.valid), stream)
        contrasts = pairs.contrasts(family.residuals, np.zeros_like(family.residuals))
        variance = options.variance(request.fit, pairs, contrasts)
        if variance is not None:
            rows = np.flatnonzero(np.isin(pairs.groups, family.treated))
            fitted, variance = variance, variance.cautious(rows, contrasts[0], pairs.valid)
            cautious |= variance is not fitted
        row[:] = SignedSums(contrasts, variance, chosen).at(np.zeros(1))[0]
    # With its sign a donor is two equally likely values, unless the tail ignores signs.
    values = count if request.tail == "symmetric" else 2 * count
    tally = one_donor(request.draws, values, enumerated=False)
    alone = {at: (errors[at], tally) for at, term in enumerate(family.terms) if _is_alone(term)}
    spreads = np.sqrt(np.mean(errors**2, axis=1) * count / (count - 1))
    notes = [*donors.notes, spares_note(common, everyone)] if spares else donors.notes
    if cautious:
        notes.append(_CAUTIOUS)
    return DonorTests(request, family, FamilyDraws(errors, spreads, count, False, alone), notes)


def _require_donors(count: int) -> None:
    if count < 3:
        raise NotApplicableError(
            f"It needs 3 untreated groups to learn from in every term, and has {count}."
        )


def _with_signs(valid: Mask) -> Mask:
    return np.tile(valid, 2)


def _is_alone(term: Term) -> bool:
    return bool(np.count_nonzero(term.treated_paths().lengths) == 1)


RESIDUAL_BOOTSTRAP = Method(
    residual_bootstrap,
    ResidualOptions,
    summary="Cluster residual bootstrap under the null",
    assumes="Many controls, whose errors have the same distribution as the treated groups'.",
    source=SOURCE,
    family=family_draws,
)
