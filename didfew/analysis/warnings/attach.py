"""The warnings put on an outcome's findings."""

from dataclasses import replace

from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.analysis.warnings.concerns import concerns
from didfew.analysis.warnings.disagreement import disagreement
from didfew.analysis.warnings.terms import TermDesigns
from didfew.methods.base import Note


def warned(outcome: Outcome, found: list[Finding]) -> list[Finding]:
    """The findings, each with the warnings that the design calls for after its own notes."""
    designs = TermDesigns(outcome)

    def with_warnings(finding: Finding) -> Finding:
        if finding.inference is None:
            return finding
        raised = concerns(designs, finding.task, finding.key, banded=finding.band is not None)
        texts = [concern.text for concern in raised]
        if finding.task.name == "fgls":
            texts += disagreement(designs.facts, finding)
        notes = [Note(text, warning=True) for text in texts]
        return replace(finding, notes=[*finding.notes, *notes]) if notes else finding

    return [with_warnings(finding) for finding in found]
