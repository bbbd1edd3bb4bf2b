"""Ferman and Pinto's bootstrap, which rescales each donor to the size of the group it stands for.

Sections are those of the 2015 draft, whose 2.3 has the algorithm. The estimate's error is
sum_g p_g'eta_g over all groups, p_g being g's weights in the estimate. A draw gives each g the
residuals of a donor, with a random sign:

1, 2. `resampling` gives W, each group's contrast of the residuals under the null.
3. `VarianceFunction` regresses W^2 on a constant and 1 / M, which gives G(M).
4, 5. `SignedSums` divides each drawn W by its donor's root G(M), and multiplies by the taker's.
6. `RescaledSearch` ranks the estimate among the draws, at every null.

One variance function for each group's contrast extends the paper to any timing; with common
timing all of them are the paper's one. `residual_bootstrap` is the same without step 3.
Steps 3 to 5 are in rescaling.py. The literal versions are in tests/oracles/donors.py and
families.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index
from didfew.engine.assignments import can_list
from didfew.engine.fit import Fit
from didfew.engine.paths import Paths, influence_paths
from didfew.engine.sample import Sample
from didfew.engine.terms import Family, Term
from didfew.errors import OptionError
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test, require_variation
from didfew.inversion.search import Search
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    Wants,
    option,
)
from didfew.methods.conditions import PLACEBOS
from didfew.methods.method import Method
from didfew.methods.placebos.donor_terms import (
    DonorTerms,
    needs_replacements,
    replacements_note,
    require_donors,
    with_replacements,
)
from didfew.methods.placebos.donors import DonorPool, Donors
from didfew.methods.placebos.rescaling import (
    Pairs,
    SignedSums,
    VarianceFunction,
    add_picked,
    pick_donors,
)

_PILOT = 1000  # draws that give the search its scale
_FARTHEST_SWITCH = 100  # in standard deviations
_MOST_SWITCHES = 8
_SLIVER = 0.04  # in standard deviations: a narrower piece beside a switch may be missed
_SHARE_DIGITS = 9  # to which the weights of two switches must agree to tie
_PATHS_A_DRAW = 2  # low, since `by_group` keeps such a test for every treated group
_FEW_PATHS, _FINE_PARTS = 200, 64  # with so few, a step's cost hardly grows with its points
_SOURCE = (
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


@dataclass(frozen=True)
class FermanPintoOptions(ResidualOptions):
    variance_by: str | None = option(
        None, "Column to which the variance of a cell is proportional, in place of 1 / size."
    )
    variance_fit: Literal["paper", "nonnegative"] = option(
        "paper", "`nonnegative` keeps A and B at zero or above, and so the set free of slivers."
    )

    def wants(self) -> Wants:
        return Wants(averages={self.variance_by: "variance_by"} if self.variance_by else {})

    def check(self, sample: Sample) -> None:
        if not self.variance_by:
            return
        bad = np.argwhere((sample.moments.count > 0) & ~(sample.averages[self.variance_by] > 0))
        if len(bad):
            raise OptionError(
                "variance_by",
                f"'{self.variance_by}' is missing or not positive in group "
                f"{sample.groups[bad[0, 0]]}, period {sample.periods[bad[0, 1]]}. "
                "Give a column with a positive value in every cell.",
            )

    def lacking(self, sample: Sample) -> str | None:
        if self.variance_by or sample.sizes_known:
            return None
        return "It needs cell sizes: person-level rows, `cell_size` or `variance_by`."

    def cell_variance(self, sample: Sample) -> Array:
        """What each cell's sampling variance is proportional to: (G, T)."""
        if self.variance_by:
            return np.nan_to_num(sample.averages[self.variance_by])
        return sample.moments.mean_variance

    def variance(self, fit: Fit, pairs: Pairs, contrasts: Array) -> VarianceFunction:
        nonnegative = self.variance_fit == "nonnegative"
        return pairs.variance(contrasts, self.cell_variance(fit.sample), nonnegative)


def ferman_pinto(request: Request, options: FermanPintoOptions) -> Inference:
    fit = request.fit
    pairs, contrasts, picks, tally = resampling(request)
    variance = options.variance(fit, pairs, contrasts)
    sums = SignedSums(contrasts, variance, picks)
    test = RescaledSearch(fit, request.tail, sums, pairs.paths.lengths, tally)
    return Inference(
        test,
        pairs.donors.notes,
        lambda null, level: _described(fit, pairs, variance, fit.estimate - null),
        level_notes=lambda level: _slivers(test, level),
    )


def residual_bootstrap(request: Request, options: ResidualOptions) -> Inference:
    fit, drawn = request.fit, resampling(request)
    sums = np.zeros((drawn.picks.shape[1], 2))
    for table, picks in zip(drawn.contrasts.transpose(1, 2, 0), drawn.picks, strict=True):
        add_picked(sums, table[None], picks[None])
    test = coefficient_test(fit.estimate, fit.scale, request.tail, Lines(*sums.T), drawn.tally)
    test.draws = test.size + drawn.tally.enumerated
    return Inference(test, drawn.pairs.donors.notes)


class Resampling(NamedTuple):
    """What both bootstraps draw from."""

    pairs: Pairs
    contrasts: Array  # (2, paths, donors) W under the null: its level, its slope in estimate - null
    picks: Index
    tally: Tally


def resampling(request: Request) -> Resampling:
    fit, design = request.fit, request.fit.design
    candidates = DonorPool(fit, design.pool)

    def pair() -> Pairs:
        paths = influence_paths(design)
        return Pairs(paths, _donors(candidates, paths))

    pairs = pair() if candidates.has_gaps else design.memo("influence pairs", pair)
    listed = bool(pairs.valid.all()) and can_list(2 * pairs.shape[1], pairs.shape[0], request.draws)
    picks = pick_donors(pairs.valid, request.draws, None if listed else request.stream())
    if listed:
        # The actual draw gives way to the +1, which ties with the estimate exactly.
        own = np.searchsorted(design.pool, pairs.groups)
        picks = picks[:, (picks != own[:, None]).any(axis=0)]
    shift = design.memo("partialled cells", lambda: design.basis.cell_values(design.partialled))
    contrasts = pairs.contrasts(fit.cell_residuals[design.pool], shift[design.pool])
    return Resampling(pairs, contrasts, picks, Tally(listed))


def _donors(candidates: DonorPool, *terms: Paths) -> Donors:
    kept = (
        candidates.kept_in_regions(paths) * candidates.kept_in_time(paths, 0.5) for paths in terms
    )
    return candidates.donors(min(kept))


class RescaledSearch(Search):
    """Just before the paper's fallback starts, a donor's fitted variance nears zero and its
    rescaled residual grows without bound. The set often has a sliver there, which a plain scan
    would miss; so this one also looks on both sides of those switches.
    """

    def __init__(
        self, fit: Fit, tail: Tail, sums: SignedSums, lengths: Array, tally: Tally
    ) -> None:
        """`lengths` weigh the paths."""
        self._sums, self._lengths = sums, lengths
        if len(lengths) <= _FEW_PATHS:
            self.fine = _FINE_PARTS
        pilot = sums.at(np.zeros(1), slice(_PILOT))
        require_variation(pilot / fit.scale)

        def statistics(shifts: Array, some: slice | Index) -> tuple[Array, Array]:
            return sums.at(shifts, some), shifts[:, None]

        spread, size = float(np.sqrt(np.mean(pilot**2))), sums.picks.shape[1]
        super().__init__(fit.estimate, spread, tail, statistics, size, tally, points=25)
        self.draws = size + tally.enumerated

    @property
    def bulk(self) -> int:
        """A draw keeps a donor for every path."""
        return self.size * (1 + len(self._lengths) // _PATHS_A_DRAW)

    def central_piece(self, level: float) -> tuple[float, float] | None:
        """The piece around the estimate, if there are others and each ends at a switch."""
        pieces = self.confidence_set(level)
        central = [piece for piece in pieces if piece[0] <= self.estimate <= piece[1]]
        outer = [piece for piece in pieces if piece not in central]
        nulls = self.estimate - self.scale * self._switches.reshape(-1, 1)
        slivers = all((np.abs(nulls - piece) < _SLIVER * self.scale).any() for piece in outer)
        return central[0] if central and outer and slivers else None

    @cached_property
    def _switches(self) -> Array:
        assert self._sums.variance is not None
        return self._sums.variance.switches() / self.scale

    def _further_points(self) -> Array:
        """Both sides of the switches that the weightiest paths share."""
        near = np.abs(self._switches) < _FARTHEST_SWITCH
        places, which = np.unique(np.round(self._switches[near], 2), return_inverse=True)
        shares = np.broadcast_to(self._lengths / self._lengths.sum(), near.shape)
        weights = np.round(np.bincount(which, shares[near]), _SHARE_DIGITS)
        chosen = places[np.argsort(-weights, kind="stable")[:_MOST_SWITCHES]]
        return np.concatenate([chosen - _SLIVER, chosen + _SLIVER])


def _slivers(test: RescaledSearch, level: float) -> list[Note]:
    piece = test.central_piece(level)
    if piece is None:
        return []
    text = (
        f"The central piece of the set is [{piece[0]:.4g}, {piece[1]:.4g}]. The other pieces lie "
        "where a fitted variance nears zero; `variance_fit: nonnegative` avoids them."
    )
    return [Note(text, warning=True)]


def _described(
    fit: Fit, pairs: Pairs, variance: VarianceFunction, shift: float
) -> Iterator[Diagnostic]:
    """The fitted variance function of each treated group's path, and what it does to donors."""
    shifts = np.array([shift])
    fitted, used = variance.fitted(shifts), variance.used(shifts)
    for row in np.flatnonzero(np.isin(pairs.groups, fit.design.treated)):
        group = fit.sample.groups[pairs.groups[row]]
        constant, slope = used.constant[row, 0], used.slope[row, 0]
        mended = (constant, slope) != (fitted.constant[row, 0], fitted.slope[row, 0])
        typical = constant + slope * variance.noise[row].mean()
        rescaling = np.sqrt((constant + slope * variance.own[row]) / typical)
        yield Diagnostic("variance_constant", fitted.constant[row, 0], group)
        yield Diagnostic("variance_slope", fitted.slope[row, 0], group)
        yield Diagnostic("variance_fallback", float(mended), group)
        yield Diagnostic("variance_rescaling", rescaling, group)


def bootstrap_terms(request: Request, family: Family, options: ResidualOptions) -> DonorTerms:
    """Draws for several terms from untreated donors, each group keeping its donor across terms."""
    require_donors(3, len(family.donors))
    ends = family.terms[0].all_paths(), family.terms[-1].all_paths()
    donors = _donors(DonorPool(request.fit, family.donors), *ends)

    def all_pairs() -> Iterator[Pairs]:
        return (Pairs(term.all_paths(), donors) for term in family.terms)

    everyone = len(family.donors)
    valid, fewest = np.ones((len(family.present), everyone), dtype=bool), everyone
    if not donors.present.all():
        for pairs in all_pairs():
            valid[pairs.groups] &= pairs.valid
            fewest = min(fewest, int(pairs.valid.sum(axis=1).min()))
    common = int(valid.sum(axis=1).min())
    replacing = needs_replacements(common, fewest, everyone)
    count = donors.independent(fewest if replacing else common)
    require_donors(3, count)

    picks = pick_donors(valid | replacing, request.draws, request.stream())
    errors, stream = np.empty((len(family.terms), request.draws)), request.stream("spares")
    cautious = False
    for row, pairs in zip(errors, all_pairs(), strict=True):
        chosen = picks[pairs.groups]
        if replacing:
            chosen = with_replacements(chosen, np.tile(pairs.valid, 2), stream)
        contrasts = pairs.contrasts(family.residuals, np.zeros_like(family.residuals))
        variance = options.variance(request.fit, pairs, contrasts)
        if variance is not None:
            rows = np.flatnonzero(np.isin(pairs.groups, family.treated))
            fitted, variance = variance, variance.cautious(rows, contrasts[0], pairs.valid)
            cautious |= variance is not fitted
        row[:] = SignedSums(contrasts, variance, chosen).at(np.zeros(1))[0]
    # With its sign a donor is two equally likely values, unless the tail ignores signs.
    values = count if request.tail == "symmetric" else 2 * count
    tally = Tally.counting(request.draws / values, enumerated=False)
    alone = {at: (errors[at], tally) for at, term in enumerate(family.terms) if _is_alone(term)}
    spreads = np.sqrt(np.mean(errors**2, axis=1) * count / (count - 1))
    notes = [*donors.notes, replacements_note(common, everyone)] if replacing else donors.notes
    if cautious:
        notes.append(_CAUTIOUS)
    return DonorTerms(
        request, family, errors, spreads, donors=count, enumerated=False, alone=alone, notes=notes
    )


def _is_alone(term: Term) -> bool:
    return bool(np.count_nonzero(term.treated_paths().lengths) == 1)


FERMAN_PINTO = Method(
    ferman_pinto,
    FermanPintoOptions,
    summary="Residual bootstrap, rescaled for cell sizes",
    assumes="Many controls, whose errors differ from the treated groups' only by a variance that "
    "is linear in 1 / cell size.",
    source=_SOURCE,
    family=bootstrap_terms,
    weighted_sums=True,
    tolerates=PLACEBOS,
)


RESIDUAL_BOOTSTRAP = Method(
    residual_bootstrap,
    ResidualOptions,
    summary="Cluster residual bootstrap under the null",
    assumes="Many controls, whose errors have the same distribution as the treated groups'.",
    source=_SOURCE,
    family=bootstrap_terms,
    weighted_sums=True,
    tolerates=PLACEBOS,
)
