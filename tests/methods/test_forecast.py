"""What `forecast` promises: exactness, invariance, its estimand, and sense on awkward data."""

import collections
import re
from dataclasses import replace
from unittest import mock

import designs
import numpy as np
import pandas as pd
import pytest
from forecast_panels import example
from scipy import stats

from didfew.engine.stream import Stream
from didfew.methods.counterfactual.forecast import across, history, posterior
from didfew.methods.counterfactual.forecast.draws import Lottery
from didfew.methods.counterfactual.forecast.noise import group_noise
from didfew.methods.counterfactual.forecast.panel import Panel
from didfew.report.figures.counterfactual import counterfactual_paths
from didfew.report.figures.gallery import drawings

pytestmark = pytest.mark.usefixtures("no_trials")

NUMBERS = ["estimate", "ci_lower", "ci_upper"]
RANKS = {"reference": "placebos"}
CROSSED = {"starts": (4, 5), "groups": 12, "periods": 8, "regions": 2, "spatial": True}
CROSSED |= {"holes": True, "covariates": 1, "weighted": True}


def numbers(row):
    return row[NUMBERS].to_numpy(float)


def fit_of(case, y=None):
    return case.run(y, methods=["iid"]).study.outcomes[0].fit


@pytest.mark.parametrize(
    "features", [{}, {"totals": True}, {"weighted": True, "covariates": 2, "spatial": True}]
)
def test_each_group_in_turn_takes_each_p_value_once(features):
    case = example(**features)
    found = []
    for group in range(10):
        starts = np.where(np.arange(10) == group, 4, 7)
        found.append(replace(case, table=replace(case.table, starts=starts)).row(level=0.8).p_value)
    assert sorted(found) == pytest.approx(np.arange(1, 11) / 10)


@pytest.mark.parametrize("totals", [False, True])
def test_scale_levels_period_effects_slopes_and_names_change_nothing(totals):
    case, random = example(**CROSSED, totals=totals), np.random.default_rng(1)
    table, usual = case.table, case.row(level=0.8)
    for factor in (-3.0, 1e-90, 1e90):
        scaled = case.row(table.y * factor, level=0.8)
        assert np.sort(numbers(scaled) / factor) == pytest.approx(np.sort(numbers(usual)), rel=1e-9)
    shifted = table.y + 1e4 * random.normal(size=(12, 1)) + 7 * table.covariates[0]
    shifted += 100 * random.normal(size=(2, 8))[table.regions]
    renamed = case.frame(shifted).assign(g=lambda rows: random.permutation(12)[rows.g])
    moved = case.row(frame=renamed, level=0.8)
    assert numbers(moved) == pytest.approx(numbers(usual), rel=1e-8)
    assert moved.p_value == usual.p_value


def test_a_step_of_another_size_gives_the_effect_per_unit():
    case = example(starts=(4, 5))
    usual, stepped = case.row(), case.row(frame=case.frame().eval("d = -0.25 * d"))
    assert numbers(stepped) == pytest.approx(-4 * numbers(usual)[[0, 2, 1]])


def test_with_trends_each_groups_line_changes_nothing():
    case = example(starts=(5, 6), trends=True, periods=9, holes=True)
    lines = np.outer(np.arange(10) ** 2, np.arange(9))
    assert numbers(case.row(case.table.y + lines)) == pytest.approx(numbers(case.row()), rel=1e-8)


def test_the_estimate_takes_up_the_mean_effect_however_it_varies():
    case = example(**CROSSED)
    cells = case.treated_cells
    effects = 50 * np.random.default_rng(2).normal(size=cells.shape) * cells
    weights = (case.table.weights * cells).sum(axis=1)[:2]
    mean = np.average(effects.sum(axis=1)[:2] / cells.sum(axis=1)[:2], weights=weights)
    assert case.row(case.table.y + effects).estimate - case.row().estimate == pytest.approx(mean)


def test_adding_an_effect_equals_lowering_the_null():
    case, keys = example(**CROSSED), {"effects": ["pooled", "by_group", "event_time"], "level": 0.8}
    raised = case.run(case.table.y + 2.5 * case.treated_cells, **keys).results
    lowered = case.run(null_value=-2.5, **keys).results
    assert raised.p_value.notna().all()
    assert raised.p_value.to_numpy() == pytest.approx(lowered.p_value.to_numpy(), rel=1e-7)


def test_event_times_and_groups_take_up_their_own_effects():
    case, keys = (
        example(starts=(4, 5), groups=24),
        {"effects": ["pooled", "by_group", "event_time"]},
    )
    since = np.arange(7) - case.table.starts[:, None]
    effects = 10.0 * (since + 1) * case.treated_cells
    plain, moved = (
        case.run(y, **keys).results.set_index("term") for y in (None, case.table.y + effects)
    )
    expected = {"event_time:-3": 0, "event_time:0": 10, "event_time:2": 30, "att": 18}
    expected |= {"group:0": 20, "group:1": 15, "group_mean": 17.5}
    assert (moved.estimate - plain.estimate)[list(expected)].to_dict() == pytest.approx(expected)
    assert moved.p_value["pre_trend"] == plain.p_value["pre_trend"]
    assert numbers(moved.loc["att"]) == pytest.approx(numbers(moved.loc["effect"]))
    banded = moved.dropna(subset="band_lower")
    assert len(banded) == 9
    assert (banded.band_lower <= banded.ci_lower).all()
    assert np.isfinite(banded.band_upper).all()


def test_a_trend_before_the_start_is_not_taken_for_noise():
    y = np.random.default_rng(0).normal(size=(40, 9))
    y[0] += 2.0 * np.arange(9)
    results = designs.table(y, {0: 6}).run("forecast", effects=["event_time"]).results
    assert results.set_index("term").p_value["pre_trend"] == 1 / 40


def test_an_earlier_base_keeps_anticipation_out_of_the_history():
    case, keys = example(starts=(5, 5), periods=8), {"effects": ["event_time"], "base_period": -2}
    anticipated = case.table.y.copy()
    anticipated[:2, 4] += 9
    plain, moved = (case.run(y, **keys).results.set_index("term") for y in (None, anticipated))
    assert numbers(moved.loc["att"]) == pytest.approx(numbers(plain.loc["att"]))
    assert (moved.estimate - plain.estimate)["event_time:-1"] == pytest.approx(9)


def test_a_set_is_wider_for_a_group_that_was_last_seen_long_before():
    case = example(starts=(8,), groups=30, periods=10)
    gappy = case.table.y.copy()
    gappy[0, 4:8] = np.nan
    whole, short = (case.run(y).forecast_noise.iloc[0] for y in (None, gappy))
    ratios = [each.forecast_sd**2 / each.own_volatility for each in (whole, short)]
    assert ratios[1] > 2 * ratios[0]


def test_unit_effects_remove_a_change_in_who_is_observed():
    case = designs.make(
        groups=12, periods=7, treated=1, model="unit", first_start=4, covariates=["x"]
    )
    levels = np.random.default_rng(0).normal(size=case.frame.person.max() + 1)
    moved = case.changed(case.frame.assign(y=case.frame.y + 30 * levels[case.frame.person]))
    rows = [each.run("forecast").results.iloc[0] for each in (case, moved)]
    assert numbers(rows[1]) == pytest.approx(numbers(rows[0]), rel=1e-7)


def test_a_covariate_that_begins_after_the_start_is_allowed_for():
    case = example(groups=14, covariates=1)
    other_law = case.table.covariates[0]
    other_law[:] = np.outer(np.arange(14) < 5, np.arange(7) >= 5)
    usual = case.row()
    assert numbers(case.row(case.table.y + 40 * other_law)) == pytest.approx(numbers(usual))


def test_a_covariate_of_a_group_that_was_treated_earlier_leaves_later_starts_alone():
    case = example(starts=(3, 5), periods=8)
    frame = case.frame().assign(z=lambda rows: 1.0 * ((rows.g == 0) & (rows.t == 2007)))
    keys = {"frame": frame, "term": "group:1", "effects": ["by_group"]}
    assert numbers(case.row(covariates=["z"], **keys)) == pytest.approx(numbers(case.row(**keys)))


def test_t_serves_exactly_where_no_rank_reaches_the_level():
    few, enough = example(groups=19).row(), example(groups=20).row()
    assert (few.df, few.ci_shape, enough.ci_shape, enough.draws) == (17, "interval", "interval", 20)
    assert "rests on normality" in few.note
    assert example(groups=19).row(level=0.9).draws == 19
    assert example(groups=19).row(options=RANKS).ci_shape == "unbounded"


def test_a_band_beyond_the_reach_of_ranks_uses_heavy_tails():
    results = example(starts=(4, 4, 4), groups=25).run(effects=["by_group"]).results
    first, joint = results.iloc[0], results.iloc[-1]
    assert (first.draws, np.isfinite(first.band_upper)) == (23, True)
    assert "t with 5 degrees of freedom" in joint.note


def test_a_band_for_several_of_few_groups_uses_heavy_tails_too():
    results = example(starts=(4, 4, 4), groups=20).run(effects=["by_group"]).results
    first = results.iloc[0]
    sidak = stats.t.isf((1 - 0.95 ** (1 / 3)) / 2, 5)
    assert first.df == 16
    assert first.band_upper - first.estimate == pytest.approx(sidak * first.std_error, rel=0.01)


def test_sampled_assignments_are_the_listed_ones_equally_often():
    starts, regions = np.array([2, 4, 4, 9, 9, 9, 3, 9]), np.array([0, 0, 0, 0, 0, 0, 1, 1])
    treated = np.array([0, 1, 2, 6])
    lottery = Lottery(treated, np.ones(8, dtype=bool), starts, regions)

    def tally(draws):
        return collections.Counter((a, frozenset([b, c]), d) for a, b, c, d in draws.chosen.T)

    listed = tally(lottery.draw(80, Stream(0)))
    sampled = sum(
        (tally(lottery.draw(79, Stream(seed))) for seed in range(200)), collections.Counter()
    )
    assert lottery.size == len(listed) == 10 * 4 * 2
    assert sampled.keys() == listed.keys()
    assert all(0 not in late and first not in late and other > 5 for first, late, other in listed)
    assert np.std(list(sampled.values())) < 1.3 * np.sqrt(79 * 200 / 80)


def test_the_tables_and_the_figure_add_up_to_the_estimate():
    case = example(starts=(4, 5), holes=True, periods=8, weighted=True, covariates=1)
    results = case.run()
    after = results.forecast_paths.query("post")
    gaps = (after.observed - after.forecast).groupby(after.group).mean()
    weights = (case.table.weights * case.treated_cells).sum(axis=1)[:2]
    assert np.average(gaps, weights=weights) == pytest.approx(results.results.estimate[0])
    assert results.forecast_weights.groupby("group").weight.sum().to_numpy() == pytest.approx(1)
    assert results.forecast_noise.groupby("start").size().to_dict() == {"2004": 10, "2005": 9}
    ((_, _, drawing),) = drawings(results, [counterfactual_paths])
    drawn = drawing.figure.findobj(lambda artist: artist.get_gid() == "forecast")
    assert np.concatenate([line.get_ydata() for line in drawn]) == pytest.approx(after.forecast)


def test_the_path_follows_a_groups_own_seasons():
    results = example(starts=(16,), groups=20, periods=20, cycle=4).run()
    after = results.forecast_paths.query("post")
    assert np.std(after.observed - after.forecast) < 0.3 * np.std(after.observed)


@pytest.mark.parametrize("fault", ["outlier", "one constant", "zeros", "ties"])
def test_awkward_outcomes_leave_a_sensible_set(fault):
    random = np.random.default_rng(0)
    y = random.normal(size=(44, 9))
    if fault == "outlier":
        y[5, 2] = 1e9
    elif fault == "one constant":
        y[5] = 3.0
    elif fault == "zeros":
        y[22:] = 0.0
    else:
        y = np.round(y / 2)
    y[0, 6:] += 10
    row = designs.table(y, {0: 6}).run("forecast").results.iloc[0]
    assert 4 < row.ci_lower < 10 < row.ci_upper < 16
    assert row.draws == (22 if fault == "zeros" else 44)


@pytest.mark.parametrize(
    ("constant", "reference", "warned"),
    [(8, "auto", True), (8, "placebos", False), (0, "t", False)],
)
def test_t_warns_of_rare_events(constant, reference, warned):
    y = np.random.default_rng(0).poisson(3, size=(20, 9)).astype(float)
    y[0] *= 30
    y[2 : 2 + constant] = 0
    case = designs.table(y, dict.fromkeys(range(3), 6))
    row = case.run({"name": "forecast", "reference": reference}).results.iloc[0]
    assert np.isnan(row.df) == (reference == "placebos")
    assert ("constant in 8 groups" in str(row.note)) == warned
    assert row.status == "warning" or not warned


def test_rounding_in_a_group_without_contrasts_is_not_taken_for_noise(monkeypatch):
    case = example(starts=(6,), groups=20, periods=9, trends=True)
    late = case.frame().query("g < 7 or t in (2001, 2004) or t >= 2006")
    panel = Panel.of(case.run(frame=late, methods=["iid"]).study.outcomes[0].fit)
    monkeypatch.setattr(history, "ROUNDING", 0.0)
    assert np.flatnonzero(history.history(panel, np.full(20, 6)).varies).tolist() == [*range(7)]


def test_a_long_history_is_cut_to_its_last_periods(monkeypatch):
    case = example(starts=(9,), periods=12)
    late = case.frame().query("t >= 2003")
    expected = numbers(case.row(frame=late))
    monkeypatch.setattr(history, "_LONGEST", 6)
    assert numbers(case.row()) == pytest.approx(expected)


REFUSED = {
    "one period": (lambda rows: rows.query("t >= 2003"), "two periods or more"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_a_method_that_works(name):
    change, reason = REFUSED[name]
    case = example()
    results = case.run(frame=change(case.frame()), methods=["forecast", "ri_t"])
    refused, other = results.results.itertuples()
    assert (refused.status, pd.notna(other.p_value)) == ("not_applicable", True)
    assert reason in refused.note
    (name,) = re.findall(r"The method (\w+) runs on this design", refused.note)
    assert case.run(frame=change(case.frame()), methods=name).results.ci_upper[0] < np.inf


def test_controls_that_never_move_are_refused():
    y = np.full((25, 8), 0.1)
    y[0] = np.random.default_rng(0).normal(size=8)
    row = designs.table(y, {0: 4}).run("forecast").results.iloc[0]
    assert row.status == "not_applicable"
    assert "two untreated groups whose outcome varies" in row.note


def test_group_noise_finds_each_groups_scale_from_untreated_cells():
    random = np.random.default_rng(0)
    scales = np.exp(random.normal(size=(40, 1)))
    y = scales * random.normal(size=(40, 30)).cumsum(axis=1)
    case = example(starts=(24,), groups=40, periods=30)
    found = group_noise(fit_of(case, y))
    change = np.r_[np.full(24, -1 / 24), np.full(6, 1 / 6)]
    truth = scales[:, 0] * np.linalg.norm(change[::-1].cumsum())
    assert abs(np.median(np.log(found / truth))) < 0.15
    assert np.corrcoef(np.log(found), np.log(truth))[0, 1] > 0.95
    assert group_noise(fit_of(case, y + 99 * case.treated_cells)) == pytest.approx(found)


def test_event_times_that_share_systems_and_threads_give_the_same_numbers(monkeypatch):
    outcomes = np.random.default_rng(0).normal(size=(24, 14)).cumsum(axis=1)
    case = designs.table(outcomes, {0: 6, 1: 8, 2: 9}, effects="event_time", window=[-3, 3])
    case = case.changed(case.frame.assign(n=1))
    solve, module = mock.Mock(wraps=across._eliminate), "didfew.methods.counterfactual.forecast"
    monkeypatch.setattr(across, "_eliminate", solve)
    monkeypatch.setattr(f"{module}.estimate._FOR_THREADS", 0)
    shared, solved = case.run("forecast", draws=199).results, solve.call_count
    monkeypatch.undo()
    monkeypatch.setattr(across, "_eliminate", solve)
    monkeypatch.setattr(f"{module}.cohort._MOST_KEPT", 0)
    pd.testing.assert_frame_equal(shared, case.run("forecast", draws=199).results, rtol=1e-9)
    assert solved < solve.call_count - solved


def test_the_default_checks_fit_their_common_history_once(monkeypatch):
    outcomes = np.random.default_rng(0).normal(size=(24, 10)).cumsum(axis=1)
    monkeypatch.setattr(posterior, "_modes", {})
    case, fits = designs.table(outcomes, {0: 8}), []
    for checks in ("none", ["surprise"], ["surprise", "without_last_period"]):
        kept = case.run("forecast", draws=19, checks=checks).checks
        fits.append(len(posterior._modes))
    assert 0 < fits[0] < fits[1] == fits[2]
    posterior._modes.clear()
    alone = case.run("forecast", draws=19, checks=["without_last_period"]).checks
    pd.testing.assert_series_equal(kept.iloc[1], alone.iloc[0], check_names=False, check_exact=True)


@pytest.mark.parametrize("level", [0, 7])
def test_copies_of_one_series_leave_no_noise_to_fit(level):
    outcomes = np.random.default_rng(1).normal(size=(30, 12)).cumsum(axis=1) + level
    outcomes[14:] = outcomes[14] + np.arange(16)[:, None]
    rows = designs.table(outcomes, {0: 10}).run("auto", "forecast", draws=19).results
    assert "move exactly alike" in rows.set_index("method").note["forecast"]
    (answer,) = rows[rows.headline].itertuples()
    assert (answer.method != "forecast", answer.status) == (True, "warning")
    assert "Groups look repeated: in 16 of 30" in answer.note
