"""The spec's data, read once and reduced to one sample for each outcome."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from didfew.data.dataset import Dataset, Needs
from didfew.data.formats.detect import data_files, open_file, open_frame
from didfew.data.formats.table import Table, no_rows
from didfew.data.locate import locate
from didfew.data.reduction.ambiguity import judge_labels, respellings
from didfew.data.reduction.assemble import Assembler
from didfew.data.reduction.batches import digest_table, hashing
from didfew.data.reduction.digest import Digest
from didfew.data.reduction.mixtures import judge_mixture
from didfew.data.reduction.period_order import order_periods
from didfew.data.reduction.plan import ReadingPlan, make_plan, wanted_columns
from didfew.data.reduction.sizes import TooLargeError
from didfew.data.reduction.spells import StartReader
from didfew.data.reduction.triple import split_subgroups
from didfew.errors import DidfewError
from didfew.progress import Progress
from didfew.spec.document import Document
from didfew.spec.model import Spec
from didfew.wording import listing


def read_dataset(
    document: Document,
    spec: Spec,
    needs: Needs,
    frame: pd.DataFrame | None = None,
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Dataset:
    """Read `frame`, or else the spec's file.

    `scheduler` reduces the files of a Parquet folder on Dask workers; other data are read here.
    `progress` is given the rows done, and the rows in all if that is known.
    """
    wanted, reduce = wanted_columns(spec, needs), partial(digest_table, progress=progress)
    if frame is not None:
        return _reduce(document, spec, needs, open_frame(frame, spec.data, wanted), reduce)
    if spec.data.path is None:
        raise document.error(
            ("data",), "no data. Add `data: FILE` to the spec, or pass a DataFrame from Python."
        )
    path, root, notes = locate(document, spec.data.path)
    files, _ = data_files(path)
    with hashing(files) as hashes:
        table = open_file(path, spec.data, wanted)
        table.notes[:0] = notes
        reduce = partial(reduce, scheduler=scheduler) if path.is_dir() else reduce
        dataset = _reduce(document, spec, needs, table, reduce)
        names = [str(root / file.relative_to(path).as_posix()) for file in files]
        return replace(dataset, files=dict(zip(names, hashes(), strict=True)))


def _reduce(
    document: Document, spec: Spec, needs: Needs, table: Table, reduce: Callable[..., Digest]
) -> Dataset:
    plan = make_plan(document, spec, needs, table)
    try:
        digest = reduce(table, plan)
        if renames := respellings(table, plan, digest):
            plan = replace(plan, conventions=replace(plan.conventions, renames=renames))
            digest = reduce(table, plan)
        _refuse_nothing(document, plan, digest)
        line = order_periods(table, plan, digest, spec)
        guesses = _guesses(table, plan, digest) | {"time": line.description}
        judge_mixture(table, plan, digest)
        notes = (*table.skipped_notes(), *table.notes)
        doubts = tuple(judge_labels(table, plan, digest, spec))
        reader = StartReader(document, spec.treatment, plan, line, guesses)
        spells = subgroups = None
        if plan.start:
            spells = reader.from_column(digest.pairs[plan.start])
        elif not plan.treatment:
            spells = reader.listed(digest.labels[plan.group])
        if spec.triple and plan.triple:
            labels = digest.labels[plan.triple]
            subgroups = split_subgroups(document, plan, spec.triple.exposed, labels)
        assembler = Assembler(plan, digest, line, spells, subgroups)
        readings = [assembler.reading(at, name) for at, name in enumerate(spec.outcome)]
    except TooLargeError as problem:
        raise DidfewError(f"{table.name}: {problem}") from None
    readings = [replace(r, notes=notes + r.notes, warnings=doubts + r.warnings) for r in readings]
    return Dataset(table.name, tuple(readings), dict(sorted(guesses.items())))


def _refuse_nothing(document: Document, plan: ReadingPlan, digest: Digest) -> None:
    if not digest.read:
        raise no_rows(plan.name)
    if digest.filtered == digest.read:
        raise document.error(
            ("data", "where"),
            f"where: none of the {digest.read:,} rows of {plan.name} passes the filter. "
            "Check its values against the data.",
        )
    for key, column in (("group", plan.group), ("time", plan.time)):
        if not digest.labels[column]:
            raise document.error(
                (key,), f"column '{column}' is empty in every row of {plan.name}. Name another."
            )


def _guesses(table: Table, plan: ReadingPlan, digest: Digest) -> dict[str, str]:
    guesses = table.guesses | digest.remarks.guesses
    guesses |= {reason: str(skipped) for reason, skipped in table.skipped.items()}
    for column in plan.covariates:
        if (column, "word") in digest.remarks.kinds or column in table.factors:
            guesses[f"column {column}"] = "categories, read as dummies"
        elif column in table.value_labels and column not in plan.categorical:
            guesses[f"column {column}"] = "labelled codes, read as numbers (see `categorical`)"
    for column, renames in plan.conventions.renames.items():
        changes = (
            f"'{old}' as " + (f"'{new}'" if new else "missing") for old, new in renames.items()
        )
        guesses[f"labels {column}"] = listing(changes)
    return guesses
