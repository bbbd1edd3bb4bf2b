"""Synthetic difference-in-differences equals its oracle and the published values."""

import numpy as np
import pandas as pd
import pytest
from designs import TAILS, for_designs, make, null_for, table
from oracles import synthetic_did as oracle
from oracles.catalogue import check_tails
from oracles.draws import Source
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, draws_of, row_of

import didfew
from didfew.methods.counterfactual.simplex import Problems, ridge_weights

pytestmark = pytest.mark.usefixtures("no_trials")

NAME = "synthetic_did"


def check(case, draws):
    dense, null, seed = panel(case), null_for(case), case.spec["seed"]
    expected = oracle.synthetic_did(dense, null, Source(draws, (seed, NAME)))
    results = check_tails(case, {"name": NAME, "draws": draws}, expected, null, [TAILS[seed % 4]])
    if expected:
        close(row_of(results, NAME).std_error, np.std(expected.draws))
    return results


@for_designs(
    12,
    groups=8,
    timing=["common", "staggered"],
    first_start=[1, 2, 3],
    unbalanced=[False, False, "ends"],
    model="plain",
)
def test_the_estimate_and_every_placebo(case):
    dose = [1.0, 2.5, -0.5][case.spec["seed"] % 3]
    check(case.changed(case.frame.assign(d=dose * case.frame.d)), draws=7)


@pytest.mark.parametrize("seed", range(3))
def test_more_pre_periods_than_controls_where_only_the_ridge_settles_the_time_weights(seed):
    case = make(seed, groups=4, treated=1, periods=9, first_start=7)
    results, study = check(case, draws=9), oracle.Study(panel(case))
    _, units, times = study.weights(study.treated, 0)
    periods = results.synthetic_periods
    close(results.synthetic_weights.weight, units)
    close(periods.weight[~periods.post], times)
    close(periods.observed - periods.synthetic, study.gaps(study.treated)[0])


def test_a_treated_group_that_lacks_a_period_is_fitted_on_the_periods_it_has():
    outcomes = np.random.default_rng(0).normal(size=(7, 6))
    outcomes[0, 1] = outcomes[6, 5] = np.nan
    results = check(table(outcomes, {0: 4, 1: 4}, seed=0), draws=99)
    assert set(results.synthetic_weights.start) == {"2004 (0)", "2004 (1)"}
    assert "Left out, lacking periods: 6." in row_of(results, NAME).note


@pytest.mark.parametrize("effects", ["event_time", "by_group"])
def test_other_terms_are_means_of_the_same_gaps(effects):
    case = make(4, groups=8, treated=2, timing="staggered", weighted=True, covariates=("x",))
    results = case.run({"name": NAME, "draws": 9}, effects=[effects], level=0.6)
    study = oracle.Study(panel(case), each_alone=effects == "by_group")
    actual, placebos, _ = study.all_gaps(Source(9, (4, NAME, effects)))
    times = np.arange(6) - study.post.argmax(axis=1)[:, None]
    terms = {"group_mean": study.post / study.post.sum(axis=1, keepdims=True)}
    if effects == "event_time":
        terms = {f"event_time:{at}": times == at for at in set(times.ravel()) - {-1}}
        terms["att"] = study.post
    for term, cells in terms.items():
        row, shares = row_of(results, NAME, term), cells / cells.sum()
        close(row.estimate, np.sum(shares * actual))
        close(draws_of(results, NAME, term), np.sum(shares * placebos, axis=(1, 2)))
    rows = results.results.dropna(subset="band_lower")
    assert len(rows) > 1 and (rows.band_lower <= rows.ci_lower).all()
    if effects == "by_group":
        close(rows.estimate, np.sum(actual * terms["group_mean"], axis=1))


def test_an_earlier_base_keeps_the_periods_after_it_out_of_the_weights():
    outcomes = np.random.default_rng(0).normal(size=(8, 8))
    keys = {"effects": ["event_time"], "level": 0.6}
    anticipated = table(outcomes, {0: 6}).run(NAME, base_period=-2, **keys)
    earlier = table(outcomes, {0: 5}).run(NAME, **keys)
    for time in (-1, 0, 1):
        found = row_of(anticipated, NAME, f"event_time:{time}")
        expected = row_of(earlier, NAME, f"event_time:{time + 1}")
        close([found.estimate, found.ci_lower], [expected.estimate, expected.ci_lower])


def test_a_term_of_one_treated_group_cannot_claim_more_than_its_controls_allow():
    results = make(4, groups=9, treated=2, timing="staggered").run(NAME, effects=["event_time"])
    last = results.results.dropna(subset="event_time").iloc[-1]
    close([last.draws, last.p_value_min], [42, 1 / 8])


@pytest.mark.parametrize("ridge", [1e-12, 1e-3, 5.0])
@pytest.mark.parametrize("shape", [(7, 3), (5, 9)])
def test_the_solver_is_exact_for_alike_donors_and_twins(ridge, shape):
    rng = np.random.default_rng(1)
    table = rng.normal(size=shape).cumsum(axis=0)
    table[1] = table[0]
    targets, allowed = rng.normal(size=(200, shape[1])), rng.random((200, shape[0])) < 0.8
    allowed[:, 0], allowed[0] = True, True
    targets += table.mean(axis=0) * rng.uniform(0, 1.2, (200, 1))
    for count in (6, 200):  # few problems are solved one by one, and many all at once
        problems = Problems(table, allowed[:count], targets[:count])
        found = ridge_weights(problems, ridge, np.arange(shape[0]) < 2)
        assert not found[~allowed[:count]].any()
        for weights, donors, target in zip(found[:6], allowed, targets, strict=False):
            each = table[donors] - target
            mirrored = np.hstack([each, -each])  # leaves the oracle's intercept nothing to do
            close(weights[donors], oracle.penalised(np.zeros(2 * shape[1]), mirrored, 2 * ridge))


def test_many_placebos_at_once_equal_the_oracle():
    case = make(3, groups=12, treated=2, periods=7, timing="staggered", first_start=4)
    assert row_of(check(case, draws=90), NAME).draws == 90


def test_periods_that_are_alike_in_every_control_share_their_weight():
    outcomes = np.zeros((5, 11))
    outcomes[[1, 1, 3, 3, 4, 4], [1, 10, 7, 10, 0, 9]] = 1, 2, 2, 2, 1, 2
    periods = check(table(outcomes, {0: 7}, seed=0), draws=9).synthetic_periods
    close(periods.weight[:7], [0, 0, 0.2, 0.2, 0.2, 0.2, 0.2])


def test_too_few_controls_for_placebos_still_give_the_estimate():
    case = make(groups=6, treated=3)
    study, row = oracle.Study(panel(case)), row_of(case.run(NAME), NAME)
    assert row.status == "not_applicable"
    assert f"{study.gaps(study.treated)[study.post].mean():.6g}" in row.note


def test_a_job_too_large_is_refused_with_the_draws_that_fit():
    row = row_of(make(groups=60, treated=9).run({"name": NAME, "draws": 9_000_000}), NAME)
    assert "`draws` of at most" in row.note


def test_proposition_99(reference_data):
    spec = {"outcome": "PacksPerCapita", "group": "State", "time": "Year", "treatment": "treated"}
    frame = pd.read_csv(reference_data / "california_prop99.csv", sep=";")
    results = didfew.run(spec | {"methods": [NAME]}, frame)
    row, found = row_of(results, NAME), diagnostics_of(results)
    assert [row.estimate, found["sigma"], found["zeta"]] == pytest.approx(
        [-15.605398, 5.494401, 10.226233], abs=5e-7
    )
    assert row.std_error == pytest.approx(9.37118, abs=5e-6)
    assert (row.draws, row.enumerated, row.p_value) == (38, True, 2 / 39)
    times = results.synthetic_periods.query("not post and weight > 0").set_index("period").weight
    assert dict(times) == pytest.approx({"1986": 0.3665, "1987": 0.2065, "1988": 0.4271}, abs=5e-5)
    units = results.synthetic_weights.set_index("donor").weight.nlargest(3)
    published = {"Nevada": 0.124, "New Hampshire": 0.105, "Connecticut": 0.078}
    assert dict(units) == pytest.approx(published, abs=0.004)


def test_staggered_quotas(reference_data):
    spec = {"outcome": "womparl", "group": "country", "time": "year", "treatment": "quota"}
    spec |= {"methods": [NAME], "draws": 19, "effects": ["pooled", "event_time"]}
    results = didfew.run(spec, pd.read_csv(reference_data / "quota.csv"))
    estimates = [row_of(results, NAME, term).estimate for term in ("effect", "att")]
    assert estimates == pytest.approx([8.038142] * 2, abs=5e-7)
