"""A simulation as a terminal or a notebook shows it."""

import math
from collections.abc import Callable, Iterator, Sequence

from didfew.report import screen
from didfew.report.printed import (
    NOTE,
    WARNING,
    Block,
    Column,
    Paragraph,
    PrintedTable,
    Span,
    TableRow,
)
from didfew.report.simulation.descriptions import (
    TARGETS,
    design_text,
    effect_text,
    errors_text,
    failure_note,
    scenario_notes,
)
from didfew.report.simulation.verdict import verdict_paragraphs
from didfew.simulation.assessment import (
    POWERS,
    USUAL_POWER,
    Assessment,
    Performance,
    by_length,
    mc_error,
    usual_counts,
)
from didfew.simulation.plan import Plan
from didfew.simulation.scenario import Scenario
from didfew.wording import counted, listing, percent

_STYLES = {
    "holds": "green",
    "conservative": "green",
    "over-rejects": "red",
    "misses the mean": "red",
}
_Columns = Sequence[tuple[str, dict[str, Span]]]  # each a heading, and the entries by label


def plan_lines(plan: Plan) -> Iterator[Block]:
    """The scenarios, before any is run."""
    for scenario in plan.scenarios:
        yield from _heading(scenario)
        yield Paragraph(errors_text(scenario), ("Errors: ", "dim"))
    yield []
    yield [(f"{counted(len(plan.scenarios), 'scenario')} to simulate.", "green")]


def reading_notes(plan: Plan) -> Iterator[Paragraph]:
    """What looks wrong in the data, and what was dropped from them."""
    for reading in plan.dataset.readings if plan.dataset else ():
        for lead, texts in ((WARNING, reading.warnings), (NOTE, reading.notes)):
            yield from (Paragraph(f"{reading.sample.outcome}: {text}", lead) for text in texts)


def simulation_lines(assessments: Sequence[Assessment]) -> Iterator[Block]:
    """Every scenario, and then any comparison of panels of several lengths."""
    for assessment in assessments:
        yield from _scenario(assessment)
    for name, series in by_length(assessments).items():
        yield from _lengths(name, series)


def _scenario(assessment: Assessment) -> Iterator[Block]:
    scenario, total = assessment.scenario, assessment.replications
    legend = f"{counted(total, 'replication')} of {percent(1 - scenario.level)} tests."
    legend += " Rates are in percent."
    if scenario.distances:
        legend += " MDE is the smallest effect that is detected with that chance."
    yield from _heading(scenario)
    yield Paragraph(legend, style="dim")
    yield []
    yield _sizes(assessment, assessment.methods)
    for tables in (_powers, _growth, _bins, _further):
        yield from tables(assessment)
    yield []
    for note in (*scenario_notes(scenario), *_failures(assessment)):
        yield Paragraph(note, NOTE)
    lead = ("Verdict: ", "bold")
    for paragraph in verdict_paragraphs(assessment):
        yield Paragraph(paragraph, lead)
        lead = (" " * len(lead[0]), "")
    yield []


def _heading(scenario: Scenario) -> list[Paragraph]:
    title = scenario.outcome if scenario.name == "base" and scenario.outcome else scenario.name
    text = f"{design_text(scenario)}; {scenario.model.estimator}"
    if len(title) > 14:
        return [Paragraph(title, style="bold"), Paragraph(text)]
    return [Paragraph(text, (f"{title}: ", "bold"))]


def _sizes(assessment: Assessment, methods: list[Performance]) -> PrintedTable:
    powers = POWERS if len(methods[0].curve) > 1 else ()
    rows = []
    for each in methods:
        error = float(mc_error(each.rates[0], assessment.replications))
        texts = [_rate(each.rates[0]), _rate(error), _rate(each.coverage[0])]
        texts += [_effect(each.detectable(power)) for power in powers]
        standing = (each.standing, _STYLES.get(each.standing, "yellow"))
        rows.append([(each.task.label, "cyan"), *((text, "") for text in texts), standing])
    numbers = map(Column, ["size", "error", "coverage", *(f"MDE {x:.0%}" for x in powers)])
    header = [Column("method", numeric=False), *numbers, Column("", numeric=False)]
    return PrintedTable("", header, [TableRow.of(row) for row in rows])


def _powers(assessment: Assessment) -> Iterator[Block]:
    def entry(method: Performance, at: int) -> str:
        return f"{_rate(method.rates[at])} ({_rate(method.adjusted[at]):>5})"

    return _by_effect("Power (size-adjusted), by true effect", assessment, entry)


def _growth(assessment: Assessment) -> Iterator[Block]:
    def entry(method: Performance, at: int) -> str:
        return f"{effect_text(method.estimates[at])} ({_rate(method.coverage[at]):>5})"

    title = "Mean estimate (coverage), by the true mean of a growing effect"
    if assessment.scenario.growing:
        yield from _by_effect(title, assessment, entry)


def _by_effect(
    title: str, assessment: Assessment, entry: Callable[[Performance, int], str]
) -> Iterator[Block]:
    ran = [each for each in assessment.methods if each.ran]
    columns = [
        (f"{effect:.6g}", {each.task.label: (entry(each, at), "") for each in ran})
        for at, effect in enumerate(assessment.scenario.effects, 1)
    ]
    return _across(title, columns)


def _bins(assessment: Assessment) -> Iterator[Block]:
    scenario, counts, columns = assessment.scenario, assessment.counts, []
    for row, size_bin in enumerate(scenario.bins, 1):
        most = usual_counts(int(counts.replications[row]), scenario.level)[1]
        rates, too_many = counts.rates[row, :, 0], counts.rejections[row, :, 0] > most
        entries = {
            each.task.label: _starred(_rate(rates[at]), too_many[at])
            for at, each in enumerate(assessment.methods)
            if each.ran
        }
        columns.append((f"{_size(size_bin.low)}-{_size(size_bin.high)}", entries))
    unit = "people a cell" if scenario.layout.sample.sizes_known else "weight"
    return _across(f"Size, by the treated groups' {unit} (* too high)", columns)


def _further(assessment: Assessment) -> Iterator[Block]:
    for target, name in TARGETS.items():
        ran = [each for each in assessment.on(target) if each.ran]
        if ran and target != "effect":
            yield from ([], [(f"For {name}", "bold")], _sizes(assessment, ran))


def _failures(assessment: Assessment) -> Iterator[str]:
    """Each reason once, with the methods that it holds for."""
    labels: dict[str, dict[str, None]] = {}
    for each in assessment.performances:
        if note := failure_note(each, assessment.replications):
            label = each.task.label
            if each.trial.target != "effect":
                label = label if label in labels.get(note, ()) else f"{label} ({each.trial.family})"
            labels.setdefault(note, {})[label] = None
    return (f"{listing(names, most=30)}: {note}" for note, names in labels.items())


def _lengths(name: str, series: list[Assessment]) -> Iterator[Block]:
    def table(title: str, entry: Callable[[Assessment, Performance], str]) -> Iterator[Block]:
        columns = [
            (
                f"{panel.scenario.layout.periods} ",
                {
                    each.task.label: _starred(entry(panel, each), not each.sound)
                    for each in panel.methods
                    if each.ran
                },
            )
            for panel in series
        ]
        return _across(f"{title}, by number of periods", columns)

    scenario = series[0].scenario
    title = "Length of the panel" if name == "base" else f"Length of the panel, {name}"
    yield Paragraph(f"{title} (* the method does not hold there)", style="bold")
    yield from table("Size", lambda _, each: _rate(each.rates[0]))
    for at, effect in enumerate(scenario.series_effects, 1):

        def power(panel: Assessment, each: Performance, at: int = at) -> str:
            return _rate(each.rates[panel.scenario.series_columns[at]])

        yield from table(f"Power at an effect of {effect:.6g}", power)
    if scenario.distances:
        title = f"MDE {USUAL_POWER:.0%}"
        yield from table(title, lambda _, each: _effect(each.detectable(USUAL_POWER)))
    yield []


def _across(title: str, columns: _Columns) -> Iterator[Block]:
    """A row for each method, in as many tables as the width needs."""
    labels = list(dict.fromkeys(label for _, entries in columns for label in entries))
    if not labels:
        return
    texts = [text for name, entries in columns for text, _ in [(name, ""), *entries.values()]]
    step = max((screen.width() - max(map(len, labels))) // (max(map(len, texts)) + 2), 1)
    yield from ([], [(title, "bold")])
    for first in range(0, len(columns), step):
        some = columns[first : first + step]
        rows = [
            [(label, "cyan"), *(entries.get(label, ("- ", "")) for _, entries in some)]
            for label in labels
        ]
        header = [Column("", numeric=False), *(Column(name) for name, _ in some)]
        yield PrintedTable("", header, [TableRow.of(row) for row in rows])


def _starred(text: str, marked: bool) -> Span:
    return (f"{text}*", "red") if marked else (f"{text} ", "")


def _rate(rate: float) -> str:
    return "-" if math.isnan(rate) else f"{100 * rate:.1f}"


def _effect(effect: float | None) -> str:
    return "-" if effect is None else effect_text(effect)


def _size(size: float) -> str:
    return f"{size:.0f}" if 10 <= size < 1e6 else f"{size:.2g}"
