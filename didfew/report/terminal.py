"""What `run` and `check` print."""

from collections.abc import Iterator

from didfew.analysis.study import Study
from didfew.analysis.summary import Summary, summarise
from didfew.report.answer import answer
from didfew.report.entries import entries_of
from didfew.report.numbers import p_text
from didfew.report.printed import NOTE, WARNING, Block, Paragraph
from didfew.report.results import RunTables
from didfew.report.terminal_notes import note_lines
from didfew.report.terminal_tables import result_blocks
from didfew.wording import listing


def results_lines(results: RunTables) -> Iterator[Block]:
    for outcome, summary in zip(results.study.outcomes, results.summaries, strict=True):
        entries, said = entries_of(results, outcome.name), answer(results, outcome)
        if said.result:
            yield Paragraph(said.result, style="bold")
            yield from map(Paragraph, said.checks)
        urgent = list(dict.fromkeys([*summary.warnings, *said.cautions]))
        for text in urgent:
            yield Paragraph(text, WARNING)
        if said.result:
            yield Paragraph(said.grounds)
        if said.result or urgent:
            yield []
        yield from _design(summary)
        yield from result_blocks(entries)
        yield from note_lines(results.findings(outcome.name), urgent)
        if said.differences:
            yield Paragraph(said.differences, NOTE)
        yield from (Paragraph(note, NOTE) for note in summary.notes)
        yield from _diagnostics(results, outcome.name)
        if not said.result:
            yield []
            yield Paragraph(said.grounds, style="bold")
        yield []


def check_lines(study: Study) -> Iterator[Block]:
    for outcome in study.outcomes:
        summary, reading = summarise(outcome), outcome.reading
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
