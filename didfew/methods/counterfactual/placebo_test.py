"""The placebo test that turns any counterfactual into effects, sets, bands and joint tests.

A counterfactual gives *gaps*: each treated cell's outcome less its prediction. Every term is a
weighted sum of gaps. A placebo puts controls in the treated groups' places, and predicts them from
the other controls. No treated cell enters a prediction or a placebo, so every set is exact.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.assignments import Stratum, assignments, count_assignments, kinds_of
from didfew.engine.fit import Fit
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError, OptionError
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test, require_variation
from didfew.methods.adoption import Adoption, adoption, cells_count_equally, untreated_fit
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Note,
    Options,
    Request,
    Table,
    left_out,
    makes_no_use_of,
)
from didfew.methods.conditions import NOTHING, Condition
from didfew.methods.method import Estimand, Method
from didfew.methods.term_draws import Row, TermDraws, largest
from didfew.threads import in_threads
from didfew.wording import counted

PATHS = Table("counterfactual_paths", "group:s period:s post:b observed counterfactual")

_MOST_WORK = 5e10  # operations: a few minutes
_OWN_BASE = Note(
    "Its effects are measured against the never treated, and from its own counterfactual, which "
    "reads the periods up to the base."
)


@dataclass(frozen=True)
class Panel:
    """What a counterfactual is given. A *slot* is one treated group's place."""

    fit: Fit
    outcomes: Array  # (G, T) less a constant, and net of covariates if the counterfactual asks
    treated: Index  # (G1,) the group in each slot
    starts: Index  # (G1,) the first period that a slot's prediction may not read
    controls: Index
    kinds: Index  # (G1,) slots of one kind have the same start and periods, and may share a fit
    dose: float  # the change in treatment at the start
    notes: list[Note]

    @property
    def seen(self) -> Mask:
        """The periods that each slot has: (G1, T)."""
        return self.fit.cells.present[self.treated]

    @property
    def history(self) -> Mask:
        """Those of them before the start."""
        return np.asarray(self.seen & (np.arange(self.outcomes.shape[1]) < self.starts[:, None]))


class Counterfactual(ABC):
    """A way to predict some groups' outcomes from their histories and from donors."""

    writes: ClassVar[tuple[Table, ...]] = ()  # besides the paths
    nets_covariates: ClassVar[bool] = True  # by their slopes in the untreated cells
    needs_complete_controls: ClassVar[bool] = True

    def __init__(self, panel: Panel, options: Any, request: Request) -> None:
        self.panel, self.options, self.request = panel, options, request
        self.notes = list(panel.notes)

    @abstractmethod
    def gaps(self, treated: Index, donors: Index) -> Array:
        """Gaps (n, G1, T) for n assignments: groups (n, G1) in the slots, and donors (n, D).

        The periods that a slot lacks may hold any finite number. Threads call this at once.
        """

    @cached_property
    def actual(self) -> Array:
        """The treated groups' gaps: (G1, T)."""
        return np.asarray(self.gaps(self.panel.treated[None], self.panel.controls[None])[0])

    @cached_property
    def stand_ins(self) -> Index:
        """The controls that can take a slot. The others are donors in every placebo."""
        return self.panel.controls

    @property
    def work(self) -> float:
        """The operations that one assignment takes, roughly."""
        return self.panel.outcomes.size

    def diagnostics(self, null: float, level: float) -> Iterable[Diagnostic]:
        return ()

    def tables(self) -> Mapping[Table, Callable[[], Mapping[str, Any]]]:
        """For tables of `writes`, a function that makes the columns."""
        return {}


def placebo_method(
    counterfactual: type[Counterfactual],
    options: type[Options] = Options,
    *,
    estimates: str,
    summary: str,
    assumes: str,
    source: str,
    tolerates: Condition = NOTHING,
) -> Method[Any]:
    """The method that tests every kind of term with this counterfactual."""
    return Method(
        partial(pooled_test, counterfactual),
        options,
        summary,
        assumes,
        source,
        ranks_assignments=True,
        family=partial(_further_terms, counterfactual),
        estimand=Estimand(estimates, is_mean_effect=True),
        tables=counterfactual.writes,
        paths=PATHS,
        tolerates=tolerates,
        slow="draws",
        weighted_sums=True,
    )


def pooled_panel(kind: type[Counterfactual], fit: Fit) -> Panel:
    """The panel with a slot for every treated group."""
    return _panel(kind, fit, adoption(fit), np.arange(len(fit.design.treated)))


def path_columns(panel: Panel, gaps: Array) -> dict[str, Any]:
    """The columns of `PATHS`, from the treated groups' gaps (G1, T)."""
    fit, (slots, periods) = panel.fit, np.nonzero(panel.seen)
    groups = panel.treated[slots]
    observed = fit.cells.means[groups, periods, -1] + fit.cells.origin[-1]
    return {
        "group": [fit.sample.groups[group] for group in groups],
        "period": [fit.sample.periods[period] for period in periods],
        "post": periods >= panel.starts[slots],
        "observed": observed,
        "counterfactual": observed - gaps[slots, periods],
    }


def pooled_test(kind: type[Counterfactual], request: Request, options: Options) -> Inference:
    """The pooled effect is a family of one term."""
    fitted = _fitted(kind, pooled_panel(kind, request.fit), options, request)
    cells = request.fit.schedule.treated[fitted.panel.treated]
    inference = PlaceboTest(fitted, [POOLED], cells[None] / cells.sum()).pointwise(0)
    tables = {**inference.tables, **fitted.tables()}
    return inference._replace(tables=tables, cells=request.fit.schedule.treated)


def _further_terms(
    kind: type[Counterfactual], request: Request, family: Family, options: Options
) -> "PlaceboTest":
    fit, switch = request.fit, adoption(request.fit)
    if family.timing is None:
        cells = fit.schedule.treated[family.treated]
        own = cells / cells.sum(axis=1, keepdims=True)
        weights = np.array([term.shares[:, None] * own for term in family.terms])
        panel = replace(pooled_panel(kind, fit), kinds=np.arange(len(cells)))
        return PlaceboTest(_fitted(kind, panel, options, request), family.keys, weights)
    # Periods after an earlier base may anticipate the treatment, so no prediction reads them.
    affected, untreated = family.timing.affected, switch.untreated.copy()
    untreated[family.treated] = ~affected
    switch = switch._replace(starts=affected.argmax(axis=1), untreated=untreated)
    cells = np.array([term.targets() != 0 for term in family.terms])
    slots = np.flatnonzero(cells.any(axis=(0, 2)))
    fitted = _fitted(kind, _panel(kind, fit, switch, slots), options, request)
    fitted.notes.append(_OWN_BASE)
    weights = cells[:, slots] / cells.sum(axis=(1, 2), keepdims=True)
    weights[:-1] *= abs(switch.dose)  # an event time's effect is that of the whole change
    return PlaceboTest(fitted, family.keys, weights)


def _fitted(
    kind: type[Counterfactual], panel: Panel, options: Options, request: Request
) -> Counterfactual:
    """An option may suit the history of one term and not another's, so it stops only this test."""
    try:
        return kind(panel, options, request)
    except OptionError as error:
        raise NotApplicableError(f"In `{error.option}`, {error}") from None


class PlaceboTest(TermDraws):
    """Each term weights the same gaps over its own cells, with the same placebos."""

    tests_stated_effects = True

    def __init__(self, fitted: Counterfactual, keys: Sequence[TermKey], weights: Array) -> None:
        """`weights` (terms, G1, T) are those of the slots' cells in each term."""
        super().__init__(keys)
        panel, request = fitted.panel, fitted.request
        self._request, self._fitted, self._notes = request, fitted, fitted.notes
        self._shares = weights / panel.dose
        self._estimates = np.tensordot(self._shares, fitted.actual, 2)

        strata = [Stratum(fitted.stand_ins, np.arange(len(panel.treated)), panel.kinds)]
        self._check(count_assignments(strata))
        picks = assignments(strata, request.draws, request.stream())
        self._tally = Tally(picks.enumerated)
        # Tall blocks are solved faster, but a fit of its own slopes holds every covariate.
        means = panel.fit.cells.means
        width = panel.outcomes.size // 80 if fitted.nets_covariates else means.size // 16
        parts = (picks.chosen[at] for at in blocks(len(picks.chosen), width))
        self._placebos = np.hstack(list(in_threads(self._estimated, parts)))

    def _estimated(self, chosen: Index) -> Array:
        """Each term (terms, n) when the controls `chosen` (n, G1) take the slots."""
        panel = self._fitted.panel
        free = np.zeros((len(chosen), len(panel.outcomes)), dtype=bool)
        free[:, panel.controls] = True
        np.put_along_axis(free, chosen, False, axis=1)
        gaps = self._fitted.gaps(chosen, np.nonzero(free)[1].reshape(len(chosen), -1))
        return np.tensordot(self._shares, gaps, ((1, 2), (1, 2)))

    def test_one(self, at: int) -> Inference:
        placebos, request = self._placebos[at], self._request
        tally = Tally.counting(self._weight(at) or 1.0, self._tally.enumerated)
        estimate, draws = float(self._estimates[at]), Lines.constant(placebos)
        test = coefficient_test(estimate, request.fit.scale, request.tail, draws, tally)
        test.std_error = float(placebos.std())
        if self.keys[at].member is not None:
            return Inference(test, self._notes)
        fitted = self._fitted  # a mean over all slots also describes the fit
        paths = partial(path_columns, fitted.panel, fitted.actual)
        return Inference(test, self._notes, fitted.diagnostics, {PATHS: paths})

    def test_together(self, members: Sequence[int]) -> Inference:
        return Inference(largest([self._row(at) for at in members], self._tally), self._notes)

    def _row(self, at: int) -> Row:
        """Each placebo is judged by the spread of the other controls, as the estimate is."""
        placebos = self._placebos[at]
        require_variation(placebos / self._request.fit.scale)
        spread = float(np.sqrt(np.mean(placebos**2)))
        row = Row(float(self._estimates[at]), spread, placebos / spread, self._weight(at))
        # No mean is taken out of the placebos, which is worth one more group.
        return row.against_the_rest(len(self._fitted.stand_ins) + 1, VANISHING)

    def _weight(self, at: int) -> float | None:
        """Where a term rests on one treated group, that counts as one control."""
        if np.count_nonzero(self._shares[at].any(axis=1)) > 1:
            return None
        return max(self._placebos.shape[1] / len(self._fitted.stand_ins), 1.0)

    def _check(self, distinct: int) -> None:
        treated, controls = len(self._fitted.panel.treated), len(self._fitted.stand_ins)
        if controls <= treated:
            known = f" Its estimate is {self._estimates[0]:.6g}." if len(self.keys) == 1 else ""
            kind = "complete" if self._fitted.needs_complete_controls else "usable"
            raise NotApplicableError(
                f"Its placebos need more controls than treated groups; there are {controls} "
                f"{kind} controls for {counted(treated, 'treated group')}.{known}"
            )
        work = self._fitted.work
        if work * min(distinct, self._request.draws) > _MOST_WORK:
            raise NotApplicableError(
                "It fits every placebo anew, so on a panel of this size it needs `draws` of at "
                f"most {max(int(_MOST_WORK / work), 1):,}."
            )


def _panel(kind: type[Counterfactual], fit: Fit, switch: Adoption, slots: Index) -> Panel:
    """For the treated groups at `slots`."""
    present = fit.cells.present
    usable = present[switch.controls].all(axis=1) | (not kind.needs_complete_controls)
    if usable.sum() < 2:
        which = " that have every period" if kind.needs_complete_controls else ""
        raise NotApplicableError(f"It needs two untreated controls{which}.")
    notes = left_out(fit, switch.controls[~usable], "lacking periods")
    notes += [*switch.notes, *cells_count_equally(fit)]
    notes += makes_no_use_of(trends=fit.model.trends, period_by=fit.model.period_by)
    outcomes = fit.cells.means[..., -1]
    if fit.cells.covariates and kind.nets_covariates:
        model, lost = untreated_fit(fit, switch.untreated, np.zeros(len(present), dtype=np.intp))
        outcomes, notes = model.net_outcomes, notes + lost
    treated, starts = fit.design.treated[slots], switch.starts[slots]
    kinds = kinds_of(np.column_stack([starts, present[treated]]).astype(float))
    return Panel(fit, outcomes, treated, starts, switch.controls[usable], kinds, switch.dose, notes)
