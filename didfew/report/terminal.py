"""What `run` and `check` print."""

from collections.abc import Iterator

from didfew.analysis.auto import asks_for_auto
from didfew.analysis.study import Study
from didfew.analysis.summary import Summary, summarise
from didfew.engine.term_keys import POOLED
from didfew.report.answer import answer
from didfew.report.entries import Entry, entries_of
from didfew.report.numbers import p_text
from didfew.report.printed import NOTE, WARNING, Block, Paragraph
from didfew.report.results import RunTables
from didfew.report.robustness import checks_table
from didfew.report.terminal_notes import note_lines
from didfew.report.terminal_tables import check_blocks, comparison_blocks, result_blocks
from didfew.wording import joined, listing

_LEADS = 3  # event times before the start that stand for a long history


def results_lines(
    results: RunTables, *, full: bool = False, switch: str = "`--full`"
) -> Iterator[Block]:
    """With `auto`, and unless `full`, only the recommended method's further effects are shown."""
    spec = results.study.spec
    for outcome, summary in zip(results.study.outcomes, results.summaries, strict=True):
        entries, said = entries_of(results, outcome.name), answer(results, outcome)
        if said.result:
            yield Paragraph(said.result, style="bold")
        urgent = list(dict.fromkeys([*summary.warnings, *said.cautions]))
        for text in urgent:
            yield Paragraph(text, WARNING)
        if said.result:
            yield from map(Paragraph, said.checks)
            yield Paragraph(said.grounds)
        if said.result or urgent:
            yield []
        yield from _design(summary)
        found, omitted = results.findings(outcome.name), list[str]()
        headline, brief = said.finding, asks_for_auto(spec) and not full
        if headline and brief:
            if headline.key != POOLED:
                yield from comparison_blocks([e for e in entries if e.finding.key == headline.key])
            entries, omitted = _in_brief(entries, windowed=spec.window is not None)
        if headline and omitted:  # of the further effects' notes, only the warnings stay
            further = [each for _, each in entries if each.key != headline.key]
            found = [each for each in found if each.key == headline.key]
            found += [each for each in further if each.status != "ok"]
        yield from result_blocks(entries, outcome, halves=headline is not None)
        if headline and headline.checks and not brief:
            yield from check_blocks(checks_table(headline, outcome.name))
        yield from note_lines(found, urgent)
        if said.differences:
            yield Paragraph(said.differences, NOTE)
        yield from (
            Paragraph(note, NOTE) for note in (summary.dropped if omitted else summary.notes)
        )
        if not omitted:
            yield from _diagnostics(results, outcome.name)
        if headline and brief and spec.asks_for_checks:
            omitted.append("the checks")
        if omitted:
            yield Paragraph(f"{switch} adds {joined(omitted)}.", NOTE)
        if not said.result:
            yield []
            yield Paragraph(said.grounds, style="bold")
        yield []


def _in_brief(entries: list[Entry], *, windowed: bool) -> tuple[list[Entry], list[str]]:
    """The pooled effects and the recommended method's others; and what that omits, in words."""
    advised = {each.key.effects for _, each in entries if each.recommended} - {"pooled"}
    labels = {(each.key.effects, each.task.label) for _, each in entries if each.recommended}
    kept = [
        Entry(row, each)
        for row, each in entries
        if each.key.effects not in advised or (each.key.effects, each.task.label) in labels
    ]
    omitted = ["other methods", "more notes"] if len(kept) < len(entries) else []
    leads = sorted({time for _, each in kept if (time := each.event_time or 0) < 0})
    if not windowed and len(leads) > 2 * _LEADS:
        kept = [each for each in kept if (each.finding.event_time or 0) >= leads[-_LEADS]]
        omitted.insert(0, f"{len(leads) - _LEADS} earlier times")
    return kept, omitted


def check_lines(study: Study) -> Iterator[Block]:
    for outcome in study.outcomes:
        summary, reading = summarise(outcome, advises=asks_for_auto(study.spec)), outcome.reading
        yield from _design(summary)
        sample = outcome.fit.sample
        facts = {
            "Rows": f"{reading.rows_read:,} read from {study.dataset.name}, "
            f"{reading.rows_filtered:,} filtered, {reading.rows_dropped:,} dropped",
            "Periods": listing(sample.periods, most=12)
            + (" (order unknown)" if sample.times is None else ""),
            "Methods": ", ".join(task.label for task in outcome.tasks),
        }
        for name, text in facts.items():
            yield Paragraph(text, (f"{name}: ", "bold"))
        for text in summary.warnings:
            yield Paragraph(text, WARNING)
        yield from (Paragraph(note, NOTE) for note in summary.notes)
        yield []
    for key, guess in study.dataset.guesses.items():
        yield Paragraph(f"{key}: {guess}", ("Detected ", "bold"))
    yield [("The spec and the data are valid.", "green")]


def _design(summary: Summary) -> Iterator[Block]:
    yield Paragraph(f"{summary.outcome}: {summary.data}", style="bold")
    yield Paragraph(summary.treatment, ("Treated: ", "bold"))


def _diagnostics(results: RunTables, outcome: str) -> Iterator[Block]:
    rows = results.rows("diagnostics", outcome)
    value = {row["name"]: row["value"] for row in rows if row["label"] is None}
    groups = [row for row in results.rows("groups", outcome) if row["treated"]]
    parts = []
    if any(row["size"] != row["periods"] for row in groups):
        ranks = listing(map(str, sorted(row["size_rank"] for row in groups)), most=10)
        parts.append(f"treated rank {ranks} of {value['groups']:.0f} by size (1 is smallest)")
    without = [row["estimate_without"] for row in groups if row["estimate_without"] is not None]
    if len(without) > 1:
        parts.append(f"estimate {min(without):.3g} to {max(without):.3g} without one treated group")
    if rescaling := [row["value"] for row in rows if row["name"] == "variance_rescaling"]:
        span = dict.fromkeys(f"{each:.2f}" for each in (min(rescaling), max(rescaling)))
        parts.append(f"placebos rescaled by {' to '.join(span)}")
    if "residual_autocorrelation" in value:
        parts.append(f"residual autocorrelation {value['residual_autocorrelation']:z.2f}")
    if "wooldridge_p_value" in value:
        parts.append(f"test of no group-period error, p {p_text(value['wooldridge_p_value'])}")
    for row in rows:
        if row["name"] == "largest_rho" and row["term"] == "effect" and row["value"] is not None:
            parts.append(f"{row['label']} rejects up to rho {row['value']:.2f}")
    if parts:
        yield Paragraph(f"Diagnostics: {'; '.join(parts)}.", NOTE)
