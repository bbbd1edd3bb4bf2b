"""What a manifest says of the run or the simulation that it belongs to."""

from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath, PureWindowsPath
from typing import TYPE_CHECKING, Any

from didfew.analysis.study import Study
from didfew.analysis.tasks import AUTO, Task
from didfew.data.dataset import Dataset
from didfew.spec.document import Document
from didfew.spec.model import Settings

if TYPE_CHECKING:
    from didfew.simulation.plan import Plan

METHOD_KEYS = ("methods", "draws", "tail")


def study_record(study: Study) -> dict[str, Any]:
    tasks = {outcome.name: outcome.tasks for outcome in study.outcomes}
    return _record(study.document, study.spec, tasks, study.dataset)


def plan_record(plan: "Plan") -> dict[str, Any]:
    tasks = {scenario.name: scenario.tasks for scenario in plan.scenarios}
    record = _record(plan.document, plan.settings, tasks, plan.dataset)
    record["spec"]["simulate"] = plan.block.model_dump(mode="json", exclude_none=True)
    return record


def as_asked(document: Document, settings: Settings) -> dict[str, Any]:
    """The keys that settle the methods, as the spec has them: with no default written out."""
    keys = set(METHOD_KEYS).intersection(document.tree)
    return settings.model_dump(mode="json", include=keys, exclude_none=True)


def resolved_spec(settings: Settings, tasks: Iterable[Task]) -> dict[str, Any]:
    """The spec with every default written out, and with no absolute path."""
    spec = settings.model_dump(mode="json", exclude={"output", "simulate"})
    if path := spec.get("data", {}).get("path"):
        for written in (PurePosixPath(path), PureWindowsPath(path)):
            if written.is_absolute():
                spec["data"]["path"] = written.name
    return spec | {"methods": list({task.label: task.resolved() for task in tasks}.values())}


def _record(
    document: Document, settings: Settings, tasks: Mapping[str, list[Task]], dataset: Dataset | None
) -> dict[str, Any]:
    """All that the results depend on, with no clock time. `tasks` are by outcome or scenario."""
    every = [task for own in tasks.values() for task in own]
    entries = enumerate(settings.methods or ())
    automatic = {("methods", position) for position, entry in entries if entry.name == AUTO}
    chosen = sorted({task.label for task in every if task.key in automatic})
    spec = resolved_spec(settings, every)
    resolved = {name: [task.resolved() for task in own] for name, own in tasks.items()}
    return {
        "spec": spec,
        "asked": as_asked(document, settings),
        **({"chosen_by_auto": chosen} if automatic else {}),
        "own_methods": {name: own for name, own in resolved.items() if own != spec["methods"]},
        "seed": settings.seed,
        "inputs": dict(dataset.files) if dataset else {},
        "guesses": dict(dataset.guesses) if dataset else {},
    }
