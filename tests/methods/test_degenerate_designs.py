"""A design with too little in it gives a right number or says why there is none."""

import numpy as np
import pandas as pd
import pytest
from designs import MODELS, for_designs, make, table
from oracles.catalogue import expect
from oracles.panel import panel
from oracles.ranking import close

from didfew.errors import DidfewError

pytestmark = pytest.mark.usefixtures("no_trials")

EFFECTS = ["pooled", "by_group", "event_time"]
WITH_ORACLE = ["iid", "robust", "cluster", "cr2", "young", "jackknife", "conley_taber", "ri_beta"]
WITH_ORACLE += ["ri_t", "wild_cluster", "residual_bootstrap", "ibragimov_muller"]
# These take their variance from the cells or the rows, and need no variation among groups.
WITHIN_GROUPS = {"iid", "robust", "donald_lang", "conformal"}


def sound(case, **keys):
    """Run every method and build every table; return the rows that have a test."""
    results = case.run("all", draws=49, **keys)
    results.tables()
    rows = results.results
    absent, tested = (rows[(rows.status == "not_applicable") == state] for state in (True, False))
    assert absent.note.str.len().gt(10).all()
    assert absent[["p_value", "std_error", "ci_lower", "ci_upper"]].isna().all(axis=None)
    assert (tested.p_value.between(0, 1) & np.isfinite(tested.statistic)).all()
    assert not (tested.p_value < tested.p_value_min).any()
    single = tested[~tested.term.isin(["group_joint", "pre_trend"])]
    assert np.isfinite(single.estimate).all()
    assert ((single.ci_lower <= single.ci_upper) | (single.ci_shape == "empty")).all()
    assert not (single.std_error < 1e-7).any() and not (single.df < 0.999).any()
    assert not (single.ci_upper - single.ci_lower < 1e-7).any()
    return results, tested


def assert_right_where_tested(case, **keys):
    results, tested = sound(case, **keys)
    dense = panel(case)
    for name in set(tested.label[tested.term == "effect"]) & set(WITH_ORACLE):
        expect(dense, {"name": name, "draws": 49}, 0.0).check(results, name)
    return tested


def noise(groups, periods, seed=0):
    return np.random.default_rng(seed).normal(size=(groups, periods))


def test_two_groups_in_two_periods_have_an_estimate_and_no_test():
    results, tested = sound(table([[1.0, 5.0], [2.0, 3.5]], {0: 1}))
    assert tested.empty
    close(results.results.estimate, 2.5)


@pytest.mark.parametrize("people", [False, True])
@pytest.mark.parametrize("periods", [3, 8])
def test_two_groups_have_no_variance_among_groups(people, periods):
    case = make(groups=2, treated=1, periods=periods, people=people, weighted=people)
    tested = assert_right_where_tested(
        case.changed(case.frame.assign(y=case.frame.y + 50 * case.frame.d))
    )
    assert {"iid", "robust"} <= set(tested.label)
    assert set(tested.label[tested.p_value <= 0.05]) <= WITHIN_GROUPS


@pytest.mark.parametrize("third", ["another region", "one period"])
def test_a_third_group_that_is_no_comparison_adds_no_variance(third):
    case = make(groups=3, treated=1, people=True, weighted=True, covariates=("x",))
    if third == "one period":
        case = case.changed(case.frame[(case.frame.region == 0) | (case.frame.t == 2000)])
    else:
        case = case.changed(period_by="region")
    assert not set(sound(case)[1].label) & {"cluster", "cr2", "young", "pairs", "wild"}


@pytest.mark.parametrize(("groups", "treated"), [(3, 1), (4, 2), (9, 1), (9, 3)])
def test_two_periods(groups, treated):
    case = table(noise(groups, 2), dict.fromkeys(range(treated), 1))
    labels = set(assert_right_where_tested(case, effects=EFFECTS).label)
    assert {"cluster", "ri_beta", "conley_taber"} <= labels
    assert not labels & {"fgls", "synthetic_control", "conformal"}


@pytest.mark.parametrize("timing", ["common", "staggered"])
@pytest.mark.parametrize("treated", [2, 5])
def test_one_control(timing, treated):
    case = make(1, groups=treated + 1, treated=treated, timing=timing, weighted=True)
    labels = set(assert_right_where_tested(case, effects=EFFECTS[:2]).label)
    assert "cluster" in labels
    assert not labels & {"ibragimov_muller", "sign_changes", "hagemann", "synthetic_control"}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("outcome", "effect"),
    [("0 * x", 0), ("0 * x + 0.1", 0), ("0.1 * t + 0.3 * d + x / 3", 0.3), ("1e9 + x / 7 - d", -1)],
)
def test_an_outcome_with_no_noise_has_no_test(model, outcome, effect):
    case = make(2, groups=9, people=True, weighted=True, covariates=("x",), model=model)
    results, tested = sound(case.changed(case.frame.assign(y=case.frame.eval(outcome))))
    assert tested.empty
    close(results.results.estimate, effect, size=100 if "1e9" in outcome else 1)


def test_noise_inside_cells_alone_gives_groups_no_variance():
    base = table(np.arange(48).reshape(8, 6) * 0.1, {0: 3, 1: 3}).frame
    frame = pd.concat([base.assign(y=base.y + 0.3 * base.d + shift) for shift in (-0.7, 0.7)])
    _, tested = sound(table([[0.0]], {}).changed(frame), effects=EFFECTS)
    assert set(tested.label) == {"iid", "robust", "synthetic_control"}  # which fits no group effect


@pytest.mark.parametrize("treated", [1, 2])
def test_controls_that_never_move_give_no_false_precision(treated):
    outcomes = np.full((25, 8), 0.1)
    outcomes[:treated] = noise(treated, 8)
    _, tested = sound(table(outcomes, dict.fromkeys(range(treated), 4)), effects=EFFECTS)
    from_controls = {"conley_taber", "ferman_pinto", "residual_bootstrap", "synthetic_did"}
    assert not set(tested.label[tested.term == "att"]) & from_controls
    if treated == 1:
        assert not set(tested.label) & {"cluster", "cr2", "hagemann", "ri_t", "wild_cluster"}


def test_groups_and_periods_of_zero_weight_are_not_counted():
    case = make(3, groups=9, periods=7, weighted=True, covariates=("x",))
    idle = (case.frame.g == panel(case).controls[0]) | (case.frame.t == 2000)
    zeroed = case.changed(case.frame.assign(w=case.frame.w.mask(idle, 0.0)))
    pd.testing.assert_frame_equal(sound(zeroed)[1], sound(case.changed(case.frame[~idle]))[1])


@pytest.mark.parametrize("estimator", ["one_step", "two_step"])
def test_aliased_covariates_change_nothing(estimator):
    case = make(4, groups=9, people=True, covariates=("x", "level"), estimator=estimator)
    frame = case.frame.assign(one=1.0, year=case.frame.t * 0.1, copy=case.frame.x)
    aliased = case.changed(frame, covariates=["one", "x", "year", "level", "twin", "fixed", "copy"])
    found, expected = (sound(each, effects=EFFECTS)[1] for each in (aliased, case))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("estimator", ["one_step", "cell_means", "two_step", "two_step_logit"])
def test_dummies_that_add_up_to_another(estimator):
    case = make(1, groups=9, people=True, weighted=True, estimator=estimator)
    high, low = 1.0 * (case.frame.x > 1), 1.0 * (case.frame.x < -1)
    sums = {"either": high + low, "neither": 1 - high - low, "score": high / 3 - 0.7 * low}
    case = case.changed(case.frame.assign(high=high, low=low, **sums), covariates=["high", "low"])
    found, expected = case.run(covariates=["high", "low", *sums]), case.run()
    pd.testing.assert_frame_equal(found.results, expected.results, rtol=1e-8, atol=1e-8)
    if "logit" not in estimator:
        assert sound(case.changed(outcome="score"))[1].empty


def test_an_event_study_leaves_out_periods_that_no_unit_links_to_the_base():
    case = make(5, model="unit", periods=8, groups=12, first_start=5)
    early = case.frame.t < 2003
    found = case.changed(case.frame.assign(person=case.frame.person + 50 * early))
    expected = case.changed(case.frame[~early])
    found, expected = (each.run(effects=["event_time"]) for each in (found, expected))
    pd.testing.assert_frame_equal(found.coefficients, expected.coefficients, rtol=1e-8, atol=1e-8)
    assert "no units that link" in " ".join(found.summaries[0].notes)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_constant_in_each_unit_is_absorbed(seed):
    case = make(seed, model="unit", weighted=True, unbalanced=True)
    trait = np.sin(case.frame.person) * (case.frame.person % 100 == 1)  # zero for most
    case = case.changed(case.frame.assign(trait=trait, age=trait + case.frame.t))
    found, expected = case.run(covariates=["trait", "age"]), case.run()
    assert list(found.coefficients.role) == ["effect", "collinear", "collinear"]
    pd.testing.assert_frame_equal(found.results, expected.results, rtol=1e-8, atol=1e-8)
    assert sound(case.changed(outcome="trait"))[1].empty


@pytest.mark.parametrize("model", MODELS)
def test_a_group_with_one_period(model):
    case = make(5, groups=9, weighted=True, covariates=("x",), model=model)
    brief = (case.frame.g == panel(case).controls[0]) & (case.frame.t != 2001)
    assert "cluster" in set(assert_right_where_tested(case.changed(case.frame[~brief])).label)


@for_designs(10, groups=[4, 5], periods=[3, 4], treated=[1, 2], first_start=1, always=False)
def test_tiny_panels_with_coarse_outcomes(case):
    """Whole-number outcomes make exact ties and zeros common."""
    seed = case.spec["seed"]
    case = case.changed(case.frame.assign(y=np.round(case.frame.y / [1, 3, 6][seed % 3])))
    for count in (3, 2, 1):
        try:
            sound(case, effects=EFFECTS[:count], level=0.95)
            return
        except DidfewError as refusal:
            assert any(word in str(refusal) for word in ("event study", "absorb", "told apart"))
