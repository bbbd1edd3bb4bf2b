"""Checks of the answer. Each runs its method again with one thing changed, as a spec could.

They never change the answer's numbers, or the choice of its method.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.backdating import backdated, joint_p_value, surprise
from didfew.analysis.breakdown import breakdown_values
from didfew.analysis.counterfactuals import counterfactuals
from didfew.analysis.findings import Check, Finding
from didfew.analysis.rerun import Rerun
from didfew.analysis.study import Outcome
from didfew.engine.arrays import Index, dot
from didfew.engine.leave_out import leave_out
from didfew.engine.sample import Sample
from didfew.engine.subsets import take_cells, take_periods
from didfew.engine.term_keys import OVERALL
from didfew.errors import NotApplicableError
from didfew.methods.base import Note
from didfew.progress import Progress
from didfew.spec.model import Spec

_BY_DEFAULT = ("surprise", "without_last_period")
_MOST_SHOWN = 10  # groups that are left out in turn
_MOST_TRIED = {True: 60, False: 15}  # in the search for those, on a small panel and a large one
_ALL_ROWS = Note(
    "The covariates' slopes also use rows from the periods that it leaves out. To avoid that, "
    "name this check under `checks`."
)


def checked(
    spec: Spec, outcome: Outcome, found: list[Finding], progress: Progress | None = None
) -> list[Finding]:
    """The findings, with the answer's checks and the warnings that follow from them."""
    if (at := _answer(spec, found)) is None:
        return found
    answer, by_default = found[at], _BY_DEFAULT if asks_for_auto(spec) else ()
    asked = by_default if spec.checks is None else spec.checks
    again = Rerun(spec, outcome, answer, progress)
    names = [name for name in _CHECKS if name in asked or "all" in asked]
    checks = [check for name in names for check in _run(again, name)]
    values = breakdown_values(again, checks)
    false_starts = [each.finding.p_value for each in checks if each.name == "backdated"]
    if p_values := [p for p in false_starts if p is not None]:
        values["backdated_p_value"] = joint_p_value(p_values)
    notes = [*answer.notes, *(Note(text, warning=True) for text in _doubts(again, checks, found))]
    found = list(found)
    found[at] = replace(answer, headline=True, checks=checks, sensitivity=values, notes=notes)
    return found


def _answer(spec: Spec, found: list[Finding]) -> int | None:
    """The headline. Failing that, a list of methods gets its checks for the first that applies."""
    places = [at for at, each in enumerate(found) if each.headline]
    if spec.asks_for_checks and not asks_for_auto(spec):
        for key in OVERALL:
            places += [at for at, each in enumerate(found) if each.key == key and each.inference]
    return places[0] if places else None


def _run(again: Rerun, name: str) -> Iterator[Check]:
    sample = again.sample
    pooled = sample.covariates and sample.moments.within is not None and sample.rows is None
    try:
        for check in _CHECKS[name](again):
            if pooled and check.finding.inference:
                notes = [*check.finding.notes, _ALL_ROWS]
                yield check._replace(finding=replace(check.finding, notes=notes))
            else:
                yield check
    except NotApplicableError as reason:
        yield Check(name, "", again.refused(str(reason)))


def _without_last_period(again: Rerun) -> Iterator[Check]:
    model = replace(again.model, anticipation=again.anticipation + 1)
    yield Check("without_last_period", "", again(again.ordered, model))


def _without_control(again: Rerun) -> Iterator[Check]:
    if not len(again.fit.design.controls):
        raise NotApplicableError("It needs a control, and the treatment changes in every group.")
    return _without_each(again, "without_control", again.fit.design.controls)


def _without_treated(again: Rerun) -> Iterator[Check]:
    if len(again.fit.design.treated) < 2:
        raise NotApplicableError("It needs a second treated group.")
    return _without_each(again, "without_treated", again.fit.design.treated)


def _without_each(again: Rerun, name: str, groups: Index) -> Iterator[Check]:
    """The groups that move the estimate most, in that order. One that it cannot spare is first."""
    fit, answer, notes = again.fit, again.answer, []

    def without(group: int) -> Sample:
        others = np.arange(fit.design.groups) != group
        return take_cells(again.sample, fit.cells.present & others[:, None])[0]

    def movement(group: int) -> float:
        moved = again.estimate(partial(without, group), fit.model, answer.task)
        return float(np.nan_to_num(abs(moved - (answer.estimate or 0.0)), nan=np.inf))

    if len(groups) > (most := _MOST_TRIED[again.is_small]):
        text = f"Of {len(groups):,} groups, the {most} that move the regression most were tried."
        shifts = np.abs(dot(leave_out(fit.design).influence, fit.residuals))[groups]
        groups, notes = groups[np.argsort(-shifts, kind="stable")[:most]], [Note(text)]
    moves = np.array([movement(group) for group in again.each(groups.tolist())])
    for group in again.each(groups[np.argsort(-moves, kind="stable")[:_MOST_SHOWN]].tolist()):
        found = again.on(partial(without, group))
        yield Check(name, fit.sample.groups[group], replace(found, notes=[*found.notes, *notes]))


def _history(again: Rerun) -> Iterator[Check]:
    """Three quarters, then half, of the periods before the first start."""
    sample, first = again.ordered(), int(again.fit.schedule.starts.min())
    lengths = {max(round(share * first), again.anticipation + 2) for share in (0.75, 0.5)}
    if not (shorter := sorted((kept for kept in lengths if kept < first), reverse=True)):
        raise NotApplicableError("It needs more periods before the first start.")

    def since(period: int) -> Sample:
        return take_periods(sample, slice(period, None))[0]

    for kept in again.each(shorter):
        yield Check("history", str(kept), again.on(partial(since, first - kept)))


_CHECKS: dict[str, Callable[[Rerun], Iterator[Check]]] = {
    "surprise": surprise,
    "without_last_period": _without_last_period,
    "backdated": backdated,
    "without_control": _without_control,
    "without_treated": _without_treated,
    "history": _history,
    "counterfactual": counterfactuals,
}


def _doubts(again: Rerun, checks: list[Check], found: list[Finding]) -> Iterator[str]:
    """Signs of an effect, or of another trend, before the start."""
    if not asks_for_auto(again.spec):
        return
    early = next((each.finding for each in checks if each.name == "surprise"), None)
    if early and early.rejects:
        schedule, periods = again.fit.schedule, again.fit.sample.periods
        ends = np.unique(schedule.ends(again.anticipation)[schedule.changing])
        when = f" ({periods[ends[0] - 1]})" if len(ends) == 1 else ""
        more = again.anticipation + 1
        yield (
            f"In the last period before the start{when}, the treated already depart from their "
            f"prediction, by {early.estimate:.3g} (p={early.p_value:.2g}). If the effect "
            f"began early, this estimate is biased: set `anticipation: {more}`."
        )
    trend = next((f for f in found if f.key.kind == "pre_trend" and f.recommended), None)
    if trend and trend.rejects:
        yield (
            "Before the start, the treated groups did not move in parallel with the others "
            f"(pre_trend p={trend.p_value:.2g}), so this estimate may reflect that."
        )
