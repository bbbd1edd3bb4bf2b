"""Signs that labels are not the categories or groups that they seem."""

import re
from collections.abc import Collection

from didfew.data.values import dates
from didfew.data.values.column import MISSING_NUMBERS

_AMOUNT = re.compile(  # ~12, 12 kg, 12 e, ca. 4.3; but not 1st or region 12
    r"[^\w\s-]\s?\d+|\d+(?:\s\w|\s?(?!st|nd|rd|th)[^\W\d]{2,8})|\D{0,8}\d+[.,]\d+\D{0,16}"
)
_JUNK = re.compile(
    r"^(?:#[A-Z/0]+[!?]?|Err:\d+|[?#]+)$"  # a spreadsheet's errors
    r"|[\ufffd\x00-\x1f]|\\x[89a-f][0-9a-f]"  # lost letters, and control characters
    r"|[\xc2\xc3][\x80-\xbf]|[^\W\d]\?[a-z]"  # MÃ©xico and M?xico
    r"|</[a-z]+>|&(?:nbsp|amp|#\d+);"  # left-overs of a web page
)
_AGGREGATE = re.compile(
    r"(?i:(?:grand |sub)?total|sum|average)"
    r"|World|WLD|E[UA](?:\d\d\w*)?|Euro area.*|European Union.*|OECD.*"
)


def amount_among(levels: Collection[str]) -> str | None:
    """One of the levels, if most are days of the calendar, or numbers with the same unit."""
    levels = sorted(set(levels) - MISSING_NUMBERS)
    if len(levels) > 2 and all((at := dates.any_reading(x)) and not at.months for x in levels):
        return levels[0]
    found = list(filter(_AMOUNT.fullmatch, levels))
    units = {re.sub(r"[\d.,-]", "", level) for level in found}
    enough = len(found) >= max(4 if any(units) else 8, 0.8 * len(levels), 2 * len(units))
    return found[0] if enough else None


def aggregates_among(groups: Collection[str]) -> list[str]:
    """The groups that the World Bank and Eurostat publish beside the countries that they cover."""
    return sorted(filter(_AGGREGATE.fullmatch, groups))


def junk_among(levels: Collection[str]) -> str | None:
    """A level that is a spreadsheet's error, or has what no one would type."""
    return min(filter(_JUNK.search, levels), default=None)
