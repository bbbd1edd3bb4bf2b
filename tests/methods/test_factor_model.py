"""The factor model equals its oracle and Xu's values."""

import numpy as np
import pytest
from designs import table
from oracles import factor_model as oracle
from oracles.draws import Source
from oracles.ranking import close, diagnostics_of, draws_of, row_of

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

NAME, STARTS = "factor_model", {0: 6, 1: 8}


def factor_panel(seed=0, groups=12, periods=11, noise=0.3):
    """Two factors, and a covariate that moves with them."""
    rng = np.random.default_rng(seed)
    common = 2 * rng.normal(size=(groups, 2)) @ rng.normal(size=(2, periods))
    x = rng.normal(size=common.shape) + 0.3 * common
    effects = 5 * rng.normal(size=(groups, 1)) + rng.normal(size=periods)
    return effects + common + 0.8 * x + noise * rng.normal(size=common.shape), x


def case_of(y, x=None, starts=STARTS):
    case = table(y, starts)
    if x is None:
        return case
    return case.changed(case.frame.assign(x=x[case.frame.g, case.frame.t - 2000]), covariates=["x"])


@pytest.mark.parametrize("covariate", [False, True])
@pytest.mark.parametrize("gappy", [False, True])
def test_the_choice_the_estimate_and_the_placebos(covariate, gappy):
    y, x = factor_panel()
    if gappy:
        y[[0, 1, 3, 4, 4, 7, 9], [2, 10, 0, 5, 9, 7, 10]] = np.nan
    results = case_of(y, x if covariate else None).run({"name": NAME, "factors": 2}, draws=6)
    chosen = diagnostics_of(case_of(y, x if covariate else None).run(NAME, draws=1))

    x, periods, controls = x[..., None][..., : int(covariate)], np.arange(11), list(range(2, 12))
    histories = {group: (periods < at) & ~np.isnan(y[group]) for group, at in STARTS.items()}
    errors = [oracle.cross_validation(y, x, controls, histories, r) for r in range(3)]
    np.testing.assert_allclose([chosen[f"cv_mspe_{r}"] for r in range(3)], errors, rtol=1e-5)
    assert chosen[f"cv_mspe_{chosen['factors']:.0f}"] == min(
        value for name, value in dict(chosen).items() if name.startswith("cv_")
    )

    cells = np.array([(periods >= at) & ~np.isnan(y[group]) for group, at in STARTS.items()])
    sets = Source(6, (0, NAME)).assignments([controls] * 2, [0, 1])[0]
    estimate, *placebos = (
        oracle.gaps(y, x, controls, histories, STARTS.values(), each, 2)[cells].mean()
        for each in [[0, 1], *sets]
    )
    assert row_of(results, NAME).estimate == pytest.approx(estimate, abs=1e-6)
    # A placebo's fit stops at a step of 1e-4 residual deviations.
    np.testing.assert_allclose(np.abs(draws_of(results, NAME)), np.abs(placebos), atol=1e-3)
    if covariate:
        beta = oracle.controls_fit(y[controls], x[controls], 2)[0]
        assert diagnostics_of(results)["slope_x"] == pytest.approx(beta[0], abs=1e-6)


def test_added_effects_move_each_term_by_their_mean_and_nothing_else():
    y, x = factor_panel(1, groups=30)
    added = np.zeros_like(y)
    added[0, 6:], added[1, 8:] = [1, 2, 3, 4, 5], [-3, -6, -9]
    keys = {"effects": ["pooled", "by_group", "event_time"], "draws": 49}
    before, after = (
        case_of(each, x).run(NAME, **keys).results.set_index("term") for each in (y, y + added)
    )
    moved = {"effect": -3 / 8, "att": -3 / 8, "group:0": 3, "group:1": -6, "group_mean": -1.5}
    moved |= {"event_time:1": -2, "event_time:4": 5, "event_time:-2": 0}
    for column in ("estimate", "ci_upper"):
        if np.isfinite(before[column]["effect"]):
            shift = (after[column] - before[column])[list(moved)].dropna()
            close(shift, [moved[term] for term in shift.index])
    close(
        before.estimate["effect"],
        (5 * before.estimate["group:0"] + 3 * before.estimate["group:1"]) / 8,
    )


def test_without_factors_it_is_a_difference_in_differences():
    case = case_of(factor_panel()[0], starts={0: 6, 1: 6})
    rows = case.run({"name": NAME, "factors": 0}, "cluster", draws=9).results
    close(rows.estimate[0], rows.estimate[1])


def test_a_control_without_a_history_is_a_donor_and_never_a_placebo():
    y, _ = factor_panel()
    y[5, :5] = np.nan
    row = row_of(case_of(y, starts={0: 6}).run({"name": NAME, "factors": 1}), NAME)
    without = case_of(np.delete(y, 5, axis=0), starts={0: 6}).run({"name": NAME, "factors": 1})
    assert row.draws == 10 and row.estimate != pytest.approx(row_of(without, NAME).estimate)
    assert "not as donors, lacking periods: 5" in row.note


def test_a_covariate_that_is_constant_among_the_controls_is_named():
    y, x = factor_panel()
    x[2:] = 1.0
    row = row_of(case_of(y, x).run(NAME, draws=9), NAME)
    assert "collinear in the controls' cell means: x" in row.note
    close(row.estimate, row_of(case_of(y).run(NAME, draws=9), NAME).estimate)


def test_too_many_factors_are_refused_with_the_most_that_fit():
    case = case_of(factor_panel()[0])
    row = row_of(case.run({"name": NAME, "factors": 5}), NAME)
    assert row.status == "not_applicable" and "lower `factors` to 4" in row.note
    with pytest.raises(didfew.DidfewError, match="factors"):
        case.run({"name": NAME, "factors": -1})


@pytest.mark.parametrize(
    ("covariates", "estimate", "slopes"),
    [([], 5.1305, []), (["policy_mail_in", "policy_motor"], 4.8958, [0.1547, -1.0515])],
)
def test_turnout(reference_data, covariates, estimate, slopes):
    spec = {"data": str(reference_data / "turnout.csv"), "outcome": "turnout", "group": "abb"}
    spec |= {"time": "year", "treatment": "policy_edr", "covariates": covariates}
    results = didfew.run(spec | {"methods": NAME, "draws": 99})
    found = diagnostics_of(results)
    assert found["factors"] == 2
    assert results.results.estimate[0] == pytest.approx(estimate, abs=5e-5)
    assert [found[f"slope_{name}"] for name in covariates] == pytest.approx(slopes, abs=5e-5)
