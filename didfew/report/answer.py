"""The one answer in words, the same in the terminal, the reports and a notebook."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.express import averaged_cells
from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.engine.schedule import UNMATCHED
from didfew.engine.term_keys import ATT, OVERALL, POOLED, TermKey
from didfew.engine.tolerances import COLLINEAR
from didfew.engine.weights import coefficient_is_mean_effect
from didfew.inversion.base import rejects
from didfew.report.entries import UNITS, Entry, entries_of, expressed
from didfew.report.numbers import Digits, Row, p_equals, p_text, scale
from didfew.report.results import RunTables
from didfew.report.robustness import sentences
from didfew.wording import counted, joined, percent

_SIDES = {"upper": " for a larger effect", "lower": " for a smaller effect"}


class Answer(NamedTuple):
    result: str | None  # the estimate, set, p and method; None for a plain list of methods
    grounds: str  # why that method and what it assumes; or else which row to report
    cautions: list[str]  # the warnings on that result
    differences: str | None  # why the estimates are not all the same
    checks: Sequence[str] = ()  # what the checks show
    assumptions: str = ""  # the part of `grounds` that a paper would state
    finding: Finding | None = None  # the row that `result` reports


def answer(results: RunTables, outcome: Outcome) -> Answer:
    found = results.findings(outcome.name)
    present = [each.key for each in found if each.headline] or [each.key for each in found]
    key = next(key for key in OVERALL if key in present)
    entries = [each for each in entries_of(results, outcome.name) if each.finding.key == key]
    differences = _differences(outcome, key, [finding for _, finding in entries])
    chosen = next((e for e in entries if e.finding.recommended or e.finding.headline), None)
    spec = results.study.spec
    if not asks_for_auto(spec) and not (chosen and spec.asks_for_checks):
        return Answer(None, _pointer(chosen.finding if chosen else None), [], differences)
    if chosen is None:
        return _untested(outcome, entries)
    row, finding = chosen
    digits = Digits(each for each, _ in entries)
    assumes = finding.task.method.assumes
    assumes = f"It assumes {assumes[0].lower()}{assumes[1:]}{_premises(outcome, finding)}"
    reason = finding.reason or "it is the first of the spec's methods that applies"
    cautions = [note.text for note in finding.notes if note.warning]
    result = _result(outcome, row, finding, digits)
    checks = list(sentences(finding, digits, asked=spec.asks_for_checks))
    grounds = f"Chosen because {reason}. {assumes}"
    return Answer(result, grounds, cautions, differences, checks, assumes, finding)


def _is_mean_effect(finding: Finding) -> bool:
    return finding.key == ATT or finding.task.method.gives_mean_effect


def _subject(outcome: Outcome, finding: Finding) -> str:
    """What was estimated."""
    schedule, subject = outcome.fit.whole.schedule, "effect"
    if finding.key.kind == "group_mean":
        subject = "mean of the treated groups' effects"
    elif _is_mean_effect(finding):
        subject = "mean effect"
    elif finding.task.method.tests_two_way_coefficient:
        exact = coefficient_is_mean_effect(outcome.fit) and not finding.task.method.estimand
        subject = "mean effect" if exact else "regression's estimate of the effect"
    if not np.isin(outcome.fit.sample.treatment, (0, 1)).all():
        subject += " of one unit of treatment"
    elif schedule.baselines[schedule.changing].any():
        subject += " of having the treatment"
    return f"The {subject} on {outcome.name}{scale(outcome)}"


def _averaged(outcome: Outcome, finding: Finding) -> str:
    """The cells behind a mean effect, and those that it leaves out; then the sentence's end."""
    schedule = outcome.fit.whole.schedule
    if (cells := averaged_cells(outcome, finding)) is None:
        return ""
    groups = counted(int(cells.any(axis=1).sum()), "group")
    text = f", over {counted(int(cells.sum()), 'treated cell')} in {groups}"
    off = (schedule.changes != 0) & schedule.present
    lost = {
        "with no comparison": schedule.counted & ~cells,
        "outside the horizon": schedule.treated & ~schedule.counted,
        "after the treatment crossed its first value": off & ~schedule.treated,
    }
    parts = [f"{int(each.sum()):,} {reason}" for reason, each in lost.items() if each.any()]
    return f"{text}, leaving out {' and '.join(parts)}" if parts else text


def _premises(outcome: Outcome, finding: Finding) -> str:
    """What the design must satisfy, whatever the method."""
    model, base = outcome.fit.whole.model, finding.task.events.base_period
    early = max(model.anticipation, -1 - base if base != "all" and _is_mean_effect(finding) else 0)
    text = " It also assumes no effect before the start"
    if early:
        text += f", except in the last {'period' if early == 1 else counted(early, 'period')}"
    two_way = finding.key == POOLED and finding.task.method.tests_two_way_coefficient
    if two_way and not coefficient_is_mean_effect(outcome.fit):
        text += ", and one constant effect"
    unmatched = _is_mean_effect(finding) and not outcome.fit.whole.schedule.matches_baselines
    return f"{text}. {UNMATCHED}" if unmatched else f"{text}."


def _result(outcome: Outcome, row: Row, finding: Finding, digits: Digits) -> str:
    p_value = p_equals(finding.p_value) + _SIDES.get(finding.task.tail, "")
    decisive = finding.p_value
    if finding.p_adjusted is not None:
        p_value += f", or {p_text(finding.p_adjusted)} allowing for the other outcomes"
        decisive = finding.p_adjusted
    assert decisive is not None
    verdict = "is rejected" if rejects(decisive, finding.level) else "is not rejected"
    bounds = digits.confidence_set(row, in_words=True)
    return (
        f"{_subject(outcome, finding)} is {digits(finding.estimate)} by {finding.task.label} "
        f"({percent(finding.level)} set {bounds}; {p_value}){_averaged(outcome, finding)}. "
        f"{''.join(_expressed(outcome, Entry(row, finding)))}"
        f"An effect of {finding.null:.10g} {verdict}."
    )


def _expressed(outcome: Outcome, entry: Entry) -> Iterator[str]:
    for unit in outcome.units:
        row, finding = next(expressed([entry], outcome, unit))
        if finding.pieces:
            digits, words = Digits([row]), UNITS[unit].capitalize()
            bounds = digits.confidence_set(row, in_words=True)
            yield f"{words}, that is {digits(row['estimate'])} {bounds}. "


def _untested(outcome: Outcome, entries: Sequence[Entry]) -> Answer:
    first = entries[0].finding
    estimate = usual_estimate(outcome, first.key)
    value = "not identified" if estimate is None else f"estimated at {estimate:.4g}"
    result = (
        f"The effect on {outcome.name}{scale(outcome)} is {value}, but no test can be trusted here."
    )
    reasons = " ".join(note.text for note in first.notes)
    return Answer(result, f"{first.task.label}: {reasons}", [], None)


def usual_estimate(outcome: Outcome, key: TermKey) -> float | None:
    """The estimate that methods test unless they have one of their own."""
    if key == POOLED:
        return outcome.fit.estimate
    terms = outcome.events.terms if outcome.events else ()
    return next((term.estimate for term in terms if term.key == key), None)


def _pointer(finding: Finding | None) -> str:
    if finding is None:
        return "For one answer that suits this design, set `methods: auto`."
    term = "" if finding.key == POOLED else f" for {finding.term}"
    caution = " Mind its warning." if finding.status == "warning" else ""
    return f"Report the row {finding.task.label}{term}, because {finding.reason}.{caution}"


def _estimands(found: Sequence[Finding], usual: float | None, name: str) -> dict[str, list[str]]:
    """For one term's findings, each kind of estimate with the labels of the methods that give it.

    `usual` is the estimate that most methods test, and `name` describes it. Empty if all agree.
    """
    kinds: dict[str, list[str]] = {}
    for finding in found:
        if finding.inference is None or finding.estimate is None:
            continue
        margin = COLLINEAR * max(abs(finding.estimate), finding.inference.test.scale)
        same = usual is not None and abs(finding.estimate - usual) <= margin
        own = finding.task.method.estimand
        kind = name if same else own.text if own else "an estimate of its own"
        kinds.setdefault(kind, []).append(finding.task.label)
    return kinds if len(kinds) > 1 else {}


def _differences(outcome: Outcome, key: TermKey, found: Sequence[Finding]) -> str | None:
    usual = usual_estimate(outcome, key)
    name = "the regression coefficient" if key == POOLED else "the event study's mean"
    kinds = _estimands(found, usual, name) if usual is not None else {}
    if not kinds:
        return None
    parts = [
        f"{joined(labels, most=3)} {'gives' if len(labels) == 1 else 'give'} {kind}"
        for kind, labels in kinds.items()
    ]
    return f"The methods estimate different things: {'; '.join(parts)}."
