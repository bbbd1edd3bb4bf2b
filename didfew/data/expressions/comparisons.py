"""Columns compared with values and with each other: as numbers, as labels, or as periods."""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from didfew.data.expressions.syntax import Formula, Formulas, Value
from didfew.data.values.column import BatchColumn, Coded
from didfew.data.values.labels import NUMBER, likeness
from didfew.data.values.marks import LIKELY_YEAR, without_footnote
from didfew.data.values.periods import PeriodError, Timeline, in_stored_order, side, timeline
from didfew.engine.arrays import Array, Mask
from didfew.errors import DidfewError

_SIGNS = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"==": "==", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_AS_TEXT = ", or put the value in quotes to compare text"


class Sought(NamedTuple):
    title: str  # of the formula that looks for it
    column: str
    value: str


Matches = dict[Sought, bool]  # whether a row had the value


Operand = BatchColumn | Value | Array


@dataclass(frozen=True)
class Comparer:
    """The comparisons of one formula. Each gives 1, 0, or NaN where a value is missing."""

    formula: Formula
    formulas: Formulas
    matches: Matches

    def missing(self, column: BatchColumn) -> Mask:
        return column.labels(keep_na=column.name == self.formulas.group).codes < 0

    def compare(self, left: Operand, sign: str, right: Operand) -> Array:
        if sign == "!=":
            return 1 - self.compare(left, "==", right)
        if isinstance(left, Value):
            return self.compare(right, _MIRRORED[sign], left)
        one: Array
        other: Array | float
        if isinstance(left, BatchColumn) and isinstance(right, Value):
            if sign == "==":
                return self.member(left, [right])
            if right.is_number and left.name != self.formulas.time:
                self.refuse_year(left, right)
                one, other = left.numbers(), _as_stored(left, right)
            else:
                one, other = self._sides(left, left.conventions.as_read(left.name, right.text)), 0.0
        elif isinstance(left, BatchColumn) and isinstance(right, BatchColumn):
            one, other = self._pair(left, right, sign)
        else:
            one = _numbers(left)
            other = float(right.text) if isinstance(right, Value) else _numbers(right)
        return np.where(np.isnan(one) | np.isnan(other), np.nan, _SIGNS[sign](one, other))

    def member(self, column: BatchColumn | Array, values: Sequence[Value]) -> Array:
        if not isinstance(column, BatchColumn):
            if words := [value.text for value in values if not value.is_number]:
                raise self.formula.error(
                    f"arithmetic gives a number, which cannot be '{words[0]}'. Remove the quotes."
                )
            return _among(column, [float(value.text) for value in values])
        if all(self._is_amount(column, value) for value in values):
            for value in values:
                self.refuse_year(column, value)
            numbers = column.numbers(_AS_TEXT)
            wanted = [_as_stored(column, value) for value in values]
            truth = _among(numbers, wanted)
            seen = np.isin(wanted, numbers[truth == 1]).tolist()
        else:
            keep_na = column.name == self.formulas.group or Value("NA", False) in values
            coded = column.labels(keep_na=keep_na)
            texts = [column.conventions.as_read(column.name, value.text) for value in values]
            found = self._named(column, coded.labels, texts)
            truth = coded.spread(np.any(found, axis=0))
            seen = [any(each) for each in found]
        for value, present in zip(values, seen, strict=True):
            key = Sought(self.formula.title, column.name, value.text)
            self.matches[key] = present or self.matches.get(key, False)
        return truth

    def refuse_year(self, column: BatchColumn, value: Value) -> None:
        """A date's number counts days or the like, so `born >= 1990` would mislead."""
        if re.fullmatch(LIKELY_YEAR, value.text) and column.date_code:
            raise self.formula.error(
                f"column '{column.name}' holds dates, so {value.text} could be a year or a stored "
                f"code. Compare with '{value.text}' in quotes for the year, or write "
                f"{value.text}.0 for the code."
            )

    def _is_amount(self, column: BatchColumn, value: Value) -> bool:
        """Whether to test equality as numbers: not for periods, long ids, or 6 kept from 06."""
        rule = column.conventions.data.similar_labels
        apart = column.name == self.formulas.group and rule == "keep"
        plain = value.is_number and abs(float(value.text)) < 2**53
        return plain and column.name != self.formulas.time and not apart

    def _named(self, column: BatchColumn, labels: list[str], texts: list[str]) -> list[list[bool]]:
        """For each text, which of `labels` it names."""
        rule = column.conventions.data.similar_labels
        spellings: dict[object, set[str]] = {}
        for label in labels if rule != "keep" else ():
            for form in (label, without_footnote(label)):
                spellings.setdefault(likeness(form), set()).add(label)
        named = []
        for text in texts:
            alike = spellings.get(likeness(text), set())
            if rule is None and not NUMBER.fullmatch(text) and (others := alike - {*texts}):
                raise self.formula.error(
                    f"'{text}' differs only slightly from '{min(others)}' in column "
                    f"'{column.name}'. Correct one, or set data.similar_labels to merge or keep."
                )
            found = [label == text or label in alike for label in labels]
            dated = column.name == self.formulas.time or column.date_code
            if dated and not any(found):
                found = _within(column, labels, text)
            named.append(found)
        return named

    def _pair(self, one: BatchColumn, other: BatchColumn, sign: str) -> tuple[Array, Array]:
        """Two columns on one scale."""
        if not (one.date_code or one.words() or other.date_code or other.words()):
            return one.numbers(), other.numbers()
        left, right = one.labels(), other.labels()
        labels = sorted({*left.labels, *right.labels})
        scale: Mapping[str, float] = {label: at for at, label in enumerate(labels)}
        if sign != "==" and labels:
            scale = self._timeline(one, labels).times or {}
            if not scale:
                raise self._unordered(one, labels[0], other.name)
        return _spread(left, scale), _spread(right, scale)

    def _sides(self, column: BatchColumn, text: str) -> Array:
        """Whether each row's period is before (-1), within (0) or after (1) the period `text`."""
        coded = column.labels()
        if not coded.labels:
            return _spread(coded, {})
        line = self._timeline(column, coded.labels)
        if (span := line.read(text)) is None:
            raise self._unordered(column, coded.labels[0], text)
        instants = {label: line.instant(label) for label in coded.labels}
        return _spread(coded, {k: side(at, span) for k, at in instants.items() if at is not None})

    def _timeline(self, column: BatchColumn, labels: list[str]) -> Timeline:
        listed = self.formulas.periods if column.name == self.formulas.time else None
        if listed:
            labels = []  # rows of unlisted periods are unknown, which is how to leave them out
        date_format = column.conventions.data.date_format
        try:
            if not listed and (levels := column.levels()):
                return in_stored_order(levels, [levels], date_format)
            return timeline(labels, listed, date_format)
        except PeriodError as problem:
            raise self.formula.error(f"in column '{column.name}', {problem}") from None

    def _unordered(self, column: BatchColumn, label: str, other: str) -> DidfewError:
        return self.formula.error(
            f"column '{column.name}' holds values such as '{label}', which cannot be ordered "
            f"against '{other}'. Use `in` with a list, or list the periods in order under "
            "`periods`."
        )


def _within(column: BatchColumn, labels: list[str], text: str) -> list[bool]:
    """Which periods lie in the one that `text` names, as quarters do in a year."""
    try:
        line = timeline(labels, None, column.conventions.data.date_format)
    except PeriodError:  # `!=` is how a stray label is left out
        return [False] * len(labels)
    span, instants = line.read(text), map(line.instant, labels)
    return [span is not None and at is not None and side(at, span) == 0 for at in instants]


def _as_stored(column: BatchColumn, value: Value) -> float:
    """A number rounded as the column's are, so that 0.1 equals a single-precision 0.1."""
    number = float(value.text)
    single = column.batch.columns[column.name].type == pa.float32() and abs(number) < 1e38
    return float(np.float32(number)) if single else number


def _numbers(operand: BatchColumn | Array) -> Array:
    return operand.numbers() if isinstance(operand, BatchColumn) else operand


def _among(numbers: Array, wanted: Sequence[float]) -> Array:
    return np.where(np.isnan(numbers), np.nan, np.isin(numbers, wanted))


def _spread(coded: Coded, values: Mapping[str, float]) -> Array:
    return coded.spread(values.get(label, np.nan) for label in coded.labels)
