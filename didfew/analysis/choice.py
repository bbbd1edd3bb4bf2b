"""Which method suits a design. docs/methods.md states this rule; docs/evidence.md supports it.

Only the design and the untreated cells are read, so the choice cannot favour a result.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from didfew.analysis.warnings.facts import DesignFacts
from didfew.analysis.warnings.known_faults import known_fault
from didfew.analysis.warnings.predictions import predicted_rate
from didfew.analysis.warnings.rates import TOO_OFTEN
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.assignments import kinds_of
from didfew.engine.fit import Fit
from didfew.engine.term_keys import TermKey
from didfew.errors import NotApplicableError
from didfew.inversion.base import rejects
from didfew.methods import registry
from didfew.methods.adoption import adoption
from didfew.methods.counterfactual.forecast import why_not
from didfew.spec.model import Settings
from didfew.wording import counted

_MANY = 10  # effective groups on each side, from which the wild cluster bootstrap comes first
_FEW_FOR_SIGNS = 12  # groups, up to which two-point multipliers give too few distinct draws
_FOR_RESCALING = range(25, 5000)  # controls, for ferman_pinto
_FOR_HAGEMANN = 20  # controls, with which it reaches the 95% level
_MOST_SYNTHETIC = 300  # groups, past which synthetic_did's placebos take more than a moment


class Choice(NamedTuple):
    method: str
    options: Mapping[str, Any] = {}
    reason: str = ""  # completes "Chosen because ..."


USUAL = Choice("cluster", {"correction": "nested"})


class Advice(NamedTuple):
    """Methods in order of preference. A term takes the first that can test it."""

    overall: list[Choice]
    one_group: list[Choice]  # for one treated group's own effect
    obstacle: str | None = None  # why `forecast` does not apply

    @property
    def shown(self) -> list[Choice]:
        return [*self.overall, *self.one_group]

    def for_term(self, key: TermKey) -> list[Choice]:
        return self.one_group if key.kind == "group" else self.overall


def advise(fit: Fit, settings: Settings, *, first_only: bool = False) -> Advice:
    """`forecast` where it applies, then the best published method, unless `first_only`."""
    by_group, obstacle = "by_group" in settings.effects, why_not(fit)
    if obstacle is None:
        chosen = [Choice("forecast", reason=_why_forecast(fit))]
        if not first_only:
            chosen += _published(fit, settings, forecast_applies=True)
        return Advice(chosen, chosen[:1] if by_group else [])
    alone = list(_for_one_group(fit, settings.level))[:1] if by_group else []
    reason = "it is the best test of one group's effect on a design that forecast does not accept"
    return Advice(
        _published(fit, settings, forecast_applies=False),
        [choice._replace(reason=reason) for choice in alone],
        obstacle,
    )


def _why_forecast(fit: Fit) -> str:
    treated, groups = len(fit.design.treated), counted(fit.design.groups, "group")
    return (
        f"{treated:,} of {groups} {'is' if treated == 1 else 'are'} treated and earlier "
        "periods show each group's noise"
    )


def _published(fit: Fit, settings: Settings, *, forecast_applies: bool) -> list[Choice]:
    """The first candidate that is predicted to hold its size, or else the one that errs least.

    If it cannot test the further terms that the spec asks for, the next that can follows it.
    """
    facts = DesignFacts(fit)
    term = TermDesign(facts, facts.pooled)
    candidates = list(_candidates(term, settings.level, synthetic=forecast_applies))

    def excess(choice: Choice) -> tuple[float, bool]:
        """By how much it should reject too often, and whether it has another known fault."""
        options = registry.lookup(choice.method).options(**choice.options)
        rate = predicted_rate(term, choice.method, options) or 0.0
        return max(rate - TOO_OFTEN, 0.0), known_fault(term, choice.method) is not None

    def best(among: list[Choice]) -> Choice:
        holding = next((each for each in among if not any(excess(each))), None)
        how = "the best that should hold its size" if holding else "the one that should err least"
        reason = f"of the published tests it is {how}"
        if not forecast_applies:
            reason = f"forecast does not accept this design, and {reason}"
        return (holding or min(among, key=excess))._replace(reason=reason)

    chosen = [best(candidates)]
    if settings.effects != ["pooled"] and not registry.lookup(chosen[0].method).family:
        able = [each for each in candidates if registry.lookup(each.method).family]
        chosen.append(best(able or [Choice("ri_t")]))
    return chosen if "pooled" in settings.effects else chosen[-1:]


def _candidates(term: TermDesign, level: float, *, synthetic: bool) -> Iterator[Choice]:
    """The published methods that accept the design and can reach the level, the best first."""
    fit = term.facts.fit
    design, treated = fit.design, len(fit.design.treated)
    wild = Choice("wild_cluster", {"multiplier": "webb"} if design.groups <= _FEW_FOR_SIGNS else {})
    if not len(design.controls):
        if _starts_reach(fit, level):
            yield Choice("ri_t")
        yield from (wild, Choice("cr2"), Choice("jackknife_adjusted"))
        return
    if treated == 1:
        if synthetic and _suits_synthetic_did(fit, level):
            yield Choice("synthetic_did")
        yield from _for_one_group(fit, level)
    else:
        if term.fewest >= _MANY:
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
    alike = math.prod(map(math.factorial, np.bincount(kinds_of(treatment)).tolist()))
    enough = rejects(alike / math.factorial(len(treatment)), level)
    return bool(enough and np.isin(treatment, (0, 1)).all())


def _switches_once(fit: Fit) -> bool:
    try:
        return len(adoption(fit).controls) > 1
    except NotApplicableError:
        return False


def _suits_synthetic_did(fit: Fit, level: float) -> bool:
    """It makes no use of trends, regions or weights, and needs every period of every group."""
    model, weight = fit.model, fit.cells.nested.weight
    plain = not (model.trends or model.period_by or model.units or fit.sample.weighted)
    untreated = not np.any(fit.sample.treatment[fit.design.controls])
    small = fit.design.groups <= _MOST_SYNTHETIC
    return plain and untreated and small and bool(weight.all()) and _ranks_reach(fit, 1, level)
