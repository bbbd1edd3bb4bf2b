"""From a fitted study to its finished findings."""

from didfew.analysis.adjustment import adjusted
from didfew.analysis.auto import recommended
from didfew.analysis.checks import checked
from didfew.analysis.effects import count_findings, findings
from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome, Study
from didfew.analysis.warnings.attach import warned
from didfew.progress import Progress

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
        rows = warned(study, outcome, rows)
        found.append(checked(study.spec, outcome, recommended(outcome.advice, rows), progress))
    fits = [outcome.fit for outcome in study.outcomes]
    return list(zip(study.outcomes, adjusted(fits, found), strict=True))
