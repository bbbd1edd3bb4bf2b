"""A spec as its author wrote it, able to say where each key stands."""

import codecs
import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from didfew import limits
from didfew.errors import DidfewError
from didfew.spec.tree import Key, parse, plain_tree
from didfew.wording import suggest

Source = str | os.PathLike[str] | Mapping[str, Any]
T = TypeVar("T")

_EXPONENT = re.compile(r"[-+]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})[eE][-+]?\d{1,2}")


@dataclass(frozen=True)
class Document:
    """The unvalidated tree of a spec, with its file and line numbers."""

    tree: dict[str, Any]
    path: Path | None = None
    lines: Mapping[Key, int] = field(default_factory=dict)
    overridden: frozenset[Key] = frozenset()

    @property
    def folder(self) -> Path:
        """The folder that the spec's paths are relative to."""
        return self.path.parent if self.path else Path()

    def place(self, *key: str | int) -> str:
        """`file:line` of a key, or of the nearest enclosing key that was written."""
        name = str(self.path) if self.path else "spec"
        prefixes = [key[:length] for length in range(len(key), 0, -1)]
        for prefix in prefixes:
            if prefix in self.overridden:
                return f"{name} (--set {'.'.join(map(str, prefix))})"
        return next((f"{name}:{self.lines[at]}" for at in prefixes if at in self.lines), name)

    def error(self, key: Key, message: str) -> DidfewError:
        """An error placed at `key`."""
        return DidfewError(f"{self.place(*key)}: {message}")

    def validate(self, model: type[T], value: Any = None, at: Key = ()) -> T:
        """The tree as a `model`; or `value`, which stands at the key `at`."""
        validator = _validator(model)  # type: ignore[arg-type]
        value = self.tree if value is None else value
        while True:
            try:
                valid: T = validator(value)
                return valid
            except ValidationError as failure:
                problems = failure.errors()
            respelt = _with_whole_numbers(value, problems)
            if respelt is value:
                break
            value = respelt
        # A misspelt key also leaves a key missing; the spelling is the news.
        problem = min(problems, key=lambda item: not _is_unknown(item))
        key = (*at, *_written_key(value, problem["loc"]))
        blank = (*key, *problem["loc"][-1:])
        if problem["type"] == "missing" and blank in self.lines and blank not in self.overridden:
            raise self.error(blank, f"the key '{blank[-1]}' has no value. Fill it in.")
        raise self.error(key, _explain(problem, key, TypeAdapter(model)))


def load(source: Source, overrides: Sequence[str] = ()) -> Document:
    """Read a spec from a file or a mapping, and apply `KEY=VALUE` overrides."""
    path, lines = None, dict[Key, int]()
    if isinstance(source, Mapping):
        tree: Any = plain_tree(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        tree, lines = parse(_read(path), str(path))
    else:
        raise DidfewError(
            f"the spec is a {type(source).__name__}. Give the path of a YAML file or a mapping "
            "first, and the data second."
        )
    if not isinstance(tree, dict):
        raise DidfewError(
            f"{path}: a spec is a YAML mapping with the keys data, outcome, group, time and "
            "treatment. `didfew init DATA` writes one."
        )
    overridden = set()
    for override in overrides:
        name, equals, text = override.partition("=")
        parts = name.strip().split(".")
        if not equals or not all(parts) or len(parts) > limits.SPEC_DEPTH:
            raise DidfewError(f"--set {override}: expected KEY=VALUE, such as --set draws=999.")
        value = parse(text, f"--set {name}")[0]
        tree = _replaced(tree, parts, None if value in ("null", "~") else value, override)
        overridden.add(tuple(int(part) if part.isdecimal() else part for part in parts))
    written = {name: value for name, value in tree.items() if value is not None}
    return Document(written, path, lines, frozenset(overridden))


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise DidfewError(
            f"{path}: cannot read the spec: {cause}. Give the path of a YAML file."
        ) from None
    if len(raw) > limits.SPEC_BYTES:
        raise DidfewError(
            f"{path}: over {limits.SPEC_BYTES:,} bytes, too large for a spec. "
            "Give the YAML file here, and name the data inside it."
        )
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DidfewError(f"{path}:{line}: not UTF-8 text. Save the spec as UTF-8.") from None


def _replaced(node: Any, parts: Sequence[str], value: Any, override: str) -> Any:
    """A copy of `node` with `value` at the dotted key."""
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(node, list):
        if not head.isdecimal() or int(head) >= len(node):
            raise DidfewError(
                f"--set {override}: '{head}' is not a position in a list of {len(node)}. "
                "Count from 0, or set the whole list."
            )
        items = list(node)
        child = items[int(head)]
        if rest and isinstance(child, str):
            child = {"name": child}
        items[int(head)] = _replaced(child, rest, value, override)
        return items
    mapping = node if isinstance(node, dict) else {}
    child = mapping.get(head)
    if head == "data" and rest and isinstance(child, str):
        child = {"path": child}
    return mapping | {head: _replaced(child, rest, value, override)}


@cache
def _validator(model: type[Any]) -> Callable[[Any], Any]:
    """An adapter for a model would build its schema once more, which takes longer than a fit."""
    if isinstance(model, type) and issubclass(model, BaseModel):
        return model.model_validate
    return TypeAdapter(model).validate_python


def _with_whole_numbers(tree: Any, problems: Sequence[Mapping[str, Any]]) -> Any:
    """`tree` with text such as 1e4 written out wherever an integer was wanted. Itself if none."""
    for problem in problems:
        text = problem["input"]
        if problem["type"] == "int_parsing" and _EXPONENT.fullmatch(str(text)):
            number = Decimal(text)
            if number == int(number):
                tree = _swapped(tree, _written_key(tree, problem["loc"]), text, str(int(number)))
    return tree


def _swapped(node: Any, key: Key, old: str, new: str) -> Any:
    """A copy of `node` with `new` at `key`; or `node` itself, if `old` is not there."""
    if not key:
        return new if node == old else node
    child = _swapped(node[key[0]], key[1:], old, new)
    if child is node[key[0]]:
        return node
    changed = node.copy()
    changed[key[0]] = child
    return changed


def _is_unknown(problem: Mapping[str, Any]) -> bool:
    return problem["type"] in ("extra_forbidden", "unexpected_keyword_argument")


def _written_key(node: Any, location: Key) -> Key:
    """The part of pydantic's location that the author wrote, without its union tags."""
    key: list[str | int] = []
    for part in location:
        in_list = isinstance(node, list | tuple) and isinstance(part, int) and part < len(node)
        if in_list or (isinstance(node, dict) and part in node):
            key.append(part)
            node = node[part]
    return tuple(key)


def _explain(problem: Mapping[str, Any], key: Key, adapter: TypeAdapter[Any]) -> str:
    """The cause and the way out, for a problem at `key`."""
    name = ".".join(part for part in key if isinstance(part, str)) or "the spec"
    last, given = problem["loc"][-1] if problem["loc"] else "", problem["input"]
    if _is_unknown(problem):
        return f"unknown key '{last}'. {suggest(str(last), _keys(adapter, problem['loc'][:-1]))}"
    if problem["type"] == "missing" and isinstance(last, int):
        return f"{name} has too few values. Give [first, last]."
    if problem["type"] == "missing":
        return f"{name} lacks the key '{last}'. Add it; `didfew schema` lists every key."
    if problem["type"] == "value_error":
        return f"{name}: {problem['ctx']['error']}."
    shown = f"'{given[:60]}'" if isinstance(given, str) else _kind(given)
    if problem["type"] == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{name} cannot be {shown}. {suggest(shown.strip(chr(39)), choices)}"
    advice = problem["msg"].split(", unable to")[0].replace("Input should", "It must")
    return f"{name} cannot be {shown}. {advice.replace(' after validation', '')}."


def _kind(value: Any) -> str:
    if isinstance(value, list | tuple | dict):
        return "this mapping" if isinstance(value, dict) else "this list"
    if value is None or isinstance(value, numbers.Number):
        return "empty" if value is None else repr(value)[:60]
    return f"a {type(value).__name__}"


def _keys(adapter: TypeAdapter[Any], location: Key) -> list[str]:
    """The keys that the schema allows in the mapping at `location`."""
    schema = adapter.json_schema()

    def mappings(node: Any) -> list[dict[str, Any]]:
        if not isinstance(node, dict):
            return []
        if "$ref" in node:
            return mappings(schema["$defs"][node["$ref"].rsplit("/", 1)[1]])
        inner = [*node.get("anyOf", []), *node.get("oneOf", []), node.get("items")]
        found = [keys for child in inner for keys in mappings(child)]
        return [node["properties"], *found] if "properties" in node else found

    current = mappings(schema)
    for part in location:
        current = [keys for at in current for keys in mappings(at.get(str(part)))] or current
    return [name for keys in current for name in keys]
