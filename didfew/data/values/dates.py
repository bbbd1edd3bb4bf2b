"""One period label read as a stretch of the calendar."""

import calendar
import datetime
import re
from collections.abc import Collection
from typing import NamedTuple

from didfew.data.values.marks import ANY_YEAR, LIKELY_YEAR

_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
MONTH_NAME = f"(?i:{'|'.join(name[:3] for name in _MONTHS)})"
_YEAR = rf"(?P<year>{ANY_YEAR})"
_GAP = r"[-\s/._:,]{0,3}"
_CLOCK = r"(?:[\st:]\s?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?"
_CLOCK += r"\s?(?P<noon>[ap]m)?\s?(?:z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})"
_FORMS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
    rf"{_YEAR}{_GAP}(?P<unit>[hsqmw]){_GAP}(?P<count>\d\d?)",
    rf"(?P<unit>[hsqm])(?P<count>\d\d?){_GAP}{_YEAR}",
    rf"(?P<count>\d)(?P<unit>[hq]){_GAP}{_YEAR}",
    rf"{_YEAR}[-/](?P<month>\d\d?)",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"{_NAME}{_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_CLOCK}",
    rf"{_NAME}{_GAP}{_DAY}[-\s/,]{{1,2}}{_YEAR}{_CLOCK}",
)
_DAY_AND_MONTH = rf"(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.]{_YEAR}{_CLOCK}"
_MONTHS_IN = {"h": 6, "s": 6, "q": 3, "m": 1}


class Stretch(NamedTuple):
    """When a period begins, and how many months it lasts: none for a day or a week."""

    begins: datetime.datetime
    months: int = 0
    week: float | None = None  # a running count; a 53rd among years of 52 weeks is a half

    @property
    def month(self) -> int:
        """Months since the year 0."""
        return self.begins.year * 12 + self.begins.month - 1

    @property
    def days(self) -> float:
        return (self.begins - datetime.datetime(1970, 1, 1)) / datetime.timedelta(days=1)

    @property
    def instant(self) -> float:
        """The beginning as a fractional year, in which every month is a twelfth."""
        return (self.month + (self.begins.day - 1 + self.days % 1) / 31) / 12

    @property
    def days_left(self) -> int:
        """Days until the end of the month."""
        return calendar.monthrange(self.begins.year, self.begins.month)[1] - self.begins.day

    @property
    def hours(self) -> float:
        """The time on the clock."""
        return self.begins.hour + self.begins.minute / 60 + self.begins.second / 3600

    def without_clock(self, latest: float) -> "Stretch":
        """The beginning of the day, if the clock shows no more than `latest` hours."""
        if not 0 < self.hours <= latest:
            return self
        return self._replace(begins=self.begins.replace(hour=0, minute=0, second=0))


def are_midnights(stretches: Collection[Stretch]) -> bool:
    """Whether these could be the midnights of one other zone: one a day, at about one hour."""
    hours = [(stretch.hours + 12) % 24 for stretch in stretches]
    days = {
        round(stretch.days - stretch.hours / 24 + (stretch.hours > 12)) for stretch in stretches
    }
    return (
        any(stretch.hours for stretch in stretches)
        and all((4 * hour).is_integer() for hour in hours)
        and max(hours) - min(hours) <= 2  # summer time, and a change of zone
        and len(days) == len(stretches)
    )


def western_midnight(stretches: Collection[Stretch]) -> float:
    """The latest hour of these, if they are midnights west of UTC, whose dates are right; or 0."""
    latest = max((stretch.hours for stretch in stretches), default=0)
    return latest if 0 < latest < 12 and len(stretches) > 1 and are_midnights(stretches) else 0


def evident(text: str) -> Stretch | None:
    """A label that can be read one way only: 2011-07-01, 2011Q3, Q32011, 2011m7, Jul 2011."""
    if len(text) < 6:
        return None
    if match := re.fullmatch(rf"{_YEAR}w(0?[1-9]|[1-4]\d|5[0-3])", text, re.ASCII):
        year, week = int(match[1]), int(match[2]) - 1  # Stata's 52 weeks, from 1 January
        begins = datetime.datetime(year, 1, 1) + datetime.timedelta(weeks=week)
        return Stretch(begins, week=year * 52 + min(week, 51.5))
    if ends := re.fullmatch(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)", text):  # a week in pandas
        first, last = map(evident, ends.groups())
        if first and last and last.days - first.days == 6:
            return first._replace(week=first.begins.toordinal() // 7)
    for form in _FORMS:
        if match := re.fullmatch(form, text.lower(), re.ASCII):
            return _stretch(match.groupdict())
    return None


def day_and_month(text: str, day_first: bool) -> Stretch | None:
    """A date such as 01/07/2011."""
    if not (match := re.fullmatch(_DAY_AND_MONTH, text.lower(), re.ASCII)):
        return None
    day, month = match.group("first", "next") if day_first else match.group("next", "first")
    return _stretch(match.groupdict() | {"day": day, "month": month})


def any_reading(text: str) -> Stretch | None:
    """The label as a date, with the day first if that is in doubt."""
    return evident(text) or day_and_month(text, True) or day_and_month(text, False)


def packed(text: str) -> Stretch | None:
    """A quarter, month or day written as a number: 20113, 201107, 07.2011 or 20110701."""
    if len(text) < 5:
        return None
    form = rf"(?P<year>{LIKELY_YEAR})(?:(?P<count>[1-4])|(?P<month>\d\d)(?P<day>\d\d)?)"
    if re.fullmatch(r"\d{4}\.\d\d?", text):
        text = text.replace(".", "")
    elif re.fullmatch(r"\d\d?\.\d{4}", text):
        text = text[-4:] + text[:-5].zfill(2)
    if not (match := re.fullmatch(form, text, re.ASCII)):
        return None
    return _stretch(match.groupdict() | {"unit": "q" if match["count"] else None})


def formatted(text: str, date_format: str) -> Stretch | None:
    """A label in the codes of `strptime`."""
    try:
        return Stretch(datetime.datetime.strptime(text, date_format).replace(tzinfo=None))
    except (ValueError, re.error):
        return None


def _stretch(parts: dict[str, str | None]) -> Stretch | None:
    def number(name: str, default: int = 0) -> int:
        return int(parts.get(name) or default)

    year, month, months = number("year"), number("month"), 0 if parts.get("day") else 1
    if name := parts.get("name"):
        month = next((at for at, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0)
    hour = number("hour")
    if parts.get("noon"):
        hour = hour % 12 + (12 if parts["noon"] == "pm" else 0)
    try:
        if parts.get("unit") == "w":
            monday = datetime.datetime.fromisocalendar(year, number("count"), 1)
            return Stretch(monday, week=monday.toordinal() // 7)
        if unit := parts.get("unit"):
            months = _MONTHS_IN[unit]
            month = (number("count") - 1) * months + 1
        clock = hour, number("minute"), number("second")
        return Stretch(datetime.datetime(year, month, number("day", 1), *clock), months)
    except ValueError:
        return None
