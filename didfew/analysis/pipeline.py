"""From a fitted study to its finished findings."""

from dataclasses import replace

from didfew.analysis.adjustment import adjusted
from didfew.analysis.auto import recommended
from didfew.analysis.checks import checked
from didfew.analysis.effects import count_findings, findings
from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome, Study
from didfew.analysis.warnings.attach import warned
from didfew.engine.term_keys import POOLED
from didfew.engine.weights import cell_weights
from didfew.methods.base import Note
from didfew.progress import Progress

_MATERIAL = 0.02  # the total of a coefficient's negative weights, from which they earn a warning

Analysed = list[tuple[Outcome, list[Finding]]]


def analyse(study: Study, progress: Progress | None = None) -> Analysed:
    """Every outcome's findings. `progress` is given the number of rows that are done."""
    found, done = [], 0
    total = sum(count_findings(study.spec, outcome) for outcome in study.outcomes)
    for outcome in study.outcomes:
        rows = []
        for finding in findings(study.spec, outcome):
            rows.append(finding)
            done += 1
            if progress:
                progress(done, total)
        rows = _with_negative_weights(outcome, _with_data_warnings(outcome, warned(outcome, rows)))
        found.append(checked(study.spec, outcome, recommended(outcome.advice, rows), progress))
    fits = [outcome.fit for outcome in study.outcomes]
    return list(zip(study.outcomes, adjusted(fits, found), strict=True))


def _with_data_warnings(outcome: Outcome, found: list[Finding]) -> list[Finding]:
    """No row is `ok` while the data behind it look wrong."""
    notes = [Note(text, warning=True) for text in outcome.reading.warnings]
    return [
        replace(each, notes=[*notes, *each.notes]) if notes and each.inference else each
        for each in found
    ]


def _with_negative_weights(outcome: Outcome, found: list[Finding]) -> list[Finding]:
    """A two-way coefficient can then have the wrong sign, however it is tested."""
    weights = cell_weights(outcome.fit, outcome.fit.schedule.changes)
    if (negative := float(weights[weights < 0].sum())) > -_MATERIAL:
        return found
    text = (
        f"The regression gives {(weights < 0).mean():.0%} of the treated cells negative weights, "
        f"{negative:.2g} in all. Its coefficient is the mean effect only if the effect is constant."
    )
    return [
        replace(each, notes=[*each.notes, Note(text, warning=True)])
        if each.key == POOLED and each.inference and each.task.method.tests_two_way_coefficient
        else each
        for each in found
    ]
