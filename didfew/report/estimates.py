"""The tables of results. Each carries its own notes, so that it can be lifted out alone.

The reports print them whole. The terminal takes some of their columns.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum

from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.analysis.tasks import Task
from didfew.engine.term_keys import POOLED
from didfew.report.entries import (
    Entry,
    by_family,
    by_method,
    entries_of,
    grouped,
    other_units,
    second_half,
    tested,
)
from didfew.report.numbers import Digits, p_text, scale, term_title
from didfew.report.printed import (
    Column,
    Footnote,
    PrintedTable,
    TableRow,
)
from didfew.report.results import RunTables
from didfew.wording import listing, percent

GAPS_KEY = "A star marks a set with gaps, not significance."
CENTRAL_KEY = "A plus marks the central piece of a set that also has thin pieces farther out."

_HALVES = (
    "The rows above the break are changes from the base period, and those below it are gaps from "
    "a prediction: they are not one series."
)
_TAILS = {
    "symmetric": "symmetric",
    "equal": "equal-tailed",
    "upper": "one-sided, for an effect above the null",
    "lower": "one-sided, for an effect below the null",
}
_FAMILIES = {
    "pooled": "Pooled effect on",
    "by_group": "Effects by group on",
    "event_time": "Event study of",
}
_EXPLAINED = {
    "group_joint": "The joint row tests that every group's effect equals the null; its set holds "
    "the values that all of them could share.",
    "group_stated": "The stated row tests that each named group has the effect stated for it.",
    "contrast": "A contrast is tested against the null times the sum of its weights.",
    "pre_trend": "Effects before treatment are tested against 0, singly and jointly.",
}


class Field(IntEnum):
    """The positions of the columns of `estimates_table`."""

    NAME = 0
    ESTIMATE = 1
    STD_ERROR = 2
    P = 3
    ADJUSTED = 4
    SET = 5
    BAND = 6
    DRAWS = 7


def result_tables(results: RunTables, outcome: Outcome) -> Iterator[PrintedTable]:
    """The pooled effect by method; then the other terms, in a table for each method."""
    for effects, family in by_family(entries_of(results, outcome.name)).items():
        title = f"{_FAMILIES[effects]} {outcome.name}{scale(outcome)}"
        if effects == "pooled":
            yield _titled(title, family)
            yield from _in_other_units(f"{_FAMILIES[effects]} {outcome.name}", family, outcome)
            continue
        methods = by_method(family)
        # Where no method applies, the first one's rows still hold the estimates.
        usable = [label for label in methods if tested(methods[label])] or list(methods)[:1]
        for label in usable:
            table = _titled(f"{title}: {label}", methods[label])
            if effects == "event_time":
                table = table.remarking(_base(outcome, methods[label][0].finding.task))
                if at := second_half([each for _, each in methods[label]], outcome):
                    rows = list(table.rows)
                    rows[at] = rows[at]._replace(parted=True)
                    table = table._replace(rows=rows).remarking(_HALVES)
            table = table._replace(minor=not any(each.recommended for _, each in methods[label]))
            if label == usable[-1]:
                idle = [same[0] for each, same in methods.items() if each not in usable]
                table = table.remarking(*_skipped(idle))
            yield table
            name = f"{_FAMILIES[effects]} {outcome.name} by {label}"
            for other in _in_other_units(name, methods[label], outcome):
                yield other._replace(minor=table.minor)


def _in_other_units(name: str, found: Sequence[Entry], outcome: Outcome) -> Iterator[PrintedTable]:
    scaled = "the first step, not of probabilities" if outcome.fit.model.link else "the analysis"
    for unit, changes in other_units(found, outcome):
        yield _titled(f"{name}, {unit}", changes).remarking(
            f"The null is on the scale of {scaled}."
        )


def null_of(found: Iterable[Finding]) -> float:
    """The spec's null. Terms before treatment have 0, whatever that is."""
    return next((finding.null for finding in found if finding.null), 0.0)


def _titled(title: str, entries: Sequence[Entry]) -> PrintedTable:
    names = [f.task.label if f.key == POOLED else term_title(f.key) for _, f in entries]
    table = estimates_table(names, entries, Digits.of(entries))
    return table._replace(title=title).remarking(*_remarks(entries)).trimmed()


def _base(outcome: Outcome, task: Task) -> str:
    assert outcome.events and outcome.events.timing
    timing = outcome.events.timing
    if task.method.estimand:
        return f"It gives {task.method.estimand.text}. The base is event time {timing.base}."
    base = f"event time {timing.base}"
    if timing.base_period == "all":
        base = "all periods before the start" if timing.base == -1 else f"all periods up to {base}"
    groups = timing.comparison.replace("_", " ")
    return f"Changes are measured from {base}, against the groups {groups}."


def estimates_table(names: Sequence[str], entries: Sequence[Entry], digits: Digits) -> PrintedTable:
    """Every `Field` of each entry, under its name, with its notes."""
    pooled, level = entries[0].finding.key == POOLED, percent(entries[0].finding.level)
    columns = [Column("Method" if pooled else "Term", numeric=False)]
    columns += map(Column, ("Estimate", "Std. error", "p", "Adjusted p"))
    columns += map(Column, (f"{level} set", f"{level} band", "Draws"))
    marks: dict[str, str] = {}
    rows = []
    for name, (row, finding) in zip(names, entries, strict=True):
        cells = [
            name,
            digits(row["estimate"]),
            digits(row["std_error"]),
            p_text(row["p_value"]),
            p_text(row["p_value_adjusted"]),
            digits.confidence_set(row) if finding.inference else "n/a",
            digits.interval(row["band_lower"], row["band_upper"]),
            f"{row['draws']:,}" if row["draws"] and pooled else "",
        ]
        footnotes = [
            Footnote(marks.setdefault(text, _letters(len(marks))), text, warning)
            for text, warning in _notes(finding, digits)
        ]
        rows.append(TableRow(cells, sorted(footnotes)))
    return PrintedTable("", columns, rows)


def _notes(finding: Finding, digits: Digits) -> Iterator[tuple[str, bool]]:
    for note in finding.notes:
        if finding.inference is None:
            yield f"Not applicable. {note.text}", note.warning
        else:
            yield f"Warning. {note.text}" if note.warning else note.text, note.warning
    if finding.pieces and len(finding.pieces) > 1:
        pieces = listing((digits.interval(*piece) for piece in finding.pieces), most=6)
        yield f"The pieces are {pieces}.", False


def _letters(number: int) -> str:
    """a, b, ..., z, aa, ab, ..."""
    rest, last = divmod(number, 26)
    return (_letters(rest - 1) if rest else "") + chr(ord("a") + last)


def _remarks(entries: Sequence[Entry]) -> Iterator[str]:
    if not (ran := tested(entries)):
        return
    tails: dict[str, dict[str, None]] = {}
    for row, finding in ran:
        if not finding.key.is_joint:
            tails.setdefault(_TAILS[row["tail"]], {})[finding.task.label] = None
    usual, *others = sorted(tails, key=lambda tail: -len(tails[tail])) or ["symmetric"]
    exceptions = "".join(f"; for {', '.join(tails[tail])}, {tail}" for tail in others)
    null = null_of(finding for _, finding in entries)
    yield f"The null is an effect of {null:.10g}. Tests are {usual}{exceptions}."
    if any(finding.p_adjusted is not None for _, finding in ran):
        yield "The adjusted p allows for testing every outcome."
    kinds = dict.fromkeys(f.key.kind for _, f in entries if f.inference or null)
    yield from (_EXPLAINED[kind] for kind in kinds if kind in _EXPLAINED)
    if any(finding.band for _, finding in ran):
        yield "Each set holds for its own row; the bands hold for all rows together."
    if any(row["ci_shape"] == "disjoint" for row, _ in ran):
        yield GAPS_KEY
    if any(row["ci_shape"] == "central" for row, _ in ran):
        yield CENTRAL_KEY


def _skipped(entries: Sequence[Entry]) -> Iterator[str]:
    for reason, same in grouped(entries, lambda finding: finding.notes[0].text).items():
        yield f"Not applicable: {', '.join(by_method(same))}. {reason}"
