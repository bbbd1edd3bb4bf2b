"""Columns that are named for periods: 1990, 2011Q3, "1990 [YR1990]", y1990, gdp_1990.

In a wide table they come in families, one for each variable: y1990, y1991 and so on.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from didfew.data.formats.table import Table
from didfew.data.values import dates, marks
from didfew.data.values.labels import NUMBER
from didfew.data.values.marks import ANY_YEAR, LIKELY_YEAR, is_year, year_in

_PART = rf"[-_. ]?[QqMmHhSs]\d\d?|[-_./](?:{ANY_YEAR}|\d\d(?:[-_./]\d\d)?)"
_PERIOD = rf"{ANY_YEAR}(?:{_PART})?"
_CODE = re.compile(rf"{LIKELY_YEAR}\d\d?")  # a year and a month, a week or a term
_STUB_FIRST = re.compile(rf"(?P<stub>.*?\D)(?P<period>{_PERIOD})")
_STUB_LAST = re.compile(rf"(?P<period>{_PERIOD})(?P<stub>\D.*)")
_COUNTED = re.compile(r"(?P<stub>.*\D)(?P<period>\d{1,8})")
_DATABANK = re.compile(rf"X?({_PERIOD})(?: \[\w+\]|\.\.\w+\.)")  # also as R's read.csv leaves it
_SHORT_DATE = re.compile(r"\d\d?/\d\d?/\d\d")
_SHORT_MONTH = re.compile(rf"{dates.MONTH_NAME}[- ]\d\d")


class PeriodHeading(NamedTuple):
    stub: str  # what the name has besides the period; empty if nothing
    period: str
    dated: bool = True  # False for a bare count, as in inc1, which need not be a period at all


def heading(name: str) -> PeriodHeading | None:
    if databank := _DATABANK.fullmatch(name):
        return PeriodHeading("", databank[1])
    for text in (name, re.sub(f" {marks.FLAGS}$", "", marks.without_footnote(name))):
        if re.fullmatch(_PERIOD, text) or _CODE.fullmatch(text) or dates.packed(text):
            return PeriodHeading("", text.replace("_", "-"))
        if _SHORT_DATE.fullmatch(text) or dates.any_reading(text):
            return PeriodHeading("", text.removesuffix(" 00:00:00"))
    if match := _STUB_FIRST.fullmatch(name) or _STUB_LAST.fullmatch(name):
        return PeriodHeading(_trimmed(match["stub"]), re.sub("[_.]", "-", match["period"]))
    if name.isdecimal():
        return PeriodHeading("", name, dated=False)
    if match := _COUNTED.fullmatch(name):
        dated = _CODE.fullmatch(match["period"]) or dates.packed(match["period"])
        return PeriodHeading(_trimmed(match["stub"]), match["period"], bool(dated))
    return None


def _trimmed(stub: str) -> str:
    return stub.strip(" _.-:,")


@dataclass(frozen=True)
class PeriodColumns:
    """The columns that hold one variable."""

    stub: str  # what their names share; empty if they are periods and nothing else
    columns: Sequence[str]
    periods: Sequence[str]
    dated: bool = True  # False if the periods are bare counts, as in inc1, inc2

    def __str__(self) -> str:
        alike = all(self.stub in name for name in self.columns)
        return f"{self.columns[0]} to {self.columns[-1]}{'' if alike else ' in either case'}"


Families = Sequence[PeriodColumns]


def families(names: Sequence[str]) -> list[PeriodColumns]:
    """Every set of two or more names that differ only in a period or a count, and in case."""
    found = {name: head for name in names if (head := heading(name))}
    months = list(filter(_SHORT_MONTH.fullmatch, found))
    if len({name[:3] for name in months}) > 1:  # Jan-10 and Feb-10 are not two variables
        found |= {name: PeriodHeading("", name) for name in months}
    spellings = Counter((head.stub.casefold(), head.period) for head in set(found.values()))
    cased = {stub for (stub, _), count in spellings.items() if count > 1}  # y1990 beside Y1990
    yearly = {head.stub.casefold() for head in found.values() if _is_dated(head.period)}
    members = defaultdict(list)
    for name in filter(found.__contains__, names):
        stub, period, dated = found[name]
        dated &= stub.casefold() in yearly or not re.fullmatch(ANY_YEAR, period)  # not v1001
        members[stub if stub.casefold() in cased else stub.casefold(), dated].append(name)
    return [
        PeriodColumns(found[each[0]].stub, each, [found[name].period for name in each], dated)
        for (_, dated), each in members.items()
        if len(each) > 1
    ]


def main_family(found: Families) -> PeriodColumns | None:
    """The family that needs no name: the one without a stub, or else the only one."""
    dated = [family for family in found if family.dated] or found
    bare = [family for family in dated if not family.stub] or dated
    return bare[0] if len(bare) == 1 else None


def descriptions(names: Sequence[str], found: Families) -> list[str]:
    """The columns that may describe a row: those whose names hold no period."""
    spread = {column for family in found if family.dated for column in family.columns}
    return [name for name in names if name and name not in spread and not _is_dated(name)]


def _is_dated(name: str) -> bool:
    return is_year(year_in(name) or 0, LIKELY_YEAR)


def left_out(family: PeriodColumns, unused: Sequence[str], found: Families) -> list[str]:
    """Columns such as `Est. 2019` that name a period which could continue `family`."""
    periods = set(family.periods)
    others = {name for each in found if periods & set(each.periods) for name in each.columns}
    years = sorted({year for year in map(year_in, periods) if year})
    step = max((later - year for year, later in pairwise(years)), default=1)

    def continues(name: str) -> bool:
        head, year = heading(name), year_in(name)
        if name in others or (head.period in periods if head else year in years):
            return False
        if head and head.stub.casefold() == family.stub.casefold():
            return True
        return bool(year and years and years[0] - 2 * step <= year <= years[-1] + 2 * step)

    return list(filter(continues, unused))


def count_periods(record: Sequence[str]) -> int:
    """How many cells name a period, if the record can be the header of a wide table."""
    cells = list(filter(None, map(str.strip, record)))
    dated = [found for found in map(heading, cells) if found and found.dated]
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    bare = sum(not found.stub for found in dated)
    return len(dated) if len(set(dated)) > 1 and bare >= numbers else 0


def periods_in_columns(table: Table) -> PeriodColumns | None:
    """The longest run of columns that are named for periods, if the table looks wide."""
    dated = [family for family in families(table.columns) if family.dated]
    if not dated or not count_periods(table.columns):
        return None
    longest = max(dated, key=lambda family: len(family.columns))
    most = 2 * sum(len(family.columns) for family in dated) >= len(table.columns)
    return longest if most or len(longest.columns) > 2 else None
