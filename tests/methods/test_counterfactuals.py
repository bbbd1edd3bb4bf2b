"""Synthetic control and conformal inference equal oracles that try every set of donors."""

import numpy as np
import pytest
from designs import TAILS, for_designs, make, null_for, table
from oracles import synthetic
from oracles.catalogue import check_tails
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, row_of
from scipy import optimize

from didfew.errors import DidfewError

pytestmark = pytest.mark.usefixtures("no_trials")

# More pre-periods than donors, so that the weights are unique.
LONG = {"groups": 6, "periods": 11, "first_start": 7, "timing": "common", "model": "plain"}
PREDICTORS = [
    {"column": "y", "period": 2001},
    {"column": "y", "start": 2002, "end": 2004},
    {"column": "y", "start": 2005},
    {"column": "x", "end": 2003},
    "level",
    "v",
]


def with_dose(case):
    dose = [1.0, 2.5, -0.5][case.spec["seed"] % 3]
    return case.changed(case.frame.assign(d=dose * case.frame.d))


def predictors_of(dense):
    def cells(column):
        sums = dense.data_sums(dense.rows.weight * dense.rows[column])
        return sums / dense.data_sums(dense.rows.weight)

    y, _, post, _ = synthetic.setting(dense)
    parts = [y[:, 1:2], y[:, 2:5], y[:, ~post][:, 5:], cells("x")[:, :4]]
    parts += [cells("level")[:, ~post], cells("v")[:, ~post]]
    return np.column_stack([part.mean(axis=1) for part in parts])


@pytest.mark.parametrize("tail", TAILS)
@for_designs(4, treated=1, **LONG | {"groups": 7, "unbalanced": [False, "ends"]})
def test_synthetic_control_on_outcomes(tail, case):
    case, null = with_dose(case), null_for(case)
    expected, weights = synthetic.synthetic_control(panel(case), null, tail)
    results = check_tails(case, {"name": "synthetic_control"}, expected, null, [tail])
    close(results.synthetic_weights.weight, weights)


@pytest.mark.parametrize("tail", ["symmetric", "upper"])
@for_designs(3, treated=1, unbalanced=False, **LONG)
def test_synthetic_control_on_predictors(tail, case):
    dense, null = panel(case), null_for(case)
    expected, weights = synthetic.synthetic_control(dense, null, tail, predictors_of(dense))
    entry = {"name": "synthetic_control", "predictors": PREDICTORS}
    close(check_tails(case, entry, expected, null, [tail]).synthetic_weights.weight, weights)


def test_optimized_predictor_weights_beat_a_grid_and_give_the_donor_weights():
    case = make(2, treated=1, **LONG | {"groups": 4})
    dense, chosen = panel(case), [0, 3, 4]
    entry = {"name": "synthetic_control", "predictors": [PREDICTORS[at] for at in chosen]}
    results = case.run(entry | {"predictor_weights": "optimize"})
    means, donors, post, _ = synthetic.setting(dense)
    predictors = predictors_of(dense)[:, chosen]

    def fitted(importance):
        scaled = predictors / predictors.std(axis=0) * np.sqrt(importance)
        weights = synthetic.simplex(scaled[dense.treated[0]], scaled[donors])
        return weights, np.mean((means[dense.treated[0]] - weights @ means[donors])[~post] ** 2)

    found = diagnostics_of(results)
    weights, error = fitted([found[f"predictor_weight_{at}"] for at in (1, 2, 3)])
    close(results.synthetic_weights.weight, weights)
    close(found["pre_mspe"], error)
    grid = np.geomspace(1e-3, 1e3, 13)
    assert error <= min(fitted([1, a, b])[1] for a in grid for b in grid) * (1 + 1e-8)


@pytest.mark.parametrize("counterfactual", ["did", "synthetic_control"])
@pytest.mark.parametrize("tail", TAILS)
@for_designs(3, treated=[1, 2], **LONG | {"groups": 7, "unbalanced": [False, "ends"]})
def test_conformal(counterfactual, tail, case):
    case, null = with_dose(case), null_for(case)
    expected = synthetic.conformal(panel(case), null, tail, counterfactual)
    check_tails(
        case, {"name": "conformal", "counterfactual": counterfactual}, expected, null, [tail]
    )


@pytest.mark.parametrize("importance", [[1, 1], [0.2, 3.0], [0, 1]])
@for_designs(3, treated=1, unbalanced=False, **LONG | {"groups": 7})
def test_given_predictor_weights_and_ties_among_donors(importance, case):
    dense, null = panel(case), null_for(case)
    predictors = predictors_of(dense)[:, [1, 4]]
    expected, weights = synthetic.synthetic_control(dense, null, "upper", predictors, importance)
    entry = {"name": "synthetic_control", "predictors": [PREDICTORS[1], PREDICTORS[4]]}
    entry["predictor_weights"] = importance
    close(check_tails(case, entry, expected, null, ["upper"]).synthetic_weights.weight, weights)


@pytest.mark.parametrize(
    ("importance", "message"), [([1], "1 weight for 2"), ([1, -1], "zero or"), ([0, 0], "zero or")]
)
def test_predictor_weights_that_do_not_fit(importance, message):
    entry = {"name": "synthetic_control", "predictors": ["x", "v"], "predictor_weights": importance}
    with pytest.raises(DidfewError, match=message):
        make(treated=1).run(entry)


def surrounded(order):
    """A treated group in the midst of 29 donors, who are named in this order."""
    outcomes = np.random.default_rng(0).normal(size=(30, 8))
    outcomes[0] *= np.repeat([0.1, 9], [5, 3])
    return table(outcomes[np.r_[0, 1 + order]], {0: 5})


TWO = [{"column": "y", "period": 2000}, {"column": "y", "period": 2001}]


@pytest.mark.parametrize(
    "entry",
    [
        {"name": "synthetic_control", "predictors": TWO},
        {"name": "conformal", "counterfactual": "synthetic_control"},
    ],
)
def test_a_tie_is_reported_and_the_donors_names_do_not_settle_it(entry):
    orders = np.arange(29), np.random.default_rng(1).permutation(29)
    first, second = (row_of(surrounded(at).run(entry), entry["name"]) for at in orders)
    close([second.estimate, second.p_value], [first.estimate, first.p_value])
    assert "tie" in first.note


def test_optimize_settles_a_tie_by_the_pre_period_error():
    outcomes = np.random.default_rng(0).normal(size=(5, 9))
    outcomes[0, 0] = outcomes[1:, 0].mean()
    entry = {"name": "synthetic_control", "predictors": TWO[:1], "predictor_weights": "optimize"}
    results = table(outcomes, {0: 7}).run(entry)
    gaps = (outcomes[1:] - outcomes[0]).T
    best = optimize.minimize(
        lambda w: np.sum((gaps[:7] @ w) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: [w.sum() - 1, gaps[0] @ w]},
        tol=1e-14,
    )
    assert list(results.synthetic_weights.weight) == pytest.approx(best.x, abs=1e-6)
    assert "least pre-period error" in row_of(results, "synthetic_control").note


@pytest.mark.parametrize("counterfactual", ["did", "synthetic_control"])
@pytest.mark.parametrize("start", [4, 10])
def test_conformal_with_half_or_more_of_the_periods_treated(counterfactual, start):
    case = table(np.random.default_rng(start).normal(size=(4, 20)), {0: start})
    entry = {"name": "conformal", "counterfactual": counterfactual}
    expected = synthetic.conformal(panel(case), 0.3, "symmetric", counterfactual)
    row = row_of(check_tails(case, entry, expected, 0.3, ["symmetric"]), "conformal")
    assert row.ci_lower < row.estimate < row.ci_upper < np.inf
    close(row_of(case.run(entry, null_value=50), "conformal").p_value, row.p_value_min)
