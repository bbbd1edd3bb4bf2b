"""`methods: auto`: the tasks that it stands for, and the row that is recommended."""

from dataclasses import replace

from didfew.analysis.choice import USUAL, Advice, Choice, advise
from didfew.analysis.findings import Finding
from didfew.analysis.tasks import AUTO, Task, make_task
from didfew.engine.fit import Fit
from didfew.engine.term_keys import TermKey
from didfew.methods.base import Note
from didfew.spec.document import Document
from didfew.spec.model import MethodSpec, Settings

SUMMARY = "The method that suits the design, the best published one, and the usual clustered t"
RULE = (
    "It reads the design and the untreated cells only, never a treated outcome or a p-value. The "
    "row to report has `recommended` set. docs/methods.md gives the rule."
)


def asks_for_auto(settings: Settings) -> bool:
    return any(entry.name == AUTO for entry in settings.methods or ())


def advice_for(fit: Fit, settings: Settings) -> Advice:
    """A spec that lists its methods gets a recommendation only where it lists the first choice."""
    return advise(fit, settings, first_only=not asks_for_auto(settings))


def with_auto(
    document: Document, settings: Settings, tasks: list[Task], advice: Advice
) -> list[Task]:
    """`tasks`, led by those that `auto` chooses, if the spec asks for it.

    An entry of the spec's own stands in for a chosen method of the same label.
    """
    for position, entry in enumerate(settings.methods or ()):
        if entry.name != AUTO:
            continue
        own = {task.label: task for task in tasks if task.named}
        chosen: dict[str, Task] = {}
        for choice in (*advice.shown, USUAL):
            spec = MethodSpec.model_validate(
                {"name": choice.method, "draws": entry.draws, "tail": entry.tail, **choice.options}
            )
            task = make_task(document, settings, spec, ("methods", position))
            chosen.setdefault(task.label, own.get(task.label, task))
        return [*chosen.values(), *(task for task in tasks if task.label not in chosen)]
    return tasks


def recommended(settings: Settings, advice: Advice, found: list[Finding]) -> list[Finding]:
    """The findings, with the reason for reporting it on at most one of each term."""
    tested: dict[TermKey, list[int]] = {}
    for at, finding in enumerate(found):
        if finding.inference is not None:
            tested.setdefault(finding.key, []).append(at)
    found, notes = list(found), []
    if asks_for_auto(settings) and advice.obstacle:
        notes = [Note(f"It stands in for forecast, which does not apply. {advice.obstacle}")]
    for key, rows in tested.items():
        choices = advice.for_term(key)
        matches = ((at, each) for each in choices for at in rows if _is(found[at].task, each))
        if match := next(matches, None):
            at, choice = match
            found[at] = replace(found[at], reason=choice.reason, notes=[*found[at].notes, *notes])
    return found


def _is(task: Task, choice: Choice) -> bool:
    """Whether the task is the chosen method, with the chosen options."""
    return task.name == choice.method and task.options == task.method.options(**choice.options)
