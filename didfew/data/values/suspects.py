"""Signs that labels are not the categories or groups that they seem."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import permutations

from didfew.data.values import dates
from didfew.data.values.column import MISSING_NUMBERS
from didfew.data.values.footnotes import DECORATION

_AMOUNT = re.compile(r"(?P<before>\D{0,8}?)(?P<number>[-+]?\d[\d.,]*)(?P<after>\D{0,16})")
_JUNK = re.compile(
    r"^(?:#[A-Z/0]+[!?]?|Err:\d+|[?#]+)$"  # a spreadsheet's errors
    r"|[\ufffd\x00-\x1f]|\\x[89a-f][0-9a-f]"  # lost letters, and control characters
    r"|</[a-z]+>|&(?:nbsp|amp|#\d+);"  # left-overs of a web page
)
_AGGREGATE = re.compile(
    r"Total|TOTAL|World|WLD|E[UA](?:\d\d\w*)?|Euro area.*|European Union.*|OECD.*"
)
_WORD = 3  # letters, below which a label is a code that may differ from another by anything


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
    """A level such as MÃ©xico, **urban** or urban 1/, and the proper level that it repeats."""
    for level in sorted(levels):
        plain = DECORATION.sub("", level)
        if plain != level and plain in levels and sum(map(str.isalpha, plain)) >= _WORD:
            return level, plain
        misdecoded = (
            level.encode().decode("cp1252", "replace"),
            level.encode().decode("latin-1"),
            level.encode("ascii", "replace").decode(),
            level.encode("ascii", "ignore").decode(),
        )
        for garbled in misdecoded:
            if garbled != level and garbled in levels:
                return garbled, level
    return None


def near_pairs(levels: Collection[str]) -> list[tuple[str, str]]:
    """Each level and another that a slip of the keys would turn into it, both ways round."""
    # Two such words become the same when each loses at most one letter.
    by_remainder = defaultdict(set)
    for level in levels:
        for at in range(len(level) + 1) if sum(map(str.isalpha, level)) >= _WORD else ():
            by_remainder[level[:at] + level[at + 1 :]].add(level)
    close = {pair for alike in by_remainder.values() for pair in permutations(alike, 2)}
    return sorted(pair for pair in close if _is_slip(*pair))


def _is_slip(one: str, other: str) -> bool:
    """Whether one letter is added, lost or changed, or two are swapped, inside a word."""
    if all(len(word) < 3 for word in set(one.split()) ^ set(other.split())):  # type A and type B
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    if not any(map(str.isalpha, one + other)):  # region1 and region2, or BBB+ and BBB-
        return False
    return max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])
