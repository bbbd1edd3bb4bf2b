"""The one answer in words, the same in the terminal, the reports and a notebook."""

from collections.abc import Sequence
from typing import NamedTuple

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.analysis.summary import is_staggered
from didfew.engine.term_keys import ATT, POOLED, TermKey
from didfew.engine.tolerances import COLLINEAR
from didfew.inversion.base import rejects
from didfew.report.entries import Entry, entries_of
from didfew.report.numbers import Digits, Row, p_text, scale
from didfew.report.results import RunTables
from didfew.wording import joined, percent

_SUBJECTS = {"att": "mean effect", "group_mean": "mean effect over treated groups"}
_SIDES = {"upper": " for a larger effect", "lower": " for a smaller effect"}


class Answer(NamedTuple):
    result: str | None  # the estimate, set, p and method; None if the spec lists its methods
    grounds: str  # why that method and what it assumes; or else which row to report
    cautions: list[str]  # the warnings on that result
    differences: str | None  # why the estimates are not all the same


def answer(results: RunTables, outcome: Outcome) -> Answer:
    found = results.findings(outcome.name)
    key = _headline(outcome, found)
    entries = [each for each in entries_of(results, outcome.name) if each.finding.key == key]
    differences = _differences(outcome, key, [finding for _, finding in entries])
    chosen = next((entry for entry in entries if entry.finding.recommended), None)
    if not asks_for_auto(results.study.spec):
        return Answer(None, _pointer(chosen.finding if chosen else None), [], differences)
    if chosen is None:
        return _untested(outcome, entries)
    row, finding = chosen
    digits = Digits(each for each, _ in entries)
    assumes = finding.task.method.assumes
    grounds = f"Chosen because {finding.reason}."
    grounds += f" It assumes {assumes[0].lower()}{assumes[1:]}"
    cautions = [note.text for note in finding.notes if note.warning]
    return Answer(_result(outcome, row, finding, digits), grounds, cautions, differences)


def _headline(outcome: Outcome, found: Sequence[Finding]) -> TermKey:
    """The term that answers the question. `att` beats a regression on staggered starts."""
    best = {finding.key: finding for finding in found if finding.recommended}
    order = [POOLED, ATT, TermKey("group_mean")]
    if (
        POOLED in best
        and not best[POOLED].task.method.gives_mean_effect
        and is_staggered(outcome.fit)
    ):
        order.insert(0, ATT)
    present = {finding.key for finding in found}
    return next(key for keys in (best, present) for key in order if key in keys)


def _subject(outcome: Outcome, key: TermKey) -> str:
    return f"The {_SUBJECTS.get(key.kind, 'effect')} on {outcome.name}{scale(outcome)}"


def _result(outcome: Outcome, row: Row, finding: Finding, digits: Digits) -> str:
    p_value = p_text(finding.p_value)
    p_value = f"p{p_value}" if p_value.startswith("<") else f"p={p_value}"
    p_value += _SIDES.get(finding.task.tail, "")
    decisive = finding.p_value
    if finding.p_adjusted is not None:
        p_value += f", or {p_text(finding.p_adjusted)} allowing for the other outcomes"
        decisive = finding.p_adjusted
    assert decisive is not None
    verdict = "is rejected" if rejects(decisive, finding.level) else "is not rejected"
    bounds = digits.confidence_set(row).replace("*", " with gaps")
    return (
        f"{_subject(outcome, finding.key)} is {digits(finding.estimate)} by {finding.task.label} "
        f"({percent(finding.level)} set {bounds}; {p_value}). An effect of {finding.null:.10g} "
        f"{verdict}."
    )


def _untested(outcome: Outcome, entries: Sequence[Entry]) -> Answer:
    first = entries[0].finding
    estimate = usual_estimate(outcome, first.key)
    value = "not identified" if estimate is None else f"estimated at {estimate:.4g}"
    result = f"{_subject(outcome, first.key)} is {value}, but no test can be trusted here."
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
