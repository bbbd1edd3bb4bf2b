"""Every term's findings: the pooled effect, effects by group, and the event study."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from didfew.analysis.findings import Finding, find
from didfew.analysis.named_groups import contrast_weights, positions
from didfew.analysis.study import Outcome
from didfew.analysis.tasks import Task
from didfew.engine.fit import Fit
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.methods.base import Inference, Note
from didfew.methods.term_draws import WHO_TESTS_SUMS, Band, TermDraws, enclosing
from didfew.spec.model import Spec

_NO_BAND = Note("There are too few groups to bound the band for all terms together.", warning=True)


def findings(spec: Spec, outcome: Outcome) -> Iterator[Finding]:
    """In the order of `effects`, then of terms, then of methods; each as soon as it is found."""
    for effect in spec.effects:
        by_task = _EFFECTS[effect](spec, outcome)
        for same_term in zip(*by_task, strict=True):
            yield from same_term


def count_findings(spec: Spec, outcome: Outcome) -> int:
    """How many `findings` will yield."""
    events = len(outcome.events.terms) if outcome.events else 0
    groups = len(outcome.group_fits) + 2 + len(spec.contrasts) + bool(spec.stated_effects)
    terms = {"pooled": 1, "by_group": groups, "event_time": events + 1}
    return len(outcome.tasks) * sum(terms[effect] for effect in spec.effects)


def _pooled(spec: Spec, outcome: Outcome) -> list[Iterator[Finding]]:
    return [iter([_own(spec, task, outcome.fit, POOLED)]) for task in outcome.tasks]


def _own(spec: Spec, task: Task, fit: Fit, term: TermKey) -> Finding:
    """The finding for a term that is the effect in `fit`."""

    def infer() -> Inference:
        if term == POOLED:
            return task.infer(fit, spec.seed)
        if not task.method.by_group:
            task.method.require(fit, task.options)
            raise NotApplicableError("It needs the pooled effect: it fits a model of its own.")
        return task.infer(fit, spec.seed, str(term))

    return _with_estimate(find(term, task, spec.null_value, spec.level, infer), fit, fit.estimate)


def _with_estimate(finding: Finding, fit: Fit, estimate: float) -> Finding:
    """A row without a test still shows the estimate that the method would have tested."""
    if finding.inference or (finding.task.method.estimand and not fit.perfect):
        return finding
    return replace(finding, estimate=estimate)


def _by_group(spec: Spec, outcome: Outcome) -> list[Iterator[Finding]]:
    from didfew.engine.by_group.family import group_family, weighted_sums

    family = group_family(outcome.fit, outcome.group_fits)
    groups = range(len(outcome.group_fits))
    weights = contrast_weights(spec, outcome.fit)
    sums = weighted_sums(outcome.fit, outcome.group_fits, weights)
    named = positions(outcome.fit, spec.stated_effects, "stated_effects")
    stated = np.array(list(spec.stated_effects.values()))

    def of(task: Task) -> Iterator[Finding]:
        rows = _FamilyRows(spec, task, outcome.fit, family, "by_group")
        for at, fit in enumerate(outcome.group_fits):
            if task.method.family and not task.method.by_group:
                yield rows.with_band(at, rows.term(at, spec.null_value))
            else:
                yield rows.with_band(at, _own(spec, task, fit, family.terms[at].key))
        yield rows.term(len(groups), spec.null_value)
        yield rows.joint(TermKey("group_joint"), spec.null_value, lambda tests: tests.joint(groups))
        if named:
            key = TermKey("group_stated", among=tuple(spec.stated_effects))
            yield replace(
                rows.joint(key, 0.0, lambda tests: tests.stated(named, stated)), pieces=None
            )
        # Contrasts have draws of their own, so that asking for one moves no other row.
        rows = _FamilyRows(spec, task, outcome.fit, sums, "contrasts")
        for at, each in enumerate(weights.values()):
            finding = rows.term(at, spec.null_value * math.fsum(each) + 0.0)  # never -0.0
            if finding.inference and finding.null != spec.null_value:
                note = Note(f"Its null is {finding.null:.10g}.")
                finding = replace(finding, notes=[*finding.notes, note])
            yield finding

    return [of(task) for task in outcome.tasks]


def _event_time(spec: Spec, outcome: Outcome) -> list[Iterator[Finding]]:
    family = outcome.events
    assert family is not None and family.timing is not None
    base = family.timing.base

    def of(task: Task) -> Iterator[Finding]:
        rows = _FamilyRows(spec, task, outcome.fit, family, "event_time")
        for at, term in enumerate(family.terms):
            before = term.key.event_time is not None and term.key.event_time < 0
            yield rows.with_band(at, rows.term(at, 0.0 if before else spec.null_value))
        trend = rows.joint(TermKey("pre_trend"), 0.0, lambda tests: tests.pre_trend(base))
        yield replace(trend, pieces=None)

    return [of(task) for task in outcome.tasks]


_EFFECTS: dict[str, Callable[[Spec, Outcome], list[Iterator[Finding]]]] = {
    "pooled": _pooled,
    "by_group": _by_group,
    "event_time": _event_time,
}


class _FamilyRows:
    """One method's findings on a family of terms, all from the same draws."""

    def __init__(self, spec: Spec, task: Task, fit: Fit, family: Family, context: str) -> None:
        self._spec, self._task, self._fit, self._family = spec, task, fit, family
        self._context = context

    def term(self, at: int, null: float) -> Finding:
        term = self._family.terms[at]
        finding = self._find(term.key, null, lambda tests: tests.pointwise(at))
        return _with_estimate(finding, self._fit, term.estimate)

    def joint(self, key: TermKey, null: float, infer: Callable[[TermDraws], Inference]) -> Finding:
        """A test that several terms all equal `null`. Its set holds their common value."""
        finding = self._find(key, null, infer)
        if finding.inference is None:
            return finding
        notes = finding.notes
        if not finding.pieces or key.kind == "group_stated":
            notes = [*finding.inference.notes]
            if key.kind == "group_joint":
                notes.append(Note("No common value is kept for these terms."))
        return replace(finding, estimate=None, notes=notes)

    def with_band(self, at: int, finding: Finding) -> Finding:
        if finding.inference is None or at not in self._bands:
            return finding
        band = enclosing(self._bands[at], finding.pieces, self._task.tail)
        lost = finding.shape == "interval" and math.isinf(band[1] - band[0])
        return replace(finding, band=band, notes=finding.notes + [_NO_BAND] * lost)

    def _find(self, key: TermKey, null: float, infer: Callable[[TermDraws], Inference]) -> Finding:
        def attempt() -> Inference:
            if isinstance(self._tests, str):
                raise NotApplicableError(self._tests)
            return infer(self._tests)

        return find(key, self._task, null, self._spec.level, attempt)

    @cached_property
    def _bands(self) -> dict[int, Band]:
        if isinstance(self._tests, str):
            return {}
        return self._tests.bands(self._spec.level)

    @cached_property
    def _tests(self) -> TermDraws | str:
        """The method's tests, or why it has none."""
        if self._family.keys[0].kind == "contrast" and not self._task.method.weighted_sums:
            return f"It has no test of a weighted sum. {WHO_TESTS_SUMS}"
        try:
            return self._task.draw_terms(self._fit, self._family, self._spec.seed, self._context)
        except NotApplicableError as reason:
            return str(reason)
