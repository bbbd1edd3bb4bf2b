"""The rows of the results as readers see them, each with the finding behind it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.express import expression
from didfew.analysis.findings import Check, Finding
from didfew.analysis.study import Outcome
from didfew.engine.term_keys import ATT, POOLED
from didfew.engine.tolerances import TIE
from didfew.report.numbers import Row
from didfew.report.results import RunTables

UNITS = {"percent": "in percent", "total": "summed over the treated cells"}

_EFFECTS = ("estimate", "ci_lower", "ci_upper", "band_lower", "band_upper")


class Entry(NamedTuple):
    row: Row
    finding: Finding


def entries_of(results: RunTables, outcome: str) -> list[Entry]:
    """One outcome's entries. A set with slivers far out is shown by its central piece.

    An `att` that only repeats the answer, from other draws, is not shown.
    """
    entries, found = [], results.findings(outcome)
    answers = [
        f for f in found if f.headline and f.key == POOLED and asks_for_auto(results.study.spec)
    ]
    for row, finding in zip(results.rows("results", outcome), found, strict=True):
        if any(_repeats(finding, answer) for answer in answers):
            continue
        if central := finding.central_piece:
            row |= {"ci_lower": central[0], "ci_upper": central[1], "ci_shape": "central"}
        entries.append(Entry(row, finding))
    return entries


def _repeats(finding: Finding, answer: Finding) -> bool:
    same = finding.key == ATT and finding.task is answer.task and finding.inference is not None
    return same and math.isclose(finding.estimate or 0.0, answer.estimate or 0.0, rel_tol=TIE)


def tested(entries: Iterable[Entry]) -> list[Entry]:
    """The entries whose method applies."""
    return [entry for entry in entries if entry.finding.inference]


def grouped(entries: Iterable[Entry], key: Callable[[Finding], str]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry.finding), []).append(entry)
    return groups


def grouped_checks(checks: Iterable[Check]) -> dict[str, list[Check]]:
    return {name: list(same) for name, same in groupby(checks, lambda check: check.name)}


def by_method(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    return grouped(entries, lambda finding: finding.task.label)


def by_family(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    return grouped(entries, lambda finding: finding.key.effects)


def second_half(found: Sequence[Finding], outcome: Outcome) -> int | None:
    """Among one method's event times, the place of the first that has another baseline."""
    times = [each.event_time for each in found if each.event_time is not None]
    if not times or not found[0].task.method.two_baselines:
        return None
    assert outcome.events and outcome.events.timing
    at = sum(time <= outcome.events.timing.base for time in times)
    return at if 0 < at < len(times) else None


def other_units(entries: Sequence[Entry], outcome: Outcome) -> Iterator[tuple[str, list[Entry]]]:
    """The entries again in each further unit that they have, with the unit in words."""
    if changes := _as_probabilities(entries):
        yield "as a change in probability at the mean", changes
    for unit in outcome.units:
        if changes := [each for each in expressed(entries, outcome, unit) if each.row["ci_shape"]]:
            yield UNITS[unit], changes


def expressed(entries: Iterable[Entry], outcome: Outcome, unit: str) -> Iterator[Entry]:
    """In a unit of `express`. A row that has no value in it keeps only its p-value."""
    for row, finding in entries:
        into = expression(outcome, finding)
        if into is None or getattr(into, unit)(0.0) is None:
            yield Entry({**row, "ci_shape": None}, replace(finding, estimate=None, pieces=None))
            continue
        change = getattr(into, unit)

        def ends(pair: tuple[float, float] | None, change: Any = change) -> Any:
            return pair and (change(pair[0]), change(pair[1]))

        estimate = change(finding.estimate)
        finding = replace(
            finding,
            estimate=estimate if math.isfinite(estimate) else None,  # it has no place on an axis
            pieces=finding.pieces and [ends(piece) for piece in finding.pieces],
            band=ends(finding.band),
            central_piece=ends(finding.central_piece),
        )
        new = {name: change(row[name]) for name in _EFFECTS if row[name] is not None}
        yield Entry({**row, **new, "std_error": None}, finding)


def _as_probabilities(entries: Sequence[Entry]) -> list[Entry]:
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
