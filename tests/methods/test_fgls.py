"""Feasible GLS equals the dense regression of quasi-differences, with each kind of inference."""

import numpy as np
import pytest
from designs import for_designs, make, null_for, table
from oracles import autoregressive, donors
from oracles.catalogue import check_tails, expect
from oracles.draws import Source
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, row_of

pytestmark = pytest.mark.usefixtures("no_trials")

CONSECUTIVE = {
    "periods": [8, 9],
    "first_start": 4,
    "unbalanced": [False, "ends"],
    "model": ["plain", "plain", "trends", "period_by", "time_only"],
}


def coefficients(results, name, order):
    return np.array([diagnostics_of(results)[f"{name}_{lag + 1}"] for lag in range(order)])


def limit(dense, values):
    return autoregressive.limit(values, np.bincount(dense.group), dense.polynomial.shape[1])


def stationary(values):
    return np.abs(np.roots(np.r_[1, -values])).max() < 1


@pytest.mark.parametrize(
    "inference", ["cluster", "iid", "wild_cluster", "ri_beta", "ri_t", "conley_taber"]
)
@for_designs(4, **CONSECUTIVE)
def test_each_inference(inference, case):
    dense, order, null = (
        panel(case, estimator="two_step"),
        1 + case.spec["seed"] % 3,
        null_for(case),
    )
    after = autoregressive.transformed(dense, autoregressive.least_squares(dense, order))
    expected = expect(after, {"name": inference, "label": "fgls", "draws": 23}, null)
    entry = {"name": "fgls", "order": order, "inference": inference, "draws": 23}
    check_tails(case, entry | {"bias_correction": False}, expected, null)


@for_designs(4, **CONSECUTIVE | {"model": ["plain", "trends"]})
def test_ferman_pinto_rescales_by_the_noise_in_the_quasi_differences(case):
    dense, null = panel(case, estimator="two_step"), null_for(case)
    (rho,) = autoregressive.least_squares(dense, 1)
    noise = donors.cell_variance(dense)
    noise[:, 1:] += rho**2 * noise[:, :-1].copy()
    after, source = (
        autoregressive.transformed(dense, [rho]),
        Source(23, (case.spec["seed"], "fgls")),
    )
    entry = {"name": "fgls", "order": 1, "inference": "ferman_pinto", "draws": 23}
    expected = donors.residual_bootstrap(after, null, source, noise)
    check_tails(case, entry | {"bias_correction": False}, expected, null, ["equal"])


def test_it_says_that_the_effect_must_be_constant_and_advises_no_option_that_it_lacks():
    for inference in ("cluster", "wild_cluster"):
        row = row_of(make(periods=7).run({"name": "fgls", "inference": inference}), "fgls")
        assert "constant over time" in row.note
        assert "`correction" not in row.note and "`multiplier" not in row.note


@pytest.mark.parametrize("order", [1, 2, 3])
@for_designs(5, groups=12, **CONSECUTIVE)
def test_the_correction_finds_the_coefficients_with_the_fitted_limit(order, case):
    dense, results = panel(case, estimator="two_step"), case.run({"name": "fgls", "order": order})
    plain, used = autoregressive.least_squares(dense, order), coefficients(results, "ar", order)
    close(coefficients(results, "ar_uncorrected", order), plain)
    if "one step" in row_of(results, "fgls").note:
        close(used, 2 * plain - limit(dense, plain))
    else:
        assert stationary(used)
        close(limit(dense, used), plain)
    after = autoregressive.transformed(dense, used)
    expect(after, {"name": "cluster"}, 0.0).check(results, "fgls")


def test_one_step_is_taken_when_no_stationary_process_has_the_limit():
    case = make(1, groups=20, periods=6)
    slopes = np.random.default_rng(1).normal(size=20)[case.frame.g]
    case = case.changed(case.frame.assign(y=case.frame.y + 9 * slopes * (case.frame.t - 2000)))
    dense, results = panel(case), case.run({"name": "fgls", "order": 1})
    plain = autoregressive.least_squares(dense, 1)
    assert limit(dense, np.array([0.9999])) < plain < 1
    close(coefficients(results, "ar", 1), 2 * plain - limit(dense, plain))
    assert "no stationary solution" in row_of(results, "fgls").note


def test_the_correction_recovers_the_process_from_many_short_series():
    groups, truth = 4000, np.array([0.5, 0.25])
    series = np.random.default_rng(0).normal(size=(groups, 60))
    for period in range(2, 60):
        series[:, period] += series[:, [period - 1, period - 2]] @ truth
    results = table(series[:, -10:], {0: 5}).run("fgls")
    assert np.abs(coefficients(results, "ar", 2) - truth).max() < 0.025  # three standard errors
    assert (truth - coefficients(results, "ar_uncorrected", 2)).min() > 0.15


@pytest.mark.parametrize(
    ("recipe", "need"),
    [
        ({"periods": 9, "unbalanced": True}, "consecutive"),
        ({"periods": 3}, "4 periods"),
        ({"model": "unit"}, "`unit`"),
    ],
)
def test_designs_that_it_refuses(recipe, need):
    row = row_of(make(**recipe).run("fgls"), "fgls")
    assert row.status == "not_applicable"
    assert need in row.note
