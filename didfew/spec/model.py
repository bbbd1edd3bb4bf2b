"""The top level of the spec."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    field_validator,
    model_validator,
)

from didfew import limits
from didfew.spec.base import Abbreviable, Section, Text, Texts, as_list
from didfew.spec.data import DataSpec
from didfew.spec.simulate import SimulateSpec


def _distinct(items: list[Any]) -> list[Any]:
    for position, item in enumerate(items):
        if item in items[:position]:
            raise ValueError(f"'{item}' is listed twice; remove one")
    return items


def _with_time(effects: list[str]) -> list[str]:
    if "time" not in effects:
        raise ValueError("period effects are always fitted; use [group, time] or [time]")
    return effects


def _from_the_start(ends: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= ends[0] <= ends[1]:
        raise ValueError("give the first and the last event time, from 0 up, such as [0, 3]")
    return ends


def _base_period(value: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError("give a negative whole number, such as -1, or `all`") from None


def _none_alone(checks: list[str]) -> list[str]:
    if "none" in checks and len(checks) > 1:
        raise ValueError("`none` turns every check off; remove it, or remove the others")
    return checks


CheckName = Literal[
    "surprise",
    "without_last_period",
    "backdated",
    "without_control",
    "without_treated",
    "history",
    "counterfactual",
    "all",
    "none",
]
Tail = Literal["symmetric", "equal", "upper", "lower"]
Draws = Annotated[int, Field(ge=1, le=limits.DRAWS)]
Columns = Annotated[Texts, Field(max_length=limits.COVARIATE_COLUMNS), AfterValidator(_distinct)]
Listed = BeforeValidator(as_list)
Distinct = AfterValidator(_distinct)
Checks = Annotated[list[CheckName], Listed, Distinct, AfterValidator(_none_alone)]


class TreatmentSpec(Abbreviable):
    """Who is treated and when, in one of four forms."""

    short_for = "column"

    column: Text | None = Field(
        default=None, description="Column that holds the treatment or dose."
    )
    groups: Texts | None = Field(default=None, description="Groups treated from `start` on.")
    start: Text | dict[Text, Text] | None = Field(
        default=None, description="First treated period, or one for each treated group."
    )
    start_column: Text | None = Field(
        default=None, description="Column of first treated periods; missing or 0 means never."
    )
    end: Text | dict[Text, Text] | None = Field(
        default=None, description="Last treated period, or one for some of the treated groups."
    )
    zero: Literal["never", "period"] | None = Field(
        default=None, description="What 0 in `start_column` means, where 0 is also a period."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name, value in self if value} - {"end", "zero"}
        form = {"start"} if isinstance(self.start, dict) else {"groups", "start"}
        if given not in ({"column"}, {"start_column"}, form):
            raise ValueError(
                "give a column name, {groups: [...], start: PERIOD}, "
                "{start: {GROUP: PERIOD, ...}} or {start_column: NAME}"
            )
        if self.end and self.column:
            raise ValueError("`end` needs a start. With a column, set it to 0 after the end")
        if self.zero and not self.start_column:
            raise ValueError("`zero` says what 0 means in `start_column`. Remove it, or add that")
        return self


class TripleSpec(Section):
    """The third difference: rows that the treatment reaches, against the rest of their cell."""

    column: Text = Field(description="Column of subgroups, such as age bands.")
    exposed: Texts = Field(min_length=1, description="Its values that the treatment reaches.")

    @field_validator("exposed", mode="before")
    @classmethod
    def _from_truths(cls, value: Any) -> Any:
        return [str(item) if isinstance(item, bool) else item for item in as_list(value)]


class MethodSpec(Abbreviable):
    """One entry of `methods`. Its other keys are the method's own options."""

    short_for = "name"

    model_config = ConfigDict(extra="allow")

    name: Text
    label: Text | None = Field(None, description="Name in the outputs; seeds the method's draws.")
    draws: Draws | None = None
    tail: Tail | None = None


class Settings(Section):
    """The keys that need no data, shared with simulations of a planned study."""

    estimator: Literal[
        "one_step", "cell_means", "two_step", "two_step_logit", "two_step_probit"
    ] = "one_step"
    fixed_effects: Annotated[
        list[Literal["group", "time"]], Listed, Distinct, AfterValidator(_with_time)
    ] = ["group", "time"]
    trends: bool = Field(False, description="Fit a linear trend for each group.")
    methods: Annotated[list[MethodSpec], Field(min_length=1), Listed] | None = Field(
        None, description="Methods to run; or `auto`, or `all`."
    )
    effects: Annotated[
        list[Literal["pooled", "by_group", "event_time"]], Field(min_length=1), Listed, Distinct
    ] = ["pooled"]
    window: tuple[int, int] | None = Field(None, description="First and last event time.")
    bin_ends: bool = Field(False, description="Pool event times beyond `window` into its ends.")
    comparison: Literal["never_treated", "not_yet_treated"] = Field(
        "never_treated", description="The groups that an event study compares with."
    )
    base_period: Annotated[
        Annotated[int, Field(le=-1)] | Literal["all"], WrapValidator(_base_period)
    ] = Field(
        -1, description="The event time from which changes are measured, or `all` before the start."
    )
    anticipation: int = Field(
        0, ge=0, le=limits.CELLS, description="Periods before each start that may be affected."
    )
    horizon: Annotated[tuple[int, int], AfterValidator(_from_the_start)] | None = Field(
        None, description="First and last event time that the mean effect covers."
    )
    null_value: float = Field(0.0, description="Effect under the null hypothesis.")
    level: float = Field(0.95, gt=0, lt=1, description="Coverage of the confidence sets.")
    tail: Tail | None = Field(None, description="Tail for every method; by default each one's own.")
    draws: Draws = Field(9999, description="Most draws that a resampling method takes.")
    seed: int = Field(0, ge=0)
    output: Text | None = Field(None, description="Output folder, relative to the spec.")
    figures: Annotated[list[Literal["png", "pdf", "svg"]], Listed, Distinct] = []
    simulate: SimulateSpec | None = None


class Spec(Settings):
    """A difference-in-differences analysis."""

    data: DataSpec = Field(default_factory=DataSpec)
    outcome: Annotated[Columns, Field(min_length=1)]
    group: Text
    time: Text
    treatment: TreatmentSpec
    periods: Texts | None = Field(None, description="Every period label, in time order.")
    covariates: Columns = []
    categorical: Columns = Field([], description="Numeric covariates to turn into dummies.")
    weights: Text | None = Field(None, description="Column of analytic weights.")
    cell_size: Text | None = Field(None, description="Column of people behind each row.")
    unit: Text | None = Field(None, description="Column of units, nested in groups, to absorb.")
    period_by: Text | None = Field(None, description="Column of regions with own period effects.")
    coordinates: tuple[Text, Text] | None = Field(
        None, description="Columns of each group's latitude and longitude, in degrees."
    )
    triple: TripleSpec | None = None
    contrasts: dict[Text, dict[Text, float]] = Field(
        {}, description="Named sums of treated groups' effects, each as {GROUP: WEIGHT, ...}."
    )
    stated_effects: dict[Text, float] = Field(
        {}, description="An effect for each of some treated groups, to be tested jointly."
    )
    define: dict[Text, Text] = Field({}, description="New columns, each from an expression.")
    scale: Literal["levels", "relative"] = Field(
        "levels", description="`relative` divides each group's outcome by its earlier mean."
    )
    express: Annotated[list[Literal["percent", "total"]], Listed, Distinct] = Field(
        [], description="Also give each effect as a percent change, or summed over the cells."
    )
    checks: Checks | None = Field(
        None, description="Checks of the answer; or `all`, or `none`. `auto` runs two by default."
    )
    report: Annotated[list[Literal["html", "latex", "markdown", "csv"]], Listed, Distinct] = []

    @property
    def asks_for_checks(self) -> bool:
        return bool(self.checks) and self.checks != ["none"]


class PlaceboSpec(Spec):
    """A spec whose simulation lays down laws of its own, so that the data need have none."""

    treatment: TreatmentSpec = Field(default_factory=TreatmentSpec.model_construct)


def lays_own_laws(tree: Mapping[str, Any]) -> bool:
    """Whether an unvalidated spec's `simulate` block may hold a `design`."""
    block = tree.get("simulate")
    return isinstance(block, Mapping) and bool(block.keys() & {"design", "scenarios"})


def is_planned(tree: Mapping[str, Any]) -> bool:
    """Whether an unvalidated spec is for a study without data."""
    return lays_own_laws(tree) and not tree.keys() & {"data", "outcome", "group", "time"}
