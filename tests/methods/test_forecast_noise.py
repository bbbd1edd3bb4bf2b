"""Where `forecast` departs from its usual model: each departure, and that it waits to be needed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from designs import table
from forecast_panels import example
from oracles.forecast import Forecast
from oracles.ranking import close, diagnostics_of

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")


def test_shocks_that_die_out_equal_the_oracle():
    case = example(starts=(30,), groups=14, periods=34)
    shocks = np.random.default_rng(0).normal(size=(14, 37))
    case.table = replace(
        case.table, y=sum(shocks[:, lag : lag + 34] for lag in range(4)), fading=True
    )
    oracle = Forecast(case.table, case.treated_cells)
    results = case.run(options={"reference": "placebos"})
    test = results.findings("y")[0].inference.test
    assert test.estimate == pytest.approx(oracle.estimate, abs=2e-4 * test.scale)
    assert test.p_value(0.7) == pytest.approx(oracle.p_value(0.7))
    assert diagnostics_of(results)["fading_beta"] < 0


def test_a_random_walk_keeps_the_usual_model():
    walks = np.random.default_rng(0).normal(size=(30, 24)).cumsum(axis=1)
    assert "fading_beta" not in diagnostics_of(table(walks, {0: 20}).run("forecast"))


def test_a_cell_that_shrinks_gets_the_variance_of_its_size():
    """With sampling noise alone, 3 later periods of 100 people stand against 8 of 400."""
    case = table(np.random.default_rng(0).normal(size=(200, 11)), {0: 8})
    frame = case.frame.assign(n=400)
    steady, shrunk = (
        case.changed(frame.assign(n=frame.n.mask(frame.d == 1, later))).run("forecast").results
        for later in (400, 100)
    )
    expected = np.sqrt((1 / 8 + 4 / 3) / (1 / 8 + 1 / 3))
    assert shrunk.std_error[0] / steady.std_error[0] == pytest.approx(expected, rel=0.15)


def test_people_who_leave_add_the_variance_of_those_who_stay():
    """A mean of 5 people's levels differs from that of 20 by a variance of 1/5 - 1/20."""
    g, person, t = np.indices((60, 20, 8)).reshape(3, -1)
    random, d = np.random.default_rng(0), (g == 0) & (t >= 6)
    levels = random.normal(size=(60, 20))
    levels /= levels.std(axis=1, ddof=1, keepdims=True)
    y = levels[g, person] + 0.01 * random.normal(size=len(g))
    frame = pd.DataFrame({"g": g, "t": t, "d": d, "y": y})[~d | (person < 5)]
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "methods": "forecast"}
    found = didfew.run(spec, frame).forecast_noise.set_index("group").forecast_sd
    assert found["0"] == pytest.approx(np.sqrt(1 / 5 - 1 / 20), rel=0.1) and found["1"] < 0.01


def test_a_covariate_that_first_varies_after_the_start_takes_its_slope_from_untreated_cells():
    random = np.random.default_rng(0)
    x = 1.0 * (np.arange(16) >= random.integers(11, 14, 30)[:, None])
    x[0], noise = 0, random.normal(size=x.shape)
    case = table(noise + 5 * x, {0: 8}, covariates=["x"])
    frame = case.frame.assign(x=x.ravel())
    untreated = frame.query("d == 0")
    dummies = pd.get_dummies(untreated[["g", "t"]].astype(str)).to_numpy(float)
    slope = np.linalg.lstsq(np.column_stack([untreated.x, dummies]), untreated.y)[0][0]
    found = case.changed(frame).run("forecast").results.iloc[0]
    net = table(noise + (5 - slope) * x, {0: 8}).run("forecast").results.iloc[0]
    assert found.estimate == pytest.approx(net.estimate, abs=0.1 * net.std_error)


def test_an_early_starter_is_measured_from_its_one_earlier_period():
    walks = np.random.default_rng(0).normal(size=(25, 8)).cumsum(axis=1)
    results = table(walks, {0: 1, 1: 5}).run("forecast", effects="by_group")
    close(results.forecast_weights.query("group == '0'").weight, [1])
    changes = walks[:, 1:].mean(axis=1) - walks[:, 0]
    own = results.results.estimate[0]
    assert own == pytest.approx(changes[0] - changes[2:].mean(), abs=0.25 * changes.std())


def test_a_level_beyond_the_ranks_takes_heavy_tails():
    case = table(np.random.default_rng(0).normal(size=(48, 8)), {0: 5})
    assert case.run("forecast", level=0.99).results.df[0] == 5


def test_draws_that_leave_no_control_are_reported_and_the_set_stays_bounded():
    walks = np.random.default_rng(0).normal(size=(48, 12)).cumsum(axis=1)
    row = table(walks, {g: 3 + g % 9 for g in range(45)}).run("forecast", draws=999).results.iloc[0]
    assert "of 999 draws leave the effect unidentified" in row.note
    assert np.isfinite(row.ci_upper)


@pytest.mark.long
def test_growth_rates_are_forecast_nearly_as_well_as_by_plain_differences(reference_data):
    frame = pd.read_csv(reference_data / "hong_kong.csv").query("Country != 'Hong Kong'")
    wide, ratios = frame.pivot(index="Country", columns="Time", values="GDP").to_numpy(), []
    for start in range(24, 45, 4):
        y = wide[:, : start + 17]
        changes = y[:, start:].mean(axis=1) - y[:, :start].mean(axis=1)
        plain = (changes - changes.mean()) * len(y) / (len(y) - 1)
        cases = (table(y, {group: start}, cell_size=None) for group in range(len(y)))
        errors = [case.run("forecast").results.estimate[0] for case in cases]
        ratios.append(np.linalg.norm(errors) / np.linalg.norm(plain))
    assert np.exp(np.mean(np.log(ratios))) <= 1.5
