"""What a footnote mark looks like: on a label, as in `Ohio 1/`, on a heading, or on an amount."""

import re

_KEY = r"(?:\d{1,2}|[A-Za-z])(?:,\s?(?:\d{1,2}|[A-Za-z]))*"
_SYMBOLS = "*#\u00a7\u00b6\u2020\u2021"
_RAISED = "\u00aa\u00b2\u00b3\u00b9\u00ba\u02b0-\u02b8\u1d43-\u1d61\u1d9c\u1da0\u2070-\u207f"
_MARK = re.compile(
    rf"""(?: \s{_KEY}\s?[/)]             # Ohio 1/, Ohio a/, Ohio 1)
    | (?<=[^\W\d])\d{{1,2}}[/)]          # Ohio1/
    | \s[/\\]{_KEY}\\?                   # Ohio /1, or with backslashes
    | \((?:{_KEY}|[{_SYMBOLS}{_RAISED}]+)\)
    | \[(?:{_KEY}|[{_SYMBOLS}]+|[Nn](?:ote|b)\s?\d{{1,2}})\]
    | \^{_KEY}
    | <sup>[^<]{{1,8}}</sup>
    | [{_SYMBOLS}{_RAISED}]
    )$""",
    re.VERBOSE,
)
_LONGEST_MARK = 24
# After a period that names a column: 2019 (p), 2019*, 2019 1/, 2019 e.
HEADING_MARK = re.compile(r"\s?(?:\(\w\w?\)|\[\w\w?\]|[*\u2020]+| \d/| [bepr])$")
# After an amount: 12(p), 12[1], or a dagger or a raised digit.
AMOUNT_MARK = r"[(\[]\w\w?[)\]]|[\u2020\u2021\xb9\xb2\xb3]+"
# Around a covariate's level, with what is left of markup: **urban**, urban 1/.
DECORATION = re.compile(r"""^[*_`"'\[(?!#~]+|(?:[*_`"'\])?!;:\u2020]+| ?\d/| ?[\[(]\w[\])])$""")

# What may be a footnote, but may as well be part of a name: Ohio 1, Ohio2, Ohio b, Ohio (revised).
POSSIBLE_MARK = re.compile(
    r"(?:\s*[(\[][^()\[\]]*[)\]]|(?<=[^\W\d])\W{0,3}\d{1,2}(?:,\s?\d{1,2})*|\W{1,3}[^\W\d])?\W*$"
)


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
