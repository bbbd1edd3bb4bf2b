"""The clustered, bootstrap and randomization tests of terms equal their literal oracles."""

import numpy as np
import pytest
from designs import COVARIATES, EFFORT, TAILS, make, mixed, table
from oracles import joint
from oracles.draws import Source
from oracles.event_study import Study
from oracles.panel import panel
from oracles.ranking import check, close, draws_of, row_of
from oracles.term_tests import Events, Groups, Tests

pytestmark = pytest.mark.usefixtures("no_trials")

NULL = 0.45
STUDIES = [
    {},
    {"comparison": "not_yet_treated"},
    {"comparison": "not_yet_treated", "base_period": "all"},
    {"base_period": "all", "window": (-2, 1), "bin_ends": True},
    {"comparison": "not_yet_treated", "base_period": -2, "window": (-3, 0), "bin_ends": True},
]
ENTRIES = [
    {"name": "cluster"},
    {"name": "cluster", "label": "plain", "correction": "none", "reference": "normal"},
    {"name": "jackknife"},
    {"name": "wild_cluster", "draws": 7},
    {
        "name": "wild_cluster",
        "label": "free",
        "draws": 5,
        "impose_null": False,
        "multiplier": "webb",
    },
    {"name": "ri_beta", "draws": 9},
    {"name": "ri_t", "draws": 2},
]


def compare(case, terms, nulls, effect, entries=ENTRIES, **keys):
    tail = TAILS[case.spec["seed"] % 4]
    results = case.run(*entries, effects=[effect], null_value=NULL, tail=tail, draws=9, **keys)
    tests = Tests(terms, nulls)
    for entry in entries:
        options = dict(entry)
        name = options.pop("name")
        label = options.pop("label", name)
        if "draws" in options:
            options["source"] = Source(options.pop("draws"), (case.spec["seed"], label, effect))
        for term, expected in getattr(tests, name)(**options).items():
            check(expected, results, label, term)
    return results


def with_starts(case):
    """The oracle starts a group where it is first seen treated; so does this spec."""
    frame = case.frame
    first = frame.t.where(frame.d > 0).groupby(frame.g).transform("min")
    first = first.mask(frame.groupby("g").d.transform("min") > 0, frame.t.min())
    return case.changed(frame.assign(start=first), treatment={"start_column": "start"})


def compare_events(case, options, entries=ENTRIES, calendar=()):
    case = with_starts(case)
    study = Study(panel(case), calendar=calendar, **options)
    nulls = {name: 0.0 if "-" in name else NULL for name in study.actual}
    results = compare(case, Events(study), nulls, "event_time", entries, **options)
    effects = results.coefficients.query("role == 'effect' and term != 'effect'")
    assert list(effects.term) == list(study.actual)


@pytest.mark.parametrize("seed", range(EFFORT))
@pytest.mark.parametrize("at", range(len(STUDIES)))
def test_event_terms(at, seed):
    keys = {"groups": 8, "periods": 5, "treated": [3, 4], "timing": "staggered"}
    models = ["plain", "period_by", "unit"][(at + seed) % 3]
    case = mixed(10 * seed + at, **keys, model=models, covariates=list(COVARIATES[:3]))
    compare_events(case, STUDIES[at])


@pytest.mark.parametrize("options", STUDIES[1:3], ids=["changes", "imputation"])
@pytest.mark.parametrize("seed", range(EFFORT))
def test_event_terms_when_all_are_treated_in_the_end(options, seed):
    keys = {"groups": 6, "periods": 6, "treated": 6, "timing": "staggered", "always": False}
    case = mixed(seed, **keys, model="plain", covariates=(), weighted=True, unbalanced=False)
    kept = case.frame[(case.frame.t > 2000) | (case.frame.g > 1)]
    compare_events(case.changed(kept), options)


def test_event_terms_with_missing_years():
    keys = {"groups": 8, "periods": 6, "treated": 4, "timing": "staggered", "model": "plain"}
    case, years = mixed(3, **keys, covariates=()), np.array([0, 1, 2, 4, 5, 8])
    case = case.changed(case.frame.assign(t=2000 + years[case.frame.t - 2000]))
    compare_events(case, STUDIES[1], ENTRIES[:-1], calendar=tuple(years))


@pytest.mark.parametrize("seed", range(2 * EFFORT))
def test_the_mean_of_the_groups_effects(seed):
    case = mixed(
        seed,
        groups=9,
        periods=5,
        treated=[2, 3],
        covariates=list(COVARIATES[:3]),
        unbalanced=[False, "ends"],
    )
    compare(case, Groups(panel(case)), {"group_mean": NULL}, "by_group")


@pytest.mark.parametrize("effect", ["event_time", "by_group"])
def test_jackknife_residuals_in_the_bootstrap(effect):
    case = make(2, groups=7, periods=4, treated=3, timing="staggered", weighted=True)
    entries = [{"name": "wild_cluster", "draws": 5, "residuals": "jackknife"}]
    if effect == "event_time":
        compare_events(case, {}, entries)
    else:
        compare(case, Groups(panel(case)), {"group_mean": NULL}, effect, entries)


@pytest.mark.parametrize("name", ["cluster", "jackknife", "wild_cluster", "ri_beta", "ri_t"])
def test_pre_trend_and_bands(name):
    case = make(5, groups=8, periods=5, treated=4, timing="staggered", weighted=True, first_start=3)
    study, draws = Study(panel(case)), 9 if name == "ri_t" else 39
    keys = {"effects": ["event_time"], "level": joint.LEVEL, "draws": draws}
    results, source = case.run(name, **keys), Source(draws, (5, name, "event_time"))
    times = list(study.actual)[:-1]
    oracle = joint.Joint(Tests(Events(study), {}), name, source)
    row = row_of(results, name, "pre_trend")
    expected = oracle.pre_trend([term for term in times if "-" in term])
    close([row.statistic, row.p_value], expected)
    if name == "wild_cluster":
        # Its band is each term's own set, at a stricter level.
        stricter = case.run(name, **keys | {"level": 1 - oracle.pointwise_alpha(times)}).results
        bands = {each.term: (each.ci_lower, each.ci_upper) for each in stricter.itertuples()}
    else:
        bands = oracle.bands(times)
    assert np.isfinite(bands["event_time:0"]).all()
    for term in times:
        row, (lower, upper) = row_of(results, name, term), bands.get(term, (np.nan, np.nan))
        enclosing = np.minimum(lower, row.ci_lower), np.maximum(upper, row.ci_upper)
        close([row.band_lower, row.band_upper], enclosing)


def test_the_test_of_a_common_effect_and_its_set():
    case = make(1, groups=8, periods=5, treated=2, timing="staggered", weighted=True)
    tests, source = Tests(Groups(panel(case)), {}), Source(99, (1, "ri_beta", "by_group"))
    results = case.run("ri_beta", effects=["by_group"], null_value=NULL, level=0.7, draws=99)
    row = row_of(results, "ri_beta", "group_joint")
    assert row.enumerated
    close([row.statistic, row.p_value], joint.common_effect(tests, source, NULL))
    for end, outward in ((row.ci_lower, -1e-6), (row.ci_upper, 1e-6)):
        inside, outside = (joint.common_effect(tests, source, end + by * outward) for by in (-1, 1))
        assert outside[1] <= 0.3 < inside[1]
    groups = results.results[results.results.term.str.startswith("group:")]
    assert groups.band_lower.max() <= row.ci_lower + 1e-9
    assert groups.band_upper.min() >= row.ci_upper - 1e-9


@pytest.mark.parametrize("name", ["cluster", "jackknife", "wild_cluster", "ri_beta", "ri_t"])
def test_two_periods_give_the_regressions_own_test(name):
    """There `att` is the pooled estimate, and the lists of draws are complete."""
    case = make(3, groups=8, periods=2, treated=3, first_start=1, estimator="cell_means")
    results = case.run(name, effects=["pooled", "event_time"], null_value=NULL, level=0.8)
    fields = ["estimate", "std_error", "df", "p_value", "ci_lower", "ci_upper"]
    pooled, att = (row_of(results, name, term) for term in ("effect", "att"))
    close(*([getattr(row, field) for field in fields] for row in (att, pooled)))
    close(*(np.sort(draws_of(results, name, term)) for term in ("att", "effect")))


def test_a_draw_that_lacks_a_term_borrows_it_in_the_joint_test():
    """Controls that lack a lead would otherwise make the treated group's largest look unusual."""
    outcomes = np.random.default_rng(0).normal(size=(9, 4))
    outcomes[1:5, 0] = np.nan
    results = table(outcomes, {0: 3}).run("ri_beta", effects=["event_time"])
    far, near = (draws_of(results, "ri_beta", f"event_time:{time}") for time in (-3, -2))
    far, near = (np.abs(each) / np.sqrt(np.mean(each**2)) for each in (far, near))
    filled = np.r_[far[0], far[:4], far[1:]]
    close(draws_of(results, "ri_beta", "pre_trend"), np.sort(np.maximum(filled, near)))
