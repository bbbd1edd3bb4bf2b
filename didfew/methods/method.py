"""How a method describes itself: what it estimates, needs and writes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from didfew.engine.fit import Fit
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.methods.base import Inference, Options, Request, Table
from didfew.methods.conditions import NOTHING, Condition
from didfew.methods.term_draws import TermDraws

OptionsT = TypeVar("OptionsT", bound=Options)


class Estimand(NamedTuple):
    """What a method estimates in place of the regression's coefficient."""

    text: str  # completes "It gives ..."
    is_mean_effect: bool = False  # on the treated cells, however their effects differ
    assumes_constant: bool = False  # whether an effect that grows or fades biases it
    is_two_way: bool = False  # whether it is still a coefficient beside group and period effects


@dataclass(frozen=True)
class Method(Generic[OptionsT]):
    """All that the rest of didfew knows of a method."""

    run: Callable[[Request, OptionsT], Inference]  # the test of the pooled effect
    options: type[OptionsT]
    summary: str
    assumes: str
    source: str
    family: Callable[[Request, Family, OptionsT], TermDraws] | None = None  # of further terms
    by_group: bool = True  # whether `run`, and not `family`, tests one treated group's own effect
    weighted_sums: bool = False  # whether `family` also tests weighted sums of groups' effects
    estimand: Estimand | None = None
    needs_controls: bool = True  # whether it needs groups whose treatment never changes
    ranks_assignments: bool = False  # whether its draws give the treatment to other groups
    two_baselines: bool = False  # whether only its event times before the start rest on the base
    tolerates: Condition = NOTHING  # any other that holds puts it on trial: docs/warnings.md
    slow: Literal["fit", "draws"] | None = None  # what takes long: a slow fit is never put on trial
    usual_draws: int | None = None  # if the spec states none, and its default would take minutes
    tables: tuple[Table, ...] = ()
    paths: Table | None = None  # its table of treated groups and their counterfactuals

    @property
    def writes(self) -> tuple[Table, ...]:
        return (self.paths, *self.tables) if self.paths else self.tables

    @property
    def gives_mean_effect(self) -> bool:
        return self.estimand is not None and self.estimand.is_mean_effect

    @property
    def assumes_constant_effect(self) -> bool:
        return self.estimand is not None and self.estimand.assumes_constant

    @property
    def tests_two_way_coefficient(self) -> bool:
        return self.estimand is None or self.estimand.is_two_way

    def require(self, fit: Fit, options: OptionsT) -> None:
        """Raise NotApplicableError if the design or the data lack what the method needs."""
        if self.needs_controls and not len(fit.design.controls):
            raise NotApplicableError(
                "It needs groups whose treatment never changes, and it changes in all "
                f"{fit.design.groups:,}."
            )
        if reason := options.lacking(fit.sample):
            raise NotApplicableError(reason)
