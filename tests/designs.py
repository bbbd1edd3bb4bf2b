"""Seeded panels with every feature that the engine handles, and strategies that mix them.

Set DIDFEW_TEST_EFFORT=20 to run twenty times as many examples.
"""

import os
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import didfew

EFFORT = int(os.environ.get("DIDFEW_TEST_EFFORT", "1"))
TAILS = ("symmetric", "equal", "upper", "lower")
TIMINGS = ("common", "staggered", "reversing", "dose")
MODELS = {
    "plain": {},
    "trends": {"trends": True},
    "unit": {"unit": "person"},
    "unit_trends": {"unit": "person", "trends": True},
    "period_by": {"period_by": "region"},
    "time_only": {"fixed_effects": ["time"]},
}
# `x` varies inside cells, `level` does not, `kind` is text; `mixed` is x plus a cell-level part,
# `twin` is collinear with x and level, and `fixed` with the group effects.
COVARIATES = (
    (),
    ("x",),
    ("level",),
    ("x", "level", "twin"),
    ("fixed", "kind", "x"),
    ("x", "mixed"),
)


@dataclass(frozen=True)
class Case:
    """A data set with its spec. Groups `g` and periods `t` are whole numbers."""

    frame: pd.DataFrame = field(repr=False)
    spec: dict = field(repr=False)
    recipe: dict = field(default_factory=dict)

    def run(self, *methods, **keys):
        return didfew.run(self.spec | {"methods": list(methods or ["cluster"])} | keys, self.frame)

    def changed(self, frame=None, **keys):
        return Case(self.frame if frame is None else frame, self.spec | keys, self.recipe)

    def __repr__(self):
        return f"make(**{self.recipe})"


def make(
    seed=0,
    groups=7,
    periods=6,
    treated=2,
    timing="common",
    always=False,
    people=False,
    weighted=False,
    unbalanced=False,
    covariates=(),
    model="plain",
    estimator="one_step",
    first_start=2,
):
    """`unbalanced` drops cells anywhere, or with "ends" only each group's first or last."""
    recipe = dict(locals())
    rng = np.random.default_rng(seed)
    binary, units = estimator.endswith(("logit", "probit")), "unit" in model
    order = rng.permutation(groups)
    treatment = _treatment(rng, order[:treated], groups, periods, timing, first_start)
    if always:
        treatment[order[-1]] = 1.0

    present = np.ones((groups, periods), dtype=bool)
    if unbalanced:
        for group in np.delete(order, [0, treated, treated + 1]):
            if unbalanced == "ends":
                present[group, rng.choice([0, -1])] = rng.random() < 0.3
            else:
                present[group, rng.permutation(periods)[: rng.integers(periods // 2 + 1)]] = False
    sizes = np.ones_like(present, dtype=int)
    if people or units or binary:
        sizes = rng.integers(1, 4, (groups, 1)) + rng.integers(0, 2, present.shape) + 6 * binary
    rows = [
        (group, period, person)
        for group, period in np.argwhere(present)
        for person in rng.permutation(sizes[group].max())[: sizes[group, period]]
    ]
    g, t, person = np.array(rows).T

    def by_cell():
        return rng.normal(size=present.shape)[g, t]

    x, level = rng.normal(size=len(g)) + 0.3 * treatment[g, t], by_cell()
    shocks = rng.normal(size=present.shape)
    shocks[:, 1:] += 0.5 * shocks[:, :-1]
    y = rng.normal(size=groups)[g] + 0.2 * t + 0.7 * treatment[g, t] + 0.5 * x - 0.3 * level
    y += shocks[g, t] + rng.normal(size=len(g))
    if binary:
        y = np.where(person < 2, person, 0.3 * y + rng.logistic(size=len(g)) > 0.2).astype(float)
        for cell in np.argwhere(present):
            y[np.flatnonzero((g == cell[0]) & (t == cell[1]))[:2]] = 0, 1
    frame = pd.DataFrame(
        {
            "g": g,
            "t": 2000 + t,
            "y": y,
            "d": treatment[g, t],
            "w": rng.uniform(0.3, 2, len(g)) * rng.uniform(0.5, 3, groups)[g],
            "x": x,
            "level": level,
            "twin": 2 * x - level + 3,
            "mixed": by_cell() - x,
            "fixed": rng.normal(size=groups)[g],
            "kind": rng.permutation(np.resize(["a", "b", "c"], len(g))),
            "person": 100 * g + person,
            "region": np.argsort(order)[g] % 2,
            "n": rng.integers(5, 60, groups)[g] + rng.integers(0, 9, len(g)),
            "v": np.exp(0.5 * by_cell()),
        }
    )
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "estimator": estimator}
    spec |= {"covariates": list(covariates), "seed": seed} | MODELS[model]
    if weighted:
        spec["weights"] = "w"
    if sizes.max() == 1:
        spec["cell_size"] = "n"
    return Case(frame.iloc[rng.permutation(len(g))].reset_index(drop=True), spec, recipe)


def _treatment(rng, treated, groups, periods, timing, first_start):
    treatment = np.zeros((groups, periods))
    common = rng.integers(first_start, max(periods - 1, first_start + 1))
    for group in treated:
        start = common if timing == "common" else rng.integers(first_start, periods)
        treatment[group, start:] = 1.0
        if timing == "reversing":
            treatment[group, start + rng.integers(1, 3) :] = 0.0
        if timing == "dose":
            treatment[group] *= np.round(rng.uniform(-1, 3, periods), 2)
            treatment[group] += rng.integers(2)
    return treatment


def mixed(seed, **fixed):
    """A panel with random features. A list in `fixed` gives the values to choose from."""
    rng = np.random.default_rng([seed, 1])
    options = {
        "groups": [7, 8, 9],
        "periods": [5, 6],
        "treated": [1, 2, 3],
        "timing": list(TIMINGS),
        "always": [False, False, True],
        "people": [False, True],
        "weighted": [False, True, True],
        "unbalanced": [False, True, True],
        "covariates": list(COVARIATES),
        "model": ["plain", *MODELS],
        "estimator": ["one_step", "one_step", "cell_means", "two_step"],
    } | fixed
    chosen = {
        key: values[rng.integers(len(values))] if isinstance(values, list) else values
        for key, values in options.items()
    }
    if "unit" in chosen["model"]:
        chosen["estimator"] = "one_step"
    return make(seed, **chosen)


def designs(**fixed):
    """A strategy for `mixed` panels."""
    return st.integers(0, 2**30).map(lambda seed: mixed(seed, **fixed))


def for_designs(examples, **fixed):
    """Run a test, which takes `case`, on so many `mixed` panels."""

    def decorate(test):
        chosen = settings(max_examples=examples * EFFORT, phases=["explicit", "generate"])
        return chosen(given(case=designs(**fixed))(test))

    return decorate


def table(outcomes, starts, **keys):
    """A case from outcomes (groups, periods), NaN where absent, and {group: first period}."""
    outcomes = np.asarray(outcomes, dtype=float)
    g, t = np.nonzero(~np.isnan(outcomes))
    d = [float(period >= starts.get(group, np.inf)) for group, period in zip(g, t, strict=True)]
    frame = pd.DataFrame({"g": g, "t": 2000 + t, "y": outcomes[g, t], "d": d, "n": 10 + 7 * g})
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "cell_size": "n"}
    return Case(frame, spec | keys)


def null_for(case):
    return [0.0, 0.45, -1.3, 2.5][case.spec["seed"] % 4]


def named(value):
    """A test id for an entry of `methods`."""
    return "-".join(map(str, value.values())) if isinstance(value, dict) else None


def without_trials():
    """For tests of other things: no warnings on a test's size, whose trials take most of a run."""
    return mock.patch("didfew.analysis.warnings.judge.Judge.concern", lambda *_, **__: None)
