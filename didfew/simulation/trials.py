"""One replication's tests, sets and bands, set against the truth that it was drawn with."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from didfew.analysis.events import event_study
from didfew.analysis.tasks import Task
from didfew.engine.arrays import Array, Mask, total
from didfew.engine.by_group.family import group_family, group_fits
from didfew.engine.fit import Fit
from didfew.engine.terms import Family
from didfew.errors import NEEDS_ORDER, NotApplicableError
from didfew.inversion.base import Inversion, rejects
from didfew.methods.term_draws import TermDraws, enclosing
from didfew.simulation.scenario import Trial
from didfew.spec.model import Settings


class TrialResult(NamedTuple):
    p_values: Array  # at the nulls asked for; a band has 0 where it misses, and else 1
    missed: bool  # whether the confidence set or band lacks the truth
    error: float  # the estimate less the truth


@dataclass
class Replication:
    """A fitted sample. Every method is held to the mean effect over the cells of its term."""

    settings: Settings
    fit: Fit
    context: tuple[str | int, ...]  # gives the methods draws of their own
    mean_effect: float  # over all treated cells
    cell_effects: Array | None  # (G, T); None if there is no effect
    _tests: dict[tuple[str, str], TermDraws] = field(default_factory=dict)

    def result(self, trial: Trial, nulls: Array) -> TrialResult:
        """Raises NotApplicableError, or DidfewError, if `didfew run` would give no test."""
        task = trial.task
        if trial.target == "effect":
            inference = task.infer(self.fit, self.settings.seed, *self.context)
            return self._judged(inference.test, nulls, self._mean_over(inference.cells))
        family, tests = self._family(trial), self._term_tests(trial)
        if trial.target == "pre_trend":
            assert family.timing is not None
            found = self._judged(tests.pre_trend(family.timing.base).test, np.zeros(1), 0.0)
            return found._replace(error=0.0)
        if trial.is_joint:
            missed = self._band_misses(task, family, tests)
            return TrialResult(np.array([0.0 if missed else 1.0]), missed, 0.0)
        last = len(family.terms) - 1
        return self._judged(tests.pointwise(last).test, nulls, self._truth(family, tests, last))

    def _judged(self, test: Inversion, nulls: Array, truth: float) -> TrialResult:
        at_truth_first = nulls[0] == truth
        p_values = test.p_values(nulls if at_truth_first else np.append(truth, nulls))
        if not math.isfinite(p_values.sum() + test.estimate):
            raise NotApplicableError("The p-value is undefined.")
        missed = bool(rejects(p_values[0], self.settings.level))
        return TrialResult(p_values[-len(nulls) :], missed, test.estimate - truth)

    def _band_misses(self, task: Task, family: Family, tests: TermDraws) -> bool:
        """Whether any true effect lies outside the band, as `didfew run` reports that."""
        bands = tests.bands(self.settings.level)
        if not bands:
            raise NotApplicableError("It gives no band on this design.")
        for at, (lower, upper) in bands.items():
            truth = self._truth(family, tests, at)
            if not lower <= truth <= upper:
                # Only now is the term's own set worth inverting: the band is widened to hold it.
                pieces = self._own_test(task, family, tests, at).confidence_set(self.settings.level)
                lower, upper = enclosing((lower, upper), pieces, task.tail)
                if not lower <= truth <= upper:
                    return True
        return False

    def _own_test(self, task: Task, family: Family, tests: TermDraws, at: int) -> Inversion:
        if family.timing or not task.method.by_group:
            return tests.pointwise(at).test
        context = (*self.context, family.terms[at].name)
        return task.infer(self._group_fits[at], self.settings.seed, *context).test

    def _mean_over(self, cells: Mask | None) -> float:
        """The true mean effect over a method's own cells, or else over all that count."""
        whole = self.fit.whole
        cells = whole.schedule.counted if cells is None else cells
        if (
            self.cell_effects is None
            or (cells == (whole.schedule.changes != 0) & whole.cells.present).all()
        ):
            return self.mean_effect
        weights = whole.cells.nested.weight * np.abs(whole.schedule.changes) * cells
        return total(weights, self.cell_effects) / float(weights.sum())

    def _truth(self, family: Family, tests: TermDraws, at: int) -> float:
        """An event time's effect is that of the whole change, and any other that of one unit."""
        if self.cell_effects is None:
            return 0.0
        term, effects = tests.terms_of(family)[at], self.cell_effects
        if term.key.kind == "event_time":
            effects = effects * np.abs(self.fit.whole.schedule.changes)
        return total(term.targets(), effects[family.treated])

    def _family(self, trial: Trial) -> Family:
        return self._events if trial.family == "event_time" else self._groups

    def _term_tests(self, trial: Trial) -> TermDraws:
        key = trial.task.label, trial.family
        if key not in self._tests:
            seed, context = self.settings.seed, (*self.context, trial.family)
            family = self._family(trial)
            self._tests[key] = trial.task.draw_terms(self.fit, family, seed, *context)
        return self._tests[key]

    @cached_property
    def _events(self) -> Family:
        if self.fit.sample.times is None:
            raise NotApplicableError(NEEDS_ORDER)
        return event_study(self.settings, self.fit)

    @cached_property
    def _group_fits(self) -> list[Fit]:
        return group_fits(self.fit)

    @cached_property
    def _groups(self) -> Family:
        return group_family(self.fit, self._group_fits)
