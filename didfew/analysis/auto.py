"""`methods: auto`: the tasks that it stands for, and the row that is recommended."""

from dataclasses import replace

from didfew.analysis.choice import USUAL, Advice, Choice, advise, may_list_the_choice
from didfew.analysis.findings import Finding
from didfew.analysis.tasks import AUTO, Task, make_task
from didfew.analysis.warnings.judge import Judge
from didfew.engine.fit import Fit
from didfew.engine.term_keys import ATT, OVERALL, POOLED, TermKey
from didfew.spec.document import Document
from didfew.spec.model import MethodSpec, Settings
from didfew.spec.tree import Key

SUMMARY = "The method that suits the design, the best published one, and the usual clustered t"
RULE = (
    "It reads the design and the untreated cells only, never a treated outcome or a p-value. The "
    "row to report has `recommended` set. docs/methods.md gives the rule."
)


def asks_for_auto(settings: Settings) -> bool:
    return any(entry.name == AUTO for entry in settings.methods or ())


def advice_for(fit: Fit, settings: Settings, judge: Judge) -> Advice:
    """A spec that lists its methods gets a recommendation only where it lists the first choice."""
    if asks_for_auto(settings):
        return advise(fit, settings, judge)
    listed = may_list_the_choice(fit, settings)
    return advise(fit, settings, judge, first_only=True) if listed else Advice([], [])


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
            task = task_for(document, settings, choice, entry, ("methods", position))
            chosen.setdefault(task.label, own.get(task.label, task))
        return [*chosen.values(), *(task for task in tasks if task.label not in chosen)]
    return tasks


def task_for(
    document: Document, settings: Settings, choice: Choice, entry: MethodSpec, key: Key
) -> Task:
    """The chosen method, with the draws and the tail of `entry`."""
    given = {"name": choice.method, "draws": entry.draws, "tail": entry.tail, **choice.options}
    return make_task(document, settings, MethodSpec.model_validate(given), key)


def recommended(advice: Advice, found: list[Finding]) -> list[Finding]:
    """The findings, with the reason for reporting it on at most one of each term.

    One method serves a whole event study, so that its rows can be read as one series.
    """
    tested: dict[TermKey | str, list[int]] = {}
    for at, finding in enumerate(found):
        if finding.inference is not None:
            key = finding.key
            tested.setdefault(key.effects if key.effects == "event_time" else key, []).append(at)
    found = list(found)
    for rows in tested.values():
        for choice in advice.for_term(found[rows[0]].key):
            if chosen := [at for at in rows if is_choice(found[at].task, choice)]:
                for at in chosen:
                    found[at] = replace(found[at], reason=choice.reason)
                break
    return _with_headline(found)


def _with_headline(found: list[Finding]) -> list[Finding]:
    """Mark the recommended row that answers the question: a mean effect, if there is one."""
    places = {each.key: at for at, each in enumerate(found) if each.recommended}
    order = [places[key] for key in OVERALL if key in places]
    if POOLED in places and ATT in places and not found[order[0]].task.method.gives_mean_effect:
        order.insert(0, places[ATT])
    return [
        replace(each, headline=True) if [at] == order[:1] else each for at, each in enumerate(found)
    ]


def is_choice(task: Task, choice: Choice) -> bool:
    """Whether the task is the chosen method, with the chosen options."""
    return task.name == choice.method and task.options == task.method.options(**choice.options)
