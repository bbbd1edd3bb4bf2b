"""Fitted errors keep what sets a group apart, and what neighbours share."""

import numpy as np
import pytest
import yaml
from scipy import integrate, stats
from simulation_support import COLUMNS, SIZE_ONLY, frame_of, scenario_of

import didfew
from didfew.engine.stream import Stream
from didfew.methods.counterfactual.forecast.spatial import distances
from didfew.report.simulation.descriptions import scenario_notes
from didfew.simulation.outcomes.fitting import CommonModel, Series
from didfew.simulation.outcomes.volatility import fit_volatility


def normal(groups, periods, seed=0):
    return np.random.default_rng(seed).normal(size=(groups, periods))


def drawn_errors(scenario, count):
    """The errors of some replications: (count, G, T)."""
    layout, stream = scenario.layout, Stream(0)
    samples = [scenario.errors.add_to(layout.draw(stream), stream) for _ in range(count)]
    errors = np.array([each.moments.means[..., -1] for each in samples])
    return errors - layout.sample.moments.means[..., -1]


def variance_ratio(scenario):
    """Of the first group's change to the others', in 600 draws."""
    changes = np.diff(drawn_errors(scenario, 600), axis=-1)
    return np.mean(changes[:, 0] ** 2) / np.mean(changes[:, 1:] ** 2)


def with_first_variance(ratio):
    """Before its start, the first group's sample variance is exactly `ratio`."""
    outcomes = normal(50, 16)
    outcomes[0] *= np.sqrt(ratio) / outcomes[0, :8].std(ddof=1)
    return outcomes


@pytest.mark.parametrize(("errors", "least", "most"), [("fitted", 0.18, 0.6), ("pooled", 0, 0.1)])
def test_texas_is_too_volatile_for_unscaled_placebos(root, errors, least, most):
    spec = yaml.safe_load((root / "specs/texas.yaml").read_text())
    spec |= {"data": root / "sample_data/texas.csv", "methods": ["conley_taber", "ri_beta"]}
    found = didfew.simulate(
        spec | {"simulate": SIZE_ONLY | {"errors": errors, "replications": 200}}
    )
    assert found.rejections.rejection_rate.between(least, most).all()
    assert ("Texas's errors had" in found.scenarios.note[0]) == (errors == "fitted")


@pytest.mark.parametrize(("ratio", "least", "most"), [(1, 0.8, 1.3), (8, 6, 12)])
def test_one_volatile_group_among_like_ones_is_not_shrunk_away(ratio, least, most):
    assert least < variance_ratio(scenario_of(frame_of(with_first_variance(ratio), {0: 8}))) < most


def test_a_heavy_weight_does_not_hide_a_groups_volatility():
    """Least squares leaves the heavy group a hundredth of its variance."""
    frame = frame_of(with_first_variance(8), {0: 8}, w=np.r_[450, np.ones(49)])
    assert 5 < variance_ratio(scenario_of(frame, weights="w")) < 14


def test_weights_stand_in_for_sizes():
    """With one period before the start, only its weight can tell the treated group's noise."""
    weights = np.geomspace(1, 100, 60)
    frame = frame_of(normal(60, 6) / np.sqrt(weights)[:, None], {0: 1}, w=weights)
    expected = 1 / np.mean(1 / weights[1:])
    scenario = scenario_of(frame, weights="w")
    assert variance_ratio(scenario) == pytest.approx(expected, rel=0.3)
    assert "drawn like any other group's" in scenario_notes(scenario)[0]


def test_a_stated_ratio_replaces_the_treated_groups_own():
    errors = {"model": "fitted", "variance_ratio": 2}
    scenario = scenario_of(frame_of(with_first_variance(8), {0: 8}), {"errors": errors})
    assert variance_ratio(scenario) == pytest.approx(2, rel=0.1)


def test_volatility_stays_with_its_group_when_others_are_left_out():
    outcomes = normal(20, 12)
    outcomes[7] *= 10
    frame = frame_of(outcomes, {0: 6, 1: 6})
    scenario = scenario_of(frame, {"design": {"treated": 1}})
    spreads = drawn_errors(scenario, 50).std(axis=-1).mean(axis=0)
    assert scenario.layout.sample.groups[spreads.argmax()] == "7"


def test_the_factor_is_the_posterior_of_the_stated_prior():
    """Fifty groups of variance one make the usual prior a point; the last has another variance."""
    values = normal(51, 9)
    values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, ddof=1)[:, None]
    values[-1] *= np.sqrt(3)
    series = Series(values, np.ones(values.shape), np.ones(values.shape, bool), np.ones((1, 9)))
    found = fit_volatility(series, CommonModel(0.0, 0.0, 1.0))

    logs = np.linspace(-4, 8, 20_001)
    prior = sum(
        share * stats.invgamma(df / 2, scale=df / 2).pdf(np.exp(logs)) * np.exp(logs)
        for share, df in ((0.9, 1024), (0.1, 2))
    )
    density = prior * stats.chi2(8).pdf(24 / np.exp(logs)) / np.exp(logs)
    mean, square = (integrate.trapezoid(density * logs**k) / density.sum() for k in (1, 2))
    assert found.level[-1] == pytest.approx(mean, abs=0.006)
    assert found.doubt[-1] == pytest.approx(np.sqrt(square - mean**2), abs=0.006)


@pytest.mark.parametrize("drift", [0, 0.2])
def test_volatility_drifts_as_far_as_the_controls_did(drift):
    walks = np.sqrt(drift) * normal(300, 20, seed=1).cumsum(axis=1)
    volatility = scenario_of(
        frame_of(normal(300, 20) * np.exp(walks / 2), {0: 10})
    ).errors.volatility
    assert volatility.drift == pytest.approx(drift, rel=0.3)
    steps = np.diff(2 * np.log(volatility.draw(Stream(0))))
    assert steps.var() == pytest.approx(volatility.drift, rel=0.1)


def test_constant_groups_do_not_decide_the_fit():
    outcomes = normal(60, 20).cumsum(axis=1)
    outcomes[20:] = 0
    scenario = scenario_of(frame_of(outcomes, {0: 10}))
    assert scenario.errors.shared.ar[0] > 0.8
    changes = np.diff(drawn_errors(scenario, 50), axis=-1)
    assert changes[:, :20].var() == pytest.approx(1, rel=0.3) and changes[:, 20:].var() < 0.1


@pytest.mark.parametrize("share", [0, 0.8])
def test_neighbours_move_together_as_they_did_in_the_data(share):
    places = np.random.default_rng(0).uniform([30, -120], [48, -75], (60, 2))
    apart = distances(places, places)
    truth = share * np.exp(-apart / 800) + (1 - share) * np.eye(60)
    walks = (np.linalg.cholesky(truth) @ normal(60, 14)).cumsum(axis=1)
    frame = frame_of(walks, {0: 8}, north=places[:, 0], east=places[:, 1])
    scenario = scenario_of(frame, coordinates=["north", "east"])
    assert (scenario.errors.neighbours is None) == (share == 0)

    contrast = np.isin(np.arange(60), np.argsort(apart[0])[:6]) / 6 - 1 / 60
    changes = np.diff(drawn_errors(scenario, 200), axis=-1)
    drawn = np.einsum("g,ngt->nt", contrast, changes).var()
    assert drawn == pytest.approx(contrast @ truth @ contrast, rel=0.3)


def test_a_dose_in_every_group_is_simulated_from_all_cells():
    frame = frame_of(normal(30, 8), {}).assign(d=1 + normal(30, 8, seed=1).ravel() ** 2)
    spec = COLUMNS | {
        "methods": ["cluster", "conley_taber"],
        "simulate": SIZE_ONLY | {"replications": 10},
    }
    found = didfew.simulate(spec, frame.assign(y=frame.y + 50 * frame.d))
    errors = found.plan.scenarios[0].errors
    assert errors.shared.variance + errors.person_variance == pytest.approx(1, rel=0.25)
    assert "all cells were used" in found.scenarios.note[0]
    assert found.rejections.failures.tolist() == [0, 10]
    with pytest.raises(didfew.DidfewError, match="never changes, and there are none"):
        didfew.simulate(spec | {"simulate": {"errors": "placebo"}}, frame)
