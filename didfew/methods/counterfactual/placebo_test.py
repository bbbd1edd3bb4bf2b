"""The placebo test that turns any counterfactual into effects, sets, bands and joint tests.

A counterfactual gives *gaps*: each treated cell's outcome less its prediction. Every term is a
mean of gaps. A placebo puts controls in the treated groups' places, and predicts them from the
other controls. No treated cell enters a prediction or a placebo, so every set is exact.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from didfew.engine.arrays import Array, Index, Mask, blocks
from didfew.engine.assignments import Stratum, assignments, count_assignments, kinds_of
from didfew.engine.fit import Fit
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.terms import Family
from didfew.engine.tolerances import VANISHING
from didfew.errors import NotApplicableError
from didfew.inversion.counting import Tally
from didfew.inversion.draws import Lines
from didfew.inversion.exact import coefficient_test, require_variation
from didfew.methods.adoption import Adoption, adoption, cells_count_equally, untreated_fit
from didfew.methods.base import Diagnostic, Inference, Note, Options, Request, Table, left_out
from didfew.methods.method import Estimand, Method
from didfew.methods.term_draws import Row, TermDraws, against_the_rest, largest
from didfew.wording import counted, listing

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
    outcomes: Array  # (G, T) net of covariates, less a constant
    treated: Index  # (G1,) the group in each slot
    starts: Index  # (G1,) the first period that a slot's prediction may not read
    controls: Index
    kinds: Index  # (G1,) slots of one kind have the same start and periods, and may share a fit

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

    def __init__(self, panel: Panel, options: Any) -> None:
        self.panel, self.options = panel, options

    @abstractmethod
    def gaps(self, treated: Index, donors: Index) -> Array:
        """Gaps (n, G1, T) for n assignments: groups (n, G1) in the slots, and donors (n, D).

        The periods that a slot lacks may hold any finite number.
        """

    @cached_property
    def actual(self) -> Array:
        """The treated groups' gaps: (G1, T)."""
        return np.asarray(self.gaps(self.panel.treated[None], self.panel.controls[None])[0])

    @property
    def work(self) -> float:
        """The operations that one assignment takes, roughly."""
        return self.panel.outcomes.size

    def diagnostics(self, null: float, level: float) -> Iterable[Diagnostic]:
        return ()

    def tables(self) -> Mapping[Table, Callable[[], Mapping[str, Any]]]:
        """A function for each of `writes`, which makes its columns."""
        return {}


def placebo_method(
    counterfactual: type[Counterfactual],
    options: type[Options] = Options,
    *,
    estimates: str,
    summary: str,
    assumes: str,
    source: str,
) -> Method[Any]:
    """The method that tests every kind of term with this counterfactual."""
    return Method(
        partial(_pooled, counterfactual),
        options,
        summary,
        assumes,
        source,
        family=partial(_further_terms, counterfactual),
        estimand=Estimand(estimates, is_mean_effect=True),
        tables=counterfactual.writes,
        paths=PATHS,
    )


def _pooled(kind: type[Counterfactual], request: Request, options: Options) -> Inference:
    """The pooled effect is a family of one term."""
    fit, switch = request.fit, adoption(request.fit)
    cells = fit.schedule.treated[fit.design.treated]
    test = PlaceboTest(request, partial(kind, options=options), switch, [POOLED], cells[None] * 1.0)
    fitted = test.counterfactual
    tables = {PATHS: test.paths, **fitted.tables()}
    return test.pointwise(0)._replace(diagnostics=fitted.diagnostics, tables=tables)


def _further_terms(
    kind: type[Counterfactual], request: Request, family: Family, options: Options
) -> "PlaceboTest":
    fit, switch, make = request.fit, adoption(request.fit), partial(kind, options=options)
    if family.timing is None:
        cells = fit.schedule.treated[family.treated]
        own = cells / cells.sum(axis=1, keepdims=True)
        weights = np.array([term.shares[:, None] * own for term in family.terms])
        return PlaceboTest(request, make, switch, family.keys, weights)
    # Periods after an earlier base may anticipate the treatment, so no prediction reads them.
    affected, untreated = family.timing.affected, switch.untreated.copy()
    untreated[family.treated] = ~affected
    switch = switch._replace(starts=affected.argmax(axis=1), untreated=untreated)
    weights = np.array([term.targets() != 0 for term in family.terms], dtype=float)
    return PlaceboTest(request, make, switch, family.keys, weights)


class PlaceboTest(TermDraws):
    """Each term is the mean of the same gaps over its own cells, with the same placebos."""

    def __init__(
        self,
        request: Request,
        make: Callable[[Panel], Counterfactual],
        switch: Adoption,
        keys: Sequence[TermKey],
        weights: Array,
    ) -> None:
        """`weights` (terms, treated groups, T) are those of the cells in each term."""
        super().__init__(keys)
        slots = np.flatnonzero(weights.any(axis=(0, 2)))
        panel, notes = _panel(request.fit, switch, slots, each_alone=keys[0].kind == "group")
        self._request, self._panel, self.counterfactual = request, panel, make(panel)
        self._notes = [*notes, _OWN_BASE] if keys[-1].kind == "att" else notes
        self._shares = weights[:, slots] / weights.sum(axis=(1, 2), keepdims=True) / switch.dose
        self._estimates = np.tensordot(self._shares, self.counterfactual.actual, 2)

        strata = [Stratum(panel.controls, np.arange(len(slots)), panel.kinds)]
        self._check(count_assignments(strata))
        picks = assignments(strata, request.draws, request.stream())
        self._tally = Tally(picks.enumerated)
        self._placebos = np.empty((len(keys), len(picks.chosen)))
        for part in blocks(len(picks.chosen), panel.outcomes.size // 4):
            chosen = picks.chosen[part]
            free = np.zeros((len(chosen), len(panel.outcomes)), dtype=bool)
            free[:, panel.controls] = True
            np.put_along_axis(free, chosen, False, axis=1)
            gaps = self.counterfactual.gaps(chosen, np.nonzero(free)[1].reshape(len(chosen), -1))
            self._placebos[:, part] = np.tensordot(self._shares, gaps, ((1, 2), (1, 2)))

    def test_one(self, at: int) -> Inference:
        placebos, request = self._placebos[at], self._request
        tally = Tally.counting(self._weight(at) or 1.0, self._tally.enumerated)
        estimate, draws = float(self._estimates[at]), Lines.constant(placebos)
        test = coefficient_test(estimate, request.fit.scale, request.tail, draws, tally)
        test.std_error = float(placebos.std())
        return Inference(test, self._notes)

    def test_together(self, members: Sequence[int]) -> Inference:
        return Inference(largest([self._row(at) for at in members], self._tally), self._notes)

    def paths(self) -> dict[str, Any]:
        """The columns of `PATHS`."""
        panel, fit = self._panel, self._panel.fit
        slots, periods = np.nonzero(panel.seen)
        groups = panel.treated[slots]
        observed = fit.cells.means[groups, periods, -1] + fit.cells.origin[-1]
        return {
            "group": [fit.sample.groups[group] for group in groups],
            "period": [fit.sample.periods[period] for period in periods],
            "post": periods >= panel.starts[slots],
            "observed": observed,
            "counterfactual": observed - self.counterfactual.actual[slots, periods],
        }

    def _row(self, at: int) -> Row:
        """Each placebo is judged by the spread of the other controls, as the estimate is."""
        placebos = self._placebos[at]
        require_variation(placebos / self._request.fit.scale)
        spread = float(np.sqrt(np.mean(placebos**2)))
        # No mean is taken out of the placebos, which is worth one more group.
        deviations = against_the_rest(placebos / spread, len(self._panel.controls) + 1, VANISHING)
        return Row(float(self._estimates[at]), spread, deviations, self._weight(at))

    def _weight(self, at: int) -> float | None:
        """Where one of several terms rests on one treated group, that counts as one control."""
        if len(self.keys) == 1 or np.count_nonzero(self._shares[at].any(axis=1)) > 1:
            return None
        return max(self._placebos.shape[1] / len(self._panel.controls), 1.0)

    def _check(self, distinct: int) -> None:
        treated, controls = len(self._panel.treated), len(self._panel.controls)
        if controls <= treated:
            known = f" Its estimate is {self._estimates[0]:.6g}." if len(self.keys) == 1 else ""
            raise NotApplicableError(
                f"Its placebos need more controls than treated groups; there are {controls} "
                f"complete controls for {counted(treated, 'treated group')}.{known}"
            )
        work = self.counterfactual.work
        if work * min(distinct, self._request.draws) > _MOST_WORK:
            raise NotApplicableError(
                "It fits every placebo anew, so on a panel of this size it needs `draws` of at "
                f"most {max(int(_MOST_WORK / work), 1):,}."
            )


def _panel(
    fit: Fit, switch: Adoption, slots: Index, *, each_alone: bool
) -> tuple[Panel, list[Note]]:
    """For the treated groups at `slots`, against the controls that have every period."""
    present = fit.cells.present
    complete = present[switch.controls].all(axis=1)
    if complete.sum() < 2:
        raise NotApplicableError("It needs two untreated controls that have every period.")
    notes = left_out(fit, switch.controls[~complete], "lacking periods")
    notes += [*switch.notes, *cells_count_equally(fit)]
    unused = {"`trends`": fit.model.trends, "`period_by`": fit.model.period_by}
    if names := [name for name, given in unused.items() if given]:
        notes.append(Note(f"Its counterfactual makes no use of {listing(names)}."))
    outcomes = fit.cells.means[..., -1]
    if fit.cells.covariates:
        model, lost = untreated_fit(fit, switch.untreated, np.zeros(len(present), dtype=np.intp))
        outcomes, notes = model.net_outcomes, notes + lost
    treated, starts = fit.design.treated[slots], switch.starts[slots]
    kinds = kinds_of(np.column_stack([starts, present[treated]]).astype(float))
    kinds = np.arange(len(slots)) if each_alone else kinds
    return Panel(fit, outcomes, treated, starts, switch.controls[complete], kinds), notes
