"""Each method's chance of rejecting a true null on one replication of a design, and its status.

Adding c times the treatment to an outcome is the same as lowering the null by c. So one fit gives
the test's decision on a whole line of outcomes, and the normal errors give the chance of each point
of that line. The mean over the line has the expectation of a plain rejection and far less variance.
A pre-trend test does not move along the line, and so is counted plainly.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from didfew.analysis.auto import is_choice
from didfew.analysis.choice import advise
from didfew.analysis.events import event_study
from didfew.analysis.study import Outcome, data_needs
from didfew.analysis.tasks import plan_model, plan_tasks
from didfew.analysis.warnings.judge import Judge
from didfew.analysis.warnings.trial import Subject
from didfew.data.read import read_dataset
from didfew.engine.by_group.family import group_family, group_fits
from didfew.engine.cells import tabulate
from didfew.engine.fit import estimate, regress
from didfew.engine.term_keys import ATT, POOLED, TermKey
from didfew.errors import NotApplicableError
from didfew.inversion.base import rejects
from didfew.methods import registry
from didfew.spec.document import load
from didfew.spec.model import Spec

LEVEL = 0.95
# Options that change a method's size, beside every method's defaults.
VARIANTS = {
    "cluster_nested": {"name": "cluster", "correction": "nested"},
    "ferman_pinto_nonnegative": {"name": "ferman_pinto", "variance_fit": "nonnegative"},
}
LABELS = (*registry.NAMES, *VARIANTS)
DRAWS, FEW_DRAWS = 119, 39  # the second where each draw is a fit; 2.5% is a whole number of either
_MOST_REFITTED = 200  # groups, for a method that fits each draw
_POINTS, _REACH = 20, 4.0  # along the line, and its half-length in standard deviations


def outcomes(design, replications, labels, tilted=False):
    """The spec, and each replication's outcome with the law of its line. Rows are read once."""
    drawn = [design.draw(replication, tilted) for replication in replications]
    columns = {f"y{at}": each[0] for at, each in enumerate(drawn)}
    entries = [VARIANTS.get(label, {"name": label}) | {"label": label} for label in labels]
    document = load(design.spec | {"outcome": list(columns), "methods": entries, "draws": DRAWS})
    spec = document.validate(Spec)
    model = plan_model(document, spec, spec.unit, spec.period_by)
    tasks = [
        replace(task, draws=FEW_DRAWS) if task.method.slow == "draws" else task
        for task in plan_tasks(document, spec)
        if task.method.slow != "draws" or design.features["groups"] <= _MOST_REFITTED
    ]
    frame = pd.concat([design.rows, pd.DataFrame(columns)], axis=1)
    readings = read_dataset(document, spec, data_needs(model, tasks, spec), frame).readings
    shared, found = estimate(readings[0].sample, model).design, []
    for reading, (_, *line) in zip(readings, drawn, strict=True):
        fit = regress(reading.sample, model, tabulate(reading.sample, model), shared)
        own = group_fits(fit) if "by_group" in spec.effects else []
        events = event_study(spec, fit) if "event_time" in spec.effects else None
        found.append((Outcome(reading, fit, tasks, own, events, Judge(fit, spec, own)), *line))
    return spec, found


def rejections(design, replications, labels):
    """Rows of (method, term, replication, chance of rejecting, the replication's weight, and the
    method's own warnings: any, and one of over-rejection).
    """
    _, found = outcomes(design, replications, labels, tilted=True)
    for replication, (outcome, observed, spread, weight) in zip(replications, found, strict=True):
        offset = np.random.default_rng([design.seed, 3, replication]).random()
        points = (np.arange(_POINTS) + offset) * 2 * _REACH / _POINTS - _REACH
        chances = np.exp(-(points**2) / 2) * 2 * _REACH / _POINTS / np.sqrt(2 * np.pi)
        line, family = (observed - spread * points, chances), outcome.events
        if outcome.group_fits:
            family = group_family(outcome.fit, outcome.group_fits)
        for task in outcome.tasks:
            for term, measure in _measures(outcome, family, task, (design.seed, replication), line):
                try:
                    chance, inference = measure()
                except NotApplicableError:
                    continue
                texts = " ".join(note.text for note in inference.notes if note.warning)
                too_often = "too often" in texts or "true null" in texts
                yield task.label, term, replication, float(chance), weight, bool(texts), too_often


def _measures(outcome, family, task, seed, line):
    """(term, a function that gives the chance of rejecting and the inference)."""
    nulls, chances = line
    by_own_fit = bool(outcome.group_fits and task.method.by_group)

    @cache
    def own(at):
        if family is None:
            return task.infer(outcome.fit, *seed)
        if by_own_fit and at < len(outcome.group_fits):
            return task.infer(outcome.group_fits[at], *seed)
        return tests.pointwise(at)

    def along(at):
        return chances @ rejects(own(at).test.p_values(nulls), LEVEL), own(at)

    def pre_trend():
        inference = tests.pre_trend(family.timing.base)
        return rejects(inference.test.p_value(0.0), LEVEL), inference

    def band():
        """The band that a run reports: widened to hold each term's own set."""
        bands, misses = tests.bands(LEVEL), np.zeros(len(nulls), dtype=bool)
        if not bands:
            raise NotApplicableError("no band")
        for at, (lower, upper) in bands.items():
            truths = nulls * ((family.keys[at].event_time or 0) >= 0)  # leads do not move
            if (outside := (truths < lower) | (truths > upper)).any():
                misses |= outside & rejects(own(at).test.p_values(truths), LEVEL)
        return chances @ misses, tests.joint(list(bands))

    if family is None or by_own_fit:
        yield "group" if by_own_fit else "effect", partial(along, 0)
    if family is None:
        return
    try:
        tests = task.draw_terms(outcome.fit, family, *seed)
    except NotApplicableError:
        return
    for term, key in keys(outcome).items():
        if key in family.keys and not (term == "group" and by_own_fit):
            yield term, partial(along, family.keys.index(key))
    yield "band", band
    if outcome.events:
        yield "pre_trend", pre_trend


def is_slow(label):
    return bool(registry.lookup(VARIANTS.get(label, {"name": label})["name"]).slow)


def keys(outcome):
    """The terms that are measured, by the name under which they are counted."""
    if outcome.events:
        first = TermKey("event_time", event_time=0)
        return {"att": ATT, "event_time": first, "pre_trend": TermKey("pre_trend")}
    if outcome.group_fits:
        name = outcome.fit.sample.groups[outcome.fit.design.treated[0]]
        return {"group": TermKey("group", name), "group_mean": TermKey("group_mean")}
    return {"effect": POOLED}


def statuses(design, replications, wanted):
    """Rows of (method, term, replication, whether it warns).

    `wanted` maps methods to their terms. A band has the status of the first row that shows it.
    """
    _, found = outcomes(design, replications, list(wanted))
    for replication, (outcome, *_) in zip(replications, found, strict=True):
        named = keys(outcome)
        for task in outcome.tasks:
            subject = Subject(task.name, task.method, task.options, task.tail)
            for term in wanted[task.label]:
                key = named.get(term) or named.get("event_time") or named["group"]
                concern = outcome.judge.concern(subject, key, banded=term == "band")
                yield task.label, term, replication, bool(concern)


def recommended(design, measured):
    """The rows of (method, term), among those `measured`, that `auto` recommends."""
    spec, ((outcome, *_),) = outcomes(design, [0], LABELS)
    advice, named = advise(outcome.fit, spec, outcome.judge, first_only=True), keys(outcome)
    for term in sorted({term for _, term in measured}):
        key = named.get(term) or named.get("event_time") or named["group"]
        for choice in advice.for_term(key):
            exact = (task.label for task in outcome.tasks if is_choice(task, choice))
            if (row := (next(exact, choice.method), term)) in measured:
                yield row
                break
