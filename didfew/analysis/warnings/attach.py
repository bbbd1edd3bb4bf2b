"""The warnings put on an outcome's findings, and the advice that goes with them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain

from didfew.analysis.auto import is_choice, task_for
from didfew.analysis.choice import Choice, advise
from didfew.analysis.effects import findings
from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome, Study
from didfew.analysis.warnings.judge import Concern
from didfew.analysis.warnings.trial import Subject
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.weights import negative_weights
from didfew.inversion.base import rejects
from didfew.methods.base import Note
from didfew.spec.model import MethodSpec

_MATERIAL = 0.02  # the total of a coefficient's negative weights, from which they earn a warning
_TAIL_DRAWS = 20  # beyond the level: enough to tell whether a method's set is bounded
_NO_ADVICE = "`didfew simulate` measures how each method does on this design."


def warned(study: Study, outcome: Outcome, found: list[Finding]) -> list[Finding]:
    """The findings, with the warnings that they earn, and advice where they warn or refuse."""
    adviser, negative = _Adviser(study, outcome, found), _negative_weights(outcome)
    on_data = [Note(text, warning=True) for text in outcome.reading.warnings]

    def notes(finding: Finding) -> list[Note]:
        if finding.inference is None:
            return [*finding.notes, *adviser.on_refusal(finding)]
        own = [*on_data, *finding.notes]
        if concern := adviser.concern(finding):
            own.append(Note(f"{concern.text} {adviser.on_warning(finding)}", warning=True))
        is_coefficient = finding.key == POOLED and finding.task.method.tests_two_way_coefficient
        return [*own, *negative] if is_coefficient else own

    found = [replace(each, notes=notes(each)) for each in found]
    outcome.judge.release()
    return found


def _negative_weights(outcome: Outcome) -> list[Note]:
    """A two-way coefficient can then have the wrong sign, however it is tested."""
    share, negative = negative_weights(outcome.fit, outcome.fit.schedule.changes)
    if negative > -_MATERIAL:
        return []
    text = (
        f"The regression gives {share:.0%} of the treated cells negative weights, "
        f"{negative:.2g} in all. Its coefficient is the mean effect only if the effect is constant."
    )
    return [Note(text, warning=True)]


class _Adviser:
    """It names only the first of `auto`'s choices that runs on a term, if that one is sound."""

    def __init__(self, study: Study, outcome: Outcome, found: list[Finding]) -> None:
        self._study, self._outcome, self._found = study, outcome, found
        self._advice = cache(partial(advise, outcome.fit, study.spec, outcome.judge))
        self._rows: dict[tuple[str, str], dict[TermKey, Finding]] = {}

    def concern(self, finding: Finding) -> Concern | None:
        task = finding.task
        subject = Subject(task.name, task.method, task.options, task.tail)
        return self._outcome.judge.concern(subject, finding.key, banded=finding.band is not None)

    def on_warning(self, finding: Finding) -> str:
        for choice, row in self._first(finding):
            if row.status == "ok" and not self.concern(row):
                return f"Use the method {choice}, which should hold its size here."
        return _NO_ADVICE

    def on_refusal(self, finding: Finding) -> list[Note]:
        return [Note(f"The method {each} runs on this design.") for each, _ in self._first(finding)]

    def _first(self, finding: Finding) -> Iterator[tuple[Choice, Finding]]:
        """That choice with its row, unless it is the finding's own or its set is unbounded."""
        lists = (self._advice(first_only=each).for_term(finding.key) for each in (True, False))
        for choice in chain.from_iterable(lists):  # the first list takes no trials
            row = self._rows_of(choice, finding.key)[finding.key]
            if row.inference:
                if not is_choice(finding.task, choice) and _is_bounded(row):
                    yield choice, row
                return

    def _rows_of(self, choice: Choice, key: TermKey) -> dict[TermKey, Finding]:
        """A choice's rows in the family of `key`. One that the spec lacks is run with few draws."""
        if (at := (str(choice), key.effects)) not in self._rows:
            rows = [each for each in self._found if is_choice(each.task, choice)]
            if not rows:
                spec = self._study.spec.model_copy(update={"effects": [key.effects]})
                draws = min(spec.draws, math.ceil(_TAIL_DRAWS / (1 - spec.level)) - 1)
                entry = MethodSpec(name=choice.method, draws=draws)
                task = task_for(self._study.document, spec, choice, entry, ())
                rows = list(findings(spec, replace(self._outcome, tasks=[task])))
            self._rows[at] = {each.key: each for each in rows}
        return self._rows[at]


def _is_bounded(row: Finding) -> bool:
    """A one-sided set is open on one side by construction. A joint test may have no set."""
    assert row.inference is not None
    if row.hull is None:
        least = row.inference.test.smallest_p() or 0.0
        return row.key.is_joint and bool(rejects(least, row.level))
    return sum(map(math.isinf, row.hull)) <= (row.inference.test.tail in ("upper", "lower"))
