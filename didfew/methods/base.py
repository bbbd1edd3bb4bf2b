"""What a method is given, what it returns, and how it describes itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from didfew.engine.arrays import Index, Mask
from didfew.engine.events.layout import EventOptions
from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
from didfew.engine.stream import Stream
from didfew.inversion.base import Inversion, Tail
from didfew.methods.conditions import Condition
from didfew.wording import listing


class Request(NamedTuple):
    """One method's task."""

    fit: Fit
    tail: Tail
    draws: int
    key: tuple[Any, ...]  # the seed and the label, from which the draws follow
    level: float = 0.95  # of the confidence sets
    events: EventOptions = EventOptions()  # what the spec asks of an event study

    def stream(self, *purpose: str) -> Stream:
        return Stream(*self.key, *purpose)


class Note(NamedTuple):
    """A sentence for the reader. A warning says that the result may mislead."""

    text: str
    warning: bool = False


def left_out(fit: Fit, groups: Index, reason: str) -> list[Note]:
    """A note that lists the groups that a method could not use."""
    names = listing((fit.sample.groups[group] for group in groups), most=20)
    return [Note(f"Left out, {reason}: {names}.")] if len(groups) else []


def makes_no_use_of(**keys: object) -> list[Note]:
    """A note on those of these spec keys that are set."""
    names = listing(f"`{name}`" for name, given in keys.items() if given)
    return [Note(f"Its counterfactual makes no use of {names}.")] if any(keys.values()) else []


def dropped_draws(dropped: int, draws: int) -> list[Note]:
    text = f"{dropped:,} of {draws:,} draws leave the effect unidentified and are dropped."
    return [Note(text)] if dropped else []


class Table(NamedTuple):
    """An output table of a method's own. Its rows also get the keys of their row of `results`."""

    name: str
    columns: str  # `name:type` pairs: s text, i integer, b boolean, and float if none


class Diagnostic(NamedTuple):
    name: str
    value: float
    group: str | None = None


def _nothing(*values: float) -> tuple[()]:
    return ()


class Inference(NamedTuple):
    """A method's answer. `diagnostics` takes the null value and the level."""

    test: Inversion
    notes: Sequence[Note] = ()
    diagnostics: Callable[[float, float], Iterable[Diagnostic]] = _nothing
    tables: Mapping[Table, Callable[[], Mapping[str, Any]]] = {}  # each makes its columns
    level_notes: Callable[[float], Iterable[Note]] = _nothing  # notes that depend on the level
    cells: Mask | None = None  # (G, T) the treated cells that a mean effect averages
    test_of: str | None = None  # the method whose test it borrows, if any


class Wants(NamedTuple):
    """What a method needs read besides moments. Columns map to the option that names them."""

    rows: bool = False
    averages: Mapping[str, str] = {}
    classes: Mapping[str, str] = {}


@dataclass(frozen=True)
class Options:
    """A method's options. Fields are spec keys; the spec's validator reads their types."""

    __pydantic_config__: ClassVar[Any] = {
        "extra": "forbid",
        "allow_inf_nan": False,
        "coerce_numbers_to_str": True,
    }

    def default_tail(self) -> Tail:
        return "symmetric"

    def wants(self) -> Wants:
        return Wants()

    def tolerated(self, declared: Condition) -> Condition:
        """What the method tolerates with these options, given what it declares for its defaults."""
        return declared

    def check(self, sample: Sample) -> None:
        """Raise OptionError if an option names something that the data lack."""

    def lacking(self, sample: Sample) -> str | None:
        """What the method needs of the data with these options, if they do not have it."""
        return None


def option(default: Any, description: str, **bounds: float) -> Any:
    """A field of `Options`."""
    return field(default=default, metadata={"description": description, **bounds})
