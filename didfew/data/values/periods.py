"""Period labels put in time order, and a spec's periods found among them."""

import datetime
import graphlib
import math
import re
from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from didfew.data.values import dates
from didfew.data.values.date_codes import DateCode
from didfew.data.values.dates import Stretch
from didfew.data.values.labels import NUMBER, clean, natural_key
from didfew.data.values.marks import ANY_YEAR, is_year
from didfew.errors import DidfewError
from didfew.wording import suggest

Span = tuple[float, float]  # first instant, and the instant after the last; equal for a point
Reader = Callable[[str], Span | None]
DateReader = Callable[[str], Stretch | None]

_PHASES = {"pre": 0, "before": 0, "baseline": 0, "post": 1, "after": 1, "endline": 1}
_UNITS = {12: "years", 6: "half-years", 3: "quarters", 1: "months"}
_SHORT_YEAR = re.compile(r"(?:\d\d?[-/. ]?)?(?:\d\d?[-/.]|[A-Za-z]{3}[-/. ]?)\d\d")

_CODES = range(-100_000, 100_000)  # of days, or of longer units


class PeriodError(DidfewError):
    """A period label that cannot be placed in time. The message lacks its place."""

    def __init__(self, label: str, cause: str) -> None:
        super().__init__(f"period '{label[:60]}' {cause}")
        self.label = label


@dataclass(frozen=True)
class Timeline:
    """Period labels in time order; in natural order, with no `times`, if that is unknown."""

    labels: tuple[str, ...]
    times: dict[str, float] | None  # positions in a unit in which regular data are evenly spaced
    read: Reader  # places a label, or a period from the spec, on one axis
    description: str

    def instant(self, text: str) -> float | None:
        span = self.read(clean(text))
        return None if span is None else span[0]

    def find(self, text: str) -> str | None:
        """The one label that `text` names, in whichever notation."""
        text = clean(text)
        if text in self.labels:
            return text
        if (span := self.read(text)) is None:
            return None
        found = [
            label
            for label in self.labels
            if (at := self.instant(label)) is not None and (at == span[0] or span[0] < at < span[1])
        ]
        return found[0] if len(found) == 1 else None


def side(instant: float, span: Span) -> int:
    """Whether an instant is before (-1), within (0) or after (1) a period."""
    return -1 if instant < span[0] else int(instant != span[0] and instant >= span[1])


def timeline(
    labels: Collection[str], listed: Sequence[str] | None = None, date_format: str | None = None
) -> Timeline:
    """Order `labels` by `listed`, by `date_format`, or by the notation that they all share."""
    known = sorted(labels, key=natural_key)
    if listed:
        return _listed(known, [clean(text) for text in listed])
    if date_format and known:
        read = partial(dates.formatted, date_format=date_format)
        if not (strays := [label for label in known if not read(label)]):
            return _calendar(known, read, "dates")
        if not all(map(dates.evident, known)):
            raise PeriodError(
                strays[0], f"does not fit data.date_format '{date_format}'. Correct one of them."
            )
    for notation in (_numbered, _year_pairs, _dated, _phases, _counted):
        if known and (line := notation(known)):
            return line
    _refuse_near_misses(known)
    return Timeline(tuple(known), None, lambda _: None, "labels with no known order")


def in_stored_order(
    labels: Collection[str], orders: Sequence[Sequence[str]], date_format: str | None
) -> Timeline:
    """The periods in the order of their notation, or of their ordered categories.

    Categories win unless the periods are dates, or the categories are merely in the alphabetical
    order that R and pandas give by default.
    """
    levels = _merged(orders)
    if not set(labels) <= set(levels):
        return timeline(labels, None, date_format)
    stored = replace(timeline(labels, levels), description="in the order of their categories")
    try:
        written = timeline(labels, None, date_format)
    except PeriodError:
        if levels == sorted(levels):
            raise
        return stored
    if written.times is None:
        return stored
    chosen = levels != sorted(levels) and not written.description.startswith("dates")
    return stored if chosen and written.labels != stored.labels else written


def with_date_codes(line: Timeline, coding: DateCode, zone: datetime.tzinfo | None) -> Timeline:
    """`line`, able to place the number that the file stores for a date, such as Stata's 206."""
    if not line.times:
        return line
    first, last = (line.instant(line.labels[end]) or 0 for end in (0, -1))

    def read(text: str) -> Span | None:
        as_written = line.read(text)
        if not NUMBER.fullmatch(text):
            return as_written
        as_code = line.read(coding.labels([float(text)], zone)[0])
        if as_written is None:
            return as_code
        # 2013 is a year, unless only the code falls among the periods: as a week it is 1998w38.
        only_code = (
            as_code and first <= as_code[0] <= last and not first - 1 < as_written[0] <= last
        )
        return as_code if only_code else as_written

    return replace(line, read=read)


def with_coded_periods(line: Timeline, coding: DateCode) -> Timeline:
    """`line`, whose periods are dates' codes that lost their format, able to place such dates."""

    def instant(code: int) -> float:
        stretch = dates.evident(coding.labels([code], None)[0])
        return stretch.instant if stretch else math.copysign(math.inf, code)

    def read(text: str) -> Span | None:
        if (span := line.read(text)) or not (stretch := dates.evident(text)):
            return span
        at = bisect_left(_CODES, stretch.instant, key=instant)
        return (_CODES[at], _CODES[at]) if at < len(_CODES) else None

    return replace(line, read=read)


def _merged(orders: Sequence[Sequence[str]]) -> list[str]:
    """The one order that all of `orders` imply; none if they conflict or leave it open."""
    graph = graphlib.TopologicalSorter[str]()
    for order in orders:
        for earlier, later in pairwise(dict.fromkeys(order)):
            graph.add(later, earlier)
    try:
        graph.prepare()
    except graphlib.CycleError:
        return []
    merged: list[str] = []
    while len(ready := graph.get_ready()) == 1:
        merged += ready
        graph.done(*ready)
    return [] if ready else merged


def _ordered(times: dict[str, float], read: Reader, description: str) -> Timeline:
    return Timeline(tuple(sorted(times, key=times.__getitem__)), times, read, description)


def _point(at: float | None) -> Span | None:
    return None if at is None else (at, at)


def _span(stretch: Stretch | None) -> Span | None:
    if stretch is None:
        return None
    return stretch.instant, (stretch.month + stretch.months) / 12


def _listed(labels: list[str], listed: list[str]) -> Timeline:
    places = {label: float(at) for at, label in enumerate(listed)}
    if len(places) < len(listed):
        twice = next(label for at, label in enumerate(listed) if places[label] != at)
        raise PeriodError(twice, "is listed twice under `periods`. Remove one.")
    if strays := [label for label in labels if label not in places]:
        raise PeriodError(
            strays[0],
            f"is not listed under `periods`. {suggest(strays[0], listed)} "
            "Add it, or leave its rows out with data.where.",
        )
    times = {label: places[label] for label in labels}
    return _ordered(times, lambda text: _point(places.get(text)), "in the order of `periods`")


def _year(text: str) -> Stretch | None:
    """2011, or a fractional year that falls on a month, such as 2011.25 or 2011.583."""
    if not NUMBER.fullmatch(text) or not is_year(float(text)):
        return None
    month = round(float(text) * 12)
    if abs(float(text) * 12 - month) > 0.05:
        return None
    return Stretch(datetime.datetime(month // 12, month % 12 + 1, 1), 12 if text.isdigit() else 0)


def _numbered(labels: list[str]) -> Timeline | None:
    if not all(map(NUMBER.fullmatch, labels)):
        return None
    stretches = [dates.packed(label) for label in labels]
    lengths = {stretch and stretch.months for stretch in stretches}
    if len(lengths) == 1 and None not in lengths:
        return _calendar(labels, dates.packed, "dates written as numbers")
    endings = {label.partition(".")[2] for label in labels}
    if "11" in endings and all(re.fullmatch(r"\d{4}\.(?:0?\d|1[012])", text) for text in labels):
        raise PeriodError(
            next(label for label in labels if label.endswith(".11")),
            "looks like a year and a month, but as numbers October (.10) and January (.1) are "
            "alike. Write months as 2011m10, or list the periods in order under `periods`.",
        )
    whole = not any("." in label for label in labels)
    if not whole and all(map(_year, labels)):
        return _calendar(labels, _year, "fractional years")
    years = all(is_year(float(label)) for label in labels)

    def read(text: str) -> Span | None:
        if NUMBER.fullmatch(text):
            return _point(float(text))
        return _span(dates.evident(text)) if years else None

    return _ordered({label: float(label) for label in labels}, read, "numbers")


def _year_pairs(labels: list[str]) -> Timeline | None:
    """School or fiscal years: 2010-11, 2010/2011."""

    def first(text: str) -> int | None:
        match = re.fullmatch(rf"({ANY_YEAR})[-/\u2013](\d\d|\d{{4}})", text, re.ASCII)
        return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None

    times = {label: float(year) for label in labels if (year := first(label))}
    if len(times) < len(labels) or (len(labels) == 1 and dates.evident(labels[0])):
        return None
    return _ordered(times, lambda text: _point(first(text)), "years that span two calendar years")


def _dated(labels: list[str]) -> Timeline | None:
    rest = [label for label in labels if not dates.evident(label)]
    if not rest:
        return _calendar(labels, dates.evident, "dates")
    day, month = ([dates.day_and_month(text, first) for text in rest] for first in (True, False))
    if not all(one or other for one, other in zip(day, month, strict=True)):
        return None
    dotted = all("." in label[:3] for label in rest)
    if all(day) and (not all(month) or day == month or dotted):
        return _calendar(labels, partial(dates.day_and_month, day_first=True), "dates, day first")
    if all(month) and not all(day):
        read = partial(dates.day_and_month, day_first=False)
        return _calendar(labels, read, "dates, month first")
    label = next(text for text, one, other in zip(rest, day, month, strict=True) if one != other)
    mark = re.sub(r"\d", "", label)[0]
    raise PeriodError(
        label,
        "could have the day or the month first, and the other periods do not settle it. "
        f"Set data.date_format to '%d{mark}%m{mark}%Y' or '%m{mark}%d{mark}%Y'.",
    )


def _calendar(labels: list[str], own: DateReader, notation: str) -> Timeline:
    def exact(text: str) -> Stretch | None:
        return own(text) or dates.evident(text) or _year(text)

    found = {label: stretch for label in labels if (stretch := exact(label))}
    dawn = dates.western_midnight(found.values())
    found = {label: stretch.without_clock(dawn) for label, stretch in found.items()}

    def read(text: str) -> Stretch | None:
        stretch = exact(text)
        return stretch and stretch.without_clock(dawn)

    weeks = {label: at.week for label, at in found.items() if at.week is not None}
    extra = [week for week in weeks.values() if week % 1]  # 53rd weeks, which delay all later ones
    times = {k: float(math.ceil(at) + sum(at > week for week in extra)) for k, at in weeks.items()}
    description = f"{notation}, counted in weeks"
    by_date = sorted(found, key=lambda label: found[label].begins)
    if sorted(times, key=times.__getitem__) != by_date:
        unit = _months_apart(set(found.values()))
        times = {label: float(at.month // unit) if unit else at.days for label, at in found.items()}
        description = f"{notation}, counted in {_UNITS.get(unit, 'days')}"
    return _ordered(times, lambda text: _span(read(text)), description)


def _months_apart(stretches: set[Stretch]) -> int:
    """The months in the unit of time: 12, 6, 3 or 1, or 0 if it is the day."""
    lengths = {stretch.months for stretch in stretches}
    if len(lengths) == 1 and 0 not in lengths:
        return lengths.pop()
    months = sorted({stretch.month for stretch in stretches})
    days = [stretch.begins.day for stretch in stretches]
    regular = max(days) - min(days) <= 3 or all(stretch.days_left <= 3 for stretch in stretches)
    if not regular or len(months) < len({stretch.begins for stretch in stretches}):
        return 0
    step = math.gcd(*(month - months[0] for month in months))
    return next(unit for unit in _UNITS if step % unit == 0)


def _phases(labels: list[str]) -> Timeline | None:
    if not all(label.lower() in _PHASES for label in labels):
        return None
    times = {label: float(_PHASES[label.lower()]) for label in labels}
    return _ordered(times, lambda text: _point(_PHASES.get(text.lower())), "before and after")


def _counted(labels: list[str]) -> Timeline | None:
    """One word and a count: wave 1, t10, FY2011."""
    word = labels[0].rstrip("0123456789").lower()
    if not re.fullmatch(r"[a-z]+[ _]?", word):
        return None

    def count(text: str) -> float | None:
        match = re.fullmatch(rf"{word}(\d{{1,4}})", text.lower(), re.ASCII)
        return float(match[1]) if match else None

    times = {label: at for label in labels if (at := count(label)) is not None}
    if len(times) < len(labels):
        return None
    return _ordered(times, lambda text: _point(count(text)), "a word and a count")


def _refuse_near_misses(labels: list[str]) -> None:
    """Labels that are mostly dates or numbers are a fault, not names without an order."""
    if labels and all(map(_SHORT_YEAR.fullmatch, labels)):
        raise PeriodError(
            labels[0],
            "looks like a date without its century. Set data.date_format, such as '%d/%m/%y' "
            "or '%b-%y', or list the periods in order under `periods`.",
        )
    for notation in (NUMBER.fullmatch, dates.any_reading):
        strays = [label for label in labels if not notation(label)]
        if strays and 2 * len(strays) <= len(labels):
            like = next(label for label in labels if label not in strays)
            raise PeriodError(
                strays[0],
                f"cannot be placed in time among periods such as '{like}'. Correct it, list it "
                "under data.missing, or list every period in order under `periods`.",
            )
