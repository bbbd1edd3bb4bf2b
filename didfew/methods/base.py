"""What a method is given, what it returns, and how it describes itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
from didfew.engine.stream import Stream
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.inversion.base import Inversion, Tail


class Request(NamedTuple):
    """One method's task."""

    fit: Fit
    tail: Tail
    draws: int
    key: tuple[Any, ...]  # the seed and the label, from which the draws follow
    level: float = 0.95  # of the confidence sets

    def stream(self, *purpose: str) -> Stream:
        return Stream(*self.key, *purpose)


class Note(NamedTuple):
    """A sentence for the reader. A warning says that the result may mislead."""

    text: str
    warning: bool = False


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
    tables: Mapping[str, Callable[[], Mapping[str, Any]]] = {}  # table name: makes its columns
    level_notes: Callable[[float], Iterable[Note]] = _nothing  # notes that depend on the level


class TermTests(Protocol):
    """A method's tests for the terms of a family. Either may raise NotApplicableError."""

    def pointwise(self, at: int) -> Inference:
        """The test of `family.terms[at]`. Its estimate is the method's own, if it has one."""

    def joint(self, members: Sequence[int]) -> Inference:
        """The test that these terms all equal the null. It is `Banded`, as `Largest` is."""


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

    def check(self, sample: Sample) -> None:
        """Raise OptionError if an option names something that the data lack."""


def option(default: Any, description: str, **bounds: float) -> Any:
    """A field of `Options`."""
    return field(default=default, metadata={"description": description, **bounds})


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Method(Generic[OptionsT]):
    """A method, with what `didfew methods` and the reports say of it."""

    run: Callable[[Request, OptionsT], Inference]
    options: type[OptionsT]
    summary: str
    assumes: str
    source: str
    family: Callable[[Request, Family, OptionsT], TermTests] | None = None
    by_group: bool = True  # whether `run`, and not `family`, tests one treated group's own effect
    needs_controls: bool = True  # whether it needs groups whose treatment never changes

    def require_controls(self, fit: Fit) -> None:
        """Raise NotApplicableError if the method needs controls and the design has none."""
        if self.needs_controls and not len(fit.design.controls):
            raise NotApplicableError(
                "It needs groups whose treatment never changes, and it changes in all "
                f"{fit.design.groups:,}. cr2 and wild_cluster need none."
            )
