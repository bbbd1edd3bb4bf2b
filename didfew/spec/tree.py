"""A spec as plain lists, mappings and scalars: from YAML text, or from a mapping in Python.

YAML's scalars stay as typed, and the models convert them: `NO`, `on` and `06` are never guessed
at. Only parser events are read, so no tag can construct an object.
"""

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np
import yaml

from didfew import limits
from didfew.errors import DidfewError

Key = tuple[str | int, ...]

_NULLS = ("", "~", "null")

_PLAIN = (str, int, float, bool, type(None))


def parse(text: str, name: str) -> tuple[Any, dict[Key, int]]:
    """The one document in `text`, and the line of every key and list item in it."""
    try:
        reader = _TreeBuilder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), name)
        return reader.document(), reader.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise DidfewError(
            f"{name}:{line}: not valid YAML: {error.problem}. Check the indentation (spaces, not "
            "tabs) and brackets, and quote text that holds ':', '#' or a leading symbol."
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise DidfewError(
            f"{name}: not valid YAML: it holds a control character. Save it as plain UTF-8 text."
        ) from None


class _TreeBuilder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events = events
        self.name = name
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0

    def refuse(self, event: Any, message: str) -> DidfewError:
        return DidfewError(f"{self.name}:{event.start_mark.line + 1}: {message}")

    def document(self) -> Any:
        tree, seen = None, False
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                if seen:
                    raise self.refuse(event, "a second document starts here. Give it its own file.")
                tree, seen = self.value(next(self.events), ()), True
        return tree

    def value(self, event: Any, key: Key) -> Any:
        if len(key) > limits.SPEC_DEPTH:
            raise self.refuse(event, f"nested over {limits.SPEC_DEPTH} levels deep. Flatten it.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"'*{event.anchor}' has no anchor above it. Quote it.")
            found, size = self.anchors[event.anchor]
            self.count(event, size)
            return found
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.refuse(event, f"the tag '{event.tag}' has no meaning in a spec. Remove it.")
        before = self.values
        self.count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            found = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            found = self.sequence(key)
        else:
            found = self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = (found, self.values - before)
        return found

    def count(self, event: Any, size: int) -> None:
        self.values += size
        if self.values > limits.SPEC_VALUES:
            raise self.refuse(
                event, f"the spec expands to over {limits.SPEC_VALUES:,} values. Shorten it."
            )

    def sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.lines[(*key, len(items))] = event.start_mark.line + 1
            items.append(self.value(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be plain text. Quote it.")
            here = (*key, event.value)
            if event.value in items:
                raise self.refuse(
                    event, f"key '{event.value}' is already on line {self.lines[here]}. Keep one."
                )
            self.lines[here] = line
            start = next(self.events)
            found = self.value(start, here)
            bare = isinstance(start, yaml.ScalarEvent) and not start.style and start.tag is None
            items[event.value] = None if bare and found in _NULLS else found
        merged = items.pop("<<", {})
        if not isinstance(merged, dict):
            raise self.refuse(event, "'<<' merges one mapping. Give it one alias.")
        return merged | items


def plain_tree(spec: Mapping[Any, Any]) -> dict[str, Any]:
    """A copy of `spec` in which arrays are lists, and periods, dates and paths are text.

    A value of another kind stays as it is, for validation to refuse at its key.
    """
    values = 0

    def plain(value: Any, key: Key) -> Any:
        nonlocal values
        values += 1
        if values > limits.SPEC_VALUES or len(key) > limits.SPEC_DEPTH:
            raise DidfewError(
                f"spec: '{key[0]}' takes the spec over {limits.SPEC_VALUES:,} values or "
                f"{limits.SPEC_DEPTH} levels. Shorten it."
            )
        if type(value) in _PLAIN:
            return value
        if isinstance(value, Mapping) or _is_labelled(value, key):
            pairs = [(_key_text(name), item) for name, item in value.items()]
            if len(dict(pairs)) < len(pairs):
                raise DidfewError(f"spec: {_dotted(key)} has a key twice. Keep one of each.")
            return {name: plain(item, (*key, name)) for name, item in pairs}
        if (items := _items(value)) is not None:
            return [plain(item, (*key, at)) for at, item in enumerate(items)]
        return _scalar(value)

    tree: dict[str, Any] = plain(spec, ())
    return tree


def _dotted(key: Key) -> str:
    return ".".join(map(str, key)) or "the spec"


def _is_labelled(value: Any, key: Key) -> bool:
    """Whether it is a pandas Series in a place that takes a mapping: periods, by group."""
    by_group = key in (("treatment", "start"), ("treatment", "end"))
    return by_group and hasattr(value, "items") and hasattr(value, "index")


def _items(value: Any) -> list[Any] | None:
    """The items of a list, array, index, range or the like. None for a single value or a table."""
    is_table = hasattr(value, "columns") or hasattr(value, "column_names")
    is_single = isinstance(value, str | bytes | os.PathLike) or getattr(value, "ndim", 1) == 0
    if is_table or is_single or hasattr(value, "model_fields_set"):
        return None
    if not isinstance(value, Iterable):
        return None
    items = list(islice(value, limits.SPEC_VALUES + 1))
    # A set has no order of its own, and the results must not depend on Python's.
    return (
        sorted(items, key=str)
        if isinstance(value, Set) and not hasattr(value, "mapping")
        else items
    )


def _scalar(value: Any) -> Any:
    if hasattr(value, "as_py"):  # Arrow's scalars
        value = value.as_py()
    if isinstance(value, np.ndarray):
        value = value[()]
    if isinstance(value, np.datetime64):
        is_span = np.datetime_data(value.dtype)[0] in ("Y", "M")
        value = str(value) if is_span else value.astype("datetime64[us]").item()
    if isinstance(value, np.floating):
        return float(str(value))  # a float32 0.9 is 0.9, and not 0.8999999761581421
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date) or hasattr(value, "freqstr"):  # the latter, pandas' periods
        return None if value != value else _date_text(value)
    return value


def _date_text(value: Any) -> str:
    return str(value).removesuffix(" 00:00:00")


def _key_text(name: Any) -> str:
    return str(_scalar(name))
