"""From a spec to scenarios. Whatever cannot be simulated is refused here, before any work."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from didfew.analysis.auto import advice_for, asks_for_auto, with_auto
from didfew.analysis.events import check_event_settings
from didfew.analysis.study import data_needs, fit_outcome
from didfew.analysis.tasks import Task, plan_model, plan_tasks, tasks_for
from didfew.analysis.warnings.judge import Judge
from didfew.data.dataset import Dataset, Needs
from didfew.engine.cells import Model
from didfew.engine.fit import Fit, estimate
from didfew.engine.relative import relative
from didfew.engine.sample import Sample
from didfew.errors import DidfewError, OptionError
from didfew.progress import Progress
from didfew.simulation.designs.choices import data_layout, planned_layout
from didfew.simulation.designs.layouts import size_bins
from didfew.simulation.outcomes.choices import learnt_errors, model_name, stated_errors
from didfew.simulation.outcomes.drawing import ErrorModel, moments_suffice
from didfew.simulation.outcomes.fitting import rounded
from didfew.simulation.outcomes.untreated import Untreated, untreated_cells
from didfew.simulation.replicator import FAILURES, Replicator
from didfew.simulation.scenario import Scenario
from didfew.simulation.variants import Variant, variants
from didfew.spec.document import Document
from didfew.spec.model import PlaceboSpec, Settings, Spec, is_planned, lays_own_laws
from didfew.spec.simulate import SimulateSpec
from didfew.wording import listing

if TYPE_CHECKING:
    import pandas as pd

_DRAWS = 999  # unless the spec says otherwise: more would add time, and next to no power

_PILOT_REPLICATIONS = 60
_CURVE = np.geomspace(0.05, 50, 31)  # in standard deviations of the estimate
_SHORT_CURVE = np.geomspace(0.5, 16, 11)  # for growing effects, where each point takes a new fit


@dataclass(frozen=True)
class Plan:
    document: Document
    settings: Settings
    block: SimulateSpec
    dataset: Dataset | None
    scenarios: list[Scenario]


def plan_simulation(
    document: Document,
    frame: "pd.DataFrame | None" = None,
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    kind = PlaceboSpec if lays_own_laws(document.tree) else Spec
    settings = document.validate(Settings if is_planned(document.tree) and frame is None else kind)
    if "draws" not in document.tree:
        settings = settings.model_copy(update={"draws": _DRAWS})
    spec = settings if isinstance(settings, Spec) else None
    # A `window` alone is passed over: stored simulations of release 0.1.0 may have one.
    ignored = {} if "event_time" in settings.effects else {"window": None}
    check_event_settings(document, settings.model_copy(update=ignored))
    block = settings.simulate or SimulateSpec()
    model = plan_model(document, settings, *((spec.unit, spec.period_by) if spec else ()))
    tasks, wanted = plan_tasks(document, settings), variants(document, block)
    sources = {model_name(variant.errors, has_data=bool(spec)) for variant in wanted}
    needs = data_needs(model, tasks, spec)

    dataset, samples = None, list[Sample | None]([None])
    if spec:
        from didfew.data.read import read_dataset

        draws_people = bool(spec.weights or spec.cell_size) and sources != {"placebo"}
        cuts_windows = any("periods" in variant.design.values for variant in wanted)
        to_read = replace(needs, rows=needs.rows or draws_people or cuts_windows)
        dataset = read_dataset(
            document, spec, to_read, frame, scheduler=scheduler, progress=progress
        )
        samples = [reading.sample for reading in dataset.readings]
        if "treatment" in document.tree:
            pooled = spec.model_copy(update={"effects": ["pooled"]})
            for reading in dataset.readings:
                fit_outcome(document, pooled, model, tasks, reading)
        elif not all(variant.design.values for variant in wanted):
            message = "without `treatment`, every scenario needs a `design`. Add one or the other."
            raise document.error(("simulate",), message)
        if model.relative:  # errors and effects are then on that scale
            samples = [_relative(document, reading.sample, model) for reading in dataset.readings]
            model = replace(model, relative=False)
    else:
        _check_planned(document, model, needs)

    planner = _Planner(document, settings, block, model, tasks, needs.rows, len(samples) > 1)
    scenarios = [planner.scenario(variant, sample) for sample in samples for variant in wanted]
    return Plan(document, settings, block, dataset, _with_series_effects(scenarios))


def _relative(document: Document, sample: Sample, model: Model) -> Sample:
    try:
        return relative(sample, model)
    except OptionError as error:
        raise document.error((error.option,), str(error)) from None


def _check_planned(document: Document, model: Model, needs: Needs) -> None:
    if model.link:
        message = f"a {model.link} first step needs data. Use `estimator: two_step`."
        raise document.error(("estimator",), message)
    columns = ("y", "cell_size")
    unknown = {name: key for name, key in needs.averages.items() if name not in columns}
    for name, key in (unknown | dict(needs.classes)).items():
        message = f"a design without data has no column '{name}', only {listing(columns)}."
        raise document.error(key, f"{message} Remove it, or give `data`.")


@dataclass(frozen=True)
class _Planner:
    """What all of a spec's scenarios share."""

    document: Document
    settings: Settings
    block: SimulateSpec
    model: Model
    tasks: list[Task]
    rows: bool  # whether a method or the estimator needs them
    several_outcomes: bool

    def scenario(self, variant: Variant, data: Sample | None) -> Scenario:
        scenario = self._without_methods(variant, data)
        pilot = Pilot(self.document, self.block, scenario)
        tasks = tasks_for(self.tasks, scenario.layout.sample)
        for task in tasks:
            task.check(scenario.layout.sample)
        if asks_for_auto(self.settings):
            # On the data's own design, the choice must be the one that `didfew run` makes.
            own = data is not None and not variant.design.values and scenario.errors
            fit = estimate(data, self.model) if data and own else pilot.fit
            advice = advice_for(fit, self.settings, Judge(fit, self.settings))
            tasks = with_auto(self.document, self.settings, tasks, advice)
        bins = size_bins(self.document, scenario.name, scenario.layout, self.block.size_bins)
        return pilot.with_effects(replace(scenario, tasks=tasks, bins=tuple(bins)))

    def _without_methods(self, variant: Variant, data: Sample | None) -> Scenario:
        source = model_name(variant.errors, has_data=data is not None)
        untreated = None
        if data is None:
            layout = planned_layout(variant.design, rows=self.rows)
        elif source == "placebo":
            layout = data_layout(data, self.model, variant.design, placebo=True, rows=self.rows)
        else:
            untreated = self._untreated(data, source)
            sample, rows = untreated.systematic(), self.rows or not moments_suffice(data)
            layout = data_layout(sample, self.model, variant.design, placebo=False, rows=rows)
        if variant.growing:
            self._check_growth(layout.sample, source)

        errors: ErrorModel | None = None
        notes: list[str] = []
        if source == "process":
            errors = stated_errors(variant.errors, layout.sample, self.model.link)
        elif source != "placebo":
            errors, notes = learnt_errors(variant.errors, untreated, source)
        return Scenario(
            name=self._named(variant.name, data),
            outcome=data.outcome if data else None,
            settings=self.settings,
            model=self.model,
            tasks=[],
            layout=layout,
            source=source,
            errors=errors,
            growing=variant.growing,
            series=None if variant.series is None else self._named(variant.series, data),
            notes=tuple(notes),
        )

    def _named(self, words: str, data: Sample | None) -> str:
        outcome = f"outcome={data.outcome}" if data and self.several_outcomes else ""
        return ", ".join(filter(None, [outcome, words])) or "base"

    def _untreated(self, data: Sample, source: str) -> Untreated:
        try:
            return untreated_cells(data, self.model, of_each_group=source == "fitted")
        except DidfewError as error:
            raise self.document.error(("estimator",), str(error)) from None

    def _check_growth(self, sample: Sample, source: str) -> None:
        if sample.times is None:
            message = "a growing effect needs periods in a known order. List them under `periods`."
        elif self.model.link and source == "placebo":
            message = "no effect can be added to real outcomes of 0 and 1. Use `errors: fitted`."
        else:
            return
        raise self.document.error(("simulate", "effect_shape"), message)


class Pilot:
    """A short run of the estimate alone, which places the power curve and the default effects.

    It refuses a scenario that cannot be fitted. Its replications are none of the scenario's own.
    """

    fit: Fit  # of one replication
    spread: float  # the estimate's standard deviation, to two digits

    def __init__(self, document: Document, block: SimulateSpec, scenario: Scenario) -> None:
        self._block = block
        needs_spread = block.power_curve or block.effects is None
        replicator, estimates, reason = Replicator(scenario), [], ""
        for number in range(-_PILOT_REPLICATIONS, 0):
            try:
                self.fit = replicator.fit(number)
                estimates.append(self.fit.estimate)
            except FAILURES as failure:
                reason = str(failure)
            if estimates and not needs_spread:
                break
        if not any(estimates):
            problem = reason or "the estimate never varies. Give errors that vary within groups."
            raise document.error(("simulate",), f"in scenario '{scenario.name}', {problem}")
        self.spread = rounded(np.sqrt(np.mean(np.square(estimates))), 2)

    def with_effects(self, scenario: Scenario) -> Scenario:
        effects, curve = self._block.effects, _SHORT_CURVE if scenario.growing else _CURVE
        if effects is None:
            side = -1 if all(task.tail == "lower" for task in scenario.tasks) else 1
            effects = [scenario.null + side * rounded(x * self.spread, 2) for x in (1, 2, 3)]
        return replace(
            scenario,
            spread=self.spread,
            effects=tuple(sorted(set(effects) - {scenario.null})),
            distances=tuple((self.spread * curve).tolist()) if self._block.power_curve else (),
        )


def _with_series_effects(scenarios: list[Scenario]) -> list[Scenario]:
    """Scenarios that differ only in length are compared at the effects of the longest."""
    by_length = sorted(scenarios, key=lambda each: each.layout.periods)
    effects = {each.series: each.effects for each in by_length if each.series is not None}
    return [
        each if each.series is None else replace(each, series_effects=effects[each.series])
        for each in scenarios
    ]
