"""The tests on one estimate for each group equal their oracles."""

import numpy as np
import pytest
from designs import MODELS, TAILS, for_designs, make, null_for, table
from oracles import changes
from oracles.catalogue import check_tails, expect
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, row_of
from scipy import optimize, stats

from didfew.methods.classical.hagemann import size_bound

pytestmark = pytest.mark.usefixtures("no_trials")

WITH_GROUP_EFFECTS = [model for model in MODELS if model != "time_only"]


@for_designs(10, timing="common", treated=[2, 3, 4], model=WITH_GROUP_EFFECTS)
def test_ibragimov_muller(case):
    entry = {"name": "ibragimov_muller"}
    check_tails(case, entry, expect(panel(case), entry, 0.0), null_for(case))


def test_ibragimov_muller_is_welchs_statistic_on_plain_changes():
    case = make(3, groups=9, treated=3)
    frame = case.frame
    means = frame.groupby(["g", frame.t >= frame.t[frame.d == 1].min()]).y.mean().unstack()
    change, treated = means[True] - means[False], frame.groupby("g").d.max() == 1
    welch = stats.ttest_ind(change[treated], change[~treated], equal_var=False)
    row = row_of(case.run("ibragimov_muller"), "ibragimov_muller")
    close([row.statistic, row.df], [welch.statistic, 2])


def test_a_treated_group_that_lacks_the_first_treated_period_keeps_the_common_start():
    case = make(3, groups=9, treated=3)
    first = case.frame[case.frame.d == 1].sort_values(["t", "g"]).index[0]
    case = case.changed(case.frame.drop(index=first))
    changes.ibragimov_muller(panel(case)).check(case.run("ibragimov_muller"), "ibragimov_muller")


def in_regions(regions, treated):
    """Two periods, so that a group's change is its second value, with a shock in each region."""
    rng, regions = np.random.default_rng(0), np.array(regions)
    change = rng.normal(size=len(regions)) + 50 * regions
    case = table(np.c_[0 * change, change], dict.fromkeys(treated, 1), period_by="r")
    return case.changed(case.frame.assign(r=regions[case.frame.g])), change


def test_with_period_by_only_the_treated_groups_own_class_is_compared():
    case, change = in_regions([0] * 8 + [1] * 40, range(6))
    row = row_of(case.run("ibragimov_muller"), "ibragimov_muller")
    welch = stats.ttest_ind(change[:6], change[6:8], equal_var=False)
    close([row.statistic, row.df], [welch.statistic, 1])

    case, change = in_regions([0] * 8 + [1] * 40, [0])
    close(case.run("hagemann").null_distributions.statistic, change[1:8] - change[1:8].mean())


def test_pairs_of_neighbours_give_the_paired_t_test():
    case, change = in_regions(np.arange(12) // 2, range(0, 12, 2))
    results = case.run("ibragimov_muller", "collapsed_t", "sign_changes")
    paired = stats.ttest_rel(change[0::2], change[1::2]).pvalue
    close(results.results.p_value[:2], paired)
    close(results.results.estimate, np.mean(change[0::2] - change[1::2]))
    crossed = {"name": "sign_changes", "matches": {g: [(g + 3) % 12] for g in range(0, 12, 2)}}
    assert "stay inside a class" in row_of(case.run(crossed), "sign_changes").note


@pytest.mark.parametrize("draws", [7, 16])
@for_designs(6, groups=13, treated=[3, 4], model=WITH_GROUP_EFFECTS)
def test_sign_changes(draws, case):
    entry, null = {"name": "sign_changes", "draws": draws}, null_for(case)
    check_tails(case, entry, expect(panel(case), entry, null), null)


@for_designs(3, groups=10, treated=3, model="plain")
def test_sign_changes_with_given_matches(case):
    dense, entry = panel(case), {"name": "sign_changes", "draws": 99}
    matches = {g: dense.controls[2 * at : 2 * at + 2] for at, g in enumerate(dense.treated)}
    named = {str(group): list(map(str, members)) for group, members in matches.items()}
    expected = expect(dense, entry | {"matches": matches}, 0.2)
    check_tails(case, entry | {"matches": named}, expected, 0.2)


@pytest.mark.parametrize("tail", TAILS)
@for_designs(3, treated=1, groups=[12, 25], model=WITH_GROUP_EFFECTS)
def test_hagemann_p_values(tail, case):
    dense, rho = panel(case), [0.5, 1.0, 2.0, 4.0][case.spec["seed"] % 4]
    (treated,), controls = changes.two_samples(dense)
    entry, estimate = {"name": "hagemann", "rho": rho}, treated - controls.mean()
    for distance in (-30, -1.7, 0.2, 1.7, 30):
        null = estimate + distance * np.ptp(controls)
        row = row_of(case.run(entry, tail=tail, null_value=null), "hagemann")
        close([row.estimate, row.p_value], [estimate, changes.hagemann_p(dense, null, tail, rho)])


@pytest.mark.parametrize(("w", "q", "rho"), [(0.8, 300, 0.9), (0.7, 1000, 0.7)])
def test_hagemann_size_bound_far_in_the_tail(w, q, rho):
    literal = changes.size_bound(w, q, rho)
    assert 0 < literal < 1e-20
    assert size_bound(np.array([w]), q, rho)[0] == pytest.approx(literal, rel=1e-6, abs=0)


def test_hagemann_bounds_and_the_largest_rho():
    case = make(5, groups=31, treated=1, weighted=True, covariates=("x",))
    (treated,), controls = changes.two_samples(panel(case))
    estimate, centred = treated - controls.mean(), controls - controls.mean()
    null = estimate - 4 * centred.max()
    results = case.run("hagemann", level=0.9, null_value=null)
    w = optimize.brentq(lambda w: changes.size_bound(w, 30, 2.0) - 0.05, 0, 0.9, xtol=1e-13)
    row = row_of(results, "hagemann")
    close([row.ci_lower, row.ci_upper], estimate - np.r_[centred.max(), centred.min()] / (1 - w))

    rho = diagnostics_of(results)["largest_rho"]
    below, above = (
        changes.hagemann_p(panel(case), null, "symmetric", rho * factor)
        for factor in (1 - 1e-6, 1 + 1e-6)
    )
    assert below <= 0.1 < above


@pytest.mark.parametrize(
    ("name", "recipe", "need"),
    [
        ("ibragimov_muller", {"treated": 1}, "second treated"),
        ("ibragimov_muller", {"treated": 3, "timing": "dose"}, "common start"),
        ("ibragimov_muller", {"model": "time_only"}, "group effects"),
        ("sign_changes", {"treated": 1}, "second treated"),
        ("sign_changes", {"treated": 4}, "a control for each"),
        ("hagemann", {"treated": 2}, "single treated"),
    ],
)
def test_designs_that_they_refuse(name, recipe, need):
    row = row_of(make(**recipe).run(name), name)
    assert row.status == "not_applicable"
    assert need in row.note
