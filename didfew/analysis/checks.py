"""Checks of the answer. Each runs its method again with one thing changed, as a spec could.

They never change the answer's numbers, or the choice of its method.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.findings import Check, Finding, find
from didfew.analysis.tasks import Task
from didfew.engine.cells import Model
from didfew.engine.fit import Fit, estimate
from didfew.engine.sample import Sample
from didfew.engine.subsets import take_cells
from didfew.engine.term_keys import POOLED
from didfew.errors import DidfewError, NotApplicableError
from didfew.inversion.base import rejects
from didfew.methods.base import Inference, Note
from didfew.spec.model import Spec

_BY_DEFAULT = ("surprise", "without_last_period")


def checked(spec: Spec, fit: Fit, found: list[Finding]) -> list[Finding]:
    """The findings, with the answer's checks and the warnings that follow from them."""
    at = next((at for at, each in enumerate(found) if each.headline), None)
    if at is None:
        return found
    answer, by_default = found[at], _BY_DEFAULT if asks_for_auto(spec) else ()
    asked = by_default if spec.checks is None else spec.checks
    again = Rerun(spec, fit.whole, answer)
    names = [name for name in _CHECKS if name in asked or "all" in asked]
    checks = [check for name in names for check in _CHECKS[name](again)]
    doubts = [Note(text, warning=True) for text in _doubts(again, checks, found)]
    found = list(found)
    found[at] = replace(answer, checks=checks, notes=[*answer.notes, *doubts])
    return found


class Rerun:
    """The answer's method, ready for other data or another model."""

    def __init__(self, spec: Spec, fit: Fit, answer: Finding) -> None:
        self.spec, self.fit, self.answer, task = spec, fit, answer, answer.task
        # An earlier base period, or a method's own option, acts as `anticipation` does.
        base = task.events.base_period
        self.anticipation = max(fit.model.anticipation, 0 if base == "all" else -1 - base)
        options = task.options
        if own := getattr(options, "anticipation", 0):
            self.anticipation = max(self.anticipation, own)
            options = type(options)(**vars(options) | {"anticipation": 0})
        events = task.events._replace(base_period=base if base == "all" else -1)
        self.task = replace(task, options=options, events=events)
        self.model = replace(fit.model, anticipation=self.anticipation)

    def __call__(
        self,
        sample: Callable[[], Sample],
        model: Model,
        task: Task | None = None,
        null: float | None = None,
    ) -> Finding:
        task = task or self.task

        def infer() -> Inference:
            if self.fit.sample.times is None:
                raise NotApplicableError("It needs periods in a known order.")
            try:
                return task.infer(estimate(sample(), model), self.spec.seed)
            except DidfewError as error:
                raise NotApplicableError(f"In the changed study, {error}") from None

        return find(
            POOLED, task, self.answer.null if null is None else null, self.spec.level, infer
        )

    def backdated(self, periods: int) -> Sample:
        """The cells before the real starts, with every start pretended so many periods earlier."""
        sample, schedule = self.fit.sample, self.fit.schedule
        ends, places = schedule.ends(self.anticipation)[:, None], np.arange(len(sample.periods))
        pretended = schedule.directions[:, None] * (places >= ends - periods)
        kept = schedule.present & (places < ends)
        # A group with no period before its pretended start has nothing to be predicted from.
        kept &= (kept & (pretended == 0)).any(axis=1, keepdims=True)
        if not (kept & (pretended != 0)).any():
            raise NotApplicableError("It needs more periods before the start.")
        treatment = schedule.baselines[:, None] + pretended
        return take_cells(replace(sample, treatment=treatment, onsets=None), kept)[0]


def _surprise(again: Rerun) -> Iterator[Check]:
    """A pretended start one period earlier, on the data before the real one."""
    model = replace(again.model, anticipation=0, horizon=None)
    task = replace(again.task, tail=again.task.options.default_tail())
    yield Check("surprise", "", again(lambda: again.backdated(1), model, task, null=0.0))


def _without_last_period(again: Rerun) -> Iterator[Check]:
    model = replace(again.model, anticipation=again.anticipation + 1)
    yield Check("without_last_period", "", again(lambda: again.fit.sample, model))


_CHECKS = {"surprise": _surprise, "without_last_period": _without_last_period}


def _doubts(again: Rerun, checks: list[Check], found: list[Finding]) -> Iterator[str]:
    """Signs of an effect, or of another trend, before the start."""
    if not asks_for_auto(again.spec):
        return
    surprise = next((each.finding for each in checks if each.name == "surprise"), None)
    if surprise and _rejects(surprise):
        schedule, periods = again.fit.schedule, again.fit.sample.periods
        ends = np.unique(schedule.ends(again.anticipation)[schedule.changing])
        when = f" ({periods[ends[0] - 1]})" if len(ends) == 1 else ""
        more = again.anticipation + 1
        yield (
            f"In the last period before the start{when}, the treated already depart from their "
            f"prediction, by {surprise.estimate:.3g} (p={surprise.p_value:.2g}). If the effect "
            f"began early, this estimate is biased: set `anticipation: {more}`."
        )
    trend = next((f for f in found if f.key.kind == "pre_trend" and f.recommended), None)
    if trend and _rejects(trend):
        yield (
            "Before the start, the treated groups did not move in parallel with the others "
            f"(pre_trend p={trend.p_value:.2g}), so this estimate may reflect that."
        )


def _rejects(finding: Finding) -> bool:
    return finding.p_value is not None and bool(rejects(finding.p_value, finding.level))
