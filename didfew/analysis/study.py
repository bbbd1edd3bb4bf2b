"""A validated spec with its data read and its model fitted: all that precedes inference."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from didfew.analysis.auto import advice_for, with_auto
from didfew.analysis.choice import Advice
from didfew.analysis.events import check_event_settings, event_study
from didfew.analysis.named_groups import check_named_groups, contrast_weights
from didfew.analysis.tasks import Task, plan_model, plan_tasks, tasks_for
from didfew.analysis.warnings.judge import Judge
from didfew.data.dataset import Dataset, Needs, Reading
from didfew.engine.cells import Model
from didfew.engine.design import UnidentifiedError
from didfew.engine.fit import Fit, estimate
from didfew.engine.relative import refuse_negative
from didfew.engine.terms import Family
from didfew.errors import DidfewError, OptionError
from didfew.progress import Progress
from didfew.spec.document import Document
from didfew.spec.model import Spec, is_planned

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Outcome:
    """One outcome's fit, with the further terms that the spec asks for."""

    reading: Reading
    fit: Fit
    tasks: list[Task]
    group_fits: list[Fit]  # one for each treated group, with `by_group`
    events: Family | None  # with `event_time`
    judge: Judge
    advice: Advice = field(default_factory=lambda: Advice([], []))
    units: tuple[str, ...] = ()  # in which effects are also expressed: percent, total

    @property
    def name(self) -> str:
        return self.fit.sample.outcome


@dataclass(frozen=True)
class Study:
    document: Document
    spec: Spec
    dataset: Dataset
    outcomes: list[Outcome]


def prepare(
    document: Document,
    frame: "pd.DataFrame | None" = None,
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Validate, read and fit. Bad input is refused here, before any method runs."""
    from didfew.data.read import read_dataset  # loads pandas, which a planned study does without

    if is_planned(document.tree) and frame is None:
        message = "this spec plans a study and has no data. Use `didfew simulate`, or add `data`."
        raise document.error(("simulate",), message)
    spec = document.validate(Spec)
    check_event_settings(document, spec)
    model = plan_model(document, spec, spec.unit, spec.period_by)
    tasks = plan_tasks(document, spec)
    needs = data_needs(model, tasks, spec)
    # A check that leaves periods out must take their rows out of the moments.
    needs = replace(needs, rows=needs.rows or spec.asks_for_checks)
    dataset = read_dataset(document, spec, needs, frame, scheduler=scheduler, progress=progress)
    return fit_study(document, spec, dataset, tasks)


def fit_study(
    document: Document, spec: Spec, dataset: Dataset, tasks: list[Task] | None = None
) -> Study:
    """All of `prepare` that follows reading. `tasks` are the spec's, if already planned."""
    model = plan_model(document, spec, spec.unit, spec.period_by)
    tasks = plan_tasks(document, spec) if tasks is None else tasks
    outcomes = []
    for reading in dataset.readings:
        fitted = reading
        if spec.asks_for_checks and not data_needs(model, tasks, spec).rows:
            # Rows that are kept for the checks alone must change no result.
            fitted = replace(reading, sample=replace(reading.sample, rows=None))
        outcomes.append(replace(fit_outcome(document, spec, model, tasks, fitted), reading=reading))
    return Study(document, spec, dataset, outcomes)


def data_needs(model: Model, tasks: list[Task], spec: Spec | None = None) -> Needs:
    wants = [(task.key, task.options.wants()) for task in tasks]
    classes = {name: (*key, at) for key, each in wants for name, at in each.classes.items()}
    if model.period_by:
        classes[model.period_by] = ("period_by",)
    # Slopes from some of a group's cells cannot be had from the group's moments.
    slopes = spec is not None and spec.comparison == "not_yet_treated" and bool(spec.covariates)
    in_rows = model.estimator == "one_step" and (slopes or any(each.rows for _, each in wants))
    return Needs(
        rows=model.needs_rows or in_rows or bool(model.anticipation or model.horizon),
        averages={name: (*key, at) for key, each in wants for name, at in each.averages.items()},
        classes=classes,
    )


def fit_outcome(
    document: Document, spec: Spec, model: Model, tasks: list[Task], reading: Reading
) -> Outcome:
    sample = reading.sample
    timed = spec.trends or spec.anticipation or spec.horizon or "event_time" in spec.effects
    if sample.times is None and timed:
        raise document.error(
            ("time",),
            f"the periods in '{spec.time}' have no known order, which trends, event studies, "
            "`anticipation` and `horizon` need. List them in time order under `periods`.",
        )
    for task in tasks:
        task.check(sample)
    which = f"for '{sample.outcome}', " if len(spec.outcome) > 1 else ""
    try:
        if "percent" in spec.express:
            refuse_negative(sample, "express")
        fit = estimate(sample, model)
    except (UnidentifiedError, OptionError) as error:
        key = error.option if isinstance(error, OptionError) else "treatment"
        raise document.error((key,), f"{which}{error}") from None
    except DidfewError as error:
        raise document.error(("unit" if spec.unit else "estimator",), str(error)) from None
    try:
        own, events = _further_terms(spec, fit)
        judge = Judge(fit, spec, own, contrast_weights(spec, fit))
        advice = advice_for(fit, spec, judge)
        return Outcome(
            reading,
            fit,
            with_auto(document, spec, tasks_for(tasks, fit.sample), advice),
            own,
            events,
            judge,
            advice,
            tuple(sorted({*spec.express, *["percent"] * model.relative})),
        )
    except DidfewError as error:
        key = error.option if isinstance(error, OptionError) else "effects"
        raise document.error((key,), f"{which}{error}") from None


def _further_terms(spec: Spec, fit: Fit) -> tuple[list[Fit], Family | None]:
    check_named_groups(spec, fit)
    events = event_study(spec, fit) if "event_time" in spec.effects else None
    if "by_group" not in spec.effects:
        return [], events
    from didfew.engine.by_group.family import group_fits

    return group_fits(fit), events
