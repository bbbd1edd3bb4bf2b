"""Every method that draws equals its oracle, draw by draw, with each tail."""

import numpy as np
import pytest
from designs import for_designs, make, named, null_for
from oracles import donors
from oracles.catalogue import check_tails, expect
from oracles.least_squares import residual
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, draws_of, row_of

pytestmark = pytest.mark.usefixtures("no_trials")

SAMPLED = [
    {"name": "conley_taber"},
    {"name": "conley_taber", "variant": "gamma"},
    {"name": "ferman_pinto"},
    {"name": "ferman_pinto", "variance_by": "v"},
    {"name": "ferman_pinto", "variance_fit": "nonnegative"},
    {"name": "residual_bootstrap"},
    {"name": "ri_beta"},
    {"name": "ri_beta", "timing": "size"},
    {"name": "ri_beta", "strata": "region"},
    {"name": "ri_t"},
    {"name": "ri_t", "timing": "size", "strata": "region"},
    {"name": "wbri"},
    {"name": "wbri", "multiplier": "webb", "strata": "region"},
    {"name": "wbri", "multiplier": "normal", "timing": "size"},
    {"name": "wild_cluster"},
    {"name": "wild_cluster", "impose_null": False, "multiplier": "webb"},
    {"name": "wild_cluster", "multiplier": "mammen", "residuals": "jackknife"},
    {"name": "wild_cluster", "impose_null": False, "residuals": "jackknife"},
    {"name": "wild_cluster", "multiplier": "normal", "label": "other_stream"},
    {"name": "wild"},
    {"name": "wild", "by": "cell", "multiplier": "mammen"},
    {"name": "wild", "impose_null": False, "multiplier": "normal"},
    {"name": "wild", "impose_null": False, "by": "cell", "multiplier": "webb"},
    {"name": "pairs"},
]
LISTED = [
    ({"name": "conley_taber"}, 7, 3),
    ({"name": "conley_taber", "variant": "gamma"}, 7, 2),
    ({"name": "ri_beta"}, 6, 3),
    ({"name": "ri_beta", "timing": "size"}, 7, 3),
    ({"name": "ri_t"}, 6, 2),
    ({"name": "ri_t", "strata": "region"}, 8, 3),
    ({"name": "wbri"}, 5, 1),
    ({"name": "wild_cluster"}, 6, 2),
    ({"name": "wild_cluster", "impose_null": False}, 6, 2),
    ({"name": "wild_cluster", "residuals": "jackknife"}, 6, 1),
]
TINY = [
    ({"name": "ferman_pinto"}, {}),
    ({"name": "residual_bootstrap"}, {}),
    ({"name": "wild_cluster", "multiplier": "webb"}, {}),
    ({"name": "wild"}, {"people": False, "periods": 3}),
    ({"name": "wild", "by": "cell"}, {"periods": 3}),
    ({"name": "pairs"}, {"groups": 4}),
]


@pytest.mark.parametrize("entry", SAMPLED, ids=named)
@for_designs(4)
def test_sampled(entry, case):
    entry, null = entry | {"draws": 23}, null_for(case)
    check_tails(case, entry, expect(panel(case), entry, null), null)


@pytest.mark.parametrize(("entry", "groups", "treated"), LISTED, ids=named)
@for_designs(3, model=["plain", "trends", "unit", "time_only"], always=False)
def test_enumerated(entry, groups, treated, case):
    case = make(**case.recipe | {"groups": groups, "treated": treated})
    entry, null = entry | {"draws": 400}, null_for(case)
    expected = expect(panel(case), entry, null)
    assert expected.enumerated
    check_tails(case, entry, expected, null)


@pytest.mark.parametrize(("entry", "changes"), TINY, ids=named)
def test_enumerated_in_tiny_panels(entry, changes):
    case = make(**{"groups": 3, "treated": 1, "people": True, "weighted": True} | changes)
    entry = entry | {"draws": 512}
    expected = expect(panel(case), entry, 0.3)
    assert expected.enumerated
    check_tails(case, entry, expected, 0.3)


def test_enumeration_starts_when_draws_reach_the_count():
    case = make(groups=6, treated=2)
    for name, count in (("ri_beta", 15), ("conley_taber", 15), ("wild_cluster", 64)):
        rows = [row_of(case.run(name, draws=most), name) for most in (count - 1, count)]
        assert [(row.enumerated, row.draws) for row in rows] == [(False, count - 1), (True, count)]


def test_conley_taber_is_the_permutation_test_in_a_plain_balanced_panel():
    case = make(8, groups=9, treated=2)
    table = case.run("conley_taber", "ri_beta", tail="equal", null_value=0.2, level=0.7).results
    close(*table[["p_value", "ci_lower", "ci_upper"]].to_numpy())


def test_conley_taber_tells_apart_equal_paths_on_different_periods():
    case = make(1059, periods=5, treated=3, unbalanced=True, model="trends")
    entry = {"name": "conley_taber", "draws": 400}
    check_tails(case, entry, expect(panel(case), entry, 0.0), 0.0)


def test_conley_taber_takes_a_slope_on_the_periods_that_a_donor_has():
    case = make(6, groups=12, treated=1, timing="dose", weighted=True, unbalanced=True)
    dense = panel(case)
    (treated,), errors = dense.treated, dense.cell_values(dense.fit.residuals)
    slopes = []
    for donor in dense.controls:
        common = dense.weights[donor] > 0
        path, root = dense.paths[treated, common], np.sqrt(dense.weights[treated, common])
        if np.ptp(path):
            slopes.append(np.polyfit(path, errors[donor, common], 1, w=root)[0])
    assert not dense.weights.all()
    close(draws_of(case.run({"name": "conley_taber", "variant": "gamma"}), "conley_taber"), slopes)


@pytest.mark.parametrize(("groups", "level"), [(42, 0.95), (41, 0.9), (26, 0.8), (61, 0.9)])
def test_the_authors_bounds_are_order_statistics(groups, level):
    case = make(groups, groups=groups, treated=1, weighted=True, covariates=("x",))
    dense = panel(case)
    slopes = donors.own_slopes(dense, dense.paths[dense.treated[0]], dense.fit.residuals)[0]
    ordered, half = np.sort(slopes[dense.controls]), round((groups - 1) * (1 - level) / 2, 9)
    ranks = np.array([np.ceil(groups - 1 - half), np.floor(half)], dtype=int)
    results = case.run({"name": "conley_taber", "convention": "authors"}, level=level)
    row = row_of(results, "conley_taber")
    close([row.ci_lower, row.ci_upper], dense.fit.estimate - ordered[ranks - 1])


@for_designs(6, treated=1, always=False, groups=12)
def test_the_fitted_variance_function(case):
    dense = panel(case)
    (group,), paths = dense.treated, dense.cell_sums(dense.fit.influence)
    values = dense.cell_values(residual(dense.others, dense.y - 0.3 * dense.d))
    variance = donors.cell_variance(dense)
    pool = donors.bootstrap_pool(dense, dense.pool, (paths, dense.weights))
    fitted = donors.rescaled(pool, paths[group], group, values, variance)[1]
    found = diagnostics_of(case.run("ferman_pinto", draws=9, null_value=0.3))
    close([found["variance_constant"], found["variance_slope"]], fitted)


@pytest.mark.parametrize("draws", [20, 100])
def test_p_star_leaves_the_actual_assignment_out(draws):
    case = make(2, groups=9)
    expected = expect(panel(case), {"name": "ri_t", "draws": draws}, 0.0)
    others = np.sum(np.abs(expected.draws) >= abs(expected.observed) * (1 - 1e-9))
    share = (others - expected.enumerated) / (len(expected.draws) - expected.enumerated)
    close(diagnostics_of(case.run("ri_t", draws=draws))["p_star"], share)


@pytest.mark.parametrize("name", ["ri_t", "wbri", "wild_cluster", "wild", "ferman_pinto", "pairs"])
def test_draws_do_not_depend_on_the_block_size(name, monkeypatch):
    case = make(1, groups=12, treated=4, timing="staggered", weighted=True, unbalanced=True)
    whole = case.run(name, draws=1100)
    expected = draws_of(whole, name), whole.confidence_sets[["lower", "upper"]]
    monkeypatch.setattr("didfew.engine.arrays.BLOCK_ENTRIES", 700)
    split = case.run(name, draws=1100)
    close(draws_of(split, name), expected[0])
    close(split.confidence_sets[["lower", "upper"]], expected[1])
