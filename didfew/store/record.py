"""A run's output folder: its files, and what its manifest says of the run."""

from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

from didfew.analysis.study import Study
from didfew.analysis.tasks import Task
from didfew.report.results import Results
from didfew.spec.model import Settings
from didfew.store.folder import parquet_files, write_folder


def resolved_spec(settings: Settings, tasks: Iterable[Task]) -> dict[str, Any]:
    """The spec with every default written out, and with no absolute path."""
    spec = settings.model_dump(mode="json", exclude={"output", "simulate"})
    if (path := spec.get("data", {}).get("path")) and PurePath(path).is_absolute():
        spec["data"]["path"] = PurePath(path).name
    return spec | {"methods": list({task.label: task.resolved() for task in tasks}.values())}


def study_record(study: Study) -> dict[str, Any]:
    """The resolved spec and its inputs, with no clock time."""
    tasks = [task for outcome in study.outcomes for task in outcome.tasks]
    return {
        "spec": resolved_spec(study.spec, tasks),
        "seed": study.spec.seed,
        "inputs": dict(study.dataset.files),
        "guesses": dict(study.dataset.guesses),
    }


def write_results(results: Results, folder: Path) -> None:
    files = parquet_files(results.tables())
    if results.study.spec.figures or results.study.spec.report:
        from didfew.report.documents.files import requested_files

        files |= requested_files(results)
    notes = {summary.outcome: summary.notes for summary in results.summaries}
    write_folder(folder, files, study_record(results.study) | {"notes": notes})
