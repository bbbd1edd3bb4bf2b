"""The tree of a parsed expression, and the formula that matches it to a table's columns.

A run of operators of one rank is one node, so a tree is no deeper than its text is nested.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from didfew.errors import DidfewError


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Value:
    text: str
    is_number: bool


@dataclass(frozen=True)
class Arithmetic:
    """Operands joined from left to right by + - * / or ^."""

    operands: tuple["Node", ...]
    signs: tuple[str, ...]
    sources: tuple[str, ...]  # each operand as it was written


@dataclass(frozen=True)
class Call:
    function: str  # a function's name, or - for the negative
    operand: "Node"
    source: str  # the operand as it was written


@dataclass(frozen=True)
class Relation:
    """`a < b <= c`, which is true if each of its links is."""

    operands: tuple["Node", ...]
    signs: tuple[str, ...]


@dataclass(frozen=True)
class Membership:
    operand: "Node"
    values: tuple[Value, ...]


@dataclass(frozen=True)
class Missing:
    operand: "Node"


@dataclass(frozen=True)
class Truth:
    """A number where a condition is due. It must be 0 or 1."""

    operand: "Node"
    source: str


@dataclass(frozen=True)
class Logic:
    word: str  # and, or, not
    operands: tuple["Node", ...]


Condition = Relation | Membership | Missing | Truth | Logic
Node = Column | Value | Arithmetic | Call | Condition


@dataclass(frozen=True)
class Formula:
    tree: Node
    columns: Mapping[str, str]  # name in the text: name in the table, or of a definition
    after: tuple[str, ...]  # the definitions that it rests on, however indirectly, in their order
    title: str  # `where`, or the definition's name, as messages call it
    place: str  # in the spec

    def error(self, message: str) -> DidfewError:
        return DidfewError(f"{self.place}: {self.title}: {message}")


@dataclass(frozen=True)
class Formulas:
    """A spec's expressions, and what they must know of its groups and periods."""

    where: Formula | None
    defined: Mapping[str, Formula]
    group: str
    time: str
    periods: Sequence[str] | None


def columns_of(node: Node) -> Iterator[str]:
    if isinstance(node, Column):
        yield node.name
    for operand in _operands(node):
        yield from columns_of(operand)


def height(node: Node) -> int:
    """The most operations that stand inside one another."""
    level, count = _operands(node), 0
    while level:
        level, count = tuple(inner for each in level for inner in _operands(each)), count + 1
    return count


def _operands(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Column | Value):
        return ()
    return node.operands if isinstance(node, Arithmetic | Relation | Logic) else (node.operand,)
