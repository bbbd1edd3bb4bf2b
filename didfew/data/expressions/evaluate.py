"""Expressions evaluated on a batch of rows.

A row in which an operation has no answer is marked, not refused: whoever uses the row raises the
error. Conditions follow SQL: one that compares a missing value is neither true nor false.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from didfew import limits
from didfew.data.expressions import arithmetic, syntax
from didfew.data.expressions.arithmetic import Failure
from didfew.data.expressions.comparisons import Comparer, Matches, Operand
from didfew.data.expressions.syntax import Column, Formula, Formulas, Node, Value
from didfew.data.formats.table import Batch
from didfew.data.values.column import BatchColumn, Fields
from didfew.data.values.conventions import Conventions
from didfew.engine.arrays import Array, Index, Mask
from didfew.spec.data import DataSpec

# Halfway between 0 and 1, it makes `and` a minimum and `or` a maximum.
_UNKNOWN = 0.5


class Computed(NamedTuple):
    values: Array  # NaN where a value is missing, or where there is a fault
    faults: Index | None = None  # 0, or the number of the row's cause in `Scope.causes`, from 1


@dataclass
class Scope:
    """A batch's own columns, and the defined ones, each computed when it is first asked for."""

    fields: Fields
    formulas: Formulas
    matches: Matches
    causes: list[str] = field(default_factory=list)
    faults: dict[str, Index] = field(default_factory=dict)  # of the defined columns that have any
    _computed: dict[str, BatchColumn] = field(default_factory=dict)

    def column(self, column: str) -> BatchColumn:
        if column not in self.formulas.defined:
            return self.fields.column(column)
        if column not in self._computed:
            for name in (*self.formulas.defined[column].after, column):
                if name not in self._computed:
                    self._define(name)
        return self._computed[column]

    def truth(self, formula: Formula) -> Array:
        """1, 0 or NaN for each row. A fault that leaves a row undecided is an error."""
        values, faults = _Evaluator(self, formula).evaluate(formula.tree)
        if faults is not None:
            self._refuse(faults)
        return values

    def refuse_faults(self, columns: Iterable[str], used: Mask | None = None) -> None:
        """Raise the error of a row, among those `used`, in which a column has no value."""
        for column in columns:
            if (faults := self.faults.get(column)) is not None:
                self._refuse(faults if used is None else faults * used)

    def _refuse(self, faults: Index) -> None:
        if faults.any():
            row = int(np.flatnonzero(faults)[0])
            raise self.fields.batch.error(row, self.causes[faults[row] - 1])

    def _define(self, name: str) -> None:
        formula, batch = self.formulas.defined[name], self.fields.batch
        evaluator = _Evaluator(self, formula)
        result = evaluator.evaluate(formula.tree)
        cause = f"is too large: values must be below {limits.LARGEST:g}. Rescale it."
        values, faults = evaluator.marked(
            result, [Failure(np.abs(result.values) >= limits.LARGEST, cause)]
        )
        if faults is not None:
            self.faults[name] = faults
        column = Batch({name: pa.array(values + 0.0)}, batch.source, batch.numbers)  # no -0
        self._computed[name] = Fields(column, Conventions(DataSpec())).column(name)


class _Evaluator:
    def __init__(self, scope: Scope, formula: Formula) -> None:
        self.scope = scope
        self.formula = formula
        self.comparer = Comparer(formula, scope.formulas, scope.matches)

    def evaluate(self, node: Node) -> Computed:
        match node:
            case Value():
                return Computed(np.full(len(self.scope.fields.batch), float(node.text)))
            case Column():
                return Computed(self._stored(node).numbers(), self._faults(node))
            case syntax.Arithmetic():
                return self._arithmetic(node)
            case syntax.Call():
                operand = self._finite(node.operand, node.source)
                values, failures = arithmetic.call(node.function, operand.values, node.source)
                return self._checked(values, [operand], failures)
            case syntax.Relation():
                return self._comparison(node)
            case syntax.Membership():
                return self._membership(node)
            case syntax.Missing():
                return self._missing(node.operand)
            case syntax.Truth():
                return self._truth(node)
            case syntax.Logic():
                return _logic(node.word, map(self.evaluate, node.operands))

    def marked(self, result: Computed, failures: Iterable[Failure]) -> Computed:
        """`result` without a value in the rows that fail. A row keeps its first cause."""
        values, faults = result
        for rows, cause in failures:
            if rows.any():
                self.scope.causes.append(f"{self.formula.title} {cause}")
                faults = _first(faults, rows * len(self.scope.causes))
                values = np.where(rows, np.nan, values)
        return Computed(values, faults)

    def _stored(self, node: Column) -> BatchColumn:
        return self.scope.column(self.formula.columns[node.name])

    def _faults(self, node: Column) -> Index | None:
        return self.scope.faults.get(self.formula.columns[node.name])

    def _finite(self, node: Node, source: str) -> Computed:
        result = self.evaluate(node)
        if not isinstance(node, Column | Value):
            return result
        cause = f"computes with infinity in `{source}`. Correct it, or list it under data.missing."
        return self.marked(result, [Failure(np.isinf(result.values), cause)])

    def _arithmetic(self, node: syntax.Arithmetic) -> Computed:
        for column, other in (*pairwise(node.operands), *pairwise(node.operands[::-1])):
            if isinstance(column, Column) and isinstance(other, Value):
                self.comparer.refuse_year(self._stored(column), other)
        left = self._finite(node.operands[0], node.sources[0])
        for sign, operand, source in zip(
            node.signs, node.operands[1:], node.sources[1:], strict=True
        ):
            right = self._finite(operand, source)
            sources = node.sources[0], source
            values, failures = arithmetic.combine(left.values, sign, right.values, sources)
            left = self._checked(values, [left, right], failures)
        return left

    def _checked(
        self, values: Array, operands: Sequence[Computed], failures: Iterable[Failure]
    ) -> Computed:
        """An operation's result. Where an operand is missing it is missing, and nothing fails."""
        failed = ~np.isfinite(values)
        if not failed.any():
            return Computed(values)
        faults = reduce(_first, (operand.faults for operand in operands))
        for operand in operands:
            lacking = np.isnan(operand.values)
            failed &= ~lacking
            if faults is not None:
                faults = faults * ~(
                    lacking if operand.faults is None else lacking & (operand.faults == 0)
                )
        own = (Failure(rows & failed, cause) for rows, cause in failures) if failed.any() else ()
        return self.marked(Computed(values, faults), own)

    def _comparison(self, node: syntax.Relation) -> Computed:
        def links() -> Iterable[Computed]:
            left, left_faults = self._side(node.operands[0])
            for sign, operand in zip(node.signs, node.operands[1:], strict=True):
                right, right_faults = self._side(operand)
                values = self.comparer.compare(left, sign, right)
                yield Computed(values, _first(left_faults, right_faults))
                left, left_faults = right, right_faults

        return _logic("and", links())

    def _side(self, node: Node) -> tuple[Operand, Index | None]:
        """One side of a comparison, and its faults."""
        if isinstance(node, Value):
            return node, None
        if isinstance(node, Column):
            return self._stored(node), self._faults(node)
        return self.evaluate(node)

    def _membership(self, node: syntax.Membership) -> Computed:
        operand, faults = self._side(node.operand)
        assert not isinstance(operand, Value)
        return Computed(self.comparer.member(operand, node.values), faults)

    def _missing(self, node: Node) -> Computed:
        """A fault is not a missing value: `not missing(log(x))` must not drop the zeros of x."""
        if isinstance(node, Column):
            lacking, faults = self.comparer.missing(self._stored(node)), self._faults(node)
        else:
            values, faults = self.evaluate(node)
            lacking = np.isnan(values)
        return Computed(np.where(faults is not None and faults > 0, np.nan, lacking), faults)

    def _truth(self, node: syntax.Truth) -> Computed:
        result = self.evaluate(node.operand)
        odd = ~np.isin(result.values, (0, 1)) & ~np.isnan(result.values)
        cause = (
            f"takes `{node.source}` for true or false, but it is neither 1 nor 0. "
            f"Write a comparison, such as `{node.source} > 0`."
        )
        return self.marked(result, [Failure(odd, cause)])


def _logic(word: str, terms: Iterable[Computed]) -> Computed:
    """A fault counts only where the other terms leave the answer open."""
    truth, faults = None, None
    for term in terms:
        if word == "not":
            return Computed(1 - term.values, term.faults)
        values = np.where(np.isnan(term.values), _UNKNOWN, term.values)
        join = np.minimum if word == "and" else np.maximum
        truth = values if truth is None else join(truth, values)
        faults = _first(faults, term.faults)
    assert truth is not None
    unknown = truth == _UNKNOWN
    return Computed(np.where(unknown, np.nan, truth), None if faults is None else faults * unknown)


def _first(one: Index | None, other: Index | None) -> Index | None:
    """Each row's fault from `one`, or else from `other`."""
    if one is None or other is None:
        return other if one is None else one
    return np.where(one > 0, one, other)
