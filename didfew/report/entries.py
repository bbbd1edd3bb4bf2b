"""The rows of the results as readers see them, each with the finding behind it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from didfew.analysis.findings import Finding
from didfew.engine.term_keys import POOLED
from didfew.report.numbers import Row
from didfew.report.results import RunTables


class Entry(NamedTuple):
    row: Row
    finding: Finding


def entries_of(results: RunTables, outcome: str) -> list[Entry]:
    """One outcome's entries. A set with slivers far out is shown by its central piece."""
    entries = []
    for row, finding in zip(
        results.rows("results", outcome), results.findings(outcome), strict=True
    ):
        if central := finding.central_piece:
            row |= {"ci_lower": central[0], "ci_upper": central[1], "ci_shape": "central"}
        entries.append(Entry(row, finding))
    return entries


def tested(entries: Iterable[Entry]) -> list[Entry]:
    """The entries whose method applies."""
    return [entry for entry in entries if entry.finding.inference]


def grouped(entries: Iterable[Entry], key: Callable[[Finding], str]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry.finding), []).append(entry)
    return groups


def by_method(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    return grouped(entries, lambda finding: finding.task.label)


def by_family(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    return grouped(entries, lambda finding: finding.key.effects)


def as_probabilities(entries: Sequence[Entry]) -> list[Entry]:
    """A logit's or probit's pooled entries, with the change in probability as the estimate."""
    return [
        Entry(
            {**row, "estimate": row["probability_change"], "std_error": None}
            | {f"ci_{end}": row[f"probability_{end}"] for end in ("lower", "upper")}
            | {"ci_shape": finding.shape},
            replace(finding, pieces=None),
        )
        for row, finding in entries
        if finding.key == POOLED and row["probability_lower"] is not None
    ]
