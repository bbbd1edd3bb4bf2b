"""The sentences that say which method to trust, and on what assumptions."""

from collections.abc import Iterator

from didfew.analysis.auto import asks_for_auto
from didfew.report.simulation.descriptions import TARGETS, effect_text, errors_text
from didfew.simulation.assessment import (
    MOST_FAILURES,
    NEARLY,
    USUAL_POWER,
    Assessment,
    Performance,
    Standing,
    most_powerful,
    usual_counts,
)
from didfew.simulation.scenario import Target
from didfew.wording import listing, percent

_WIDE_MARGIN = 1.5  # times the nominal size
_FAULTS: dict[Standing, str] = {
    "over-rejects": "Rejecting a true null too often",
    "misses the mean": "Missing the mean of a growing effect too often",
    "never rejects": "Unable to reject at this level",
    "fails": f"Failing in over {percent(MOST_FAILURES)} of replications",
}


def verdict(assessment: Assessment) -> str:
    return " ".join(verdict_paragraphs(assessment))


def verdict_paragraphs(assessment: Assessment) -> list[str]:
    """Who holds for the pooled effect, whom to prefer, the further targets, and the errors."""
    scenario = assessment.scenario
    targets = dict.fromkeys(trial.target for trial in scenario.trials if trial.target != "effect")
    paragraphs = [
        " ".join(_who_holds(assessment)),
        " ".join(_advice(assessment)),
        " ".join(_further(assessment, target) for target in targets),
        f"All this rests on errors that are {errors_text(scenario)}.",
    ]
    return [each for each in paragraphs if each]


def _who_holds(assessment: Assessment) -> Iterator[str]:
    scenario, methods = assessment.scenario, assessment.methods
    sound = [each for each in methods if each.sound]
    most = usual_counts(assessment.replications, scenario.level)[1] / assessment.replications
    size = f"a size of {percent(1 - scenario.level)}, within Monte Carlo error (up to {most:.1%})"
    if scenario.growing and (scenario.effects or scenario.null):
        size += ", with sets that cover the mean effect"
    if sound:
        yield f"{_labels(sound)} {_hold(sound)} {size}."
    elif any(each.standing == "never rejects" for each in methods):
        yield f"No method that can reject holds {size}."
    else:
        yield f"No method holds {size}."
    for standing, fault in _FAULTS.items():
        if faulty := [each for each in methods if each.standing == standing]:
            yield f"{fault}: {_labels(faulty)}."
    if most > _WIDE_MARGIN * (1 - scenario.level):
        yield "The Monte Carlo error is wide: take more replications before relying on this."


def _advice(assessment: Assessment) -> Iterator[str]:
    scenario, methods = assessment.scenario, assessment.methods
    sound, best = [each for each in methods if each.sound], most_powerful(methods)
    if best:
        yield from _power(best, among_several=len(sound) > 1)
    for named in best[:1] or sound:
        label = named.task.label
        if named.standing == "conservative":
            yield f"{label} is conservative: it rejects {named.rates[0]:.1%} of true nulls."
        yield f"What {label} assumes: {named.task.method.assumes}"
    if constant := [each for each in sound if each.task.method.assumes_constant_effect]:
        yield f"Report {_labels(constant)} only if the effect is constant over time."
        if not scenario.growing:
            yield "It was so here; `effect_shape: growing` shows what happens otherwise."
    if asks_for_auto(scenario.settings):
        doubt = "" if methods[0].sound else ", which does not hold under these errors"
        yield f"`methods: auto` chooses {methods[0].task.label}{doubt}."
    elif not any(each.standing == "holds" for each in methods):
        yield "`methods: auto` may find a method that suits this design better."


def _power(best: list[Performance], *, among_several: bool) -> Iterator[str]:
    first, *close = best
    who = first.task.label
    if among_several:
        yield f"Of those that hold, {who} has most power."
        who = "It"
    if (effect := first.detectable(USUAL_POWER)) is not None:
        tie = f" (within {percent(NEARLY)} of that: {_labels(close)})" if close else ""
        chance = percent(USUAL_POWER)
        yield f"{who} detects an effect of {effect_text(effect)} with a chance of {chance}{tie}."


def _further(assessment: Assessment, target: Target) -> str:
    ran = [each for each in assessment.on(target) if each.ran]
    sound, unsound = ([each for each in ran if each.sound == wanted] for wanted in (True, False))
    if not sound:
        return f"For {TARGETS[target]}, no method {'holds' if ran else 'applies'}."
    others = f", but not {_labels(unsound)}" if unsound else ""
    return f"For {TARGETS[target]}, {_labels(sound)} {_hold(sound)}{others}."


def _labels(methods: list[Performance]) -> str:
    return listing((each.task.label for each in methods), most=30)


def _hold(methods: list[Performance]) -> str:
    return "holds" if len(methods) == 1 else "hold"
