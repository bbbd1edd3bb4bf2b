"""The data's periods put in order, once all are seen, and the periods that would mislead.

Three kinds do: labels that can be put in two orders; a figure for the whole year among the year's
own periods, such as a 13th month; and the midnights of one time zone on the clock of another.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

from didfew.data.formats.table import Table
from didfew.data.reduction.digest import Digest
from didfew.data.reduction.plan import ReadingPlan
from didfew.data.values import dates, periods
from didfew.data.values.column import Recall
from didfew.data.values.dates import Stretch
from didfew.data.values.labels import clean
from didfew.data.values.marks import LIKELY_YEAR, year_in
from didfew.data.values.periods import PeriodError, Timeline, timeline
from didfew.data.values.year_parts import counted_across_years
from didfew.errors import DidfewError
from didfew.spec.model import Spec
from didfew.wording import listing

_PARTS = {"m": ("month", 12), "q": ("quarter", 4), "s": ("half-year", 2), "h": ("half-year", 2)}
_GAP = r"[-_./ ]?"
_YEAR_FIRST, _YEAR_LAST = f"{LIKELY_YEAR}{_GAP}", f"{_GAP}{LIKELY_YEAR}"
_WORD = re.compile(
    rf"(?:{_YEAR_FIRST})?(?:ann(?:ual)?\.?(?: ?(?:avg|average|mean|total)\.?)?|average|avg\.?|total"
    rf"|(?:full |whole )?year(?:ly)?|a01|an01|half[12])(?:{_YEAR_LAST})?"
)
_PART_OF_YEAR = re.compile(
    rf"(?:{_YEAR_FIRST})?(?:[mqsh]?\d\d?|{dates.MONTH_NAME}[a-z.]*"
    rf"|\d(?:st|nd|rd|th) (?:quarter|half)|qtr ?\d)(?:{_YEAR_LAST})?|{LIKELY_YEAR}-\d\d-\d\d"
)
_MONTH_COLUMN = re.compile(r"month|^(?:mo|mon|mth|mm|mes|mois|monat)$")
_QUARTER_COLUMN = re.compile(r"quarter|qtr|trimest|quartal")
_OTHER_COLUMN = re.compile(r"week|wk|term|semest")

_EARLIEST_EASTERN = 10  # the hour in UTC at which the day begins in the zone furthest east
_LATE = 22
_OFFICE_HOURS = range(12, 21)


def order_periods(table: Table, plan: ReadingPlan, digest: Digest, spec: Spec) -> Timeline:
    """Doubts that do not stop the reading join the table's notes and warnings."""
    labels, column = digest.labels[plan.time], Recall(table, plan.conventions, plan.time)
    try:
        if spec.periods:
            line = timeline(labels, spec.periods)
        else:
            _judge_summary(labels, plan.time, table.warnings)
            _refuse_several_zones(labels)
            levels = column.level_orders() if plan.time in table.factors else []
            line = periods.in_stored_order(labels, levels, spec.data.date_format)
            _refuse_second_order(line, spec.data.date_format)
        _refuse_ties(line.labels, line.times or {})
    except PeriodError as problem:
        place = column.place(problem.label)
        raise DidfewError(f"{place}: in column '{plan.time}', {problem}") from None
    if not spec.periods:
        _judge_zone(table, plan, digest, spec, line)
    calendar = _MONTH_COLUMN.search(plan.time.lower()) or _QUARTER_COLUMN.search(plan.time.lower())
    if line.description == "numbers" or (line.description.startswith("dates") and not calendar):
        line = counted_across_years(line)
    if line.description.endswith("terms"):
        table.notes.append(
            f"Periods such as {line.labels[0]} are read as {line.description}, each one step after "
            "the last. If they are quarters or months, write them like 2011Q3 or 2011m7."
        )
    if plan.time in table.date_codes:
        return periods.with_date_codes(line, table.date_codes[plan.time], spec.data.zone)
    if plan.start and plan.start in table.date_codes and line.description == "numbers":
        return periods.with_coded_periods(line, table.date_codes[plan.start])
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


def _refuse_second_order(line: Timeline, date_format: str | None) -> None:
    if line.times is None or len(line.labels) < 2:
        return
    readings = {
        "by what the labels say, and not by their categories": _as_written(line, date_format),
        "with years of two digits that pass into a new century": _across_century(line, date_format),
        "with week 53 at the start of its year": _with_early_week(line.labels),
    }
    for how, other in readings.items():
        if other and tuple(other) != line.labels:
            at = next(at for at, label in enumerate(other) if label != line.labels[at])
            raise PeriodError(
                other[at],
                f"can be put in two orders. As stored, the periods run {listing(line.labels[at:])}."
                f" Read {how}, they run {listing(other[at:])}. List them all in time order under "
                "`periods`.",
            )


def _as_written(line: Timeline, date_format: str | None) -> Sequence[str]:
    """The order of ordered categories by their labels. Counts may wrap, as in 11, 12, 1, 2."""
    if not line.description.endswith("categories"):
        return ()
    if all(map(year_in, line.labels)):
        return sorted(line.labels, key=lambda label: year_in(label) or 0)
    with suppress(PeriodError):
        written = timeline(line.labels, None, date_format)
        at = written.labels.index(line.labels[0])
        wraps = written.labels[at:] + written.labels[:at] == line.labels and len(line.labels) > 2
        return () if wraps or written.times is None else written.labels
    return ()


def _across_century(line: Timeline, date_format: str | None) -> Sequence[str]:
    """The order that begins after the widest gap, if two-digit years would explain that gap."""
    stated = "%y" in (date_format or "") and line.description.startswith("dates")
    digits = [re.sub(r"^[^\W\d]+[ _]?", "", label) for label in line.labels]
    padded = digits[0].startswith("0") and len({*map(len, digits)}) == 1  # 0001 after 9912
    if stated:
        years = [int(line.instant(label) or 0) for label in line.labels]
    elif line.description in ("numbers", "a word and a count") and all(map(str.isdigit, digits)):
        years = [int(text[:2] if padded else text) for text in digits]
    else:
        return ()
    gaps, around = [later - year for year, later in pairwise(years)], years[0] + 100 - years[-1]
    at = gaps.index(max(gaps)) + 1
    rest = [*gaps[: at - 1], *gaps[at:], around]
    even = len(rest) > 1 and min(rest) == max(rest)  # 70, 80, 90, 0
    evident = stated or (years[-1] < 100 and (even or max(gaps) > 4 * max(rest)))
    return line.labels[at:] + line.labels[:at] if evident and max(gaps) > around > 0 else ()


def _with_early_week(labels: Sequence[str]) -> Sequence[str]:
    """Programs that pair a date's year with its ISO week call 1 January 2021 week 53 of 2021."""
    last = re.fullmatch(rf"({LIKELY_YEAR})(?:-?[Ww])?53", labels[-1])
    year = [label for label in labels[:-1] if last and label.startswith(last[1])]
    weeks = [int(re.split(r"\D", label[4:])[-1] or 0) for label in year]
    if weeks[:2] != [1, 2] or weeks[-1] > 50:
        return ()
    return [*labels[: -len(year) - 1], labels[-1], *year]


def _judge_summary(labels: Collection[str], column: str, warnings: list[str]) -> None:
    """Refuse a figure for the whole year, or warn where the periods could simply be a count."""
    if not (found := _summary_period(labels, column.lower())):
        return
    label, cause, certain = found
    way_out = "If it is a period like the others, list them all in order under `periods`."
    text = f"{cause}. Leave its rows out with data.where. {way_out}"
    if certain:
        raise PeriodError(label, f"cannot be placed in time: it {text}")
    warnings.append(f"Period '{label}' in '{column}' {text}")


def _summary_period(labels: Collection[str], column: str) -> tuple[str, str, bool] | None:
    """The first label that looks like a figure for the whole year, why, and whether surely."""
    texts = {label.lower(): label for label in labels}
    words = [text for text in texts if _WORD.fullmatch(text)]
    rest = [text for text in texts if text not in words]
    if words and len(rest) > 1 and all(map(_PART_OF_YEAR.fullmatch, rest)):
        return texts[min(words)], "looks like a figure for the whole year", True
    for letter, (noun, parts) in _PARTS.items():
        beyond = f"would be {noun} {parts + 1} of the year; agencies put the annual average there"
        forms = {rf"{_YEAR_FIRST}{letter}(\d\d?)": True, rf"{letter}(\d\d)": letter in "mq"}
        if letter in "mq":
            forms[rf"{letter}(\d\d?)"] = False
            coded = _YEAR_FIRST + (r"(\d\d)" if letter == "m" else r"0?(\d)")
            seen = [int(m[1]) for text in sorted(texts) if (m := re.fullmatch(coded, text))]
            if (_MONTH_COLUMN if letter == "m" else _QUARTER_COLUMN).search(column):
                forms |= {coded: True, r"(\d\d?)": False}
            elif len(set(seen)) > parts and not _OTHER_COLUMN.search(column):
                # Weeks have no hyphen before them, and would not end an earlier year at 13.
                forms[coded] = parts + 1 in seen[:-1] or "-" in min(texts)
        for form, certain in forms.items():
            if label := _one_too_many(texts, form, parts):
                return texts[label], beyond, certain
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


def _judge_zone(
    table: Table, plan: ReadingPlan, digest: Digest, spec: Spec, line: Timeline
) -> None:
    """In UTC, midnight in Berlin is on the day before, and in Boston after the day began."""
    column, zone = Recall(table, plan.conventions, plan.time), spec.data.timezone
    starts = {text for _, text in digest.pairs[plan.start]} if plan.start else set()
    label = _eastern_midnight(line.labels, lambda: not zone and column.holds_utc())
    if label and not _day_matters(line, plan, spec, starts):
        return
    hours = {at.hours for at in _midnights(line.labels).values()}
    by_day = len(hours) == 1 and min(hours) in _OFFICE_HOURS and not column.holds_utc()
    if label and (zone or by_day):
        table.warnings.append(
            f"Periods such as '{label}' are read as shown, but look like midnight further east. If "
            "they stand for the next day, set data.timezone to the zone in which they are "
            "midnight; otherwise treatment starts a period late."
        )
        return
    if plan.start and not zone and not _have_clocks(line.labels):
        column = Recall(table, plan.conventions, plan.start)
        off = [text for text, at in _midnights(starts).items() if at.hours]
        label = min(off) if off and column.holds_utc() else None
    if label:
        raise DidfewError(
            f"{column.place(label)}: '{label}' in column '{column.name}' looks like midnight in a "
            "time zone that the file does not record, so treatment could start a period late. "
            "Set data.timezone to the zone in which the data were made, such as Europe/Berlin, "
            "or to UTC to take the times as they are shown here."
        )


def _day_matters(line: Timeline, plan: ReadingPlan, spec: Spec, starts: set[str]) -> bool:
    """Whether a result could change if each period stood for the midnight after it."""
    found = _midnights(line.labels).values()
    formulas = filter(None, [plan.formulas.where, *plan.formulas.defined.values()])
    compared = any(plan.time in formula.columns.values() for formula in formulas)
    if compared or len({at.hours for at in found}) > 1:
        return True
    for stated in filter(None, (spec.treatment.start, spec.treatment.end)):
        starts = starts.union(stated.values() if isinstance(stated, dict) else [stated])
    spans = [line.read(clean(text)) for text in starts if ":" not in text]
    bounds = {bound for span in spans if span for bound in span}
    days = ((at, at.begins + datetime.timedelta(hours=24 - at.hours)) for at in found)
    return any(at.instant < b <= Stretch(then).instant for at, then in days for b in bounds)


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


def _refuse_several_zones(labels: Collection[str]) -> None:
    """Refuse two labels for the start of one month, if each label is such a start in some zone."""
    by_day = defaultdict(list)
    for label in sorted(labels) if _have_clocks(labels) else ():
        at = dates.any_reading(label)
        if at is None:
            return
        by_day[(at.begins + datetime.timedelta(hours=24 - _EARLIEST_EASTERN)).date()].append(label)
    pair = next((same for same in by_day.values() if len(same) > 1), None)
    if pair and len(by_day) > 1 and all(day.day == 1 for day in by_day):
        raise PeriodError(
            pair[0],
            f"and '{pair[1]}' look like one midnight in two time zones, and would be two periods. "
            "Store the periods as dates, or list them in order under `periods` if they differ.",
        )


def _midnights(labels: Collection[str]) -> dict[str, Stretch]:
    if not _have_clocks(labels):
        return {}
    found = {label: at for label in labels if (at := dates.any_reading(label))}
    return found if found and dates.are_midnights(found.values()) else {}
