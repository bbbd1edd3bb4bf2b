"""What a report says, whatever its format."""

from pathlib import PurePath
from typing import NamedTuple

from didfew.analysis.study import Outcome, Study
from didfew.analysis.summary import Summary
from didfew.report.answer import Answer, answer
from didfew.report.documents.methods_paragraph import methods_paragraph
from didfew.report.estimates import result_tables
from didfew.report.numbers import p_text
from didfew.report.printed import (
    Column,
    PrintedTable,
    TableRow,
)
from didfew.report.results import RunTables
from didfew.report.robustness import checks_table
from didfew.version import __version__


class Chapter(NamedTuple):
    outcome: str
    answer: list[str]  # paragraphs, the result first
    design: dict[str, str]
    notes: tuple[str, ...]  # on the data and the design
    results: list[PrintedTable]
    diagnostics: list[PrintedTable]
    checks: list[PrintedTable]
    paragraph: list[str]  # for a paper, with its references; empty without an answer
    method: str | None  # the answer's label


class Content(NamedTuple):
    title: str
    origin: str
    sections: list[Chapter]
    methods: PrintedTable
    references: list[str]


def content(results: RunTables) -> Content:
    study = results.study
    sections = [
        _chapter(results, outcome, summary)
        for outcome, summary in zip(study.outcomes, results.summaries, strict=True)
    ]
    used = {
        finding.task.label: finding.task.method
        for outcome in study.outcomes
        for finding in results.findings(outcome.name)
        if finding.inference
    }
    methods = PrintedTable(
        "Methods used",
        [Column(heading, numeric=False) for heading in ("Method", "What it is", "What it assumes")],
        [TableRow([name, method.summary, method.assumes]) for name, method in used.items()],
    )
    cited: dict[str, list[str]] = {}
    for name, method in used.items():
        cited.setdefault(method.source, []).append(name)
    return Content(
        f"Difference in differences: {PurePath(study.dataset.name).name}",
        f"Made by didfew {__version__} with seed {study.spec.seed}.",
        sections,
        methods,
        [f"{source} Used for {', '.join(names)}." for source, names in sorted(cited.items())],
    )


def _chapter(results: RunTables, outcome: Outcome, summary: Summary) -> Chapter:
    said = answer(results, outcome)
    found = said.finding
    return Chapter(
        outcome.name,
        _answer(said, summary),
        {"Sample": summary.data, "Treated": summary.treatment} | _columns(results.study),
        summary.notes,
        list(result_tables(results, outcome)),
        [_treated(results, outcome.name), _diagnostics(results, outcome.name)],
        [checks_table(found, outcome.name)] if found and found.checks else [],
        methods_paragraph(outcome, found, said) if found else [],
        found.task.label if found else None,
    )


def _answer(said: Answer, summary: Summary) -> list[str]:
    warnings = [f"Warning. {text}" for text in dict.fromkeys([*summary.warnings, *said.cautions])]
    return [
        text
        for text in (said.result, *said.checks, *warnings, said.grounds, said.differences)
        if text
    ]


def _columns(study: Study) -> dict[str, str]:
    spec = study.spec
    roles = {
        "Rows kept": spec.data.where,
        "Group": spec.group,
        "Time": spec.time,
        "Covariates": ", ".join(spec.covariates),
        "Weights": spec.weights,
        "Cell size": spec.cell_size,
        "Unit": spec.unit,
        "Defined": "; ".join(f"{name} = {text}" for name, text in spec.define.items()),
        "Third difference": spec.triple
        and f"{spec.triple.column}: {', '.join(spec.triple.exposed)} less the rest",
    }
    return {role: text for role, text in roles.items() if text}


def _treated(results: RunTables, outcome: str) -> PrintedTable:
    groups = results.rows("groups", outcome)
    columns = [Column("Group", numeric=False), Column("Start", numeric=False)]
    columns += map(Column, ("Size", "Size rank", "Partial leverage", "Estimate without it"))
    lines = [
        TableRow(
            [
                row["group"],
                row["start"] or "",
                _value(row["size"]),
                _value(row["size_rank"]),
                f"{row['partial_leverage']:.3f}",
                _value(row["estimate_without"]),
            ]
        )
        for row in groups
        if row["treated"]
    ]
    remark = f"Rank 1 is the smallest of {len(groups):,} groups."
    return PrintedTable("Treated groups", columns, lines, [remark]).trimmed()


def _diagnostics(results: RunTables, outcome: str) -> PrintedTable:
    """Those of the design and of the pooled effect. Of each group's own, only its rescaling."""
    stated = {name for each in results.findings(outcome) for name in each.sensitivity}
    columns = [Column(heading, numeric=False) for heading in ("Diagnostic", "Method", "Group")]
    lines = [
        TableRow(
            [
                row["name"].replace("_", " ").capitalize(),
                row["label"] or "",
                row["group"] or "",
                (p_text if row["name"].endswith("p_value") else _value)(row["value"]),
            ]
        )
        for row in results.rows("diagnostics", outcome)
        if row["term"] in (None, "effect")
        and row["name"] not in stated
        and (row["group"] is None or row["name"] == "variance_rescaling")
    ]
    return PrintedTable("Design and methods", [*columns, Column("Value")], lines).trimmed()


def _value(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
