"""What is wrong with a design, in words."""

import numpy as np

from didfew.analysis.warnings.facts import Neighbourhood
from didfew.analysis.warnings.miniature import Side
from didfew.analysis.warnings.term_design import TermDesign
from didfew.engine.fit import Fit
from didfew.methods.placebos.donors import persistence_of
from didfew.wording import counted

_CONTROLS_FOR_PERSISTENCE = 5
_NOTABLE = 1.2  # a ratio of variances, of sizes, or of groups to their effective number


def rejects(rate: float) -> str:
    return f"at the 5% level this test can reject a true null {_how_often(rate)}"


def band(rate: float, *, counts: bool) -> str:
    cause = "rest on few groups" if counts else "rest on groups unlike the controls"
    return f"Some terms {cause}, so a 95% band can miss a true effect {_how_often(rate)}."


def _how_often(rate: float) -> str:
    step = 1 if rate < 0.2 else 5
    return f"about {min(step * round(100 * rate / step), 95)}% of the time"


def imbalance(term: TermDesign, *, counts: bool) -> str:
    """How the treated groups differ. With `counts`, being few is itself a cause."""
    causes = [_few(term)] if counts else [_leverage(term), _noise(term)]
    shared = term.facts.shared_periods[term.controls.groups]
    if len(shared) and shared.mean() * _NOTABLE < 1:
        causes.append("many controls share only a few periods with the treated")
    own = term.facts.own_periods
    if not counts and term.treated.mean(own) > _NOTABLE * np.median(own):
        causes.append("the treated have fewer periods than the controls")
    if not any(causes) and term.facts.fit.model.period_by:
        causes.append("the treated groups' regions leave them few controls, or unlike ones")
    text = " and ".join(filter(None, causes)) or "groups differ in their weights and their noise"
    return text[0].upper() + text[1:]


def _few(term: TermDesign) -> str:
    if term.mini.is_mutual:
        return f"the estimate rests on about {2 * term.fewest:.0f} groups"
    treated = term.treated.effective <= term.controls.effective
    side, noun = (term.treated, "treated group") if treated else (term.controls, "control")
    return _concentration(term, side, noun) or f"the estimate rests on {counted(side.count, noun)}"


def _leverage(term: TermDesign) -> str:
    treated = _concentration(term, term.treated, "treated group")
    return treated or _concentration(term, term.controls, "control", least=2.0)


def _concentration(term: TermDesign, side: Side, noun: str, least: float = _NOTABLE) -> str:
    if side.count < max(least * side.effective, 2):
        return ""
    name = _heaviest(term, side)
    return (
        f"the {noun}s count as only {side.effective:.1f}, with {side.shares[0]:.0%} of their "
        f"leverage in {name}"
    )


def _heaviest(term: TermDesign, side: Side) -> str:
    name = term.facts.fit.sample.groups[side.groups[0]]
    return name if name[:1].isalpha() else f"group {name}"


def _noise(term: TermDesign) -> str:
    facts, side = term.facts, term.treated
    sample, noisier, smaller = facts.fit.sample, facts.noise_ratio(side), facts.size_ratio(side)
    size = ""
    if smaller and smaller >= _NOTABLE:
        what = "cells" if sample.sizes_known else "weights"
        size = f"the treated {what} are {smaller:.1f} times smaller than the controls'"
    if noisier is None or noisier < _NOTABLE:
        return size if noisier is None else ""
    treatment = facts.fit.design.treatment[side.groups]
    start = int((treatment != treatment[:, :1]).argmax(axis=1).min())
    when = f"before {sample.periods[start]}" if side.count == 1 else "before treatment"
    who = _heaviest(term, side) if side.count == 1 else "the treated groups"
    times = f"{noisier:.1f}" if noisier < 3 else f"{noisier:.0f}"
    text = f"{when}, {who} varied {times} times as much as the controls"
    return f"{text} ({size})" if size else text


def shared_shocks(fit: Fit, name: str) -> str:
    """What a test of independent errors ignores, where the controls cannot show how much."""
    if name == "conformal":
        given = {"trends": fit.model.trends, "period_by": fit.model.period_by}
        return " and ".join(f"`{key}`" for key, value in given.items() if value)
    if name == "cluster":
        return "serial correlation in groups" if len(fit.sample.periods) > 2 else ""
    if name != "donald_lang" and fit.cells.within is not None:
        return "shocks shared in a group"
    few = len(fit.design.controls) < _CONTROLS_FOR_PERSISTENCE
    thin = few or (fit.model.period_by and not fit.cells.present.all())
    unseen = fit.model.trends or (thin and len(fit.sample.periods) > 2)
    return "serial correlation in groups" if unseen or not fit.model.group_effects else ""


def dependence(term: TermDesign, name: str) -> str:
    """Why a test of independent errors fails."""
    fit = term.facts.fit
    persistence, periods = persistence_of(fit), np.eye(len(fit.sample.periods))
    near, far = persistence.variance(periods[[1, -1]] - periods[0])
    if far >= _NOTABLE * near:
        return (
            f"The controls' errors persist: their changes over {len(periods) - 1} periods vary "
            f"{far / near:.1f} times as much as over one"
        )
    return imbalance(term, counts=name in ("robust", "cluster"))


def outnumbered(treated: int, donors: int, rate: float) -> str:
    return (
        f"The largest of {treated:,} groups' errors can exceed those of all {donors:,} controls, "
        f"so the 95% bands can miss, and the joint test reject a true null, {_how_often(rate)}."
    )


def lopsided_band(term: TermDesign) -> str:
    return (
        f"{term.treated.shares[0]:.0%} of a term's leverage lies in {_heaviest(term, term.treated)}"
        ", whose own error the draws for a band leave out, so the band can miss far too often."
    )


def neighbours(distances: Neighbourhood) -> str:
    return (
        f"The treated groups are neighbours, {distances.among_treated:,.0f} km apart against "
        f"{distances.among_all:,.0f} km for all groups. Shocks that they share make this test "
        "reject too often."
    )
