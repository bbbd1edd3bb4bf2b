"""The data's periods put in order, once all are seen, and the periods that would mislead.

Two kinds do: a figure for the whole year among the year's own periods, such as a 13th month; and
the midnights of one time zone, shown on the clock of another.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from didfew.data.formats.table import Table
from didfew.data.reduction.digest import Digest
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.values import dates
from didfew.data.values.column import Recall
from didfew.data.values.dates import PACKED_YEAR, Stretch
from didfew.data.values.periods import (
    PeriodError,
    Timeline,
    in_stored_order,
    timeline,
    with_coded_periods,
    with_date_codes,
)
from didfew.errors import DidfewError
from didfew.spec.model import Spec

_PARTS = {"m": ("month", 12), "q": ("quarter", 4), "s": ("half-year", 2), "h": ("half-year", 2)}
_GAP = r"[-_./ ]?"
_YEAR_FIRST, _YEAR_LAST = f"{PACKED_YEAR}{_GAP}", f"{_GAP}{PACKED_YEAR}"
_WORD = re.compile(
    rf"(?:{_YEAR_FIRST})?(?:ann(?:ual)?\.?(?: ?(?:avg|average|mean|total)\.?)?|average|avg\.?|total"
    rf"|(?:full |whole )?year(?:ly)?|a01|an01|half[12])(?:{_YEAR_LAST})?"
)
_PART_OF_YEAR = re.compile(
    rf"(?:{_YEAR_FIRST})?(?:[mqsh]?\d\d?|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z.]*"
    rf"|\d(?:st|nd|rd|th) (?:quarter|half)|qtr ?\d)(?:{_YEAR_LAST})?|{PACKED_YEAR}-\d\d-\d\d"
)
_MONTH_COLUMN = re.compile(r"month|^(?:mo|mon|mth|mm|mes|mois|monat)$")
_QUARTER_COLUMN = re.compile(r"quarter|qtr|trimest|quartal")

_EARLIEST_EASTERN = 10  # the hour in UTC at which the day begins in the zone furthest east
_LATE = 22


def order_periods(table: Table, plan: ReadingPlan, digest: Digest, spec: Spec) -> Timeline:
    labels, column = digest.labels[plan.time], Recall(table, plan.conventions, plan.time)
    try:
        if spec.periods:
            line = timeline(labels, spec.periods)
        else:
            _refuse_summary(labels, plan.time)
            _refuse_several_zones(labels)
            levels = column.level_orders() if plan.time in table.factors else []
            line = in_stored_order(labels, levels, spec.data.date_format)
        _refuse_ties(line.labels, line.times or {})
    except PeriodError as problem:
        place = column.place(problem.label)
        raise DidfewError(f"{place}: in column '{plan.time}', {problem}") from None
    if not spec.periods and not spec.data.timezone:
        _refuse_unknown_zone(table, plan, digest)
    if plan.time in table.date_codes:
        return with_date_codes(line, table.date_codes[plan.time], spec.data.zone)
    if plan.start and plan.start in table.date_codes and line.description == "numbers":
        return with_coded_periods(line, table.date_codes[plan.start])
    return line


def _refuse_ties(labels: Sequence[str], times: Mapping[str, float]) -> None:
    seen: dict[float, str] = {}
    for label in labels if times else ():
        if (first := seen.setdefault(times[label], label)) != label:
            raise PeriodError(
                label,
                f"is the same time as '{first}'. Write each period one way, or list them in "
                "order under `periods` if they differ.",
            )


def _refuse_summary(labels: Collection[str], column: str) -> None:
    if (found := _summary_period(labels, column)) and found.certain:
        raise PeriodError(
            found.label,
            f"cannot be placed in time: it {found.cause}. Leave its rows out with data.where. If "
            "it is a period like the others, list them all in order under `periods`.",
        )


def _refuse_several_zones(labels: Collection[str]) -> None:
    if pair := _one_midnight_twice(labels):
        raise PeriodError(
            pair[0],
            f"and '{pair[1]}' look like one midnight in two time zones, and would be two periods. "
            "Store the periods as dates, or list them in order under `periods` if they differ.",
        )


def _refuse_unknown_zone(table: Table, plan: ReadingPlan, digest: Digest) -> None:
    """In UTC, midnight in Berlin is on the day before, and in Boston after the day began."""
    periods = digest.labels[plan.time]
    column = Recall(table, plan.conventions, plan.time)
    label = _eastern_midnight(periods, column.holds_utc)
    if not label and plan.start and not _have_clocks(periods):
        column = Recall(table, plan.conventions, plan.start)
        label = _any_midnight({text for _, text in digest.pairs[plan.start]}, column.holds_utc)
    if label:
        raise DidfewError(
            f"{column.place(label)}: '{label}' in column '{column.name}' looks like midnight in a "
            "time zone that the file does not record, so treatment could start a period late. "
            "Set data.timezone to the zone in which the data were made, such as Europe/Berlin, "
            "or to UTC to take the times as they are shown here."
        )


def period_warnings(plan: ReadingPlan, labels: Collection[str]) -> Iterator[str]:
    if found := _summary_period(labels, plan.time):
        yield (
            f"Period '{found.label}' in '{plan.time}' {found.cause}. If that is what it is, leave "
            "its rows out with data.where. If not, list the periods under `periods`."
        )
    zone = plan.conventions.data.timezone
    if zone and (label := _eastern_midnight(labels, lambda: False)):
        yield (
            f"In the time zone {zone}, periods such as '{label}' look like midnight further east. "
            "If they stand for the next day, set data.timezone to the zone in which they are "
            "midnight; otherwise treatment starts a period late."
        )


class SummaryPeriod(NamedTuple):
    label: str
    cause: str  # follows the label in a sentence
    certain: bool  # False where the periods could simply be a count that ends there


def _summary_period(labels: Collection[str], column: str) -> SummaryPeriod | None:
    """The first of `labels` that looks like a figure for the whole year."""
    texts = {label.lower(): label for label in labels}
    words = [text for text in texts if _WORD.fullmatch(text)]
    rest = [text for text in texts if text not in words]
    if words and len(rest) > 1 and all(map(_PART_OF_YEAR.fullmatch, rest)):
        return SummaryPeriod(texts[min(words)], "looks like a figure for the whole year", True)
    for letter, (noun, parts) in _PARTS.items():
        beyond = f"would be {noun} {parts + 1} of the year; agencies put the annual average there"
        forms = {rf"{_YEAR_FIRST}{letter}(\d\d?)": True, rf"{letter}(\d\d)": letter in "mq"}
        if letter in "mq":
            digits = r"(\d\d)" if letter == "m" else r"0?(\d)"
            forms |= {rf"{_YEAR_FIRST}{digits}": True, rf"{letter}(\d\d?)": False}
            if (_MONTH_COLUMN if letter == "m" else _QUARTER_COLUMN).search(column.lower()):
                forms[r"(\d\d?)"] = False
        for form, certain in forms.items():
            if label := _one_too_many(texts, form, parts):
                return SummaryPeriod(texts[label], beyond, certain)
    return None


def _one_too_many(texts: Collection[str], form: str, parts: int) -> str | None:
    """The first label of this form that is just past the year's `parts`, if none is further."""
    counts = {text: int(match[1]) for text in texts if (match := re.fullmatch(form, text))}
    if 2 * len(counts) <= len(texts):  # the BLS lists half-years among the months
        return None
    seen = set(counts.values())
    school_years = all(
        re.fullmatch(r"\d{4}[-/]\d\d", t) and int(t[2:4]) + 1 == n for t, n in counts.items()
    )
    if school_years or max(seen) != parts + 1 or min(seen) < 1 or len(seen) < 3:
        return None
    return min(text for text, count in counts.items() if count > parts)


def _have_clocks(labels: Collection[str]) -> bool:
    return any(":" in label for label in labels)


def _eastern_midnight(labels: Collection[str], in_utc: Callable[[], bool]) -> str | None:
    """One of `labels`, if they seem to stand for the day after the one that they show.

    For instants in UTC the hour is reason enough. Times on a clock, such as the close of trading,
    must also be late at night, precede each month's first or last day, or follow summer time.
    """
    found = _midnights(labels)
    late = {label: at for label, at in found.items() if at.hours}
    if not late or min(at.hours for at in late.values()) < _EARLIEST_EASTERN:
        return None
    days_left = {at.days_left for at in late.values()}
    hours = {at.hours or 24 for at in found.values()}
    # Noon on the last day of each month is more likely meant as it stands.
    before_months = days_left in ({0}, {1}) and hours != {12}
    evident = before_months or min(hours) >= _LATE or max(hours) - min(hours) == 1
    return min(late) if evident or in_utc() else None


def _one_midnight_twice(labels: Collection[str]) -> tuple[str, str] | None:
    """Two labels for the start of one month, if each label is such a start in some zone."""
    by_day = defaultdict(list)
    for label in sorted(labels) if _have_clocks(labels) else ():
        at = dates.any_reading(label)
        if at is None:
            return None
        by_day[(at.begins + datetime.timedelta(hours=24 - _EARLIEST_EASTERN)).date()].append(label)
    if len(by_day) < 2 or any(day.day != 1 for day in by_day):
        return None
    return next(((same[0], same[1]) for same in by_day.values() if len(same) > 1), None)


def _any_midnight(labels: Collection[str], in_utc: Callable[[], bool]) -> str | None:
    """One of `labels`, if they are instants in UTC at the midnights of a zone east or west."""
    off = [label for label, at in _midnights(labels).items() if at.hours]
    return min(off) if off and in_utc() else None


def _midnights(labels: Collection[str]) -> dict[str, Stretch]:
    if not _have_clocks(labels):
        return {}
    found = {label: at for label in labels if (at := dates.any_reading(label))}
    return found if found and dates.are_midnights(found.values()) else {}
