"""How often the tests of an event study reject a true null, and how often its bands miss.

    python -m studies.evidence.event_sizes [REPLICATIONS [DESIGN ...]]

In an event study the effect grows by about one standard deviation of the errors in each period.
Simulated errors are normal and autoregressive. Real ones are log wages by state, from
`cps_state_year.csv` in DIDFEW_REFERENCE_DATA: each replication takes the states in a random order,
and a random run of years.
"""

import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from didfew.analysis.events import event_study
from didfew.analysis.study import prepare
from didfew.engine.by_group.family import group_family, group_fits
from didfew.engine.fit import regress
from didfew.errors import NotApplicableError
from didfew.inversion.base import rejects
from didfew.spec.document import load
from studies.cases import REFERENCE_DATA, autoregressive
from studies.tables import table_row
from studies.trials import missed

METHODS = ["cluster", "jackknife", "wild_cluster", "ri_beta", "ri_t", "conley_taber"]
TARGETS = ["att", "event_time:0", "last", "pre_trend", "band"]
GROUP_TARGETS = ["group_mean", "group_joint"]
PERIODS, DRAWS, RHO, LEVEL = 8, 399, 0.6, 0.95
NOT_YET = {"comparison": "not_yet_treated"}
BY_GROUP = {"effects": ["by_group"]}
IMPUTED = NOT_YET | {"base_period": "all"}


class Design(NamedTuple):
    groups: int
    starts: list[int]
    keys: dict[str, object] = {}
    real: bool = False
    weighted: bool = False  # weights from 1 to 20, and variances of one over the weight


DESIGNS = {
    "1 of 30": Design(30, [4]),
    "3 of 30": Design(30, [3, 4, 5], NOT_YET),
    "6 of 30": Design(30, [3, 4, 5] * 2, IMPUTED),
    "12 of 40": Design(40, [3, 4, 5] * 4),
    "12 of 40, weighted": Design(40, [3, 4, 5] * 4, NOT_YET, weighted=True),
    "25 of 47": Design(47, [2, 3, 4, 5, 6] * 5),
    "20 of 20": Design(20, [2, 3, 4, 5, 6] * 4, NOT_YET),
    "5 of 10": Design(10, [3, 3, 4, 5, 5], IMPUTED),
    "wages, 10 of 50": Design(50, [2, 3, 3, 4, 4, 4, 5, 5, 5, 6], NOT_YET, real=True),
    "wages, 25 of 50": Design(50, [2, 3, 4, 5, 6] * 5, IMPUTED, real=True),
    "by group, 12 of 40": Design(40, [3, 4, 5] * 4, BY_GROUP),
    "by group, wages, 3 of 50": Design(50, [3, 4, 5], BY_GROUP, real=True),
}


def errors(design, random, wages):
    if design.real:
        first = random.integers(wages.shape[1] - PERIODS + 1)
        return wages[random.permutation(len(wages))[: design.groups], first : first + PERIODS]
    return autoregressive(random.normal(size=(design.groups, PERIODS)).T, RHO).T


def rejections(tests, family, effects):
    """For each target that the method has, whether it rejects the truth."""
    truths = [np.sum(term.targets() * effects[family.treated]) for term in family.terms]
    names = [term.name for term in family.terms]
    last = len(names) - 1
    places = {"att": last, "event_time:0": names.index("event_time:0"), "last": last - 1}
    for target, at in places.items():
        with suppress(NotApplicableError):
            yield target, rejects(tests.pointwise(at).test.p_value(truths[at]), LEVEL)
    with suppress(NotApplicableError):
        yield "pre_trend", rejects(tests.pre_trend(family.timing.base).test.p_value(0.0), LEVEL)
    if bands := tests.bands(LEVEL):
        own = (tests.pointwise(at).test.p_value(truths[at]) for at in missed(bands, truths))
        yield "band", any(rejects(p_value, LEVEL) for p_value in own)


def group_rejections(tests, family, effects):
    """The same for effects by group, which are all zero."""
    mean = len(family.terms) - 1
    with suppress(NotApplicableError):
        yield "group_mean", rejects(tests.pointwise(mean).test.p_value(0.0), LEVEL)
    with suppress(NotApplicableError):
        yield "group_joint", rejects(tests.joint(range(mean)).test.p_value(0.0), LEVEL)


def measure(design, replications, wages):
    random = np.random.default_rng(0)
    starts = np.array(design.starts + [PERIODS] * (design.groups - len(design.starts)))
    exposure = np.maximum(np.arange(PERIODS) - starts[:, None] + 1, 0)
    by_group = design.keys == BY_GROUP
    effects = exposure * (0.0 if by_group else 0.02 if design.real else 1.0)
    weights = random.permutation(np.geomspace(1, 20 if design.weighted else 1, design.groups))
    group, period = np.indices(effects.shape).reshape(2, -1)
    columns = {"g": group, "t": period, "d": (exposure > 0).ravel() * 1, "w": weights[group]}
    frame = pd.DataFrame(columns | {"y": random.normal(size=len(group))})
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "weights": "w"}
    spec |= {"effects": ["event_time"], "methods": METHODS, "draws": DRAWS, "tail": "symmetric"}
    study = prepare(load(spec | design.keys), frame)
    first, counts = study.outcomes[0].fit, defaultdict(list)
    for replication in range(replications):
        outcome = effects + errors(design, random, wages) / np.sqrt(weights)[:, None]
        cells = replace(first.cells, means=outcome[..., None])
        fit = regress(first.sample, first.model, cells, first.design)
        if by_group:
            family, judge = group_family(fit, group_fits(fit)), group_rejections
        else:
            family, judge = event_study(study.spec, fit), rejections
        for task in study.outcomes[0].tasks:
            try:
                tests = task.draw_terms(fit, family, 0, replication)
            except NotApplicableError:
                continue
            for target, rejected in judge(tests, family, effects):
                counts[task.name, target].append(rejected)
    return counts


def main(replications="500", *names):
    path = REFERENCE_DATA / "cps_state_year.csv"
    wages = None
    if path.exists():
        table = pd.read_csv(path, sep=";").pivot(index="state", columns="year", values="log_wage")
        wages = table.to_numpy()
    print(f"Percent rejected: {' / '.join(TARGETS)}; by group, {' / '.join(GROUP_TARGETS)}")
    print("", table_row(["Design", *METHODS]), "|---" * (len(METHODS) + 1) + "|", sep="\n")
    for name in names or DESIGNS:
        if DESIGNS[name].real and wages is None:
            continue
        counts = measure(DESIGNS[name], int(replications), wages)
        shown = {key: f"{100 * np.mean(each):.0f}" for key, each in counts.items()}
        targets = GROUP_TARGETS if DESIGNS[name].keys == BY_GROUP else TARGETS
        row = [" / ".join(shown.get((method, at), "-") for at in targets) for method in METHODS]
        print(table_row([name, *row]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
