"""The tables of results in a terminal: the main columns on the left, and bars on the right."""

from collections.abc import Iterator, Sequence

from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.engine.term_keys import POOLED, TermKey
from didfew.report import screen
from didfew.report.bars import Axis, band_pieces
from didfew.report.entries import Entry, by_family, by_method, other_units, second_half, tested
from didfew.report.estimates import CENTRAL_KEY, Field, estimates_table, null_of
from didfew.report.numbers import Digits
from didfew.report.printed import Block, Column, Line, Paragraph, PrintedTable, TableRow

_STYLES = {"ok": "cyan", "warning": "yellow"}
_SHORT = {"group_mean": "(mean)", "group_joint": "(joint)", "group_stated": "(stated)"}
_TITLES = {
    "by_group": ("Effects by group", "group"),
    "event_time": ("Effects by time since treatment", "time"),
}
_HALVES = "-- Two baselines: the base period above, a prediction below. Not one series. --"
_NARROWEST_BAR = 12
_LONGEST_NAME = 28


def result_blocks(entries: Sequence[Entry], outcome: Outcome, *, halves: bool) -> Iterator[Block]:
    """The pooled effect by method; then, for each method, its other terms.

    Where no method applies, the estimates stand alone. With `halves`, a line parts an event study
    that has two baselines.
    """
    families = by_family(entries)
    for effects in sorted(families, key=lambda name: name != "pooled"):
        if not (shown := tested(families[effects])):
            yield from _estimates_alone(effects, families[effects])
        elif effects == "pooled":
            yield from comparison_blocks(shown)
            yield from _in_other_units(shown, outcome)
        else:
            title, heading = _TITLES[effects]
            for label, same in by_method(shown).items():
                yield []
                yield Paragraph(f"{title}: {label}", style="bold")
                blocks = list(_with_bars(heading, [_name(each.key) for _, each in same], same))
                if halves and (at := second_half([each for _, each in same], outcome)):
                    blocks.insert(at + 2, Paragraph(_HALVES, style="dim"))  # past the headings
                yield from blocks
                yield from _in_other_units(same, outcome)
    yield []


def _in_other_units(entries: Sequence[Entry], outcome: Outcome) -> Iterator[Block]:
    for unit, changes in other_units(entries, outcome):
        names = [f.task.label if f.key == POOLED else _name(f.key) for _, f in changes]
        table, heading = estimates_table(names, changes, Digits.of(changes)), unit
        if outcome.fit.model.link:
            heading = "as a probability at the mean"
        yield []
        yield table.selected({Field.NAME: heading, Field.ESTIMATE: "change", Field.SET: "set"})


def comparison_blocks(entries: Sequence[Entry]) -> Iterator[Block]:
    """One term, by method."""
    shown = tested(entries)
    yield []
    yield from _with_bars("method", [row["label"] for row, _ in shown], shown)


def check_blocks(table: PrintedTable) -> Iterator[Block]:
    """The table with the marks of its notes after each name, and then those notes."""
    rows = [
        TableRow(
            [" ".join([row.cells[0], *(f"({e.mark})" for e in row.footnotes)]), *row.cells[1:]]
        )
        for row in table.rows
    ]
    yield Paragraph(table.title, style="bold")
    yield table._replace(rows=rows)
    yield Paragraph(" ".join(table.remarks), style="dim")
    yield from (Paragraph(note.text, (f"({note.mark}) ", "")) for note in table.footnotes)
    yield []


def _estimates_alone(effects: str, entries: Sequence[Entry]) -> Iterator[Block]:
    terms: dict[TermKey, Entry] = {}
    for entry in entries:
        if entry.row["estimate"] is not None:
            terms.setdefault(entry.finding.key, entry)
    if not terms:
        return
    yield []
    digits = Digits.of(terms.values(), figures=4)
    if POOLED in terms:
        text = f"Estimate: {digits(terms[POOLED].row['estimate'])}. No method here can test it."
        yield Paragraph(text, style="bold")
        return
    title, heading = _TITLES[effects]
    yield Paragraph(f"{title}, which no method here can test", style="bold")
    table = estimates_table(_shortened([*map(_name, terms)]), [*terms.values()], digits)
    yield table.selected({Field.NAME: heading, Field.ESTIMATE: "estimate"})


def _name(key: TermKey) -> str:
    return key.member or _SHORT.get(key.kind, key.kind)


def _with_bars(heading: str, names: Sequence[str], entries: Sequence[Entry]) -> Iterator[Block]:
    digits, found = Digits.of(entries), [finding for _, finding in entries]
    table = estimates_table(_shortened(names), entries, digits)
    lines = _numbers(table, heading, found, bands=table.filled(Field.BAND))
    if _room(lines) < -1:  # past the edge even without bars: the bands are only drawn
        lines = _numbers(table, heading, found, bands=False)
    if (room := _room(lines)) >= _NARROWEST_BAR:
        axis = Axis.around(found, room)
        ends = digits(axis.lower), digits(axis.upper)
        gap = room - 2 - len(ends[0]) - len(ends[1])
        lines[0][-1] = (f"  {ends[0]}{' ' * gap}{ends[1]}" if gap > 0 else "", "dim")
        for line, each in zip(lines[1:], found, strict=True):
            style = _STYLES[each.status]
            bar = axis.bar(each.pieces or [], band_pieces(each), each.estimate, each.null, style)
            line[-1:] = [(" ", ""), *bar]
    yield lines[0]
    yield [("─" * screen.width(), "dim")]
    yield from lines[1:]
    yield from _key(found, drawn=room >= _NARROWEST_BAR)


def _numbers(
    table: PrintedTable, heading: str, found: Sequence[Finding], *, bands: bool
) -> list[Line]:
    """The columns that a terminal has room for, and a mark on each row with a warning."""
    null = null_of(found)
    headings: dict[int, str] = {Field.NAME: heading, Field.ESTIMATE: "estimate"}
    headings[Field.P] = f"p (={null:g})" if null else "p"
    if table.filled(Field.ADJUSTED):
        headings[Field.ADJUSTED] = "adjusted"
    for field in (Field.SET, Field.BAND) if bands else (Field.SET,):
        headings[field] = table.columns[field].heading
    table, rows = table.selected(headings), []
    for row, finding in zip(table.rows, found, strict=True):
        spans = [(text, "bold" if finding.recommended else "") for text in row.cells]
        rows.append(TableRow.of([*spans, ("!" if finding.status == "warning" else "", "yellow")]))
    return screen.aligned(PrintedTable("", [*table.columns, Column("", numeric=False)], rows))


def _shortened(names: Sequence[str]) -> Sequence[str]:
    """Long names without their middles, unless two would then look the same."""
    tail = _LONGEST_NAME // 3
    short = [
        name
        if len(name) <= _LONGEST_NAME
        else f"{name[: _LONGEST_NAME - tail - 2]}..{name[-tail:]}"
        for name in map(screen.printable, names)
    ]
    return short if len(set(short)) == len(set(names)) else names


def _room(lines: Sequence[Line]) -> int:
    """Columns left for the bars."""
    return screen.width() - sum(screen.length(text) for text, _ in lines[0]) + 1


def _key(found: Sequence[Finding], *, drawn: bool) -> Iterator[Block]:
    remarks = []
    if any(each.band for each in found):
        thin = " (thin lines)" if drawn else ""
        remarks.append(f"A set holds for its own row; the bands{thin}, for all rows together.")
    if any(each.central_piece for each in found):
        remarks.append(CENTRAL_KEY)
    if len({each.null for each in found}) > 1:
        remarks.append("Effects before treatment are tested against 0.")
    if remarks:
        yield Paragraph(" ".join(remarks), style="dim")
