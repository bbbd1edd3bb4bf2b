"""The objects in a file written by R's `save` or `saveRDS`.

The format is in R Internals, section 1.8. A workspace may hold anything: models, plots, compiled
functions. All must be passed over to reach a data frame, and the Python libraries that read
R files stop at several of them. Here only vectors and lists are kept, and nothing is evaluated.
"""

import codecs
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from didfew.data.formats.decoding import decoded

NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN_1, _UTF_8 = 1 << 14, 1 << 15


class SexpType(IntEnum):
    """The type codes of R's objects, which R calls SEXPTYPE."""

    SYMBOL = 1
    PAIRS = 2
    ENVIRONMENT = 4
    CALL = 6
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    TEXT = 16
    LIST = 19
    EXPRESSION = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238  # a vector in one of R's alternative representations
    NULL = 254
    REFERENCE = 255


_LINKED = {SexpType.PAIRS, 3, 5, SexpType.CALL, 17}  # also closures, promises and `...`
_REFERRED_TO = {SexpType.SYMBOL, SexpType.ENVIRONMENT, SexpType.POINTER, SexpType.WEAK_REFERENCE}
_BUILT_IN = {7, 8}
_CONSTANT = {241, 242, 251, 252, 253, 250, SexpType.NULL}  # the global environment, and such
_NAMED_ELSEWHERE = {247, 248, 249}  # persistent objects, packages and namespaces
_SHARED_CALL, _SHARED_CALL_AGAIN = 244, 243  # these four occur in bytecode only
_CALLS_WITH_ATTRIBUTES = {239, 240}


@dataclass
class RObject:
    """`values` are an array of numbers, a list of texts or objects, or (tag, object) pairs."""

    kind: int
    values: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        """The values of an attribute; none if it is absent."""
        return self.attributes[name].values if name in self.attributes else ()


def parse(content: bytes, encoding: str | None) -> RObject:
    """The saved object; for a workspace, the pairs of names and objects."""
    at = content.index(b"\n") + 1 if content.startswith(b"RD") else 0
    mark = content[at : at + 1]
    if mark not in (b"X", b"B", b"A"):
        raise ValueError("it does not begin as R's files do")
    at = content.index(b"\n", at) + 1
    source = _Text(content[at:]) if mark == b"A" else _Binary(content, at, mark == b"X")
    version, _, _ = source.integer(), source.integer(), source.integer()
    native = source.string(source.integer()).decode() if version > 2 else ""
    return _Parser(source, encoding or _legacy_encoding(native), len(content)).item()


def _legacy_encoding(name: str) -> str | None:
    """The writer's encoding for unmarked text, unless that is best left to be detected."""
    try:
        return None if codecs.lookup(name).name in ("utf-8", "ascii") else name
    except LookupError:
        return None


class _Binary:
    def __init__(self, content: bytes, at: int, big_endian: bool) -> None:
        self.content, self.at = content, at
        self.order = ">" if big_endian else "<"
        self.unpack = struct.Struct(f"{self.order}i").unpack_from

    def integer(self) -> int:
        self.at += 4
        return int(self.unpack(self.content, self.at - 4)[0])

    def string(self, length: int) -> bytes:
        self.at += length
        if length < 0 or self.at > len(self.content):
            raise ValueError("it is cut short")
        return self.content[self.at - length : self.at]

    def numbers(self, code: str, length: int) -> Any:
        stored = np.dtype(self.order + code)
        return np.frombuffer(self.string(length * stored.itemsize), stored).astype(code)


class _Text:
    """What `ascii = TRUE` writes: one value a line."""

    def __init__(self, content: bytes) -> None:
        self.lines = iter(content.splitlines())

    def integer(self) -> int:
        line = next(self.lines)
        return NA_INTEGER if line == b"NA" else int(line)

    def string(self, length: int) -> bytes:
        return next(self.lines).replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1")

    def numbers(self, code: str, length: int) -> Any:
        if code == "i4":
            return np.array([self.integer() for _ in range(length)], code)
        texts = [next(self.lines).decode() for _ in range(length)]
        if code == "u1":
            return np.array([int(text, 16) for text in texts], code)
        texts = ["nan" if text == "NA" else text for text in texts]
        return np.array([float.fromhex(text) if "x" in text else float(text) for text in texts])


class _Parser:
    def __init__(self, source: _Binary | _Text, encoding: str | None, size: int) -> None:
        self.source = source
        self.size = size  # in bytes: a longer sequence cannot be a column beside stored ones
        self.encoding = encoding
        self.seen: list[RObject] = []  # what later items may refer to

    def item(self, flags: int | None = None) -> RObject:
        flags = self.source.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANT:
            return RObject(SexpType.NULL)
        if kind == SexpType.REFERENCE:
            return self.seen[(flags >> 8 or self.source.integer()) - 1]
        if kind in _LINKED:
            return self._linked(flags)
        if kind == SexpType.COMPACT:
            return self._compact()
        found = RObject(kind)
        if kind in _REFERRED_TO or kind in _NAMED_ELSEWHERE:
            self.seen.append(found)
        if kind in _NAMED_ELSEWHERE:
            self.source.integer()
        found.values = self._values(kind)
        if flags & _HAS_ATTRIBUTES and kind != SexpType.ENVIRONMENT:
            found.attributes = dict(self.item().values)
        return found

    def _values(self, kind: int) -> Any:
        source = self.source
        if kind in (SexpType.LOGICAL, SexpType.INTEGER):
            return source.numbers("i4", self._length())
        if kind in (SexpType.DOUBLE, SexpType.COMPLEX):
            return source.numbers("f8", self._length() * (1 if kind == SexpType.DOUBLE else 2))
        if kind == SexpType.RAW:
            return source.numbers("u1", self._length())
        if kind == SexpType.TEXT or kind in _NAMED_ELSEWHERE:
            return [self._text(source.integer()) for _ in range(self._length())]
        if kind in (SexpType.LIST, SexpType.EXPRESSION):
            return [self.item() for _ in range(self._length())]
        if kind == SexpType.SYMBOL:
            return [self._text(source.integer())]
        self._pass_over(kind)
        return ()

    def _length(self) -> int:
        length = self.source.integer()
        return length if length >= 0 else self.source.integer() << 32 | self.source.integer()

    def _text(self, flags: int) -> str | None:
        if (length := self.source.integer()) < 0:
            return None
        marked = "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else None
        return decoded(self.source.string(length), marked or self.encoding)

    def _linked(self, flags: int) -> RObject:
        """A chain of tagged cells, followed in a loop because it may be long."""
        found = RObject(flags & 0xFF, [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            name = tag.values[0] if tag and tag.kind == SexpType.SYMBOL else None
            found.values.append((name, self.item()))
            flags = self.source.integer()
        if (last := self.item(flags)).kind != SexpType.NULL:
            found.values.append((None, last))
        return found

    def _compact(self) -> RObject:
        """A sequence such as 1:n, numbers waiting to become text, or a wrapped vector."""
        about, state, attributes = self.item(), self.item(), dict(self.item().values)
        name = about.values[0][1].values[0]
        if name in ("compact_intseq", "compact_realseq") and state.values[0] <= self.size:
            length, first, step = state.values
            return RObject(SexpType.DOUBLE, first + step * np.arange(int(length)), attributes)
        if not name.startswith(("wrap_", "deferred_string")):
            return RObject(SexpType.COMPACT)
        inner = state.values[0][1] if state.kind == SexpType.PAIRS else state.values[0]
        if name != "deferred_string" or inner.kind == SexpType.COMPACT:
            return RObject(inner.kind, inner.values, attributes)
        texts = [None if x != x or x == NA_INTEGER else f"{x:.15g}" for x in inner.values.tolist()]
        return RObject(SexpType.TEXT, texts, attributes)

    def _pass_over(self, kind: int) -> None:
        if kind == SexpType.ENVIRONMENT:
            self.source.integer()  # whether it is locked
            for _ in ("parent", "frame", "hash table", "attributes"):
                self.item()
        elif kind == SexpType.POINTER:
            for _ in ("protected value", "tag"):
                self.item()
        elif kind in _BUILT_IN:
            self.source.string(self.source.integer())
        elif kind == SexpType.BYTECODE:
            self.source.integer()  # how many calls are shared
            self._pass_bytecode()
        elif kind not in (SexpType.S4, SexpType.WEAK_REFERENCE):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def _pass_bytecode(self) -> None:
        self.item()
        for _ in range(self.source.integer()):
            if (kind := self.source.integer()) == SexpType.BYTECODE:
                self._pass_bytecode()
            else:
                self._pass_constant(kind)

    def _pass_constant(self, kind: int) -> None:
        while kind in (SexpType.PAIRS, SexpType.CALL, _SHARED_CALL, *_CALLS_WITH_ATTRIBUTES):
            if kind == _SHARED_CALL:
                _, kind = self.source.integer(), self.source.integer()
            if kind in _CALLS_WITH_ATTRIBUTES:
                self.item()
            self.item()  # the tag
            self._pass_constant(self.source.integer())
            kind = self.source.integer()
        if kind == _SHARED_CALL_AGAIN:
            self.source.integer()
        else:
            self.item()
