"""The answer's method and term, computed again on other data or with another model."""

import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from didfew.analysis.findings import Finding, find
from didfew.analysis.study import Outcome
from didfew.analysis.tasks import Task
from didfew.engine.cells import Model
from didfew.engine.event_study import event_family
from didfew.engine.fit import estimate
from didfew.engine.sample import Sample
from didfew.engine.subsets import take_cells
from didfew.engine.term_keys import ATT, POOLED
from didfew.errors import NEEDS_ORDER, DidfewError, NotApplicableError
from didfew.methods.base import Inference, Note
from didfew.progress import Progress
from didfew.spec.model import Spec

Item = TypeVar("Item")
Data = Callable[[], Sample]  # it may raise NotApplicableError

_FEW_DRAWS = 9  # where only the estimate is wanted
_SMALL_PANEL = 5000  # cells
_HEAVY = 500_000  # numbers in a fit, from which a search for garbage takes less time than the fit


class Rerun:
    """`task` and `model` state the answer's periods of anticipation as the spec's key does."""

    def __init__(
        self, spec: Spec, outcome: Outcome, answer: Finding, progress: Progress | None = None
    ) -> None:
        self.spec, self.outcome, self.answer, task = spec, outcome, answer, answer.task
        self.fit, self.sample = outcome.fit.whole, outcome.fit.whole.sample
        if outcome.reading.sample.rows and not self.sample.rows:  # they are kept for the checks
            self.sample = estimate(outcome.reading.sample, self.fit.model).whole.sample
        self.is_small = self.sample.treatment.size <= _SMALL_PANEL
        self._progress, self._done, self._total = progress, 0, 0
        self.anticipation = self.fit.model.anticipation
        # An earlier base period, or a method's own option, acts as `anticipation` does.
        base, events, options = task.events.base_period, task.events, task.options
        heeds_base = answer.key == ATT or task.method.gives_mean_effect
        if heeds_base and base != "all":
            self.anticipation = max(self.anticipation, -1 - base)
            events = events._replace(base_period=-1)
        if own := getattr(options, "anticipation", 0):
            self.anticipation = max(self.anticipation, own)
            options = type(options)(**vars(options) | {"anticipation": 0})
        self.task = replace(task, options=options, events=events)
        self.model = replace(self.fit.model, anticipation=self.anticipation)

    def __call__(
        self, data: Data, model: Model, task: Task | None = None, null: float | None = None
    ) -> Finding:
        """The row that a run of the changed study would give, without its tables."""
        task, null = task or self.task, self.answer.null if null is None else null

        def infer() -> Inference:
            whole = self._infer(data, model, task)
            return Inference(
                whole.test, whole.notes, level_notes=whole.level_notes, cells=whole.cells
            )

        return find(self.answer.key, task, null, self.spec.level, infer)

    def on(self, data: Data) -> Finding:
        """The answer with nothing changed but its data."""
        return self(data, self.fit.model, self.answer.task)

    def estimate(self, data: Data, model: Model, task: Task) -> float:
        """The estimate alone, or NaN if there is none."""
        try:
            return self._infer(data, model, replace(task, draws=_FEW_DRAWS)).test.estimate
        except NotApplicableError:
            return np.nan

    def refused(self, reason: str) -> Finding:
        return Finding(
            self.answer.key, self.task, self.answer.null, self.spec.level, [Note(reason)]
        )

    def each(self, items: Sequence[Item]) -> Iterator[Item]:
        """The items, each counted as a step of the progress."""
        self._total += len(items)
        for item in items:
            yield item
            self._done += 1
            if self._progress:
                self._progress(self._done, self._total)

    def ordered(self) -> Sample:
        if self.sample.times is None:
            raise NotApplicableError(NEEDS_ORDER)
        return self.sample

    def backdated(self, periods: int) -> Sample:
        """The cells before the real starts, with every start pretended so many periods earlier."""
        sample, schedule = self.ordered(), self.fit.schedule
        ends, places = schedule.ends(self.anticipation)[:, None], np.arange(len(sample.periods))
        pretended = schedule.directions[:, None] * (places >= ends - periods)
        kept = schedule.present & (places < np.minimum(ends, ends[schedule.changing].max()))
        # A group with no period before its pretended start has nothing to be predicted from.
        kept &= (kept & (pretended == 0)).any(axis=1, keepdims=True)
        if not (kept & (pretended != 0)).any():
            raise NotApplicableError("It needs more periods before the start.")
        treatment = schedule.baselines[:, None] + pretended
        return take_cells(replace(sample, treatment=treatment, onsets=None), kept)[0]

    def _infer(self, data: Data, model: Model, task: Task) -> Inference:
        if self.fit.cells.means.size + self.fit.design.basis.covariates.size > _HEAVY:
            gc.collect()  # a design and its memos refer to each other, so earlier ones pile up
        sample, key, seed = data(), self.answer.key, self.spec.seed
        if self.fit.sample.rows is None and not (model.anticipation or model.horizon):
            sample = replace(sample, rows=None)  # a run of that spec would not keep them
        try:
            task.options.check(sample)
            fit = estimate(sample, model)
            if key == POOLED or (key == ATT and task.method.family is None):
                return task.infer(fit, seed)
            if key == ATT:
                family = event_family(fit, task.events)
            else:
                from didfew.engine.by_group.family import group_family, group_fits

                family = group_family(fit, group_fits(fit))
            return task.draw_terms(fit, family, seed, key.effects).pointwise(len(family.terms) - 1)
        except DidfewError as error:
            raise NotApplicableError(f"In the changed study, {error}") from None
