"""The checks of an answer, in sentences and as a table."""

import math
from collections.abc import Iterator, Sequence

from didfew.analysis.findings import Check, Finding
from didfew.inversion.base import rejects
from didfew.report.entries import Entry, grouped_checks
from didfew.report.estimates import GAPS_KEY, Field, estimates_table
from didfew.report.numbers import Digits, p_equals
from didfew.report.printed import Column, PrintedTable, TableRow
from didfew.wording import joined

FALSE_STARTS = ("surprise", "backdated")  # they test for an effect where there should be none

_TITLES = {
    "surprise": "False start, one period early",
    "without_last_period": "Without the last period",
    "backdated": "False start in {}",
    "without_control": "Without control {}",
    "without_treated": "Without treated {}",
    "history": "Only {} earlier periods",
    "counterfactual": "By {}",
}
# If all of a check's runs agree with the answer; and for those that do not.
_PHRASES = {
    "without_last_period": ("dropping the last period before the start",) * 2,
    "without_control": ("dropping any of the {} most influential controls", "dropping control {}"),
    "without_treated": (
        "dropping any of the {} most influential treated groups",
        "dropping treated group {}",
    ),
    "history": ("shortening the history", "keeping only {} earlier periods"),
    "counterfactual": ("using any other method", "using {}"),
}


def check_title(check: Check) -> str:
    title = _TITLES[check.name]
    if "{}" in title and not check.variant:  # it could not run
        return check.name.replace("_", " ").capitalize()
    return title.format(check.variant)


def check_entry(check: Check) -> Entry:
    """The check as a row of the results."""
    found = check.finding
    lower, upper = found.hull or (None, None)
    row = dict.fromkeys(("std_error", "p_value_adjusted", "band_lower", "band_upper", "draws"))
    row |= {"estimate": found.estimate, "p_value": found.p_value, "ci_shape": found.shape}
    return Entry(row | {"ci_lower": lower, "ci_upper": upper}, found)


def checks_table(answer: Finding, outcome: str) -> PrintedTable:
    entries = [check_entry(check) for check in answer.checks]
    digits = Digits.of(entries)
    table = estimates_table([check_title(check) for check in answer.checks], entries, digits)
    headings = {int(at): table.columns[at].heading for at in (Field.ESTIMATE, Field.P, Field.SET)}
    table = table.selected({Field.NAME: "Check", **headings})
    rows = [
        TableRow([*row.cells, digits(check.backtest_error)], row.footnotes)
        for row, check in zip(table.rows, answer.checks, strict=True)
    ]
    remarks = [f"Each row repeats {answer.task.label} with one thing changed."]
    if any(check.name in FALSE_STARTS for check in answer.checks):
        remarks.append("A false start uses only earlier data, so 0 should be in its set.")
    if any(check.backtest_error is not None for check in answer.checks):
        remarks.append("The backtest error is a method's typical miss for one untreated group.")
    if any(check.name == "counterfactual" and check.variant for check in answer.checks):
        remarks.append("Other methods' rows lack the design warnings that their own runs give.")
    if any(check.finding.shape == "disjoint" for check in answer.checks):
        remarks.append(GAPS_KEY)
    columns = [*table.columns, Column("Backtest error")]
    return PrintedTable(f"Checks of the effect on {outcome}", columns, rows, remarks).trimmed()


def sentences(answer: Finding, digits: Digits, *, asked: bool) -> Iterator[str]:
    """Paragraphs on the checks. Those that nobody `asked` for get a line, or a warning."""
    ran = grouped_checks(check for check in answer.checks if check.finding.inference)
    for check in ran.get("without_last_period", ()):
        bounds = digits.confidence_set(check_entry(check).row, in_words=True)
        estimate = digits(check.finding.estimate)
        yield f"Without the last period before the start: {estimate} {bounds}."
    if asked and (said := [*_verdicts(answer, ran), *_false_starts(answer, ran)]):
        yield " ".join(said)
    idle: dict[str, list[str]] = {}
    for name, (first, *_) in grouped_checks(answer.checks if asked else ()).items():
        # That there is a single treated group is plain from the answer.
        if name not in ran and (name != "without_treated" or first.variant or not ran):
            idle.setdefault(first.finding.notes[0].text, []).append(f"`{name}`")
    for reason, names in idle.items():
        yield f"Could not run {joined(names, most=7, last='or')}. {reason}"
    if text := " ".join(_breakdown(answer)):
        yield text


def _verdicts(answer: Finding, ran: dict[str, list[Check]]) -> Iterator[str]:
    """A check agrees if it rejects on the answer's side of the null, or if neither rejects."""

    def side(found: Finding) -> float:
        return math.copysign(found.rejects, (found.estimate or 0.0) - found.null)

    same, other = [], []
    for name, (every, some) in _PHRASES.items():
        checks = [each for each in answer.checks if each.name == name]
        checks = [e for e in checks if (name, e.variant) != ("counterfactual", answer.task.name)]
        able = [each for each in checks if _can_reject(each.finding)]
        if differ := [each.variant for each in able if side(each.finding) != side(answer)]:
            other.append(some.format(joined(differ, most=4, last="or")))
        elif able and name != "without_last_period":
            proviso = "" if len(able) == len(checks) else " (where a test could reject)"
            same.append(every.format(len(checks)) + proviso)
    verdict = "rejected" if answer.rejects else "not rejected"
    if same:
        yield f"An effect of {answer.null:.10g} is still {verdict} after {joined(same, last='or')}."
    if other:
        yield f"The verdict changes after {'; or '.join(other)}."


def _can_reject(found: Finding) -> bool:
    least = found.inference.test.smallest_p() if found.inference else 1.0
    return least is None or bool(rejects(least, found.level))


def _false_starts(answer: Finding, ran: dict[str, list[Check]]) -> Iterator[str]:
    """A surprise that finds nothing goes unsaid beside earlier false starts."""
    starts = ran.get("backdated", [])
    for check in ran.get("surprise", ()):
        if check.finding.rejects or not starts:
            shown = _shown(answer, check.finding.p_value or 0.0, [check])
            yield f"A false start one period early shows {shown}."
    if starts:
        shown = _shown(answer, answer.sensitivity["backdated_p_value"], starts)
        when = joined(dict.fromkeys(each.variant for each in reversed(starts)))
        if len(starts) > 1:
            yield f"False starts in {when} together show {shown}."
        else:
            yield f"A false start in {when} shows {shown}."


def _shown(answer: Finding, p_value: float, checks: Sequence[Check]) -> str:
    if rejects(p_value, answer.level):
        return f"an effect ({p_equals(p_value)}), so the estimate may reflect an earlier trend"
    weak = "" if any(_can_reject(e.finding) for e in checks) else ", but this test cannot reject"
    return f"no significant effect ({p_equals(p_value)}){weak}"


def _breakdown(answer: Finding) -> Iterator[str]:
    values, causes = answer.sensitivity, []
    if answer.p_adjusted is not None and not rejects(answer.p_adjusted, answer.level):
        return
    if (drift := values.get("breakdown_drift")) is not None:
        earlier = values.get("earlier_drift")
        known = "" if earlier is None else f" (the largest before the start was {amount(earlier)})"
        causes.append(f"a drift of {amount(drift)} a period from the other groups{known}")
    if noise := values.get("breakdown_noise"):
        causes.append(f"noise {_factor(noise)} times as large as expected")
    if gamma := values.get("breakdown_gamma"):
        causes.append(f"odds of {_factor(gamma)} to 1 on picking extreme groups to treat (Gamma)")
    if causes:
        subject = "the rejection" if answer.p_adjusted is None else "the unadjusted rejection"
        yield f"What would undo {subject}: {'; or '.join(causes)}."


def amount(value: float) -> str:
    return f"{value:.0f}" if 10 <= value < 1e10 else f"{value:.2g}"


def _factor(value: float) -> str:
    """Two decimals, or as many as tell it from one."""
    return f"{value:.2f}" if value >= 1.005 else f"{1 + float(f'{value - 1:.1g}'):.10g}"
