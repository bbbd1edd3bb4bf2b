"""Windows of the data's periods, and power against the length of the panel."""

import numpy as np
import pytest
from scipy import stats
from simulation_support import COLUMNS, frame_of, near, scenario_of

import didfew
from didfew.report import screen
from didfew.report.simulation.figures import drawings
from didfew.report.simulation.terminal import simulation_lines
from didfew.simulation.replicator import Replicator

pytestmark = pytest.mark.usefixtures("no_trials")


def people(groups=5, periods=6, starts=None):
    """Three weighted people a cell, with a covariate."""
    frame = frame_of(np.zeros((groups, periods)), starts or {0: 3})
    frame = frame.loc[frame.index.repeat(3)].reset_index(drop=True)
    x, noise, w = np.random.default_rng(0).uniform(1, 2, (3, len(frame)))
    return frame.assign(x=x, y=x + noise, w=w)


def test_a_sliding_window_gives_every_regression_of_ferman_and_pintos_section_4():
    """Group 4 enters late, so it is absent from the first window and not treated in the second."""
    frame, keys = people().query("g < 4 or t >= 2"), {"covariates": ["x"], "weights": "w"}
    scenario = scenario_of(frame, {"errors": "placebo", "design": {"periods": 2}}, **keys)
    literal = set()
    for first in range(5):
        window = frame.query("g > 0 and @first <= t <= @first + 1")
        for group in window.query("t == @first").g.unique():
            placebo = window.assign(d=(window.g == group) & (window.t > first))
            row = didfew.run(COLUMNS | keys | {"methods": "iid"}, placebo).results.iloc[0]
            literal.add((round(row.estimate, 8), round(row.std_error, 8)))
    tests = [
        scenario.tasks[0].infer(fit, 0).test for fit in map(Replicator(scenario).fit, range(120))
    ]
    assert {(round(each.estimate, 8), round(each.std_error, 8)) for each in tests} == literal


@pytest.mark.parametrize(
    ("start", "length", "periods"), [(5, 4, "3456"), (5, 3, "456"), (1, 4, "0123"), (7, 4, "4567")]
)
def test_the_datas_own_design_is_cut_around_its_start(start, length, periods):
    scenario = scenario_of(people(8, 8, {2: start}), {"design": {"periods": length}})
    fit = Replicator(scenario).fit(0)
    assert fit.sample.periods == tuple(periods) and fit.design.treated.tolist() == [2]
    assert fit.sample.treatment[2].tolist() == [int(each) >= start for each in periods]


def test_a_window_longer_than_the_data_is_refused():
    with pytest.raises(didfew.DidfewError, match="have 6 periods, not 7"):
        scenario_of(people(), {"design": {"periods": [4, 7]}})


def test_power_by_length_is_that_of_the_noncentral_t():
    design = {"groups": 10, "treated": 5, "periods": [8, 2]}
    found = didfew.simulate({"methods": "iid", "simulate": {"design": design, "replications": 400}})
    table = found.power_by_length
    assert table.groupby("effect").periods.apply(sorted).tolist() == [[2, 8]] * 4
    for row in table.itertuples():
        df, error = 9 * (row.periods - 1) - 1, np.sqrt(2 / 5 * 4 / row.periods)
        critical, law = stats.t.isf(0.025, df), stats.nct(df, row.effect / error)
        assert near(row.rejection_rate, law.sf(critical) + law.cdf(-critical), 400)

    text = screen.plain(simulation_lines(found.assessments))
    assert "MDE 80%, by number of periods" in text
    figure = dict(drawings(found.assessments))["simulated_length"]
    assert figure.axes[2].lines[0].get_xydata().tolist() == [
        [periods, rows.mde.iloc[0]] for periods, rows in table.groupby("periods")
    ]


def test_only_scenarios_that_differ_in_length_alone_are_compared():
    design = {"groups": [6, 8], "periods": [2, 4]}
    block = {"design": design, "replications": 2, "effects": [], "power_curve": False}
    table = didfew.simulate({"methods": "iid", "simulate": block}).power_by_length
    assert table.series.tolist() == ["groups=6"] * 2 + ["groups=8"] * 2
