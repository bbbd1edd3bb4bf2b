"""Comparing a stored output folder with a fresh computation. Nothing is written."""

import hashlib
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from didfew.analysis.findings import Finding
from didfew.analysis.tasks import Task
from didfew.data.dataset import Dataset
from didfew.engine.sample import Sample
from didfew.errors import DidfewError
from didfew.report.results import RunTables, batches, stored_names
from didfew.spec.model import Spec
from didfew.store import corrections, manifest, record
from didfew.store.compare import Discrepancy, compare, with_slivers
from didfew.store.corrections import Site
from didfew.store.outputs import write_parquet
from didfew.store.replay import Replay
from didfew.store.stored import MAIN_TABLES, StoredOutput
from didfew.wording import listing

if TYPE_CHECKING:
    from didfew.report.simulation.tables import SimulationTables
    from didfew.simulation.scenario import Scenario

_BY_HASH_ONLY = ("p_curves",)  # the nulls at which it is tabulated are not part of the format


class Verdict(NamedTuple):
    differences: list[Discrepancy]
    changes: list[str]  # what is not as it was: the likely reasons for any difference


class _Source(NamedTuple):
    """An outcome or a scenario, computed anew."""

    sample: Sample
    tasks: Sequence[Task]
    scale: float  # of the outcome's variation
    findings: Sequence[Finding] = ()
    scenario: "Scenario | None" = None


class _Fresh(NamedTuple):
    """A run or a simulation, computed anew."""

    record: Mapping[str, Any]
    dataset: Dataset
    sources: Mapping[str, _Source]
    tables: Mapping[str, Callable[[], Iterable[pa.Table]]]  # each in batches


def verify_run(results: RunTables, replay: Replay) -> Verdict:
    study, sources = results.study, {}
    for each in study.outcomes:
        scale = float(abs(each.fit.sample.moments.means[..., -1]).max())
        sources[each.name] = _Source(
            each.fit.sample, each.tasks, scale, results.findings(each.name)
        )
    tables = {name: partial(batches, results, name) for name in stored_names(results)}
    return _verdict(replay, _Fresh(record.study_record(study), study.dataset, sources, tables))


def verify_simulation(simulation: "SimulationTables", replay: Replay) -> Verdict:
    plan = simulation.plan
    sources = {
        each.name: _Source(each.layout.sample, each.tasks, each.spread, scenario=each)
        for each in plan.scenarios
    }
    tables = {name: [table].copy for name, table in simulation.tables.items()}
    dataset = plan.dataset or Dataset("", ())
    return _verdict(replay, _Fresh(record.plan_record(plan), dataset, sources, tables))


def why_refused(replay: Replay, error: DidfewError) -> list[str]:
    """The corrections that refuse a spec and data that an earlier release accepted."""
    stored, settings = replay.stored, replay.settings
    named = corrections.refusing(stored.version, str(error))
    keys = stored.changed_keys(record.resolved_spec(settings, ()), settings)
    same = named and set(keys) <= {"simulate"}
    return named if same and stored.has_inputs(settings, replay.document.folder) else []


def without_manifest(stored: StoredOutput) -> Verdict:
    return Verdict([_spoilt(stored.folder / stored.name)], ["The manifest was lost or edited."])


def _verdict(replay: Replay, fresh: _Fresh) -> Verdict:
    stored = replay.stored
    if not stored.manifest:
        return without_manifest(stored)
    outputs = stored.manifest["outputs"]
    spoilt = [
        _spoilt(stored.folder / file)
        for file, digest in outputs.items()
        if not manifest.intact(stored.folder / file, digest)
    ]
    if MAIN_TABLES[stored.name] not in outputs:
        spoilt.append(Discrepancy(MAIN_TABLES[stored.name], "manifest", "not listed", ""))
    inputs = stored.changed_inputs(fresh.record["inputs"], replay.settings, replay.document.folder)
    keys = stored.changed_keys(fresh.record["spec"], replay.settings) + replay.changed

    may_grow = stored.is_earlier and not {"outcome", "methods", "effects", "window"} & set(keys)
    unequal = list(_table_differences(stored, fresh, may_grow))
    edited = {each.file for each in spoilt}
    sites = list(_sites(replay, fresh, [each for each in unequal if each.file not in edited]))

    reasons = ["Output files were edited or removed after the run."] if spoilt else []
    from_files = bool(stored.manifest.get("inputs"))
    opening = "The data changed" if from_files else "The stored results did not come from"
    reasons += _sentence(opening, inputs) + _sentence("The spec changed", keys)
    reasons += _sentence("Taken from the manifest, since the spec is silent", replay.unstated)
    reasons += corrections.explaining(stored.version, sites)
    if not (spoilt or inputs or keys) and _blames_slivers(stored, unequal):
        reasons.append(
            "A stored confidence set has a piece as thin as rounding error. Such pieces come and "
            "go with the machine and the release."
        )
    reasons += _sentence("A version changed", stored.changed_versions())
    if unequal and not reasons:
        reasons = ["The spec, the data and the versions are the same: the machine may differ."]
    return Verdict(spoilt + unequal, reasons)


def _sites(replay: Replay, fresh: _Fresh, unequal: Sequence[Discrepancy]) -> Iterator[Site]:
    spec = replay.settings if isinstance(replay.settings, Spec) else None
    site = partial(Site, spec, fresh.dataset, replay.stored.manifest.get("guesses", {}))
    for name, source in fresh.sources.items():
        tasks = {task.label: task for task in source.tasks}
        findings = {(each.task.label, each.term): each for each in source.findings}
        places = {(at, each.column) for each in unequal for at in each.topics if at.source == name}
        for at, column in places:
            label, term = at.label or "", at.term or "effect"
            kind, finding = term.partition(":")[0], findings.get((label, term))
            row = tasks.get(label), kind, column, finding
            yield site(source.sample, *row, source.scenario, _diagnostics(source.findings, label))


def _diagnostics(findings: Sequence[Finding], label: str) -> frozenset[str]:
    own = (each for each in findings if each.task.label == label and each.key.member is None)
    return frozenset(
        diagnostic.name
        for each in own
        if each.inference
        for diagnostic in each.inference.diagnostics(each.null, each.level)
    )


def _blames_slivers(stored: StoredOutput, differences: Sequence[Discrepancy]) -> bool:
    file = "confidence_sets.parquet"
    moved = [each.topics for each in differences if each.file == file and each.topics]
    table = stored.table(file) if moved else None
    return table is not None and not with_slivers(table).isdisjoint(frozenset().union(*moved))


def _sentence(opening: str, items: Sequence[str]) -> list[str]:
    return [f"{opening}: {listing(items)}."] if items else []


def _spoilt(path: Path) -> Discrepancy:
    return Discrepancy(path.name, "file", "edited" if path.exists() else "missing", "")


def _table_differences(
    stored: StoredOutput, fresh: _Fresh, may_grow: bool
) -> Iterator[Discrepancy]:
    scales = {name: source.scale for name, source in fresh.sources.items()}
    outputs = stored.manifest["outputs"]
    for name in dict.fromkeys([*fresh.tables, *(Path(file).stem for file in outputs)]):
        if (file := f"{name}.parquet") not in outputs or name in _BY_HASH_ONLY:
            continue
        pieces = fresh.tables.get(name)
        if pieces and manifest.intact(stored.folder / file, _parquet_digest(pieces())):
            continue  # the usual case, which needs no whole table in memory
        if (table := stored.table(file)) is not None:
            now = pa.concat_tables(pieces()) if pieces else table.slice(0, 0)
            yield from compare(
                name, table, now, scales, earlier=stored.is_earlier, may_grow=may_grow
            )


class _Hashing(io.BytesIO):
    """A file that keeps only the hash of what is written to it."""

    def __init__(self) -> None:
        self.state = hashlib.sha256()

    def write(self, content: Any, /) -> int:
        self.state.update(content)
        return len(content)


def _parquet_digest(pieces: Iterable[pa.Table]) -> str:
    sink = _Hashing()
    write_parquet(pieces, sink)
    return sink.state.hexdigest()
