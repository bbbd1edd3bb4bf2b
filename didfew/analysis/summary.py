"""The design in words."""

from typing import NamedTuple

import numpy as np

from didfew.analysis.diagnostics import dropped_covariates
from didfew.analysis.study import Outcome
from didfew.engine.event_study import why_no_event_study
from didfew.engine.fit import Fit
from didfew.engine.relative import looks_like_total
from didfew.engine.weights import negative_weights
from didfew.wording import counted, listing


class Summary(NamedTuple):
    outcome: str
    data: str  # what was fitted, and how
    treatment: str  # who was treated, and when
    dropped: tuple[str, ...]  # what was left out of the data, or filled in
    remarks: tuple[str, ...]  # what is unusual in the design
    warnings: tuple[str, ...] = ()  # what looks wrong in the data

    @property
    def notes(self) -> tuple[str, ...]:
        return self.dropped + self.remarks


def summarise(outcome: Outcome, *, advises: bool = False) -> Summary:
    """`advises` adds what `auto` suggests for the spec."""
    fit = outcome.fit
    dropped = outcome.reading.notes
    if names := dropped_covariates(fit):
        count = counted(len(names), "collinear covariate")
        dropped += (f"Dropped {count}: {listing(names, most=20)}.",)
    if lost := sorted(set(outcome.reading.sample.groups) - set(fit.sample.groups)):
        dropped += (
            f"Left out, with no positive mean before the first start: {listing(lost, most=20)}.",
        )
    if fit.untrimmed:
        cells = counted(int(fit.untrimmed.schedule.set_aside.sum()), "cell")
        dropped += (f"`anticipation` and `horizon` set aside {cells} of the treated groups.",)
    dropped += outcome.events.notes if outcome.events else ()
    remarks, warnings = tuple(_remarks(outcome)), outcome.reading.warnings
    if (
        advises
        and not fit.whole.model.relative
        and looks_like_total(fit.whole.sample, fit.whole.model)
    ):
        remarks += (
            "The outcome looks like a count or a sum: larger groups vary more. If groups grow in "
            "proportion, `scale: relative` suits it better, and gives the effect in percent.",
        )
    treatment = _treatment(fit.whole)
    if not advises:  # it describes the regression, which is seldom `auto`'s answer
        worth = fit.whole.design.effective_clusters
        treatment += f"; as informative as {worth:.1f} equal groups"
    return Summary(outcome.name, _data(fit.whole), treatment, dropped, remarks, warnings)


def _data(fit: Fit) -> str:
    sample, model, present = fit.sample, fit.model, fit.cells.present
    parts = [
        counted(int(sample.moments.count.sum()), "row"),
        counted(len(sample.groups), "group"),
        counted(len(sample.periods), "period"),
    ]
    if not present.all():
        parts.append(counted(int((~present).sum()), "empty cell"))
    covariates = len(sample.covariates) - len(dropped_covariates(fit))
    features = {
        counted(covariates, "covariate"): covariates,
        "weighted": sample.weighted,
        "trends": model.trends,
        "unit effects": model.units,
        f"periods by {model.period_by}": model.period_by,
        "no group effects": not model.group_effects,
    }
    how = [model.estimator, *(name for name, used in features.items() if used)]
    return f"{', '.join(parts)}; {', '.join(how)}"


def _treatment(fit: Fit) -> str:
    sample, design = fit.sample, fit.design
    names = [sample.groups[group] for group in design.treated]
    who = listing(names) if len(names) <= 3 else counted(len(names), "group")
    when = ""
    if sample.times is not None:
        first = np.sort(fit.schedule.starts[design.treated])
        earliest, latest = sample.periods[first[0]], sample.periods[first[-1]]
        span = earliest if earliest == latest else f"{earliest} to {latest}"
        schedule = fit.schedule
        if not schedule.baselines[design.treated].any():
            when = f" from {span}" if earliest == latest else f", starting {span}"
        else:
            ends = not sample.treatment[design.treated, schedule.starts[design.treated]].any()
            when = f", whose treatment {'ends' if ends else 'first changes'} in {span}"
    controls = counted(len(design.controls), "control") if len(design.controls) else "no controls"
    return f"{who}{when}; {controls}"


def _remarks(outcome: Outcome) -> list[str]:
    fit = outcome.fit
    sample, design, notes = fit.sample, fit.design, []
    on = ((sample.treatment != 0) & fit.cells.present).any(axis=1)
    always = design.controls[on[design.controls]]
    binary = np.isin(sample.treatment, (0, 1)).all()
    if len(always) and binary and not fit.schedule.baselines[design.treated].any():
        names = listing((sample.groups[group] for group in always), most=20)
        notes.append(f"Treated throughout, with no pre-period, and so used as controls: {names}.")
    share, weight = negative_weights(fit, fit.schedule.changes)
    staggered = sample.times is not None and np.ptp(fit.schedule.starts[design.treated])
    if share and binary:
        notes.append(
            f"The regression weights {share:.0%} of treated cells negatively (total {weight:.2g}), "
            f"which misleads if effects vary.{_instead(outcome)}"
        )
    elif binary and staggered and (instead := _instead(outcome)):
        notes.append(
            f"Starts are staggered, so the regression weights treated cells unequally.{instead}"
        )
    elif not binary:
        notes.append(
            "Treatment is a dose. The estimate is per unit of it, and can mislead if that effect "
            "differs among groups."
        )
    return notes


def _instead(outcome: Outcome) -> str:
    """Where to find the mean effect on the treated cells, if this design has one."""
    if outcome.events:
        return " `att` is the plain mean effect."
    chosen = {choice.method for choice in outcome.advice.overall[:1]}
    for task in outcome.tasks:
        if task.name in chosen and task.method.gives_mean_effect:
            return f" {task.label} gives the plain mean effect."
    if why_no_event_study(outcome.fit):
        return ""
    return " For the plain mean effect, `att`, add `event_time` to `effects`."
