"""The `simulate` part of the spec. A list in `design` or `errors` makes several scenarios."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, Tag

from didfew import limits
from didfew.spec.base import Abbreviable, Section, Text, as_list

T = TypeVar("T")


def _as_lists(value: Any) -> Any:
    """For a key whose value is a list already, only a list of lists gives scenarios."""
    items = as_list(value)
    return items if items and all(isinstance(item, list | tuple) for item in items) else [items]


def _form(value: Any) -> str:
    if not isinstance(value, dict | Section):
        return "value"
    return "growing" if dict(value).keys() & {"total", "gamma"} else "range"


def _range_or_value(value: Any) -> str:
    return "value" if _form(value) == "value" else "range"


Each = Annotated[list[T], Field(min_length=1), BeforeValidator(as_list)]
EachList = Annotated[list[list[T]], BeforeValidator(_as_lists)]
People = Annotated[int, Field(ge=1, le=10**9)]
Variance = Annotated[float, Field(ge=0, le=1e100)]
Replications = Annotated[int, Field(ge=1, le=limits.REPLICATIONS)]


class Range(Section, Generic[T]):
    """A value drawn uniformly from `low` to `high` in each replication."""

    low: T
    high: T


class Growing(Section):
    """`total` people, of whom group g has a share proportional to exp(gamma g / groups)."""

    total: People
    gamma: float = Field(ge=0, le=50)


_Value, _Range, _Either = Tag("value"), Tag("range"), Discriminator(_range_or_value)
Period = Annotated[Annotated[Text, _Value] | Annotated[Range[Text], _Range], _Either]
Coefficient = Annotated[Annotated[float, _Value] | Annotated[Range[float], _Range], _Either]
Sizes = Annotated[
    Annotated[People, _Value]
    | Annotated[Range[People], _Range]
    | Annotated[Growing, Tag("growing")],
    Discriminator(_form),
]


class DesignSpec(Section):
    """A planned study; or, with data, how their control groups are resampled and treated."""

    groups: Each[Annotated[int, Field(ge=2, le=limits.GROUPS)]] | None = None
    periods: Each[Annotated[int, Field(ge=2, le=limits.PERIODS)]] | None = Field(
        None, description="Length of the panel; with data, of a window of their periods."
    )
    treated: Each[Annotated[int, Field(ge=1)]] | None = None
    start: Each[Period] | None = Field(None, description="First treated period, or a range.")
    staggered: Each[bool] | None = Field(None, description="Draw `start` for each treated group.")
    starts: EachList[Text] | None = Field(None, description="A start for each treated group.")
    cell_size: Each[Sizes] | None = Field(None, description="People in each cell of a group.")
    cell_sizes: EachList[People] | None = Field(
        None, description="The same for each group, the treated first."
    )
    covariate_shift: Each[float] | None = Field(
        None, description="Add a covariate: this times the treatment, plus a standard normal."
    )


class ErrorsSpec(Abbreviable):
    """Where the errors come from: a model's name, or the keys of a process."""

    short_for = "model"

    model: Each[Literal["fitted", "pooled", "normal", "placebo", "process"]] | None = None
    rho: Each[Coefficient] | None = Field(
        None, description="AR(1) coefficient, or a range from which each group draws its own."
    )
    ar: EachList[float] | None = Field(None, description="AR(p) coefficients.")
    ma: Each[float] | None = Field(None, description="MA(1) coefficient.")
    random_walk: Each[bool] | None = Field(None, description="Cumulate the process over time.")
    initial: Each[Literal["stationary", "innovation"]] | None = Field(
        None, description="How the process starts."
    )
    innovations: Each[Literal["normal", "t", "lognormal", "uniform", "mixture"]] | None = None
    df: Each[Annotated[float, Field(gt=2, le=1e6)]] | None = Field(
        None, description="Degrees of freedom of t innovations."
    )
    variance: Each[Variance] | None = Field(None, description="Variance of the innovations.")
    group_variance: Each[Variance] | None = Field(
        None, description="Variance of a group random effect."
    )
    person_variance: Each[Variance] | None = Field(
        None, description="Variance of each person's own error."
    )
    icc: Each[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        None, description="Short for variance: icc, person_variance: 1 - icc."
    )
    variance_ratio: Each[Annotated[float, Field(gt=0, le=1e12)]] | None = Field(
        None, description="The treated groups' error variance over the controls'."
    )


class ScenarioSpec(Section):
    """Changes to `design` and `errors`, under a name."""

    name: Text
    design: DesignSpec | None = None
    errors: ErrorsSpec | None = None


class SimulateSpec(Section):
    """What `didfew simulate` draws."""

    replications: Replications = 2000
    effects: Annotated[list[float], Field(max_length=100), BeforeValidator(as_list)] | None = Field(
        None, description="True effects at which to find power."
    )
    effect_shape: Each[Literal["constant", "growing"]] = Field(
        ["constant"], description="Whether the effect grows with the time since treatment began."
    )
    errors: ErrorsSpec = Field(default_factory=ErrorsSpec)
    design: DesignSpec | None = None
    scenarios: Annotated[list[ScenarioSpec], Field(min_length=1)] | None = None
    size_bins: Annotated[int, Field(ge=0, le=100)] | None = Field(
        None, description="Bins of treated-group size; 0 for none."
    )
    bin_replications: Replications | None = Field(
        None, description="Replications in each bin; by default the bins share `replications`."
    )
    power_curve: bool = Field(True, description="Find power curves and minimum detectable effects.")
