"""The spec's `methods`, checked against the registry."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from didfew.analysis.events import event_options
from didfew.engine.cells import Model
from didfew.engine.events.layout import EventOptions
from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
from didfew.engine.terms import Family
from didfew.errors import DidfewError, NotApplicableError, OptionError
from didfew.inversion.base import Tail
from didfew.methods import registry
from didfew.methods.base import Inference, Options, Request
from didfew.methods.method import Method
from didfew.methods.term_draws import TermDraws
from didfew.spec.document import Document
from didfew.spec.model import MethodSpec, Settings, Spec
from didfew.spec.tree import Key
from didfew.wording import suggest

AUTO = "auto"
SINGLE_EFFECT = "It tests a single effect."
PERFECT_FIT = (
    "The model fits exactly, so the variance is zero up to rounding and there is no test: it needs "
    "more observations than parameters, and an outcome with some noise."
)


@dataclass(frozen=True)
class Task:
    """One method with its options settled."""

    name: str
    label: str
    method: Method[Any]
    options: Options
    tail: Tail
    draws: int
    level: float
    events: EventOptions
    document: Document
    key: Key  # where the spec asks for it; empty for a default
    named: bool = True  # False if `all` added it

    def request(self, fit: Fit, seed: int, *context: str | int) -> Request:
        """`context` gives other terms, or replications, draws of their own."""
        self.method.require(fit, self.options)
        if fit.perfect:
            raise NotApplicableError(PERFECT_FIT)
        return Request(
            fit, self.tail, self.draws, (seed, self.label, *context), self.level, self.events
        )

    def infer(self, fit: Fit, seed: int, *context: str | int) -> Inference:
        """Run the method. Raises NotApplicableError if the design does not allow it."""
        try:
            return self.method.run(self.request(fit, seed, *context), self.options)
        except OptionError as error:
            raise self._placed(error) from None

    def draw_terms(self, fit: Fit, family: Family, seed: int, *context: str | int) -> TermDraws:
        """The tests of a family's terms. Raises NotApplicableError if the method has none."""
        if self.method.family is None:
            raise NotApplicableError(SINGLE_EFFECT)
        fit = fit.whole if family.timing else fit
        return self.method.family(self.request(fit, seed, *context), family, self.options)

    def check(self, sample: Sample) -> None:
        try:
            self.options.check(sample)
        except OptionError as error:
            raise self._placed(error) from None

    def resolved(self) -> dict[str, Any]:
        """The entry of `methods` with every default written out."""
        common = {"name": self.name, "label": self.label, "tail": self.tail, "draws": self.draws}
        return common | asdict(self.options)

    def _placed(self, error: OptionError) -> DidfewError:
        return self.document.error((*self.key, error.option), f"{self.label}: {error}")


def plan_tasks(document: Document, settings: Settings) -> list[Task]:
    """The methods asked for. `all` adds each method that no other entry is labelled as.

    `auto` adds none here: its methods are chosen once there is a fit, by `auto.with_auto`.
    """
    if settings.methods is None:
        return [make_task(document, settings, MethodSpec(name=n), ()) for n in registry.DEFAULTS]
    labels = {entry.label or entry.name for entry in settings.methods}
    tasks: dict[str, Task] = {}
    for position, entry in enumerate(settings.methods):
        key, entries = ("methods", position), [entry]
        if entry.name in ("all", AUTO) and (entry.label or entry.model_extra):
            raise document.error(key, f"`{entry.name}` takes only draws and tail. Name the method.")
        if entry.name == AUTO:
            continue
        if entry.name == "all":
            names = [name for name in registry.NAMES if name not in labels]
            entries = [entry.model_copy(update={"name": name}) for name in names]
        for each in entries:
            task = replace(make_task(document, settings, each, key), named=entry.name != "all")
            if task.label in tasks:
                raise document.error(
                    key, f"two methods are labelled '{task.label}'. Give one a `label` of its own."
                )
            tasks[task.label] = task
    return list(tasks.values())


def tasks_for(tasks: list[Task], sample: Sample) -> list[Task]:
    """A default method runs only where the data have what it needs."""
    return [each for each in tasks if each.key or not each.options.lacking(sample)]


def plan_model(
    document: Document, settings: Settings, unit: str | None = None, period_by: str | None = None
) -> Model:
    """The estimator and fixed effects, if they go together."""
    group_effects = "group" in settings.fixed_effects
    for key, given in (("trends", settings.trends), ("unit", unit)):
        if given and not group_effects:
            message = f"`{key}` includes group effects. Remove it, or remove `fixed_effects`."
            raise document.error((key,), message)
    if unit and settings.estimator != "one_step":
        raise document.error(
            ("unit",),
            f"the {settings.estimator} estimator pools each cell's rows, and so has no units. "
            "Use `estimator: one_step`, or remove `unit`.",
        )
    relative = isinstance(settings, Spec) and settings.scale == "relative"
    model = Model(
        settings.estimator,
        group_effects,
        settings.trends,
        bool(unit),
        period_by,
        settings.anticipation,
        settings.horizon,
        relative,
    )
    if isinstance(settings, Spec) and (relative or settings.express):
        key = "scale" if relative else "express"
        if model.link or settings.triple:
            what = f"a {model.link} index" if model.link else "a difference between subgroups"
            message = (
                f"`{key}` needs the outcome's own level, and here it is {what}. Remove `{key}`."
            )
            raise document.error((key,), message)
    return model


def make_task(document: Document, settings: Settings, entry: MethodSpec, key: Key) -> Task:
    if entry.name not in registry.NAMES:
        hint = suggest(
            entry.name, (*registry.NAMES, "all", AUTO), otherwise="See `didfew methods`."
        )
        raise document.error(key, f"unknown method '{entry.name}'. {hint}")
    method = registry.lookup(entry.name)
    given = entry.model_extra or {}
    known = [*vars(method.options()), *MethodSpec.model_fields]
    for name in given:
        if name not in known:
            message = f"{entry.name} has no option '{name}'. {suggest(name, known)}"
            raise document.error((*key, name), message)
    options = document.validate(method.options, given, key) if given else method.options()
    tail = entry.tail or settings.tail or options.default_tail()
    usual = None if "draws" in document.tree else method.usual_draws
    label, draws = entry.label or entry.name, entry.draws or usual or settings.draws
    return Task(
        entry.name,
        label,
        method,
        options,
        tail,
        draws,
        settings.level,
        event_options(settings),
        document,
        key,
    )
