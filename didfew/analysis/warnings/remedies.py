"""A method that holds its size on a design, to name in a warning."""

import math
from collections.abc import Iterator

from didfew.analysis.tasks import Task
from didfew.analysis.warnings.known_faults import is_lopsided, known_fault
from didfew.analysis.warnings.predictions import predicted_rate
from didfew.analysis.warnings.rates import NOMINAL, TOO_OFTEN
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.term_keys import TermKey
from didfew.errors import NotApplicableError
from didfew.methods import registry

_GROUPS_FOR_WILD = 5  # effective, on each side
_DONORS_FOR_RESCALING = 25
_CONTROLS_FOR_HAGEMANN = 20
_MOST_GROUPS_FOR_RESCALING = 5000
_NO_REMEDY = "No method is sure to hold here: `didfew simulate` measures them on this design."


def remedy(term: TermDesign, task: Task, key: TermKey, *, for_noise: bool) -> str:
    """`for_noise` says that the fault may lie in the treated groups' own noise."""
    facts = term.facts
    if task.name != "forecast" and facts.forecast_applies and not known_fault(term, "forecast"):
        partly = for_noise and (predicted_rate(term, "forecast", None) or 0.0) > TOO_OFTEN
        return "forecast allows for much of that." if partly else "forecast allows for that."
    if facts.neighbours(term.treated):
        return "`period_by`, with a region that holds them and some controls, takes those out."
    for name in _candidates(term, key):
        method = registry.lookup(name)
        single = key.kind == "effect" or (key.kind == "group" and method.by_group)
        if name != task.name and (single or method.family) and not known_fault(term, name):
            rate = predicted_rate(term, name, method.options())
            if rate is not None and rate <= TOO_OFTEN:
                return f"{name} should hold its size here."
    return _NO_REMEDY


def _candidates(term: TermDesign, key: TermKey) -> Iterator[str]:
    """The methods that accept the design and can reach 5% on it, the more powerful first."""
    fit = term.facts.fit
    design, treated = fit.design, term.treated.count
    if design.compared < 3:
        return
    if term.fewest >= _GROUPS_FOR_WILD:
        yield "wild_cluster"
    controls = term.controls.count if fit.model.period_by else len(design.controls)
    enough = controls >= _DONORS_FOR_RESCALING and design.groups <= _MOST_GROUPS_FOR_RESCALING
    if fit.sample.sizes_known and term.facts.sampling is not None and enough:
        yield "ferman_pinto"
    if not len(design.controls) or NOMINAL * math.comb(controls + treated, treated) >= 1:
        if not (key.kind == "event_time" and is_lopsided(term)):
            yield from ("ri_t", "ri_beta")
    elif controls >= 2:
        yield "wbri"
    if treated == 1 and controls >= _CONTROLS_FOR_HAGEMANN and fit.model.group_effects:
        yield "hagemann"
    if key.kind == "effect" and min(treated, term.controls.count) >= 2 and _can_jackknife(term):
        yield "jackknife_adjusted"


def _can_jackknife(term: TermDesign) -> bool:
    from didfew.methods.classical.small_sample import jackknife_influence

    try:
        jackknife_influence(term.facts.fit)
    except NotApplicableError:
        return False
    return True
