"""Synthetic difference-in-differences on a whole panel: a fit for each start, and its tables."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from didfew.engine.arrays import Array, Index, total
from didfew.engine.assignments import kinds_of
from didfew.engine.fit import Fit
from didfew.errors import NotApplicableError
from didfew.methods import caveats
from didfew.methods.adoption import Adoption, UntreatedModel, cells_count_equally
from didfew.methods.base import Diagnostic, Note
from didfew.methods.counterfactual.double_weights import Adopters
from didfew.wording import listing


class Cohorts:
    """The treated groups, sorted by their start and their periods, with the actual weights."""

    def __init__(self, fit: Fit, switch: Adoption, rows: Index, *, each_alone: bool) -> None:
        """`rows` picks among the treated groups. With `each_alone`, each is a cohort."""
        self.fit, self.dose, present = fit, switch.dose, fit.cells.present
        self.treated, starts = fit.design.treated[rows], switch.starts[rows]
        complete = present[switch.controls].all(axis=1)
        self.controls = switch.controls[complete]
        if len(self.controls) < 2:
            raise NotApplicableError("It needs two untreated controls that have every period.")
        self.notes = [
            *caveats.left_out(fit, switch.controls[~complete], "lacking periods"),
            *switch.notes,
            *cells_count_equally(fit),
        ]
        unused = {"`trends`": fit.model.trends, "`period_by`": fit.model.period_by}
        if names := [name for name, given in unused.items() if given]:
            self.notes.append(Note(f"Its counterfactual makes no use of {listing(names)}."))

        self.outcomes = fit.cells.means[..., -1]
        if fit.cells.covariates:
            everywhere = np.zeros(fit.design.groups, dtype=np.intp)
            model = UntreatedModel(fit, switch.untreated, everywhere, trends=False)
            self.outcomes = model.net_of_covariates
            self.notes += model.notes

        seen = present[self.treated]
        alike = kinds_of(np.column_stack([starts, seen]).astype(float))
        self.kinds = np.arange(len(seen)) if each_alone else alike
        members = [np.flatnonzero(self.kinds == kind) for kind in range(self.kinds.max() + 1)]
        self.cohorts = [
            Adopters(self.outcomes, at, np.flatnonzero(seen[at[0]]), starts[at[0]], self.controls)
            for at in members
        ]
        self.cohorts.sort(key=lambda cohort: cohort.start)
        self.actual = [each.fit(self.treated[None], self.controls[None]) for each in self.cohorts]

    def effects(self, shares: Array, gaps: Iterable[Array]) -> Array:
        """The terms (terms, n) with these `shares` (terms, G1, T), from each cohort's gaps."""
        parts = (
            np.tensordot(shares[:, cohort.slots[:, None], cohort.periods], own, ((1, 2), (1, 2)))
            for cohort, own in zip(self.cohorts, gaps, strict=True)
        )
        return np.asarray(sum(parts) / self.dose)

    def placebo_gaps(self, chosen: Index) -> Iterator[Array]:
        """Each cohort's gaps when the controls `chosen` (n, G1) take the treated groups' places."""
        free = np.zeros((len(chosen), len(self.outcomes)), dtype=bool)
        free[:, self.controls] = True
        np.put_along_axis(free, chosen, False, axis=1)
        donors = np.nonzero(free)[1].reshape(len(chosen), -1)
        for cohort, actual in zip(self.cohorts, self.actual, strict=True):
            yield cohort.fit(chosen, donors, actual.times[0] > 0).gaps

    def diagnostics(self, null: float, level: float) -> Iterator[Diagnostic]:
        """One set for each cohort, under the name of its first group if there are several."""
        names = self.fit.sample.groups
        for cohort, fitted in zip(self.cohorts, self.actual, strict=True):
            group = names[self.treated[cohort.slots[0]]] if len(self.cohorts) > 1 else None
            yield Diagnostic("sigma", cohort.sigma, group)
            yield Diagnostic("zeta", cohort.zeta, group)
            yield Diagnostic("effective_donors", 1 / total(fitted.units, fitted.units), group)
            yield Diagnostic("effective_periods", 1 / total(fitted.times, fitted.times), group)

    def tables(self) -> dict[str, Callable[[], dict[str, Any]]]:
        return {"synthetic_weights": self._unit_table, "synthetic_periods": self._period_table}

    @cached_property
    def _labels(self) -> list[str]:
        """Each cohort's start, with its groups' names where another cohort has the same start."""
        sample, starts = self.fit.sample, [cohort.start for cohort in self.cohorts]
        return [
            sample.periods[cohort.start]
            if starts.count(cohort.start) == 1
            else f"{sample.periods[cohort.start]} "
            f"({listing(sample.groups[group] for group in self.treated[cohort.slots])})"
            for cohort in self.cohorts
        ]

    def _unit_table(self) -> dict[str, Any]:
        donors = [self.fit.sample.groups[group] for group in self.controls]
        return {
            "start": [label for label in self._labels for _ in donors],
            "donor": donors * len(self.cohorts),
            "weight": np.concatenate([fitted.units[0] for fitted in self.actual]),
        }

    def _period_table(self) -> dict[str, Any]:
        fit, parts = self.fit, []
        for label, cohort, fitted in zip(self._labels, self.cohorts, self.actual, strict=True):
            means = fit.cells.means[self.treated[cohort.slots], :, -1].mean(axis=0)
            observed = means[cohort.periods] + fit.cells.origin[-1]
            after = len(cohort.periods) - cohort.before
            parts.append(
                {
                    "start": np.full(len(observed), label, dtype=object),
                    "period": np.array(fit.sample.periods, dtype=object)[cohort.periods],
                    "post": cohort.periods >= cohort.start,
                    "weight": np.r_[fitted.times[0], np.full(after, 1 / after)],
                    "observed": observed,
                    "synthetic": observed - fitted.gaps[0].mean(axis=0),
                }
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
