"""`p_value_adjusted`, for several outcomes."""

import numpy as np
import pytest
from oracles import stepdown
from small_study import panel

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

OUTCOMES = ["a", "b", "c"]
ROLES = {"outcome": OUTCOMES, "group": "state", "time": "year", "treatment": "law"}


def outcomes(seed=0, effects=(2.0, 1.0, 0.0), shared=0.8, groups=14):
    """Three correlated outcomes, on very different scales."""
    frame, random = panel(groups), np.random.default_rng(seed)
    common = random.normal(size=len(frame))
    for name, effect, unit in zip(OUTCOMES, effects, (1, 1000, 0.01), strict=True):
        own = random.normal(size=len(frame))
        frame[name] = unit * (effect * frame.law + shared * common + (1 - shared**2) ** 0.5 * own)
    return frame


def coefficient(frame, outcome, law):
    """Two-way fixed effects on a balanced panel."""
    y, d = (np.reshape(each, (-1, 6)) for each in (frame[outcome].to_numpy(), law))
    d = d - d.mean(axis=0) - d.mean(axis=1, keepdims=True) + d.mean()
    return np.sum(d * y) / np.sum(d * d)


@pytest.mark.parametrize("tail", ["symmetric", "upper", "lower"])
def test_placebo_coefficients_are_studentised_and_stepped_down(tail):
    frame = outcomes(effects=(2.0, 1.0, 0.0) if tail != "lower" else (-2.0, -1.0, 0.0))
    found = didfew.run(ROLES | {"methods": "ri_beta", "tail": tail}, frame).results
    laws = frame.law.to_numpy().reshape(-1, 6)
    placebos = []
    for first in range(14):
        for second in sorted(set(range(14)) - {first}):
            placebos.append(np.zeros_like(laws))
            placebos[-1][[first, second]] = laws[:2]
    draws = np.array([[coefficient(frame, y, each) for each in placebos] for y in OUTCOMES])
    draws /= np.sqrt(np.mean(draws**2, axis=1, keepdims=True))
    draws = {"symmetric": np.abs(draws), "upper": draws, "lower": -draws}[tail]
    expected = stepdown.step_down(draws[:, 0], draws, listed=True)
    assert found.p_value_adjusted.tolist() == pytest.approx(expected)
    assert (found.p_value_adjusted > found.p_value).any()


def test_sampled_t_statistics_are_stepped_down_as_they_are():
    found = didfew.run(ROLES | {"methods": "wild_cluster", "draws": 199}, outcomes())
    draws = found.null_distributions.statistic.abs().to_numpy().reshape(3, -1)
    expected = stepdown.step_down(found.results.statistic.abs().to_numpy(), draws, listed=False)
    assert found.results.p_value_adjusted.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("method", ["ri_t", "wild_cluster", "residual_bootstrap"])
def test_copies_of_an_outcome_cost_nothing(method):
    spec = ROLES | {"methods": method, "draws": 99, "tail": "symmetric"}
    found = didfew.run(spec, outcomes(effects=(1, 1, 1), shared=1.0)).results
    assert found.p_value_adjusted.tolist() == pytest.approx(found.p_value.tolist())


def test_methods_without_draws_use_holm():
    found = didfew.run(ROLES | {"methods": "cr2"}, outcomes()).results
    assert found.p_value_adjusted.tolist() == pytest.approx(stepdown.holm(list(found.p_value), 3))


def test_outcomes_with_other_groups_use_holm_and_say_so():
    frame = outcomes()
    frame.loc[frame.state == "S09", "c"] = np.nan
    found = didfew.run(ROLES | {"methods": "ri_t", "draws": 99}, frame).results
    assert found.p_value_adjusted.tolist() == pytest.approx(stepdown.holm(list(found.p_value), 3))
    assert found.note.str.contains("Holm").all()


def test_one_outcome_has_no_adjusted_p():
    found = didfew.run(ROLES | {"outcome": "a", "methods": "ri_t"}, outcomes()).results
    assert found.p_value_adjusted.isna().all()


@pytest.mark.long
def test_any_false_rejection_is_as_rare_as_the_level_says():
    spec = ROLES | {"methods": "ri_beta", "draws": 49, "level": 0.8}
    runs = [didfew.run(spec, outcomes(seed, (0, 0, 0), 0.5)).results for seed in range(100)]
    plain, adjusted = (
        np.mean([(run[column] <= 0.2).any() for run in runs])
        for column in ("p_value", "p_value_adjusted")
    )
    assert abs(adjusted - 0.2) < 3 * 0.04 < plain - 0.2


@pytest.mark.parametrize(
    ("method", "effects", "term"),
    [("ri_beta", "event_time", "pre_trend"), ("conley_taber", "by_group", "group_joint")],
)
def test_joint_tests_whose_draws_are_sorted_use_holm(method, effects, term):
    spec = ROLES | {"methods": method, "effects": effects, "draws": 99}
    found = didfew.run(spec, outcomes(shared=0.0)).results.query("term == @term")
    assert found.p_value_adjusted.tolist() == pytest.approx(stepdown.holm(list(found.p_value), 3))
    assert found.note.str.contains("Holm").all()
