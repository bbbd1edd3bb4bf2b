"""Running the methods and options that a manifest records, whatever didfew would choose today."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from didfew.analysis.choice import Choice
from didfew.analysis.study import Outcome, Study
from didfew.analysis.tasks import AUTO, Task, make_task, plan_tasks
from didfew.errors import DidfewError
from didfew.spec.document import Document
from didfew.spec.model import PlaceboSpec, Settings, Spec, is_planned, lays_own_laws
from didfew.store import manifest
from didfew.store.record import METHOD_KEYS, as_asked
from didfew.store.stored import MAIN_TABLES, StoredOutput

if TYPE_CHECKING:
    from didfew.simulation.plan import Plan

Entry = Mapping[str, Any]  # of `methods`, with every default written out

# Manifests before 0.3.0 lack `asked` and `own_methods`. These facts of their releases stand in.
_DRAWS_THEN = {manifest.RUN: 9999, manifest.SIMULATION: 999}
_DEFAULTS_THEN = {"cluster", "conley_taber", "ri_beta", "ri_t", "wild_cluster"}
_FEWEST_IN_ALL_THEN = 24
_MOST_GROUPS_FOR_WEBB_THEN = 12


@dataclass(frozen=True)
class Replay:
    """What to compute in order to verify `stored`."""

    stored: StoredOutput
    settings: Settings  # as the user has them
    document: Document  # with the recorded methods, unless the user now asks for others
    changed: list[str] = field(default_factory=list)  # the keys that ask for others
    unstated: list[str] = field(default_factory=list)  # where a default or the spec has changed
    as_recorded: bool = False

    def study(self, study: Study) -> Study:
        """The study of `document`, with each outcome's own methods, and its answer's checks."""
        outcomes = [
            replace(each, tasks=self._tasks(each.name, each.tasks, each.fit.design.groups))
            for each in study.outcomes
        ]
        # `auto` runs checks by default, though the recorded methods have taken its place.
        spec = study.spec.model_copy(update={"methods": self.settings.methods})
        return replace(study, spec=spec, outcomes=[self._answered(each) for each in outcomes])

    def _answered(self, outcome: Outcome) -> Outcome:
        """The outcome with the stored answer's method as the first choice."""
        table = self.stored.table(MAIN_TABLES[manifest.RUN]) if self.as_recorded else None
        labels = [
            row.get("label")
            for row in (table.to_pylist() if table else [])
            if row.get("outcome") == outcome.name and row.get("headline") and row.get("recommended")
        ]
        stored = [Choice(t.name, vars(t.options)) for t in outcome.tasks if t.label in labels]
        return replace(
            outcome, advice=outcome.advice._replace(overall=stored + outcome.advice.overall)
        )

    def plan(self, plan: "Plan") -> "Plan":
        """The plan of `document`, with each scenario's own methods."""
        scenarios = [
            replace(each, tasks=self._tasks(each.name, each.tasks, len(each.layout.sample.groups)))
            for each in plan.scenarios
        ]
        return replace(plan, scenarios=scenarios)

    def _tasks(self, source: str, tasks: list[Task], groups: int) -> list[Task]:
        if not self.as_recorded:
            return tasks
        own = self.stored.manifest.get("own_methods")
        entries = _own_methods_then(self.stored, source, groups) if own is None else own.get(source)
        if not entries:
            return tasks
        document = replace(self.document, tree=self.document.tree | {"methods": entries})
        return plan_tasks(document, document.validate(type(self.settings)))


def replay_of(document: Document, stored: StoredOutput) -> Replay:
    kind = PlaceboSpec if lays_own_laws(document.tree) else Spec
    settings = document.validate(Settings if is_planned(document.tree) else kind)
    tasks = plan_tasks(document, settings)
    if not stored.manifest:
        return Replay(stored, settings, document)
    entries = stored.manifest.get("spec", {}).get("methods", [])
    recorded = replace(document, tree=document.tree | {"methods": entries})
    try:
        then = {
            each.label: each for each in plan_tasks(recorded, recorded.validate(type(settings)))
        }
    except DidfewError:
        return Replay(stored, settings, document, ["methods"])

    before, now = stored.manifest.get("asked"), as_asked(document, settings)
    unstated = []
    if before is None:
        before = _asked_then(stored, document, settings, then)
        unstated = list(_unstated(tasks, then))
    if changed := [key for key in METHOD_KEYS if before.get(key) != now.get(key)]:
        return Replay(stored, settings, document, changed)
    return Replay(stored, settings, recorded, [], unstated, as_recorded=True)


def _asked_then(
    stored: StoredOutput, document: Document, settings: Settings, then: Mapping[str, Task]
) -> dict[str, Any]:
    """Those keys of today's spec from which a release before 0.3.0 can have made `then`."""
    spec, asked = stored.manifest["spec"], as_asked(document, settings)
    automatic = set(stored.manifest.get("chosen_by_auto", ()))
    left, names = set(then) - automatic, {entry.name for entry in settings.methods or ()}
    left -= {entry.label or entry.name for entry in settings.methods or ()}
    if settings.methods is None:
        fits = left - {"ferman_pinto"} == _DEFAULTS_THEN
    else:
        fits = len(then) >= _FEWEST_IN_ALL_THEN if "all" in names else not left
    fits &= (AUTO in names) == ("chosen_by_auto" in stored.manifest)
    for entry in settings.methods or ():
        stated = entry.model_dump(exclude_none=True)
        if entry.name in ("all", AUTO):
            labels = automatic if entry.name == AUTO else left
            del stated["name"]
        else:
            labels = {entry.label or entry.name}
            resolved = make_task(document, settings, entry, ()).resolved()
            stated = {key: resolved[key] for key in stated}
        fits &= all(at in then and stated.items() <= then[at].resolved().items() for at in labels)
    before = {"methods": asked.get("methods") if fits else "other", "tail": spec.get("tail")}
    by_default = "draws" not in asked and spec.get("draws") == _DRAWS_THEN[stored.name]
    return before if by_default else before | {"draws": spec.get("draws")}


def _unstated(tasks: list[Task], then: Mapping[str, Task]) -> Iterator[str]:
    for task in tasks:
        if task.label in then:
            options = vars(then[task.label].options).items()
            now = vars(task.options)
            yield from (f"{task.label}.{key}" for key, value in options if now.get(key) != value)


def _own_methods_then(stored: StoredOutput, source: str, groups: int) -> list[Entry]:
    """The methods of an outcome or scenario before 0.3.0. Its rows show which `auto` chose.

    The manifest has one entry for each label, though `auto` varied one option with the groups.
    """
    table = stored.table(MAIN_TABLES[stored.name])
    rows = table.to_pylist() if table else []
    labels = {row.get("label") for row in rows if row.get("scenario", row.get("outcome")) == source}
    entries = {each.get("label"): each for each in stored.manifest["spec"]["methods"]}
    automatic = stored.manifest.get("chosen_by_auto", ())
    if "wild_cluster" in automatic and "wild_cluster" in entries:
        multiplier = "webb" if groups <= _MOST_GROUPS_FOR_WEBB_THEN else "rademacher"
        entries["wild_cluster"] = entries["wild_cluster"] | {"multiplier": multiplier}
    return [entry for label, entry in entries.items() if label in labels or label not in automatic]
