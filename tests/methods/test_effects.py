"""Effects by group and by event time, with their tests and bands, equal their oracles."""

import numpy as np
import pytest
from designs import TAILS, for_designs, make, named, null_for, table
from oracles import families, terms
from oracles.catalogue import expect
from oracles.draws import Source
from oracles.panel import panel
from oracles.ranking import check, close, row_of

pytestmark = pytest.mark.usefixtures("no_trials")

FAMILY_METHODS = [
    {"name": "conley_taber", "draws": 99},
    {"name": "conley_taber", "draws": 999},
    {"name": "conley_taber", "variant": "gamma", "draws": 99},
    {"name": "ferman_pinto", "draws": 59},
    {"name": "residual_bootstrap", "draws": 59},
]
EVENTS = {"timing": ["common", "staggered", "staggered"], "model": ["plain", "unit", "period_by"]}
LEVEL = 0.8


def tail_for(spec):
    return TAILS[spec["seed"] // 4 % 4]


def run(case, entry, effect, **keys):
    tail, null = tail_for(case.spec), null_for(case)
    return case.run(entry, effects=[effect], level=LEVEL, tail=tail, null_value=null, **keys)


def family_draws(dense, family, entry, effect):
    options = dict(entry)
    name = options.pop("name")
    source = Source(options.pop("draws"), (dense.spec["seed"], name, effect))
    return getattr(families, name)(dense, family, source, tail_for(dense.spec), **options)


def assert_same_bands(results, label, draws, names):
    rows = [row_of(results, label, name) for name in names]
    expected = [
        (min(lower, row.ci_lower), max(upper, row.ci_upper))
        if row.tail in ("equal", "symmetric")
        else (lower, upper)
        for row, (lower, upper) in zip(rows, draws.bands(names, LEVEL), strict=True)
    ]
    close([(row.band_lower, row.band_upper) for row in rows], expected)


@for_designs(5, groups=9, treated=[2, 3])
def test_each_groups_own_effect(case):
    names = ["cluster", "robust", "cr2", "young", "jackknife", "conley_taber", "ferman_pinto"]
    names += ["residual_bootstrap", "ri_beta", "ri_t", "wbri", "wild_cluster", "wild", "pairs"]
    dense, null = panel(case), null_for(case)
    results = case.run(*names, effects=["by_group"], draws=11, null_value=null)
    for group in dense.treated[:2]:
        own, term = dense.one_group(group), f"group:{group}"
        for name in names:
            check(expect(own, {"name": name, "draws": 11}, null, term), results, name, term)


@pytest.mark.parametrize("entry", FAMILY_METHODS, ids=named)
@for_designs(4, groups=13, treated=[1, 2, 2, 3])
def test_mean_joint_test_and_bands_by_group(entry, case):
    dense, label, null = panel(case), entry["name"], null_for(case)
    draws = family_draws(dense, terms.by_group(dense), entry, "by_group")
    results, names = run(case, entry, "by_group"), [f"group:{group}" for group in dense.treated]
    check(draws and draws.pointwise("group_mean", null), results, label, "group_mean")
    check(draws and draws.joint(names, null), results, label, "group_joint")
    if draws:
        assert_same_bands(results, label, draws, names)
        lower, upper = np.transpose(draws.bands(names, LEVEL))
        common = [lower.max(), upper.min()] if lower.max() <= upper.min() else np.nan
        row = row_of(results, label, "group_joint")
        close([row.ci_lower, row.ci_upper], common)


@pytest.mark.parametrize("entry", FAMILY_METHODS, ids=named)
@for_designs(4, groups=13, **EVENTS)
def test_event_study(entry, case):
    dense, label, null = panel(case), entry["name"], null_for(case)
    window = [(-99, 99), (-3, 1)][case.spec["seed"] % 2]
    family, results = terms.event_time(dense, window), run(case, entry, "event_time", window=window)
    effects = results.coefficients.query("role == 'effect' and term != 'effect'")
    assert list(effects.term) == list(family.terms)
    close(effects.estimate, [term.estimate for term in family.terms.values()])

    draws, before = family_draws(dense, family, entry, "event_time"), []
    for name in family.terms:
        before += [name] * ("-" in name)
        check(draws and draws.pointwise(name, 0.0 if "-" in name else null), results, label, name)
    check(draws.joint(before, 0.0) if draws and before else None, results, label, "pre_trend")
    if draws:
        assert_same_bands(results, label, draws, list(family.terms)[:-1])


@pytest.mark.parametrize("name", ["conley_taber", "residual_bootstrap"])
@pytest.mark.parametrize("base_period", [-2, "all"])
def test_donors_serve_the_other_comparison_and_bases(name, base_period):
    case = make(3, groups=13, treated=3, timing="staggered", weighted=True, covariates=("level",))
    dense, entry = panel(case), {"name": name, "draws": 59}
    options = {"comparison": "not_yet_treated", "base_period": base_period}
    draws = family_draws(dense, terms.event_time(dense, **options), entry, "event_time")
    results = run(case, entry, "event_time", **options)
    for term in ("event_time:0", "att"):
        check(draws.pointwise(term, null_for(case)), results, name, term)


@pytest.mark.parametrize("tail", ["symmetric", "equal"])
@pytest.mark.parametrize("name", ["conley_taber", "ferman_pinto", "residual_bootstrap"])
def test_one_group_is_no_rarer_than_the_most_extreme_of_its_donors(name, tail):
    """With 12 donors the treated group is the most extreme of all once in 13 times."""
    results = make(groups=13, treated=1).run(name, effects=["event_time"], tail=tail, draws=999)
    assert row_of(results, name, "att").p_value_min >= 1 / 13 - 1e-12


def test_event_times_recover_effects_that_grow_and_differ():
    effects = np.zeros((6, 6))
    effects[0, 2:], effects[1, 4:] = [1, 2, 3, 4], [10, 20]
    outcomes = effects + np.arange(6)[:, None] ** 2 + np.sin(np.arange(6))
    found = table(outcomes, {0: 2, 1: 4}).run(effects=["event_time"]).coefficients.set_index("term")
    names = [f"event_time:{time}" for time in (-4, -3, -2, 0, 1, 2, 3)]
    close(found.estimate[[*names, "att"]], [0, 0, 0, 5.5, 11, 3, 4, 40 / 6])


@pytest.mark.parametrize("name", ["hagemann", "synthetic_control", "conformal"])
def test_a_single_group_method_ignores_the_other_treated_groups(name):
    case = make(4, groups=9, periods=12, first_start=8, treated=2, timing="staggered")
    first, second = panel(case).treated
    keys = {"level": 0.6, "null_value": 0.3}
    together = row_of(case.run(name, effects=["by_group"], **keys), name, f"group:{first}")
    alone = row_of(case.changed(case.frame[case.frame.g != second]).run(name, **keys), name)
    fields = ("estimate", "p_value", "ci_lower", "ci_upper")
    assert alone.status != "not_applicable"
    close(*([getattr(row, field) for field in fields] for row in (together, alone)))
