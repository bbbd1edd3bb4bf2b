"""Synthetic control with an intercept, with several treated groups, and with empty cells."""

import numpy as np
import pytest
from designs import table
from oracles import synthetic as oracle
from oracles.draws import Source
from oracles.ranking import close, draws_of, row_of

from didfew.analysis.tasks import plan_tasks
from didfew.spec.document import load
from didfew.spec.model import Spec

pytestmark = pytest.mark.usefixtures("no_trials")

NAME = "synthetic_control"
RNG = np.random.default_rng(3)
Y = RNG.normal(size=(8, 10)).cumsum(axis=1) + 2 * RNG.normal(size=(8, 1))
PREDICTORS = [{"column": "y", "period": 2004}, {"column": "y", "end": 2002}]
FIELDS = ["estimate", "p_value", "ci_lower", "ci_upper"]


def two_predictors(y, history):
    return np.column_stack([y[:, 4], y[:, :3][:, history[:3]].mean(axis=1)])


@pytest.mark.parametrize("demean", [False, True])
@pytest.mark.parametrize("predictors", [None, PREDICTORS])
def test_several_treated_groups_with_empty_cells(demean, predictors):
    y, starts, controls = Y.copy(), {0: 6, 1: 8}, list(range(2, 8))
    y[0, [1, 9]] = np.nan
    entry = {"name": NAME, "demean": demean, "predictors": predictors}
    results = table(y, starts).run(entry, draws=12, effects=["pooled", "event_time", "by_group"])
    post = np.arange(10) >= np.array([[6], [8]])
    histories, cells = ~np.isnan(y[:2]) & ~post, ~np.isnan(y[:2]) & post
    sets = Source(12, (0, NAME)).assignments([controls] * 2, [0, 1])[0]
    actual, *placebos = (
        oracle.separate_gaps(y, controls, histories, each, demean, predictors and two_predictors)
        for each in [[0, 1], *sets]
    )
    close(np.abs(draws_of(results, NAME)), [abs(each[cells].mean()) for each in placebos])
    own = [actual[at, cells[at]].mean() for at in (0, 1)]
    expected = {"effect": actual[cells].mean(), "att": actual[cells].mean(), "group:0": own[0]}
    expected |= {"group_mean": np.mean(own), "event_time:1": (actual[0, 7] + actual[1, 9]) / 2}
    rows = results.results.set_index("term")
    close(rows.estimate[list(expected)], list(expected.values()))
    assert rows.band_lower[["event_time:1", "group:0"]].notna().all()
    paths = results.counterfactual_paths.query("term == 'effect'")
    close(paths.observed - paths.counterfactual, actual[histories | cells])
    close(results.synthetic_weights.query("term == 'effect'").groupby("group").weight.sum(), [1, 1])


def test_demean_is_the_ratio_test_on_outcomes_less_their_earlier_means():
    shifted = Y + 100 * np.arange(8)[:, None]
    found = table(shifted, {0: 7}).run({"name": NAME, "demean": True}, level=0.7)
    plain = table(Y - Y[:, :7].mean(axis=1, keepdims=True), {0: 7}).run(NAME, level=0.7)
    close(found.results[FIELDS].to_numpy(float), plain.results[FIELDS].to_numpy(float))
    close(found.synthetic_gaps.gap, plain.synthetic_gaps.gap)


def test_a_predictor_that_demean_removes_has_no_say():
    entries = (
        {"name": NAME, "demean": True, "predictors": each}
        for each in (PREDICTORS, [*PREDICTORS, "y"])
    )
    close(*(table(Y, {0: 7}).run(entry).results.estimate for entry in entries))


def test_the_ratio_test_keeps_to_the_treated_groups_periods():
    lacking, cut = Y.copy(), Y.copy()
    lacking[0, [2, 6, 9]] = cut[:, [2, 6, 9]] = np.nan
    found, expected = (table(y, {0: 7}).run(NAME, level=0.7) for y in (lacking, cut))
    close(found.results[FIELDS].to_numpy(float), expected.results[FIELDS].to_numpy(float))
    close(found.synthetic_gaps.gap, expected.synthetic_gaps.gap)
    line = found.plot("synthetic_gaps").axes[1].findobj(lambda each: each.get_gid() == "gap")[0]
    close(line.get_ydata(), found.synthetic_gaps.gap[:7])


def test_a_predictor_after_the_base_period_stops_only_the_event_study():
    entry = {"name": NAME, "predictors": [{"column": "y", "period": 2006}, "y"]}
    results = table(Y, {0: 7}).run(entry, effects=["pooled", "event_time"], base_period=-2)
    assert row_of(results, NAME).status != "not_applicable"
    assert "end by 2005" in row_of(results, NAME, "att").note


def test_with_several_treated_it_takes_fewer_draws_unless_the_spec_states_them():
    document = load({"outcome": "y", "group": "g", "time": "t", "treatment": "d", "methods": "all"})
    stated = load(document.tree | {"draws": 9999})
    for given, expected in ((document, 999), (stated, 9999)):
        draws = {task.name: task.draws for task in plan_tasks(given, given.validate(Spec))}
        assert (draws["synthetic_control"], draws["synthetic_did"]) == (expected, 9999)
