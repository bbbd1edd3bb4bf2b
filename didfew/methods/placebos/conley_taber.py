"""Conley and Taber (2011): the error of the estimate, learnt from other groups' residuals.

In the paper's section 2, the estimate's error tends to W = sum_j p_j'eta_j over the treated
groups j, where p_jt = (d_jt - dbar_j) / sum (d - dbar)^2. A draw puts the residuals of some
group l_j, a *donor*, in place of each eta_j. The literal versions are `conley_taber` in
tests/oracles/donors.py and in tests/oracles/families.py.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array, Index, Mask
from didfew.engine.assignments import Picks, Stratum, assignments, kinds_of, tuples
from didfew.engine.fit import Fit
from didfew.engine.paths import Paths, influence_paths, treated_paths
from didfew.engine.placebos import Timings
from didfew.engine.terms import Family
from didfew.engine.tolerances import TIE
from didfew.errors import NotApplicableError
from didfew.inversion.base import Tail
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test
from didfew.methods import caveats
from didfew.methods.base import Inference, Method, Note, Options, Request, option
from didfew.methods.placebos.donors import Donors, Likeness
from didfew.methods.placebos.families import DonorTests
from didfew.methods.placebos.treated_draws import summed, term_draws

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
    likeness = Likeness(fit, np.arange(design.groups) if under_null else design.controls)
    key = ("conley_taber", under_null)
    setting = (
        _Setting(fit, likeness)
        if likeness.has_gaps
        else design.memo(key, lambda: _Setting(fit, likeness))
    )
    tables = np.array([setting.contrasts(fit.cell_residuals), setting.slopes])
    notes = [*setting.donors.notes, *caveats.left_out(fit, setting.left_out, _NO_CHANGE)]
    if not under_null:
        picks = options.pick(request, setting.pool, np.arange(len(design.treated)))
        lines, tally = Lines(*summed(tables, picks.chosen)), Tally(picks.enumerated)
    else:
        picks = options.pick(request, setting.pool, setting.kinds)
        chosen = picks.chosen
        if not setting.transfer.valid[:, setting.pool].all():
            chosen = chosen[_everywhere(setting.transfer.valid, chosen)]
            notes += caveats.dropped_draws(len(picks.chosen) - len(chosen), len(picks.chosen))
        lines, tally = Lines(*summed(tables, chosen)), Tally.usual(picks.enumerated)
        if setting.donors.rescaled:
            lines.put(_everywhere(setting.own, chosen), Lines(np.zeros(1), np.ones(1)))
    return Inference(coefficient_test(fit.estimate, fit.scale, request.tail, lines, tally), notes)


class _Setting:
    """The treated groups' paths, and the donors that can take them. Donors go by position."""

    def __init__(self, fit: Fit, likeness: Likeness) -> None:
        self._design = design = fit.design
        self._paths = paths = design.memo("treated paths", lambda: treated_paths(design))
        self.donors, self._stretch = _donors(fit, likeness, paths)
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


def _donors(fit: Fit, likeness: Likeness, paths: Paths) -> tuple[Donors, float]:
    """The donors, and the factor that gives rescaled draws the variance of the estimate."""
    if not (likeness.by_region or likeness.has_gaps):
        return likeness.donors(1.0), 1.0
    design = fit.design
    target, own = likeness.variance(influence_paths(design)), likeness.variance(paths)
    together = float(likeness.persistence.variance(paths.contrasts.sum(axis=0)))
    weight = design.basis.nested.weight[design.controls].sum(axis=1)
    plain = own + together * float(weight @ weight / weight.sum() ** 2)
    kept = (
        likeness.kept_in_time(paths, 1.0)
        * likeness.kept_in_regions(paths)
        * min(plain / target, 1.0)
    )
    donors = likeness.donors(kept)
    if not donors.rescaled:
        return donors, 1.0
    count = len(donors.groups)
    if count == design.groups:  # Distinct donors' residuals offset each other.
        own = (count * own - together) / (count - 1)
    return donors, math.sqrt(target / own)


def _everywhere(table: Mask, chosen: Index) -> Mask:
    """The draws in which table[j, l_j] holds for every j."""
    holds = np.ones(len(chosen), dtype=bool)
    for row, donors in zip(table, chosen.T, strict=True):
        holds &= row[donors]
    return holds


def family_draws(request: Request, family: Family, options: ConleyTaberOptions) -> DonorTests:
    """The same for several terms (the paper's section 3.1), with untreated donors only."""
    if options.convention == "authors":
        raise NotApplicableError("The authors' convention is for a single effect.")
    slots = np.arange(len(family.treated))
    return term_draws(request, family, lambda pool: options.pick(request, pool, slots))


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
    notes = caveats.left_out(fit, design.controls[~usable], _NO_CHANGE)
    paths = treated_paths(design)
    if _donors(fit, Likeness(fit, design.controls), paths)[0].rescaled:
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


CONLEY_TABER = Method(
    conley_taber,
    ConleyTaberOptions,
    summary="Placebo effects from other groups' residuals",
    assumes="Many controls, whose errors have the same distribution as the treated groups'.",
    source="Conley and Taber (2011), Inference with difference in differences with a small number "
    "of policy changes, Review of Economics and Statistics 93.",
    family=family_draws,
)
