"""What a year looks like, and what a footnote mark looks like, wherever either is met."""

import re

# The less else marks some digits as a year, the fewer years are believed.
ANY_YEAR = r"[12]\d{3}"  # in a notation of dates, such as 2011Q3, or among other years
LIKELY_YEAR = r"(?:1[89]|2[01])\d\d"  # alone, in a name, or run together with a month
RECENT_YEAR = r"(?:19|20)\d\d"  # in what could be a decimal or arithmetic: 07.2011, 2011/7

_KEY = r"(?:\d{1,2}|[A-Za-z])(?:,\s?(?:\d{1,2}|[A-Za-z]))*"
_SYMBOLS = "*#\u00a7\u00b6\u2020\u2021"
_RAISED = "\u00aa\u00b2\u00b3\u00b9\u00ba\u02b0-\u02b8\u1d43-\u1d61\u1d9c\u1da0\u2070-\u207f"
FOOTNOTE = rf"""(?x: \s{_KEY}\s?[/)]      # Ohio 1/, Ohio a/, Ohio 1)
    | (?<=[^\W\d])\d{{1,2}}[/)]          # Ohio1/
    | \s[/\\]{_KEY}\\?                   # Ohio /1, or with backslashes
    | \((?:{_KEY}|[{_SYMBOLS}{_RAISED}]+)\)
    | (?<=\d)\s?[(\[]\w\w[)\]]           # 2019 (pe)
    | \[(?:{_KEY}|[{_SYMBOLS}]+|[Nn](?:ote|b)\s?\d{{1,2}})\]
    | \^{_KEY}
    | <sup>[^<]{{1,8}}</sup>
    | [{_SYMBOLS}{_RAISED}](?<!\b[A-Z]\#)  # but not the sharp of C#
    )"""
FLAGS = "[bcdefnprsuz]{1,3}"  # as Eurostat puts after a number: p for provisional
_MARK = re.compile(f"{FOOTNOTE}$")
_LONGEST_MARK = 24

# What may be a footnote, but may as well be part of a name: Ohio 1, Ohio2, Ohio b, Ohio (revised).
_POSSIBLE_MARK = re.compile(
    r"(?:\s*[(\[][^()\[\]]*[)\]]|(?<=[^\W\d])\W{0,3}\d{1,2}(?:,\s?\d{1,2})*|\W{1,3}[^\W\d])?\W*$"
)


def year_in(text: str) -> int | None:
    """The first year that stands apart from other digits in a label or a name."""
    match = re.search(rf"(?<!\d){ANY_YEAR}(?!\d)", text)
    return int(match[0]) if match else None


def is_year(number: float, form: str = ANY_YEAR) -> bool:
    return bool(re.fullmatch(form, f"{number // 1:.0f}"))


def without_footnote(label: str) -> str:
    """The label less the marks that can only be footnotes, however many it has."""
    if label.isascii() and label[:1].isalnum() and label.replace(" ", "").isalnum():
        return label
    stem = label.lstrip(_SYMBOLS + " ")
    while mark := _MARK.search(stem, max(len(stem) - _LONGEST_MARK, 0)):
        if mark[0].endswith(")") and "(" not in mark[0] and "(" in stem:  # Ohio (ward 1)
            break
        stem = stem[: mark.start()].rstrip(" ,")
    return stem or label


def possible_stems(label: str) -> list[str]:
    """What else the label may be: without a doubtful mark, or a raised letter saved as text."""
    bare = without_footnote(label[:200])
    stems = {bare, _POSSIBLE_MARK.sub("", bare, count=1).lstrip(". ")}
    return sorted((stems | {bare[:-1]} if bare[-1].islower() else stems) - {label})
