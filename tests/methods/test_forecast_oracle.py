"""`forecast` against its literal definition, and on the three studies that it was first run on."""

import numpy as np
import pandas as pd
import pytest
from forecast_panels import example
from oracles.forecast import Forecast

import didfew
from didfew.methods.counterfactual.forecast.across import Comparison

pytestmark = pytest.mark.usefixtures("no_trials")

# The oracle's optimiser uses numerical derivatives, and stops this close to the mode.
OPTIMISER = 2e-4

DESIGNS = {
    "one": {},
    "several": {"starts": (4, 4, 4), "groups": 9},
    "staggered": {"starts": (3, 5), "weighted": True},
    "holes": {"starts": (4, 4), "holes": True, "periods": 8},
    "regions": {"starts": (4, 4), "groups": 11, "regions": 2},
    "covariates": {"covariates": 2, "weighted": True},
    "trends": {"starts": (5,), "trends": True, "periods": 8},
    "coordinates": {"starts": (5, 5), "spatial": True, "periods": 8},
    "seasons": {"starts": (11,), "cycle": 4, "periods": 13},
    "crossed": {"starts": (4, 5), "groups": 12, "periods": 8, "regions": 2}
    | {"holes": True, "covariates": 1, "weighted": True},
    "totals": {"totals": True},
    "totals, crossed": {"totals": True, "starts": (4, 4), "regions": 3, "groups": 15}
    | {"holes": True, "covariates": 1},
    "basic": {"refine": False},
    "basic, with totals": {"refine": False, "totals": True, "starts": (4, 5)},
}


def assert_same_test(test, oracle):
    assert test.estimate == pytest.approx(oracle.estimate, abs=OPTIMISER * test.scale)
    for null in test.estimate + test.scale * np.array([-2.1, 0.7]):
        expected = oracle.statistics(null)
        found = test.distribution(null) / test.statistic(null)
        assert np.sort(found) == pytest.approx(np.sort(expected / expected[0]), abs=5 * OPTIMISER)
        assert test.p_value(null) == pytest.approx(oracle.p_value(null))


@pytest.mark.parametrize("name", DESIGNS)
def test_it_equals_the_oracle(name):
    case = example(**DESIGNS[name], seed=3)
    oracle = Forecast(case.table, case.treated_cells)
    results = case.run(options={"reference": "placebos"}, level=0.6)
    finding = results.findings("y")[0]
    assert_same_test(finding.inference.test, oracle)
    step = min(0.01 * finding.inference.test.scale, *np.diff(np.ravel(finding.pieces)) / 2)
    for piece in finding.pieces:
        for end, inward in zip(piece, (step, -step), strict=True):
            assert np.isinf(end) or oracle.p_value(end - inward) <= 0.4 < oracle.p_value(
                end + inward
            )
    student = case.row(options={"reference": "t"}, null_value=0.3)
    assert student.p_value == pytest.approx(oracle.student_p_value(0.3), abs=OPTIMISER)
    fitted = set(results.diagnostics.name)
    assert ("season_length" in fitted) == (name == "seasons")
    assert ("spatial_range_km" in fitted) == (name == "coordinates")
    assert ("outcome_is_total" in fitted) == name.startswith("totals")
    assert not name.startswith("totals") or all(fit.rounds for fit in oracle.fits.values())


def test_event_times_and_groups_equal_the_oracle():
    case = example(starts=(4, 5), groups=9, seed=1)
    keys = {"effects": ["by_group", "event_time"], "options": {"reference": "placebos"}}
    tests = {f.term: f.inference.test for f in case.run(**keys).findings("y")}
    since = np.arange(7) - case.table.starts[:, None]
    for term, cells in [
        ("event_time:1", since == 1),
        ("event_time:2", since == 2),
        ("group:1", np.arange(9)[:, None] == 1),
    ]:
        assert_same_test(tests[term], Forecast(case.table, cells & case.treated_cells))


@pytest.mark.parametrize(("members", "rank"), [(1, 3), (5, 3), (20, 30), (20, 3)])
def test_each_way_of_solving_a_set_equals_the_dense_one(members, rank):
    random, groups = np.random.default_rng(0), 45
    loadings, scales = random.normal(size=(groups, rank)), random.uniform(1, 3, groups)
    comparison = Comparison.of(loadings, scales, np.zeros(groups, dtype=int), np.empty((groups, 0)))
    inverse = np.linalg.inv(np.eye(groups) + loadings @ loadings.T)
    dense = inverse - np.outer(inverse @ scales, inverse @ scales) / (scales @ inverse @ scales)
    sets = np.array([random.permutation(groups)[:members] for _ in range(60)])
    right = random.normal(size=sets.shape)
    expected = [np.linalg.solve(dense[np.ix_(a, a)], u) for a, u in zip(sets, right, strict=True)]
    found = comparison.solve(sets.T, right.T).T
    assert found == pytest.approx(np.array(expected), rel=1e-8)


def basic_answer(frame, outcome, group, time, treatment, **keys):
    spec = {"outcome": outcome, "group": group, "time": time, "treatment": treatment}
    methods = [{"name": "forecast", "refine": False}]
    return didfew.run(spec | keys | {"methods": methods}, frame).results.iloc[0]


# The first implementation sought the sets' ends on a grid, and so stopped a little inside them.
def test_texas(root):
    frame = pd.read_csv(root / "sample_data/texas.csv")
    row = basic_answer(frame, "bmprison", "state", "year", {"groups": ["Texas"], "start": 1993})
    assert (round(row.estimate), row.p_value) == (14_891, 2 / 51)
    assert row.ci_lower < 1_903 < row.ci_lower + 25
    assert row.ci_upper - 25 < 28_517 < row.ci_upper


def test_proposition_99(reference_data):
    frame = pd.read_csv(reference_data / "california_prop99.csv", sep=";")
    row = basic_answer(frame, "PacksPerCapita", "State", "Year", "treated")
    assert (round(row.estimate, 2), row.p_value, round(row.ci_lower, 1)) == (-14.94, 1 / 39, -27.7)
    assert row.ci_upper - 0.04 < -1.95 < row.ci_upper


def test_georgia_from_cell_means_and_from_people(reference_data):
    people = pd.read_csv(reference_data / "merit.csv").query("chst == 0 or state == 58")
    means = people.groupby(["state", "year", "merit"])["coll"].agg(["mean", "size"]).reset_index()
    for row in (
        basic_answer(means, "mean", "state", "year", "merit", cell_size="size"),
        basic_answer(people, "coll", "state", "year", "merit"),
    ):
        assert (round(row.estimate, 4), row.p_value) == (0.0778, 9 / 42)
        assert (round(row.ci_lower, 3), round(row.ci_upper, 3)) == (-0.048, 0.194)
