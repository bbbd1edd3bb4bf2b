"""Synthetic control and conformal inference equal oracles that try every set of donors."""

import numpy as np
import pytest
from designs import TAILS, for_designs, make, null_for
from oracles import synthetic
from oracles.catalogue import check_tails
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of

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
