"""Rates against theory, against `didfew.run`, and against independent simulations."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import optimize, stats
from simulation_support import near
from small_study import panel

import didfew
from didfew.methods.registry import NAMES
from didfew.simulation.plan import plan_simulation
from didfew.simulation.replicator import Replicator
from didfew.spec.document import load

SPEC = {"outcome": "y", "group": "state", "time": "year", "treatment": "law", "draws": 99}
SIZE_ONLY = {"effects": [], "power_curve": False}


def planned(methods, design, errors="normal", spec=None, **block):
    block |= {"design": design, "errors": errors}
    return didfew.simulate({"methods": methods, "draws": 99, "simulate": block} | (spec or {}))


def overall(simulation):
    return simulation.rejections.query("size_bin.isna()").set_index(["label", "effect"])


@pytest.mark.parametrize(("tail", "side"), [("symmetric", 1), ("lower", -1)])
@pytest.mark.long
def test_the_classical_test_has_the_power_of_the_noncentral_t(tail, side):
    design, spec = {"groups": 10, "periods": 4, "treated": 2}, {"tail": tail, "null_value": 3}
    found = planned(["iid"], design, spec=spec, replications=4000, effects=[3 + side])
    error, df = np.sqrt((1 / 2 + 1 / 8) * (1 / 2 + 1 / 2)), 40 - 14
    critical = stats.t.isf(0.025 if tail == "symmetric" else 0.05, df)

    def power(distance):
        law = stats.nct(df, distance / error)
        return law.sf(critical) + law.cdf(-critical) * (tail == "symmetric")

    rows = overall(found).loc["iid"]
    assert near(rows.rejection_rate[3], 0.05, 4000)
    assert near(rows.rejection_rate[3 + side], power(1), 4000)
    assert rows.coverage[3] == pytest.approx(1 - rows.rejection_rate[3])
    assert rows.mc_error[3] == pytest.approx(np.sqrt(0.05 * 0.95 / 4000), rel=0.12)
    for row in found.mde.itertuples():
        exact = optimize.brentq(lambda at, row=row: power(at) - row.power, 0, 3)
        assert row.mde == pytest.approx(side * exact, rel=0.04)
    curve = found.power_curves.query("abs(effect - 3) < 3")
    np.testing.assert_allclose(curve.rejection_rate, power(abs(curve.effect - 3)), atol=0.03)


def test_size_adjustment_follows_the_null_distribution_of_p():
    spec = {"methods": ["cluster", "ri_beta"], "simulate": {"replications": 600, "effects": [1.5]}}
    spec["simulate"]["design"] = {"groups": 30, "periods": 4}
    found = didfew.simulate(spec)
    scenario = found.plan.scenarios[0]
    replicator, rows = Replicator(scenario), overall(found)
    for trial in scenario.trials:
        task = trial.task
        null, other = np.transpose(
            [replicator.replicate(at).result(trial, np.r_[0, -1.5]).p_values for at in range(600)]
        )
        critical = np.sort(null)[29]
        chance = (30 - (null < critical).sum()) / (null == critical).sum()
        expected = np.mean(other < critical) + chance * np.mean(other == critical)
        assert rows.size_adjusted_rate[task.label, 0] == pytest.approx(0.05)
        assert rows.size_adjusted_rate[task.label, 1.5] == pytest.approx(expected, abs=0.01)
        assert rows.rejection_rate[task.label, 1.5] == np.mean(other <= 0.05)
    assert rows.rejection_rate["cluster", 0] > 0.6
    assert "ri_beta holds a size of 5%" in found.scenarios.verdict[0]
    assert "too often: cluster." in found.scenarios.verdict[0]


@pytest.mark.parametrize("treated", [1, 2])
def test_a_replication_gives_what_run_gives_with_the_effect_added(treated):
    frame = panel(groups=12, periods=8).assign(n=lambda rows: 10 * rows.w)
    frame["law"] = 1 * ((frame.state < f"S0{treated}") & (frame.year >= 2005))
    spec = SPEC | {"covariates": ["x"], "cell_size": "n", "methods": "all", "null_value": 0.2}
    scenario = plan_simulation(load(spec), frame).scenarios[0]
    fit = Replicator(scenario).fit(0)
    drawn = fit.sample.moments.means[..., -1].ravel()
    results = didfew.run(spec, frame.assign(y=drawn + 1.5 * frame.law)).results.set_index("label")
    applies = [task for task in scenario.tasks if results.status[task.label] != "not_applicable"]
    assert len(applies) >= len(NAMES) - 4
    for task in applies:
        p_value = task.infer(fit, 0).test.p_value(0.2 - 1.5)
        assert p_value == pytest.approx(results.p_value[task.label], abs=1e-8), task.label


@pytest.mark.long
def test_bins_show_what_the_mean_hides():
    frame = panel(groups=40, periods=2).assign(n=np.repeat(np.geomspace(10, 1000, 40).round(), 2))
    frame["law"] = 1 * ((frame.state == "S20") & (frame.year == 2001))
    block = SIZE_ONLY | {"errors": "normal", "replications": 200, "bin_replications": 300}
    spec = SPEC | {"cell_size": "n", "methods": ["ri_beta"], "simulate": block}
    bins = didfew.simulate(spec, frame).rejections.dropna(subset="size_bin")
    assert bins.size_bin.tolist() == [1, 2, 3, 4, 5]
    assert (bins.size_low.iloc[0], bins.size_high.iloc[-1]) == (10, 1000)
    assert set(bins.replications) == {300}
    assert bins.rejection_rate.iloc[0] > 0.12 and bins.rejection_rate.iloc[-1] < 0.01


def test_placebos_are_regressions_on_the_real_controls():
    frame = panel(groups=8).query("state != 'S01'")
    block = SIZE_ONLY | {"errors": "placebo", "replications": 60}
    spec = SPEC | {"covariates": ["x"], "methods": ["cluster"]}
    simulation = didfew.simulate(spec | {"simulate": block}, frame)
    controls, literal = frame.query("state != 'S00'"), []
    for state in controls.state.unique():
        law = (controls.state == state) & (controls.year >= 2003)
        literal.append(didfew.run(spec, controls.assign(law=law)).results.estimate[0])
    replicator = Replicator(simulation.plan.scenarios[0])
    drawn = {round(replicator.fit(at).estimate, 9) for at in range(60)}
    assert sorted(drawn) == pytest.approx(sorted(literal))
    assert "only 6 distinct placebos" in simulation.scenarios.note[0]


def test_failures_are_counted_and_stay_in_the_denominator():
    fitted = {
        "name": "synthetic_control",
        "predictors": [{"column": "y", "period": t} for t in "12"],
    }
    design = {"groups": 20, "periods": 3, "start": 3}
    found = planned([fitted, "jackknife"], design, replications=60, effects=[1e6])
    rows = overall(found)
    partly, never = rows.loc["synthetic_control", 1e6], rows.loc["jackknife", 0]
    assert 0 < partly.failures < 60 and partly.replications == 60 and partly.standing == "fails"
    assert partly.rejection_rate <= 1 - partly.failures / 60
    assert f"failed in {partly.failures} of 60" in partly.note
    assert never.failures == 60 and pd.isna(never.rejection_rate) and "treated" in never.note
    assert found.scenarios.verdict[0].startswith("No method holds")


def test_a_test_that_cannot_reject_is_not_recommended():
    found = planned(["ri_beta"], {"groups": 8, "periods": 3}, replications=30)
    assert found.scenarios.verdict[0].startswith("No method that can reject holds")
    assert found.mde.mde.isna().all()


def test_lists_become_scenarios_that_do_not_affect_each_other():
    design, errors = {"groups": [6, 8], "periods": 3}, {"ar": [[0.5, 0.2], [0.1]]}
    found = planned(["iid"], design, errors, replications=20, effects=[2]).rejections
    assert found.scenario.unique().tolist() == [
        f"groups={groups}, ar={ar}" for groups in (6, 8) for ar in ("[0.5 0.2]", "[0.1]")
    ]
    fewer = planned(
        ["cluster", "iid"], design | {"groups": [8, 9]}, errors, replications=20, effects=2
    )
    assert len(found.merge(fewer.rejections)) == 4


def paper(root, name, scenario, replications, **keys):
    spec = yaml.safe_load((root / f"specs/papers/{name}.yaml").read_text()) | keys
    block = spec["simulate"]
    block["scenarios"] = [each for each in block["scenarios"] if each["name"] == scenario]
    block["replications"] = replications
    return didfew.simulate(spec)


@pytest.mark.parametrize(
    ("scenario", "sizes", "powers"),
    [
        ("base", [15.1, 15.4, 5.1, 5.6], [72.1, 62.9, 52.7, 54.5]),
        ("1 treated", [19.1, 82.0, 4.0, 4.0], [40.0, 90.4, 15.2, 15.2]),
    ],
)
@pytest.mark.long
def test_conley_and_taber(root, scenario, sizes, powers):
    """Expected rates are from 6,000 replications of an independent dense implementation."""
    rows = paper(root, "conley_taber_3", scenario, 1000).rejections
    for effect, expected in enumerate((sizes, powers)):
        for rate, value in zip(rows[rows.effect == effect].rejection_rate, expected, strict=True):
            assert near(rate, value / 100, 1000, 6000)


@pytest.mark.long
def test_ferman_and_pinto(root):
    rows = paper(root, "ferman_pinto_deciles", "25 groups", 3000).rejections
    for label, mean, gap in (("residual_bootstrap", 0.056, 0.035), ("ferman_pinto", 0.053, 0.007)):
        rate, *deciles = rows[rows.label == label].rejection_rate
        assert near(rate, mean, 3000, 20000)
        # Chance alone adds up to 0.01 to the mean gap with 300 replications in a decile.
        assert gap - 0.01 < np.mean(np.abs(np.array(deciles) - rate)) < gap + 0.012


@pytest.mark.long
def test_brewer_crossley_and_joyce(root, reference_data):
    data = {"path": reference_data / "cps_state_year.csv", "where": "year <= 2008"}
    methods = ["cluster", {"name": "fgls", "bias_correction": False, "label": "plain"}, "fgls"]
    rows = overall(paper(root, "brewer_cps", "5 of 10", 800, data=data, methods=methods))
    expected = {"cluster": (0.046, 0.27), "plain": (0.053, 0.53), "fgls": (0.056, 0.54)}
    for label, (size, power) in expected.items():
        assert near(rows.rejection_rate[label, 0], size, 800, 3000)
        assert near(rows.rejection_rate[label, 0.05], power, 800, 3000)
