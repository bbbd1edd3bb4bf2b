"""Weighted sums of the groups' effects, and the joint test of a stated effect for each."""

import itertools

import numpy as np
import pytest
from designs import table
from oracles.ranking import close, row_of

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

Y = np.random.default_rng(8).normal(size=(16, 7)).cumsum(axis=1)
STARTS = {0: 3, 1: 5, 2: 4}
CASE = table(Y, STARTS, effects=["by_group"], level=0.8)
SUMMING = ["conley_taber", "ferman_pinto", "synthetic_did", "synthetic_control", "factor_model"]
FIELDS = ["estimate", "p_value", "ci_lower", "ci_upper"]


def with_effects(effects):
    frame = CASE.frame
    return CASE.changed(frame.assign(y=frame.y + frame.d * frame.g.map(effects).fillna(0)))


def test_conley_and_tabers_sum_is_ranked_among_sums_of_controls_changes():
    """Proposition 3, with each draw judged against the other controls as for `group_mean`."""
    weights, periods = np.array([2, -0.5, 0]), np.arange(7)
    dummies = [np.kron(np.eye(16), np.ones((7, 1))), np.tile(np.eye(7), (16, 1))]
    treatments = [np.kron(np.eye(16)[g], periods >= start) for g, start in STARTS.items()]
    regressors = np.column_stack([*treatments, *dummies])
    slopes = np.linalg.lstsq(regressors, Y.ravel())[0]
    eta = (Y.ravel() - regressors @ slopes).reshape(Y.shape)[3:]
    w = np.array([eta[:, at:].mean(axis=1) - eta[:, :at].mean(axis=1) for at in STARTS.values()])
    w, estimate = w * weights[:, None], weights @ slopes[:3]
    sums = np.array([w[[0, 1, 2], each].sum() for each in itertools.permutations(range(13), 3)])
    z = sums / np.sqrt(np.mean(sums**2))
    spread = np.sqrt((np.sum(w**2) + np.mean(w.sum(axis=0) ** 2)) / 12)
    draws = spread * z * np.sqrt(11 / (12 - z**2))

    keys = {"contrasts": {"c": {0: 2, 1: -0.5}}, "null_value": 0.4, "tail": "symmetric"}
    row = row_of(CASE.run("conley_taber", **keys), "conley_taber", "contrast:c")
    p_value = (1 + np.sum(np.abs(draws) >= abs(estimate - 0.6))) / (1 + len(draws))
    close([row.estimate, row.null_value, row.p_value], [estimate, 0.6, p_value])
    assert "Its null is 0.6" in row.note


@pytest.mark.parametrize("name", SUMMING)
def test_a_difference_follows_the_groups_rows_and_moves_no_other(name):
    keys = {"contrasts": {"gap": {0: 1, 2: -1}}, "draws": 99}
    rows = CASE.run(name, **keys).results.set_index("term")[FIELDS]
    plain = CASE.run(name, draws=99).results.set_index("term")[FIELDS]
    assert rows.drop("contrast:gap").equals(plain)
    close(rows.estimate["contrast:gap"], rows.estimate["group:0"] - rows.estimate["group:2"])
    moved = row_of(with_effects({0: 5, 1: 40, 2: 2}).run(name, **keys), name, "contrast:gap")
    close(
        [moved.ci_lower - 3, moved.ci_upper - 3],
        rows.loc["contrast:gap", FIELDS[2:]].to_numpy(float),
    )


@pytest.mark.parametrize("name", [*SUMMING, "forecast"])
def test_stated_effects_are_the_joint_test_of_zero_once_they_are_taken_out(name):
    effects = {2: -4, 0: 3, 1: 0.5}
    results = with_effects(effects).run(name, stated_effects=effects, draws=99)
    stated = row_of(results, name, "group_stated")
    close(stated.p_value, row_of(CASE.run(name, draws=99), name, "group_joint").p_value)
    assert np.isnan([stated.estimate, stated.ci_lower]).all()


def test_groups_without_a_stated_effect_are_free():
    p_values = [
        row_of(
            case.run("conley_taber", stated_effects={0: 0, 2: 1}), "conley_taber", "group_stated"
        ).p_value
        for case in (CASE, with_effects({1: 50}), with_effects({2: 50}))
    ]
    assert p_values[0] == pytest.approx(p_values[1]) and p_values[2] < 0.1 < p_values[0]


@pytest.mark.parametrize("name", ["ri_t", "cluster"])
def test_other_methods_give_the_estimate_and_name_one_that_tests_it(name):
    results = CASE.run(name, contrasts={"a": {0: 1, 1: 1}}, stated_effects={0: 1}, draws=99)
    rows = results.results.set_index("term")
    close(rows.estimate["contrast:a"], rows.estimate[["group:0", "group:1"]].sum())
    for term in ("contrast:a", "group_stated"):
        assert rows.status[term] == "not_applicable" and "conley_taber" in rows.note[term]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"contrasts": {"a": {"Ohio": 1}}},
            "contrasts.*'Ohio', which is not in the data.*are 0, 1, 2",
        ),
        ({"stated_effects": {7: 1}}, "stated_effects.*'7', which is a control"),
        ({"contrasts": {"a": {0: 0}}}, "'a' gives no group a weight"),
        ({"contrasts": {"a": {0: "much"}}}, "contrasts"),
        ({"contrasts": {0: 1, 1: -1}}, "contrasts"),
        ({"stated_effects": {0: float("inf")}}, "stated_effects"),
        ({"stated_effects": {0: 1}, "effects": ["pooled"]}, "needs `by_group`"),
    ],
)
def test_bad_hypotheses_are_refused(keys, message):
    with pytest.raises(didfew.DidfewError, match=message):
        CASE.run("conley_taber", **keys)
