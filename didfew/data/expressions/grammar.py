"""The text of `where` or of a definition parsed into a tree. Nothing in it is ever executed.

From the loosest to the tightest: or, and, not, comparisons, + and -, * and /, a sign, ^.
"""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from didfew import limits
from didfew.data.expressions import syntax
from didfew.data.expressions.arithmetic import FUNCTIONS
from didfew.data.expressions.syntax import Column, Logic, Node, Value
from didfew.data.values.marks import RECENT_YEAR
from didfew.errors import DidfewError

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_LABEL = re.compile(rf"\d+(?:-\d+)+|\d+/\d+/\d+|{RECENT_YEAR}/\d+|\d\d?/{RECENT_YEAR}")  # 20-24
_SHOWN = 60  # characters of an operand that a message quotes

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<name>[^\W\d][\w.]*|`[^`]+`)
    |(?P<sign>[=!~<>]=|&&|\|\||\*\*|[-+*/^=<>!~&|()\[\],])""",
    re.VERBOSE,
)
_DATE = re.compile(rf"{RECENT_YEAR}([-/])\d\d?\1\d\d?\b|\d\d?([-/])\d\d?\2{RECENT_YEAR}\b")
_SPELLINGS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_SPELLINGS |= {"=": "==", "~=": "!=", "**": "^"}


class ExpressionError(DidfewError):
    """An expression that cannot be parsed. The message lacks its place."""


class Token(NamedTuple):
    kind: str  # number, text, name or end; otherwise the sign or word itself
    text: str
    at: int


def tokens(text: str) -> Iterator[Token]:
    at = 0
    while at < len(text):
        if text[at].isspace():
            at += 1
            continue
        if _DATE.match(text, at) or not (match := _TOKEN.match(text, at)):
            raise ExpressionError(
                f"cannot read `{text[at : at + 20]}`. Put text and dates in quotes, and unusual "
                "column names in backticks. The signs of arithmetic are + - * / and ^."
            )
        kind, word = str(match.lastgroup), match[0]
        if kind == "sign" or word.lower() in ("and", "or", "not", "in"):
            kind = _SPELLINGS.get(word, word.lower())
        elif word.lower() in ("true", "false"):
            kind, word = "number", str(int(word.lower() == "true"))
        yield Token(kind, word[1:-1] if word[0] in "'\"`" else word, at)
        at = match.end()
    yield Token("end", "", at)


def parse_condition(text: str) -> Node:
    """An expression that is true or false in each row."""
    parser = _Grammar(text, "year >= 1990 and state not in ['DC']")
    return parser.condition(parser.whole(), text)


def parse_number(text: str) -> Node:
    """An expression that gives each row a number; a condition gives 1 or 0."""
    return _numeric(_Grammar(text, "log(1e4 * deaths / pop)").whole())


def as_written(column: str) -> str:
    """`column` as an expression names it."""
    return column if column.isidentifier() else f"`{column}`"


class _Grammar:
    """One method for each rank of operator. `depth` counts what the text is nested in."""

    def __init__(self, text: str, example: str) -> None:
        self.text = text
        self.example = example
        self.tokens = list(tokens(text))[::-1]

    def accept(self, *kinds: str) -> Token | None:
        return self.tokens.pop() if self.tokens[-1].kind in kinds else None

    def expect(self, kind: str, wanted: str) -> Token:
        if token := self.accept(kind):
            return token
        raise self.expected(wanted)

    def expected(self, wanted: str) -> ExpressionError:
        at = self.tokens[-1].at
        found = f"at `{self.text[at : at + 20]}`" if at < len(self.text) else "at the end"
        return ExpressionError(f"expected {wanted} {found}. Write it like `{self.example}`.")

    def since(self, start: int) -> str:
        """The text from `start` to the next token."""
        end = self.tokens[-1].at
        source = self.text[start : min(end, start + _SHOWN)].strip()
        return source if end <= start + _SHOWN else f"{source}..."

    def run(
        self, operand: Callable[[int], Node], depth: int, *kinds: str
    ) -> tuple[tuple[Node, ...], tuple[str, ...], tuple[str, ...]]:
        """Operands, the signs between them, and the text of each operand."""
        operands, signs, sources = [], list[str](), []
        while True:
            start = self.tokens[-1].at
            operands.append(operand(depth))
            sources.append(self.since(start))
            if not (sign := self.accept(*kinds)):
                return tuple(operands), tuple(signs), tuple(sources)
            signs.append(sign.kind)

    def whole(self) -> Node:
        node = self.either(0)
        self.expect("end", "an operator, `and`, `or` or the end")
        if syntax.height(node) > limits.OPERATION_DEPTH:
            raise ExpressionError(
                f"over {limits.OPERATION_DEPTH} operations stand inside one another. Simplify it."
            )
        return node

    def condition(self, node: Node, source: str) -> Node:
        if isinstance(node, Value):
            raise ExpressionError(
                f"expected a comparison in place of `{source}`. Write it like `{self.example}`."
            )
        return node if isinstance(node, syntax.Condition) else syntax.Truth(node, source)

    def either(self, depth: int) -> Node:
        terms, words, sources = self.run(self.both, depth, "or")
        return Logic("or", tuple(map(self.condition, terms, sources))) if words else terms[0]

    def both(self, depth: int) -> Node:
        terms, words, sources = self.run(self.comparison, depth, "and")
        return Logic("and", tuple(map(self.condition, terms, sources))) if words else terms[0]

    def comparison(self, depth: int) -> Node:
        _check(depth)
        if negation := self.accept("not"):
            if negation.text in "!~" and self.arithmetic_follows():
                raise ExpressionError(  # Stata negates a, R the product
                    f"`{negation.text}` before arithmetic needs brackets: (!a) * b or !(a * b)."
                )
            start = self.tokens[-1].at
            return Logic("not", (self.condition(self.comparison(depth + 1), self.since(start)),))
        operands, signs, sources = self.run(self.sum, depth, *_COMPARISONS)
        if signs:
            return _comparison(operands, signs, sources)
        if isinstance(operands[0], Value) or not (word := self.accept("not", "in")):
            return operands[0]
        if word.kind == "not":
            self.expect("in", "`in`")
        member = syntax.Membership(operands[0], self.values())
        return member if word.kind == "in" else Logic("not", (member,))

    def arithmetic_follows(self) -> bool:
        """Whether the next operand has a sign of arithmetic outside its brackets."""
        depth = 0
        for token in reversed(self.tokens):
            depth += (token.kind == "(") - (token.kind == ")")
            if depth <= 0 and (depth or token.kind not in ("name", "number", ")")):
                return token.kind in ("+", "-", "*", "/", "^")
        return False

    def sum(self, depth: int) -> Node:
        return _arithmetic(*self.run(self.product, depth, "+", "-"))

    def product(self, depth: int) -> Node:
        return _arithmetic(*self.run(self.factor, depth, "*", "/"))

    def factor(self, depth: int, *, exponent: bool = False) -> Node:
        _check(depth)
        sign = self.accept("-", "+")
        start = self.tokens[-1].at
        if sign:
            operand = _numeric(self.factor(depth + 1, exponent=exponent))
            return operand if sign.kind == "+" else _negative(operand, self.since(start))
        base, base_source = self.atom(depth), self.since(start)
        if not self.accept("^"):
            return base
        if exponent:  # Stata takes the left power first, R and Python the right
            raise ExpressionError("a power of a power needs brackets: (a^b)^c or a^(b^c).")
        start = self.tokens[-1].at
        power = self.factor(depth + 1, exponent=True)
        return _arithmetic((base, power), ("^",), (base_source, self.since(start)))

    def atom(self, depth: int) -> Node:
        if token := self.accept("number", "text"):
            return Value(token.text, token.kind == "number")
        name = self.accept("name")
        if not self.accept("("):
            if name is None:
                raise self.expected("a column, a number or quoted text")
            return Column(name.text)
        if name and name.text.lower() not in (*FUNCTIONS, "missing"):
            raise ExpressionError(
                f"there is no function '{name.text}'. Choose from: {', '.join(FUNCTIONS)}, missing."
            )
        start = self.tokens[-1].at
        inner, source = self.either(depth + 1), self.since(start)
        self.expect(")", "`)`")
        if name is None:
            return inner
        function, inner = name.text.lower(), _numeric(inner)
        return (
            syntax.Missing(inner) if function == "missing" else syntax.Call(function, inner, source)
        )

    def value(self) -> Value:
        if sign := self.accept("-", "+"):
            return Value(sign.text + self.expect("number", "a number").text, True)
        if token := self.accept("number", "text"):
            return Value(token.text, token.kind == "number")
        raise self.expected("a number or quoted text")

    def values(self) -> tuple[Value, ...]:
        closing = ")" if self.accept("(") else "]"
        if closing == "]":
            self.expect("[", "a list in brackets")
        values = [self.value()]
        while self.accept(",") and self.tokens[-1].kind != closing:
            values.append(self.value())
        self.expect(closing, f"`,` or `{closing}`")
        return tuple(values)


def _check(depth: int) -> None:
    if depth > limits.FILTER_DEPTH:
        raise ExpressionError(f"nested over {limits.FILTER_DEPTH} levels deep. Simplify it.")


def _numeric(node: Node) -> Node:
    if isinstance(node, Value) and not node.is_number:
        raise ExpressionError(
            f"'{node.text}' is text, where a number is needed. Write a column's name bare or in "
            "backticks, not in quotes."
        )
    return node


def _negative(node: Node, source: str) -> Node:
    """A negative number stays a value, so that it can name a period or a label."""
    if isinstance(node, Value) and not node.text.startswith("-"):
        return Value(f"-{node.text}", True)
    return syntax.Call("-", node, source)


def _arithmetic(
    operands: tuple[Node, ...], signs: tuple[str, ...], sources: tuple[str, ...]
) -> Node:
    return (
        syntax.Arithmetic(tuple(map(_numeric, operands)), signs, sources) if signs else operands[0]
    )


def _comparison(
    operands: tuple[Node, ...], signs: tuple[str, ...], sources: tuple[str, ...]
) -> Node:
    for source in filter(_LABEL.fullmatch, sources):
        raise ExpressionError(
            f"`{source}` could be a label or arithmetic. Put text and dates in quotes, or put "
            "spaces around the sign."
        )
    for (left, right), sign in zip(pairwise(operands), signs, strict=True):
        if isinstance(left, Value) and isinstance(right, Value):
            raise ExpressionError(
                f"'{left.text}' {sign} '{right.text}' names no column. Write a column's name "
                "bare or in backticks, not in quotes."
            )
        if not isinstance(left, Column) and not isinstance(right, Column):
            _numeric(left)
            _numeric(right)
    return syntax.Relation(operands, signs)
