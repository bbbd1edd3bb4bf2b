"""Each method's chance of rejecting a true null on one replication of a design.

Adding c times the treatment to an outcome is the same as lowering the null by c. So one fit gives
the test's decision on a whole line of outcomes, and the normal errors give the chance of each point
of that line. The mean over the line has the expectation of a plain rejection and far less variance.
A pre-trend test does not move along the line, and so is counted plainly.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from didfew.analysis.pipeline import analyse
from didfew.analysis.study import prepare
from didfew.analysis.warnings.concerns import concerns
from didfew.analysis.warnings.terms import TermDesigns
from didfew.engine.by_group.family import group_family
from didfew.engine.term_keys import ATT, POOLED, TermKey
from didfew.errors import NotApplicableError
from didfew.inversion.base import rejects
from didfew.methods import registry
from didfew.spec.document import load
from studies.trials import missed

LEVEL = 0.95
# Options that change a method's size, beside every method's defaults.
VARIANTS = {
    "cluster_nested": {"name": "cluster", "correction": "nested"},
    "ferman_pinto_nonnegative": {"name": "ferman_pinto", "variance_fit": "nonnegative"},
    "fgls_ferman_pinto": {"name": "fgls", "inference": "ferman_pinto"},
    "cr2_identity": {"name": "cr2", "working_model": "identity"},
}
LABELS = (*registry.NAMES, *VARIANTS)
DRAWS = 119  # with the +1, 2.5% is a whole number of them
_DRAWS = {"synthetic_did": 39}  # for the slowest method
_POINTS, _REACH = 20, 4.0  # along the line, and its half-length in standard deviations


def outcomes(design, replications, labels):
    """Each replication's fitted outcome, with the law of its line. The rows are read once."""
    drawn = [design.draw(replication) for replication in replications]
    columns = {f"y{at}": each[0] for at, each in enumerate(drawn)}
    entries = [
        VARIANTS.get(label, {"name": label}) | {"label": label, "draws": _DRAWS.get(label, DRAWS)}
        for label in labels
    ]
    spec = design.spec | {"outcome": list(columns), "methods": entries}
    study = prepare(load(spec), pd.concat([design.rows, pd.DataFrame(columns)], axis=1))
    return [(outcome, *each[1:]) for outcome, each in zip(study.outcomes, drawn, strict=True)]


def rejections(design, replications, labels):
    """Rows of (method, term, replication, chance of rejecting, and the method's own warnings: any,
    and one of over-rejection).
    """
    found = outcomes(design, replications, labels)
    for replication, (outcome, observed, spread) in zip(replications, found, strict=True):
        offset = np.random.default_rng([design.seed, 3, replication]).random()
        points = (np.arange(_POINTS) + offset) * 2 * _REACH / _POINTS - _REACH
        chances = np.exp(-(points**2) / 2) * 2 * _REACH / _POINTS / np.sqrt(2 * np.pi)
        line = observed - spread * points, chances, observed, spread
        for task in outcome.tasks:
            for term, measure in _measures(outcome, task, (design.seed, replication), line):
                try:
                    yield task.label, term, replication, *measure()
                except NotApplicableError:
                    continue


def _measures(outcome, task, seed, line):
    """(term, a function that gives the chance of rejecting and those two flags)."""
    nulls, chances, observed, spread = line

    def warns(inference):
        # A level's notes on Ferman and Pinto's slivers would need the set, and excuse nothing.
        more = [] if task.name == "ferman_pinto" else inference.level_notes(LEVEL)
        texts = [note.text for note in (*inference.notes, *more) if note.warning]
        return bool(texts), any("too often" in text or "true null" in text for text in texts)

    def along(infer):
        inference = infer()
        return chances @ rejects(inference.test.p_values(nulls), LEVEL), *warns(inference)

    def own(fit):
        task.method.require(fit, task.options)
        return task.infer(fit, *seed)

    def pre_trend():
        inference = tests.pre_trend(family.timing.base)
        return float(rejects(inference.test.p_value(0.0), LEVEL)), *warns(inference)

    def band():
        bands = tests.bands(LEVEL)
        if not bands:
            raise NotApplicableError("no band")
        after = {at for at in bands if (family.terms[at].key.event_time or 0) >= 0}
        if set(missed(bands)) - after:  # terms before the start do not move along the line
            return 1.0, *warns(tests.joint(list(bands)))
        lower, upper = np.reshape([bands[at] for at in after], (-1, 2)).T
        ends = lower.max(initial=-np.inf), upper.min(initial=np.inf)
        inside = special.ndtr((observed - ends[0]) / spread)
        inside -= special.ndtr((observed - ends[1]) / spread)
        return 1 - max(inside, 0.0), *warns(tests.joint(list(bands)))

    if not (outcome.events or outcome.group_fits):
        yield "effect", partial(along, partial(own, outcome.fit))
        return
    family = outcome.events or group_family(outcome.fit, outcome.group_fits)
    if outcome.group_fits and task.method.by_group:
        yield "group", partial(along, partial(own, outcome.group_fits[0]))
    try:
        tests = task.draw_terms(outcome.fit, family, *seed)
    except NotApplicableError:
        return
    positions = {term.key: at for at, term in enumerate(family.terms)}
    for term, key in keys(outcome).items():
        if key in positions and (term != "group" or not task.method.by_group):
            yield term, partial(along, partial(tests.pointwise, positions[key]))
    yield "band", band
    if outcome.events:
        yield "pre_trend", pre_trend


def keys(outcome):
    """The terms that are measured, by the name under which they are counted."""
    if outcome.events:
        first = TermKey("event_time", event_time=0)
        return {"att": ATT, "event_time": first, "pre_trend": TermKey("pre_trend")}
    if outcome.group_fits:
        name = outcome.fit.sample.groups[outcome.fit.design.treated[0]]
        return {"group": TermKey("group", name), "group_mean": TermKey("group_mean")}
    return {"effect": POOLED}


def recommended(design):
    """For each term, the method that `auto` recommends on the first replication."""
    spec = design.spec | {"outcome": "y", "methods": "auto", "draws": DRAWS}
    study = prepare(load(spec), design.rows.assign(y=design.draw(0)[0]))
    ((outcome, found),) = analyse(study)
    chosen = {each.key: each.task.name for each in found if each.reason}
    names = {term: chosen.get(key) for term, key in keys(outcome).items()}
    return names | {"band": names.get("event_time") or names.get("group")}


def warnings(design, replications, wanted):
    """Rows of (method, term, replication, any warning, one of over-rejection).

    `wanted` maps methods to their terms. A band warns if a term of it does.
    """
    found = outcomes(design, replications, list(wanted))
    for replication, (outcome, _, _) in zip(replications, found, strict=True):
        designs, named = TermDesigns(outcome), keys(outcome)
        banded = designs.banded(named.get("group") or named.get("event_time") or POOLED)
        for task in outcome.tasks:
            for term in wanted[task.label]:
                members = banded if term == "band" else [named[term]]
                raised = [
                    each
                    for key in members
                    for each in concerns(designs, task, key, banded=term == "band")
                ]
                too_often = any(each.too_often for each in raised)
                yield task.label, term, replication, bool(raised), too_often
