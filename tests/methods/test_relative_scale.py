"""Effects in percent and as totals, and outcomes relative to each group's earlier mean."""

import numpy as np
import pandas as pd
import pytest
from designs import make, table
from oracles.ranking import close

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

RANDOM = np.random.default_rng(0)
SIZES = np.exp(RANDOM.normal(4, 1.2, (30, 1)))
TREATED = np.outer(np.arange(30) < 3, np.arange(9) >= 6)
COUNTS = 1.0 * RANDOM.poisson(SIZES * np.linspace(1, 1.5, 9) * np.where(TREATED, 1.5, 1))
STARTS = {0: 6, 1: 6, 2: 6}
CASE = table(COUNTS, STARTS, cell_size=None, draws=199)
EARLIER = COUNTS[:, :6].mean(axis=1, keepdims=True)


def poisson_coefficient(frame):
    """By Newton's method, with a dummy for each group and period."""
    x = pd.get_dummies(frame[["g", "t"]].astype(str)).to_numpy(float)
    x, mean = np.column_stack([frame.d, x]), frame.y.to_numpy() + 1
    for _ in range(30):
        root = np.sqrt(mean)
        slopes = np.linalg.lstsq(x * root[:, None], root * (np.log(mean) + frame.y / mean - 1))[0]
        mean = np.exp(x @ slopes)
    return slopes[0]


def test_with_the_means_as_weights_the_percent_change_is_that_of_poisson_regression():
    frame = CASE.frame.assign(w=EARLIER[CASE.frame.g, 0])
    row = CASE.changed(frame).run(scale="relative", weights="w", express="total").results.iloc[0]
    coefficient = poisson_coefficient(frame)
    close(row.percent_change, 100 * np.expm1(coefficient))
    close(row.total_change, COUNTS[TREATED].sum() * -np.expm1(-coefficient))


def test_every_method_and_term_works_on_the_outcome_over_its_earlier_mean():
    keys = {"effects": ["pooled", "by_group", "event_time"], "window": (-2, 1), "draws": 39}
    by_hand = table(COUNTS / EARLIER, STARTS)
    by_hand = by_hand.changed(by_hand.frame.assign(n=EARLIER[by_hand.frame.g, 0]))
    found, expected = (
        CASE.run("all", scale="relative", **keys).results,
        by_hand.run("all", **keys).results,
    )
    columns = ["estimate", "p_value", "ci_lower", "band_upper"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-6, atol=1e-9)
    assert (found.percent_change.notna() == found.estimate.notna()).all()
    own = found.query("term == 'group:1' and method == 'forecast'").iloc[0]
    observed = (COUNTS / EARLIER)[1, 6:].mean()
    for end, effect in (("change", own.estimate), ("lower", own.ci_lower), ("upper", own.ci_upper)):
        close(own[f"percent_{end}"], 100 * effect / (observed - effect))


def test_rows_of_people_are_divided_by_their_groups_mean():
    case = make(1, people=True, weighted=True, covariates=("x",))
    frame = case.frame.assign(y=np.exp(case.frame.y / 3))
    early = frame[frame.t < frame.t[frame.d > 0].min()]
    means = (early.y * early.w).groupby(early.g).sum() / early.w.groupby(early.g).sum()
    found = case.changed(frame).run("robust", "cluster", scale="relative").results
    expected = (
        case.changed(frame.assign(y=frame.y / frame.g.map(means))).run("robust", "cluster").results
    )
    close(found[["estimate", "std_error"]], expected[["estimate", "std_error"]])


def test_in_levels_a_total_sums_the_cells_and_a_repeal_is_set_against_its_own_level():
    adopted = CASE.run(express=["percent", "total"]).results.iloc[0]
    close([adopted.total_change, adopted.total_upper], [9 * adopted.estimate, 9 * adopted.ci_upper])
    repealed = CASE.changed(CASE.frame.assign(d=1 - CASE.frame.d)).run(express="percent").results
    close(repealed.percent_change[0], 100 * repealed.estimate[0] / COUNTS[TREATED].mean())


def test_a_set_that_reaches_a_counterfactual_of_zero_is_unbounded_in_percent():
    counts = COUNTS.copy()
    counts[0] = COUNTS[np.argmin(SIZES)]
    row = table(counts, {0: 6}).run("ri_beta", express="percent").results.iloc[0]
    assert np.isfinite(row.ci_upper) and row.percent_upper == np.inf


def test_zeros_and_negative_outcomes():
    counts = COUNTS.copy()
    counts[7, :6] = 0
    results = table(counts, STARTS).run(scale="relative")
    assert "no positive mean before the first start: 7." in " ".join(repr(results).split())
    assert len(results.groups) == 29
    with pytest.raises(didfew.DidfewError, match="zero or missing in treated 7"):
        table(counts, {7: 6}).run(scale="relative")
    for keys in ({"scale": "relative"}, {"express": "percent"}):
        with pytest.raises(didfew.DidfewError, match=r"never negative.*group 7, period 2000"):
            table(counts - 0.5, STARTS).run(**keys)


def test_auto_points_to_the_scale_and_does_not_take_it():
    results = CASE.run("auto")
    assert "`scale: relative`" in " ".join(repr(results).split())
    assert results.results.percent_change.isna().all()
    assert "looks like" not in repr(table(COUNTS / EARLIER, STARTS).run("auto"))


@pytest.mark.parametrize("errors", ["fitted", "placebo"])
def test_a_simulation_draws_effects_as_shares_of_the_earlier_mean(errors):
    block = {"replications": 40, "effects": [0.8], "power_curve": False, "errors": errors}
    spec = CASE.spec | {"methods": "ri_beta", "scale": "relative", "simulate": block}
    size, power = (
        didfew.simulate(spec, CASE.frame).rejections.query("size_bin.isna()").rejection_rate
    )
    assert size < 0.2 and power > 0.9
