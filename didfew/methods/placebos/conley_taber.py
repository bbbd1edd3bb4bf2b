"""Conley and Taber (2011): the error of the estimate, learnt from other groups' residuals.

In the paper's section 2, the estimate's error tends to W = sum_j p_j'eta_j over the treated
groups j, where p_jt = (d_jt - dbar_j) / sum (d - dbar)^2. A draw puts the residuals of some
group l_j, a *donor*, in place of each eta_j. The literal versions are `conley_taber` in
tests/oracles/donors.py and in tests/oracles/families.py.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.assignments import Picks, Stratum, assignments, kinds_of, tuples
from didfew.engine.fit import Fit
from didfew.engine.paths import Paths, influence_paths, treated_paths
from didfew.engine.placebos import Timings
from didfew.engine.terms import Family, Term
from didfew.engine.tolerances import TIE
from didfew.errors import NotApplicableError
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test
from didfew.methods.base import Inference, Note, Options, Request, dropped_draws, left_out, option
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

_NO_CHANGE = "lacking the periods around a change in treatment"
_DIGITS = 13  # to which two paths must agree to count as one


@dataclass(frozen=True)
class ConleyTaberOptions(Options):
    variant: Literal["gamma_star", "gamma"] = option(
        "gamma_star", "Draw distinct groups under the null, or controls with replacement."
    )
    convention: Literal["exact", "authors"] = option(
        "exact", "`authors` takes the weights and order statistics of the paper's Table 1."
    )

    def default_tail(self) -> Tail:
        return "equal"

    def pick(self, request: Request, pool: Index, kinds: Index) -> Picks:
        """A member of `pool` for each treated group. Groups of one kind are interchangeable."""
        if self.variant == "gamma":
            picks = tuples(len(pool), len(kinds), request.draws, request.stream())
            return Picks(pool.astype(np.int32)[picks.chosen], picks.enumerated)
        stratum = Stratum(pool, np.arange(len(kinds)), kinds)
        return assignments([stratum], request.draws, request.stream())


def conley_taber(request: Request, options: ConleyTaberOptions) -> Inference:
    """Rank estimate - null among the sums over j of W[j, l_j] = p_j'r_l.

    `gamma` is the paper's Gamma-hat: r holds the controls' residuals e. `gamma_star` is its
    Gamma-hat*: all groups are donors, and r = e + (estimate - null)(d - dbar), with d demeaned in
    its group only. The printed formula also takes out period means; it gives sets that are too
    short, and does not reproduce the paper's Table 2.
    """
    if options.convention == "authors":
        return _authors(request)
    fit, design = request.fit, request.fit.design
    under_null = options.variant == "gamma_star"
    candidates = DonorPool(fit, np.arange(design.groups) if under_null else design.controls)
    key = ("conley_taber", under_null)
    setting = (
        _Setting(fit, candidates)
        if candidates.has_gaps
        else design.memo(key, lambda: _Setting(fit, candidates))
    )
    tables = np.array([setting.contrasts(fit.cell_residuals), setting.slopes])
    notes = [*setting.donors.notes, *left_out(fit, setting.left_out, _NO_CHANGE)]
    if not under_null:
        picks = options.pick(request, setting.pool, np.arange(len(design.treated)))
        lines, tally = Lines(*_summed(tables, picks.chosen)), Tally(picks.enumerated)
    else:
        picks = options.pick(request, setting.pool, setting.kinds)
        chosen = picks.chosen
        if not setting.transfer.valid[:, setting.pool].all():
            chosen = chosen[_everywhere(setting.transfer.valid, chosen)]
            notes += dropped_draws(len(picks.chosen) - len(chosen), len(picks.chosen))
        lines, tally = Lines(*_summed(tables, chosen)), Tally.usual(picks.enumerated)
        if setting.donors.rescaled:
            lines.put(_everywhere(setting.own, chosen), Lines(np.zeros(1), np.ones(1)))
    return Inference(coefficient_test(fit.estimate, fit.scale, request.tail, lines, tally), notes)


class _Setting:
    """The treated groups' paths, and the donors that can take them. Donors go by position."""

    def __init__(self, fit: Fit, candidates: DonorPool) -> None:
        self._design = design = fit.design
        self._paths = paths = design.memo("treated paths", lambda: treated_paths(design))
        self.donors, self._stretch = _donors(fit, candidates, paths)
        self.transfer = self.donors.transfer(paths, 1.0)
        role = np.zeros(design.groups, dtype=int)
        role[design.controls], role[design.treated] = 1, 2
        is_control, is_treated = role[self.donors.groups] == 1, role[self.donors.groups] == 2
        able = is_control & self.transfer.valid.all(axis=0)
        if not able.any():
            raise NotApplicableError("It needs a control observed before and after every change.")
        self.pool = np.flatnonzero(able | is_treated)
        self.left_out = self.donors.groups[is_control & ~able]

    def contrasts(self, cell_values: Array) -> Array:
        """W[j, l] for a variable (G, T)."""
        values = self.donors.residuals(cell_values[self.donors.groups])
        return self._stretch * self.transfer.apply(values)

    @cached_property
    def slopes(self) -> Array:
        """What W[j, l] gains for each unit of estimate - null."""
        design = self._design
        if self.donors.rescaled and len(self.donors.groups) == design.groups:
            return self.contrasts(design.basis.cell_values(design.partialled))
        return self.contrasts(design.basis.cell_values(design.demeaned))

    @cached_property
    def kinds(self) -> Index:
        """Equal paths on different periods part ways when centred on an incomplete donor."""
        contrasts = self._paths.contrasts
        shapes = np.round(contrasts / np.abs(contrasts).max(), _DIGITS)
        return kinds_of(np.hstack([shapes, self._paths.weight > 0]))

    @cached_property
    def own(self) -> Mask:
        """Whether donor l is a treated group that has the path of j."""
        kind = np.full(self._design.groups, -1)
        kind[self._design.treated] = self.kinds
        return np.asarray(self.kinds[:, None] == kind)


def _donors(fit: Fit, candidates: DonorPool, paths: Paths) -> tuple[Donors, float]:
    """The donors, and the factor that gives rescaled draws the variance of the estimate."""
    if not (candidates.by_region or candidates.has_gaps):
        return candidates.donors(1.0), 1.0
    design = fit.design
    target, own = candidates.variance(influence_paths(design)), candidates.variance(paths)
    together = float(candidates.persistence.variance(paths.contrasts.sum(axis=0)))
    weight = design.basis.nested.weight[design.controls].sum(axis=1)
    plain = own + together * float(weight @ weight / weight.sum() ** 2)
    kept = (
        candidates.kept_in_time(paths, 1.0)
        * candidates.kept_in_regions(paths)
        * min(plain / target, 1.0)
    )
    donors = candidates.donors(kept)
    if not donors.rescaled:
        return donors, 1.0
    count = len(donors.groups)
    if count == design.groups:  # Distinct donors' residuals offset each other.
        own = (count * own - together) / (count - 1)
    return donors, math.sqrt(target / own)


def _summed(tables: Array, chosen: Index) -> Array:
    """sum_j tables[:, j, chosen[draw, j]]: (len(tables), draws)."""
    out = np.zeros((len(tables), len(chosen)))
    for part in blocks(len(chosen), len(tables), least=1024):
        for slot, donors in enumerate(chosen[part].T):
            out[:, part] += tables[:, slot].take(donors, axis=1)
    return out


def _everywhere(table: Mask, chosen: Index) -> Mask:
    """The draws in which table[j, l_j] holds for every j."""
    holds = np.ones(len(chosen), dtype=bool)
    for row, donors in zip(table, chosen.T, strict=True):
        holds &= row[donors]
    return holds


def _authors(request: Request) -> Inference:
    """The paper's Table 1: donors' own weights, and bounds that are plain order statistics.

    The counts that give those bounds add the +1 on the lower side only.
    """
    fit, design = request.fit, request.fit.design
    if len(design.treated) > 1:
        raise NotApplicableError("The authors' convention needs a single treated group.")
    slopes = Timings.of(design).slopes(fit.residuals)[0, design.controls]
    usable = ~np.isnan(slopes)
    tally = Tally(enumerated=True, added=(0, 1), extra=0)
    lines = Lines.constant(slopes[usable])
    test = coefficient_test(fit.estimate, fit.scale, request.tail, lines, tally)
    notes = left_out(fit, design.controls[~usable], _NO_CHANGE)
    paths = treated_paths(design)
    if _donors(fit, DonorPool(fit, design.controls), paths)[0].rescaled:
        text = (
            "The controls' residuals vary less than the estimate does, because of `period_by` or "
            "missing periods, so this test rejects a true null too often. `convention: exact` "
            "allows for that."
        )
        notes.append(Note(text, warning=True))
    return Inference(
        test, notes, level_notes=lambda level: _coverage(test.size, request.tail, level)
    )


def _coverage(controls: int, tail: Tail, level: float) -> list[Note]:
    """What the order statistics cover: the treated group is as likely to take any rank."""
    cut = math.floor(controls * (1 - level) / (2 if tail == "equal" else 1) + TIE)
    inside = controls + 1 - {"equal": 2 * cut + 1, "lower": cut}.get(tail, cut + 1)
    text = (
        f"The authors' order statistics of {controls} controls cover {inside}/{controls + 1} = "
        f"{inside / (controls + 1):.1%}."
    )
    return [Note(text, warning=inside / (controls + 1) < level)]


def conley_taber_terms(request: Request, family: Family, options: ConleyTaberOptions) -> DonorTerms:
    """The same for several terms (the paper's section 3.1), with untreated donors only."""
    if options.convention == "authors":
        raise NotApplicableError("The authors' convention is for a single effect.")
    least = len(family.treated) + 2
    require_donors(least, len(family.donors))
    candidates = DonorPool(request.fit, family.donors)
    donors = candidates.donors(min(_kept(request, family.terms[at], candidates) for at in (0, -1)))
    residuals = donors.residuals(family.residuals)
    tables = [_term_contrasts(term, candidates, donors, residuals) for term in family.terms]
    common = np.all([table.able for table in tables], axis=0)
    fewest = min(int(table.able.sum()) for table in tables)
    replacing = needs_replacements(int(common.sum()), fewest, len(common))
    pool = np.any([table.able for table in tables], axis=0) if replacing else common
    count = fewest if replacing else int(common.sum())
    require_donors(least, count)
    require_donors(3, donors.independent(count))

    picks = options.pick(request, np.flatnonzero(pool), np.arange(len(family.treated)))
    stream = request.stream("spares")
    errors = np.empty((len(tables), len(picks.chosen)))
    for row, table in zip(errors, tables, strict=True):
        chosen = picks.chosen.T[table.slots]
        if replacing:
            chosen = with_replacements(chosen, np.tile(table.able, (len(chosen), 1)), stream)
        row[:] = _summed(table.contrasts[None], chosen.T)[0]
        if donors.rescaled:  # The donors in use are off centre by chance, which must not be scaled.
            row -= table.contrasts[:, table.able & pool].mean(axis=1).sum()
    spreads = np.array([table.spread(table.able & pool) for table in tables])
    alone = {at: each.alone(donors) for at, each in enumerate(tables) if len(each.slots) == 1}
    notes = left_out(request.fit, family.donors[~pool], "lacking periods that terms need")
    if replacing:
        notes.append(replacements_note(int(common.sum()), len(common)))
    return DonorTerms(
        request,
        family,
        errors,
        spreads,
        donors=donors.independent(count),
        enumerated=picks.enumerated and not replacing,
        alone=alone,
        notes=[*donors.notes, *notes],
    )


class _TermContrasts(NamedTuple):
    """One term's contrasts W[j, l], for the treated groups j that it draws on."""

    slots: Index
    contrasts: Array  # (slots, donors)
    able: Mask  # (donors,) those that have the periods of every slot
    inflation: float | None  # with rescaled donors: the estimate's variance over the slots' own

    def spread(self, donors: Mask) -> float:
        """The standard deviation of the estimate, as these donors show it."""
        contrasts, count = self.contrasts[:, donors], np.count_nonzero(donors)
        if self.inflation is not None:
            return float(np.sqrt(self.inflation * np.sum(contrasts**2) / count))
        # The treated groups' own errors, and then the error of the controls' mean.
        variance = np.sum(contrasts**2) + np.mean(contrasts.sum(axis=0) ** 2)
        return float(np.sqrt(variance / (count - 1)))

    def alone(self, donors: Donors) -> tuple[Array, Tally]:
        """A term that rests on one treated group is ranked among all donors."""
        values = self.contrasts[0, self.able] * np.sqrt(self.inflation or 1.0)
        return values, Tally.counting(len(values) / max(donors.independent(len(values)), 1), True)


def _term_contrasts(
    term: Term, candidates: DonorPool, donors: Donors, residuals: Array
) -> _TermContrasts:
    paths = term.treated_paths()
    slots = np.flatnonzero(paths.lengths)
    paths = paths.take(slots)
    transfer = donors.transfer(paths, 1.0)
    inflation = None
    if donors.rescaled:
        inflation = candidates.variance(term.all_paths()) / candidates.variance(paths)
    return _TermContrasts(
        slots, transfer.apply(residuals), np.asarray(transfer.valid.all(axis=0)), inflation
    )


def _kept(request: Request, term: Term, candidates: DonorPool) -> float:
    """The share of a term's variance that `_TermContrasts.spread` would find in plain residuals."""
    paths, count = term.treated_paths(), len(candidates.groups)
    weight = request.fit.cells.nested.weight[candidates.groups].sum(axis=1)
    shares = weight / weight.sum()
    kept = 1 - 2 / count + float(shares @ shares)  # by taking out the weighted mean
    kept *= candidates.kept_in_regions(paths) * candidates.kept_in_time(paths, 1.0)
    together = float(candidates.persistence.variance(paths.contrasts.sum(axis=0)))
    found = kept * (count * candidates.variance(paths) + together) / (count - 1)
    return found / candidates.variance(term.all_paths())


CONLEY_TABER = Method(
    conley_taber,
    ConleyTaberOptions,
    summary="Placebo effects from other groups' residuals",
    assumes="Many controls, whose errors have the same distribution as the treated groups'.",
    source="Conley and Taber (2011), Inference with difference in differences with a small number "
    "of policy changes, Review of Economics and Statistics 93.",
    ranks_assignments=True,
    family=conley_taber_terms,
    weighted_sums=True,
    tolerates=PLACEBOS,
)
