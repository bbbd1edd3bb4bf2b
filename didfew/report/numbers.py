"""Numbers, sets and terms as readers see them, the same in every output."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from didfew.analysis.study import Outcome
from didfew.engine.term_keys import TermKey
from didfew.engine.tolerances import VANISHING

Row = Mapping[str, Any]  # a row of the results table, with None for null

_TERMS = {
    "effect": "Pooled effect",
    "group": "Effect in",
    "contrast": "Contrast",
    "event_time": "Event time",
    "group_mean": "Mean over groups",
    "group_joint": "All groups (joint)",
    "group_stated": "Stated effects (joint)",
    "att": "Mean over cells (att)",
    "pre_trend": "No pre-trend (joint)",
}
_SCALES = {"logit": " (log odds)", "probit": " (probit index)"}


def scale(outcome: Outcome) -> str:
    """What follows the outcome's name where effects are not in its own units."""
    if outcome.fit.sample.scales is not None:
        return " (relative to its earlier mean)"
    return _SCALES.get(outcome.fit.model.link or "", "")


def term_title(key: TermKey) -> str:
    if key.member is None:
        return _TERMS[key.kind]
    return f"{_TERMS[key.kind]} {key.member}"


def p_text(p_value: float | None) -> str:
    """Three decimals, or more where three would round p across 0.01, 0.05 or 0.1."""
    if p_value is None:
        return ""
    if p_value < 0.001:
        return "<0.001"
    for decimals in range(3, 10):
        rounded = round(p_value, decimals)
        if rounded not in (0.01, 0.05, 0.1) or p_value <= rounded * (1 + VANISHING):
            break
    return f"{p_value:.{decimals}f}"


def p_phrase(p_value: float | None) -> str:
    text = p_text(p_value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def p_equals(p_value: float | None) -> str:
    return p_phrase(p_value).replace(" ", "")


def typeset(number: str) -> str:
    """A number or a set, with the signs of print for minus and infinity."""
    return number.replace("-", "\N{MINUS SIGN}").replace("inf", "∞")


class Digits:
    """One number of decimals for a table, enough to resolve its typical confidence set."""

    def __init__(self, rows: Iterable[Row], figures: int = 3) -> None:
        rows = [row for row in rows if math.isfinite(row["estimate"] or 0.0)]
        reaches = sorted(
            abs(row[end] - row["estimate"])
            for row in rows
            for end in ("ci_lower", "ci_upper")
            if None not in (row[end], row["estimate"]) and math.isfinite(row[end])
        )
        largest = max((abs(row["estimate"] or 0.0) for row in rows), default=0.0)
        typical = (reaches[len(reaches) // 2] if reaches else 0.0) or largest or 1.0
        self.decimals = max(0, figures - 1 - math.floor(math.log10(typical)))

    @classmethod
    def of(cls, entries: Iterable[tuple[Row, object]], figures: int = 3) -> "Digits":
        return cls((row for row, _ in entries), figures)

    def __call__(self, value: float | None) -> str:
        if value is None:
            return ""
        if math.isinf(value):
            return "inf" if value > 0 else "-inf"
        text = f"{value:.{self.decimals}f}"
        if len(text) > 10:
            return f"{value:.3e}"
        # A bound that rounds to zero keeps its first digit: its side of zero is the finding.
        return f"{value:.0e}" if value and not float(text) else text

    def interval(self, lower: float | None, upper: float | None) -> str:
        if lower is None or upper is None:
            return ""
        opening, closing = "(" if math.isinf(lower) else "[", ")" if math.isinf(upper) else "]"
        return f"{opening}{self(lower)}, {self(upper)}{closing}"

    def confidence_set(self, row: Row, *, in_words: bool = False) -> str:
        """The set's outer bounds, with a mark or some words if it has gaps or further pieces."""
        if row["ci_shape"] == "empty":
            return "empty"
        marks = (" with gaps", " and thin pieces") if in_words else ("*", "+")
        mark = dict(zip(("disjoint", "central"), marks, strict=True)).get(row["ci_shape"], "")
        return self.interval(row["ci_lower"], row["ci_upper"]) + mark
