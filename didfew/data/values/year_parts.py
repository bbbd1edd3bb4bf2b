"""Periods coded as a year and a week or a term, such as 201952 or 20193, spaced as they are."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from didfew.data.values.marks import LIKELY_YEAR
from didfew.data.values.periods import Timeline

_MOST_TERMS = 4  # in a year, where the codes could also be months or weeks
_WEEKS = 52


def counted_across_years(line: Timeline) -> Timeline:
    """`line`, with a year's last week or term one step before the next year's first."""
    plain = line.description == "numbers"
    form = re.compile(rf"({LIKELY_YEAR}){'' if plain else '[-./]?'}(\d\d?)")
    codes = {m[0]: (int(m[1]), int(m[2])) for m in map(form.fullmatch, line.labels) if m}
    if not line.times or len(codes) < len(line.labels) or len({*map(len, codes)}) > 1:
        return line
    years = Counter(part for _, part in codes.values())  # in which each part is seen
    parts = sorted(years)
    steps = {line.times[later] - line.times[label] for label, later in pairwise(line.labels)}
    if len({year for year, _ in codes.values()}) < 2 or len(steps) < 2:
        return line
    terms = {k: float(year * len(parts) + parts.index(part)) for k, (year, part) in codes.items()}
    unbroken = max(terms.values()) - min(terms.values()) == len(terms) - 1
    recurring = len(parts) <= _MOST_TERMS and min(years.values()) > 1
    weekly = len(line.labels[0]) == 6 and parts[-1] <= 53 and any(part % 10 for part in parts)
    if not plain:  # months or quarters, unless the same few follow each other all round the year
        season = parts[0] > 1 and parts[-1] - parts[0] == len(parts) - 1  # such as June to August
        are_terms = recurring and unbroken and not season
    elif weekly and not recurring:
        return replace(line, times=_weeks(codes), description="years and weeks")
    else:  # 19358, 19359, 19360 are more likely a count of days
        are_terms = parts[0] > 0 and (recurring or (unbroken and len(parts) <= 6))
    named = f"years of {len(parts)} terms"
    return replace(line, times=terms, description=named) if are_terms else line


def _weeks(codes: Mapping[str, tuple[int, int]]) -> dict[str, float]:
    """A year has a week 0 or a week 53 only if the data show it."""
    extra = [code for code in codes.values() if not 0 < code[1] <= _WEEKS]
    return {
        label: float(year * _WEEKS + week + sum((y, 0) < (year, not w) for y, w in extra))
        for label, (year, week) in codes.items()
    }
