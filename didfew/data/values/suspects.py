"""Signs that labels are not the categories or groups that they seem."""

import re
from collections.abc import Collection

from didfew.data.values import dates
from didfew.data.values.column import MISSING_NUMBERS

_AMOUNT = re.compile(r"(?P<before>\D{0,8}?)(?P<number>[-+]?\d[\d.,]*)(?P<after>\D{0,16})")
_JUNK = re.compile(
    r"^(?:#[A-Z/0]+[!?]?|Err:\d+|[?#]+)$"  # a spreadsheet's errors
    r"|[\ufffd\x00-\x1f]|\\x[89a-f][0-9a-f]"  # lost letters, and control characters
    r"|</[a-z]+>|&(?:nbsp|amp|#\d+);"  # left-overs of a web page
)
_AGGREGATE = re.compile(
    r"Total|TOTAL|World|WLD|E[UA](?:\d\d\w*)?|Euro area.*|European Union.*|OECD.*"
)


def amount_among(levels: Collection[str]) -> str | None:
    """One of the levels, if most are a number with a mark or a unit, such as 4.3 kg or ~12."""
    levels = sorted(set(levels) - MISSING_NUMBERS)
    found = [match for match in map(_AMOUNT.fullmatch, levels) if match]
    if len(found) < max(4, 0.8 * len(levels)):
        return None
    marked = [
        m for m in found if m["before"] or m["after"].strip() not in ("", "st", "nd", "rd", "th")
    ]
    marks = {(match["before"], match["after"]) for match in marked}
    fractions = sum(bool(re.search(r"\d[.,]\d", match["number"])) for match in found)
    named = any(match["before"].strip()[:1].isalpha() for match in marked)  # as is region 12
    measured = 2 * fractions > len(found) and len(found) >= 8
    if 2 * len(marks) <= len(found) and (measured or (2 * len(marked) > len(found) and not named)):
        return (marked or found)[0][0]
    return None


def date_among(levels: Collection[str]) -> str | None:
    """One of the levels, if all are days of the calendar."""
    days = (
        re.search(r"\d\W?[\dA-Za-z]+\W?\d", text) and dates.any_reading(text) for text in levels
    )
    return min(levels) if len(levels) > 2 and all(days) else None


def aggregates_among(groups: Collection[str]) -> list[str]:
    """The groups that the World Bank and Eurostat publish beside the countries that they cover."""
    return sorted(filter(_AGGREGATE.fullmatch, groups))


def junk_among(levels: Collection[str]) -> str | None:
    """A level that is a spreadsheet's error, or has what no one would type."""
    return min(filter(_JUNK.search, levels), default=None)


def garbled_pair(levels: Collection[str]) -> tuple[str, str] | None:
    """A level such as MÃ©xico or M?xico, and the level that it repeats in the wrong encoding."""
    for level in sorted(level for level in levels if not level.isascii()):
        misread = (level.encode().decode(name, "replace") for name in ("cp1252", "latin-1"))
        for garbled in (*misread, level.encode("ascii", "replace").decode()):
            if garbled in levels:
                return garbled, level
    return None
