"""Which method suits a design. docs/methods.md states this rule; docs/evidence.md supports it.

Only the design and the untreated cells are read, so the choice cannot favour a result.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from didfew.analysis.events import event_options
from didfew.analysis.warnings.judge import Concern, Judge
from didfew.analysis.warnings.terms import TermWeights
from didfew.analysis.warnings.trial import Subject
from didfew.engine.assignments import arrangements, kinds_of
from didfew.engine.event_study import why_no_event_study
from didfew.engine.fit import Fit
from didfew.engine.term_keys import POOLED, TermKey
from didfew.engine.weights import coefficient_is_mean_effect
from didfew.errors import NotApplicableError
from didfew.inversion.base import rejects
from didfew.methods import registry
from didfew.methods.adoption import adoption
from didfew.methods.classical.multipliers import FEW_FOR_SIGNS
from didfew.methods.counterfactual.forecast import pooled_estimator
from didfew.methods.counterfactual.forecast.inference import ForecastOptions
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.methods.counterfactual.forecast.targets import Target
from didfew.spec.model import Settings
from didfew.wording import counted, joined

_CROWDED = 2  # groups with staggered starts for each that never changes, past which forecast loses
_UNEVEN = 0.2  # variation of the treated cells' weights over time, from which the mean heeds it
_MANY = 10  # effective groups on each side, from which the wild cluster bootstrap comes first
_FOR_RESCALING = range(25, 5000)  # controls, for ferman_pinto
_FOR_HAGEMANN = 20  # controls, with which it reaches the 95% level
_MOST_SYNTHETIC = 300  # groups, past which synthetic_did's placebos take more than a moment


class Choice(NamedTuple):
    method: str
    options: Mapping[str, Any] = {}
    reason: str = ""  # completes "Chosen because ..."

    def __str__(self) -> str:
        given = (f"`{key}: {str(value).lower()}`" for key, value in self.options.items())
        return f"{self.method} with {joined(given)}" if self.options else self.method


USUAL = Choice("cluster", {"correction": "nested"})


class Advice(NamedTuple):
    """Methods in order of preference. A family of terms takes the first that can test it."""

    overall: list[Choice]
    one_group: list[Choice]  # for one treated group's own effect

    @property
    def shown(self) -> list[Choice]:
        return [*self.overall, *self.one_group]

    def for_term(self, key: TermKey) -> list[Choice]:
        return self.one_group if key.kind == "group" else self.overall


def advise(fit: Fit, settings: Settings, judge: Judge, *, first_only: bool = False) -> Advice:
    """A method for the mean effect, then the best published test, unless `first_only`."""
    published = partial(_published, fit, settings, judge)
    by_group, first = "by_group" in settings.effects, _for_mean_effect(fit.whole, settings)
    if first is not None:
        others = [] if first_only else published("the mean effect has no test")
        return Advice([first, *others], [first] if by_group else [])
    alone = list(_for_one_group(fit, settings.level))[:1] if by_group else []
    reason = "it is the best test of one group's effect on this design"
    if fit.whole.schedule.compared(fit.design.basis.regions).any():
        lack = "forecast does not accept this design"
    else:
        lack = "no group stays unchanged while another changes, so there is no mean effect"
    return Advice(published(lack), [each._replace(reason=reason) for each in alone])


def may_list_the_choice(fit: Fit, settings: Settings) -> bool:
    """False where that is plain without fitting `forecast` or trying others, which takes long."""
    names = {entry.name for entry in settings.methods or ()}
    if names & {"forecast", "staggered_did", "all"}:
        return True
    possible = *_candidates(fit, settings.level), *_for_one_group(fit, settings.level)
    if not names & {"ri_t", *(each.method for each in possible)}:
        return False
    return coefficient_is_mean_effect(fit.whole) or not _has_event_study(fit.whole, settings)


def _for_mean_effect(fit: Fit, settings: Settings) -> Choice | None:
    """`forecast` if it covers every cell that has a comparison and keeps its draws."""
    schedule, design = fit.schedule, fit.design
    lead = 0 if settings.base_period == "all" else -1 - settings.base_period
    options: dict[str, Any] = {"anticipation": lead} if lead > settings.anticipation else {}
    if Target(POOLED, schedule.counted).unevenness(Panel.of(fit)) > _UNEVEN:
        options["weigh_periods"] = True
    treated = len(design.treated)
    reason = (
        f"{treated:,} of {counted(design.groups, 'group')} {'is' if treated == 1 else 'are'} "
        "treated and earlier periods show each group's noise"
    )
    forecast = Choice("forecast", options, reason)
    # With none to spare, placebos would take the controls, so there is no need to try.
    crowded = np.ptp(schedule.starts[design.treated]) and treated > _CROWDED * schedule.never.sum()
    estimator = None
    if not crowded or not _has_event_study(fit, settings):
        with suppress(NotApplicableError):
            estimator = pooled_estimator(fit, ForecastOptions(**options), settings.draws)
    if estimator:
        comparable = replace(schedule, anticipation=max(lead, schedule.anticipation))
        if not (comparable.compared(design.basis.regions) & ~estimator.target.cells).any():
            return forecast
    if not _has_event_study(fit, settings) or (not lead and coefficient_is_mean_effect(fit)):
        return forecast if estimator else None
    if crowded:
        reason = f"{treated:,} of {design.groups:,} groups change, and few or none never do"
    elif estimator:
        reason = "some treated cells can be compared only with groups that change later"
    else:
        reason = "the periods before the start show too little of each group's noise for forecast"
    return Choice("staggered_did", reason=reason)


def _has_event_study(fit: Fit, settings: Settings) -> bool:
    """Whether there is one against the groups not yet changed, with enough groups for a test."""
    options = event_options(settings)
    options = options._replace(comparison=options.comparison or "not_yet_treated", terms="pooled")
    return int((fit.schedule.classes >= 0).sum()) > 2 and not why_no_event_study(fit, options)


def _published(fit: Fit, settings: Settings, judge: Judge, lack: str) -> list[Choice]:
    """The first candidate that draws no warning, or else the one that errs least in its trial.

    If it cannot test the further terms that the spec asks for, the next that can follows it.
    """
    candidates = list(_candidates(fit, settings.level))

    def concern(choice: Choice) -> Concern | None:
        method = registry.lookup(choice.method)
        options = method.options(**choice.options)
        tail = settings.tail or options.default_tail()
        return judge.concern(Subject(choice.method, method, options, tail), POOLED)

    def rate(choice: Choice) -> float:
        found = concern(choice)
        return 1.0 if found is None or found.rate is None else found.rate.value

    def best(among: list[Choice]) -> Choice:
        holding = next((each for each in among if concern(each) is None), None)
        how = "the best that should hold its size" if holding else "the one that should err least"
        if settings.effects != ["pooled"]:
            how = "the one that suits the design best"  # its further terms are judged apart
        reason = f"{lack}, and of the published tests it is {how}"
        return (holding or min(among, key=rate))._replace(reason=reason)

    chosen = [best(candidates)]
    if settings.effects != ["pooled"] and not registry.lookup(chosen[0].method).family:
        able = [each for each in candidates if registry.lookup(each.method).family]
        chosen.append(best(able or [Choice("ri_t")]))
    return chosen if "pooled" in settings.effects else chosen[-1:]


def _candidates(fit: Fit, level: float) -> Iterator[Choice]:
    """The published methods that accept the design and can reach the level, the best first."""
    design, treated = fit.design, len(fit.design.treated)
    wild = Choice("wild_cluster", {"multiplier": "webb"} if design.groups <= FEW_FOR_SIGNS else {})
    if not len(design.controls):
        if _starts_reach(fit, level):
            yield Choice("ri_t")
        yield from (wild, Choice("cr2"), Choice("jackknife_adjusted"))
        return
    if (
        design.compared < 3
        and rejects(1 / len(fit.sample.periods), level)
        and _switches_once(fit, 1)
    ):
        yield Choice("conformal")
    if treated == 1:
        if fit.schedule.is_adoption and _suits_synthetic_did(fit, level):
            yield Choice("synthetic_did")
        yield from _for_one_group(fit, level)
    else:
        if TermWeights.of_coefficient(fit).fewest >= _MANY:
            yield wild
        if _ranks_reach(fit, treated, level):
            yield Choice("ri_t")
        yield from _rescaled(fit)
        if len(design.controls) > 1:
            yield from (Choice("cr2"), Choice("jackknife_adjusted"))
        yield Choice("wbri")


def _for_one_group(fit: Fit, level: float) -> Iterator[Choice]:
    if not len(fit.design.controls):
        return
    if _ranks_reach(fit, 1, level):
        yield Choice("ri_t")
    elif _switches_once(fit):
        yield Choice("collapsed_t")
    else:
        yield Choice("wbri")
    yield from _rescaled(fit)
    enough = len(fit.design.controls) >= _FOR_HAGEMANN and level <= 0.95
    if enough and fit.model.group_effects:
        yield Choice("hagemann")


def _rescaled(fit: Fit) -> Iterator[Choice]:
    if fit.sample.sizes_known and len(fit.design.controls) in _FOR_RESCALING:
        yield Choice("ferman_pinto", {"variance_fit": "nonnegative"})


def _ranks_reach(fit: Fit, treated: int, level: float) -> bool:
    """Whether there are enough ways to choose the treated groups for a placebo test to reject."""
    return bool(rejects(1 / math.comb(len(fit.design.controls) + treated, treated), level))


def _starts_reach(fit: Fit, level: float) -> bool:
    """Whether treatment is 0 or 1, with enough ways to deal its timings among all the groups."""
    treatment = fit.design.treatment
    enough = rejects(1 / arrangements(len(treatment), kinds_of(treatment)), level)
    return bool(enough and np.isin(treatment, (0, 1)).all())


def _switches_once(fit: Fit, controls: int = 2) -> bool:
    try:
        return len(adoption(fit).controls) >= controls
    except NotApplicableError:
        return False


def _suits_synthetic_did(fit: Fit, level: float) -> bool:
    """It makes no use of trends, regions or weights, and needs every period of every group."""
    model, weight = fit.model, fit.cells.nested.weight
    plain = not (model.trends or model.period_by or model.units or fit.sample.weighted)
    untreated = not np.any(fit.sample.treatment[fit.design.controls])
    small = fit.design.groups <= _MOST_SYNTHETIC
    return plain and untreated and small and bool(weight.all()) and _ranks_reach(fit, 1, level)
