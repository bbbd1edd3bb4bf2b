"""What is drawn has the distribution that is claimed, and the fitted model recovers its truth."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats

from didfew.engine.stream import Stream
from didfew.simulation.outcomes.fitting import Series
from didfew.simulation.outcomes.processes import Process
from didfew.simulation.plan import plan_simulation
from didfew.simulation.replicator import Replicator
from didfew.spec.document import load

SPEC = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "methods": ["iid"]}
QUICK = {"effects": [], "power_curve": False}


def scenario(frame, errors="fitted", **keys):
    spec = SPEC | {"simulate": QUICK | {"errors": errors}} | keys
    return plan_simulation(load(spec), frame).scenarios[0]


def people(groups, periods, most, rho=0.6, shock=0.2, person=1.0, seed=0):
    random = np.random.default_rng(seed)
    shocks = signal.lfilter([shock], [1, -rho], random.normal(size=(groups, periods + 50)))[:, 50:]
    sizes = np.repeat(np.geomspace(2, most, groups).astype(int), periods)
    g, t = np.divmod(np.repeat(np.arange(groups * periods), sizes), periods)
    x, d = random.normal(size=len(g)), 1 * ((g % (groups // 2) == 1) & (t >= periods // 2))
    y = g + t**2 + x + shocks[g, t] + person * random.normal(size=len(g))
    return pd.DataFrame({"g": g, "t": t, "d": d, "x": x, "y": y, "w": random.uniform(1, 3, len(g))})


@pytest.mark.parametrize(
    ("ar", "ma"), [((), 0), ((0.8,), 0), ((0.5, 0.3), 0), ((), -0.6), ((0.9, -0.4, 0.1), 0.5)]
)
def test_a_process_is_stationary_from_its_first_period(ar, ma):
    drawn = Process(2.0, ar, ma=ma, group_variance=0.5).draw(100_000, 5, Stream(0))
    impulse = signal.lfilter([1, ma], np.r_[1, -np.array(ar)], np.eye(500)[0])
    expected = 0.5 + 2 * linalg.toeplitz([impulse[: 500 - k] @ impulse[k:] for k in range(5)])
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.02 * expected[0, 0])


def test_a_random_walk_a_start_from_rest_and_a_coefficient_for_each_group():
    def covariance(**keys):
        return np.cov(Process(1.0, **keys).draw(100_000, 3, Stream(0)).T)

    np.testing.assert_allclose(covariance(random_walk=True)[-1], [1, 2, 3], rtol=0.03)
    from_rest = covariance(ar=(0.8,), stationary_start=False)
    np.testing.assert_allclose(np.diag(from_rest), [1, 1.64, 2.0496], rtol=0.02)
    expected = np.array([np.arctanh(0.8), -np.log(1 - 0.8**2) / 2]) / 0.8
    np.testing.assert_allclose(covariance(rho_range=(0, 0.8))[0, :2], expected, rtol=0.03)


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("normal", stats.Normal()),
        ("t", stats.t(5)),
        ("lognormal", stats.lognorm(1)),
        ("uniform", stats.uniform()),
        ("mixture", stats.Mixture([stats.Normal(), stats.Normal(mu=2)], weights=[0.8, 0.2])),
    ],
)
def test_innovations_are_the_named_law_standardised(kind, law):
    drawn = Process(1.0, innovations=kind, df=5).draw(25_000, 2, Stream(0)).ravel()
    spread = law.std() if hasattr(law, "std") else law.standard_deviation()
    assert stats.kstest(law.mean() + spread * drawn, law.cdf).pvalue > 0.001


def test_drawn_moments_have_the_law_of_the_moments_of_drawn_rows():
    frame, errors = people(4, 3, 5), {"rho": 0.5, "variance": 0.3, "variance_ratio": 4}
    found = []
    for methods in (["iid"], ["robust"]):
        each = scenario(
            frame.assign(z=frame.g * frame.t), errors, covariates=["x", "z"], methods=methods
        )
        assert (each.layout.sample.rows is None) == (methods == ["iid"])
        fits = list(map(Replicator(each).fit, range(1500)))
        slopes = [fit.coefficients()[0][0] for fit in fits]
        found.append([[f.estimate for f in fits], [f.residual_length for f in fits], slopes])
    for by_moments, by_rows in zip(*found, strict=True):
        assert stats.ks_2samp(by_moments, by_rows).pvalue > 0.001


@pytest.mark.parametrize("keys", [{}, {"weights": "w"}, {"cell_size": "n"}, {"unit": "who"}])
@pytest.mark.long
def test_the_estimate_has_the_variance_of_the_dense_regression(keys):
    frame = people(4, 3, 5).assign(n=lambda rows: 1 + 3 * rows.g)
    frame["who"] = frame.g * 100 + frame.groupby(["g", "t"]).cumcount()
    errors = {"rho": 0.5, "variance": 0.1, "person_variance": 2, "variance_ratio": 3}
    replicator = Replicator(scenario(frame, errors, covariates=["x"], **keys))
    drawn = [replicator.fit(at).estimate for at in range(2000)]

    dummies = pd.get_dummies(frame[[keys.get("unit", "g"), "t"]].astype(str))
    root = np.sqrt(frame.w.to_numpy()) if "weights" in keys else np.ones(len(frame))
    z = np.linalg.pinv(np.column_stack([frame.d, frame.x, dummies]) * root[:, None])[0] * root
    g, t = frame.g.to_numpy(), frame.t.to_numpy()
    covariance = (g[:, None] == g) * 0.1 / 0.75 * 0.5 ** np.abs(t[:, None] - t)
    covariance += np.diag(2 / frame.n if "cell_size" in keys else np.full(len(g), 2))
    z *= np.where(frame.groupby("g").d.transform("max"), np.sqrt(3), 1)
    assert np.mean(np.square(drawn)) == pytest.approx(z @ covariance @ z, rel=4 * np.sqrt(2 / 2000))


@pytest.mark.parametrize("terms", [0, 1, 2])
def test_the_filter_gives_the_restricted_likelihood(terms):
    random = np.random.default_rng(0)
    values, shares = random.normal(size=(3, 8)), random.uniform(0.1, 1, (3, 8))
    used, powers = random.uniform(size=(3, 8)) < 0.8, np.vander(np.arange(8.0), terms).T
    determinant, squares = Series(values, shares, used, powers).filtered(0.7, 0.3, 2.0)
    for group, seen in enumerate(used):
        covariance = 0.3 / 0.51 * linalg.toeplitz(0.7 ** np.arange(8)) + np.diag(2 * shares[group])
        inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
        x, y = powers.T[seen], values[group, seen]
        left = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        assert squares[group] == pytest.approx(left @ inverse @ left, rel=1e-8)
        determinant -= np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1]
    assert determinant == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("form", ["people", "weighted", "trends", "cells", "pooled"])
def test_fitted_errors_recover_the_truth_from_short_series(form):
    frame, keys = people(600, 10, 60, person=0.7), {"covariates": ["x"]}
    if form == "cells":
        frame = frame.assign(n=1).groupby(["g", "t"], as_index=False).sum()
        frame[["d", "x", "y"]] = frame[["d", "x", "y"]].div(frame.n, axis=0)
    keys |= {"weighted": {"weights": "w"}, "trends": {"trends": True}}.get(form, {})
    fitted = scenario(
        frame,
        "pooled" if form == "pooled" else "fitted",
        **keys,
        cell_size="n" if form == "cells" else None,
    )
    assert fitted.errors.shared.ar[0] == pytest.approx(0.6, abs=0.15 if form == "trends" else 0.08)
    assert fitted.errors.shared.variance == pytest.approx(0.04, rel=0.15)
    assert fitted.errors.person_variance == pytest.approx(
        0.49, rel=0.1 if form == "cells" else 0.02
    )
    assert fitted.notes == ()


@pytest.mark.parametrize("keys", [{}, {"estimator": "two_step"}, {"weights": "w"}])
def test_nothing_that_is_drawn_depends_on_treated_cells_or_on_row_order(keys):
    frame = people(12, 6, 20)
    shaken = frame.y + frame.d * (50 + np.random.default_rng(1).normal(size=len(frame)) * 9)
    others = frame.assign(y=shaken).sample(frac=1, random_state=0)
    first, second = (scenario(each, covariates=["x"], **keys) for each in (frame, others))
    np.testing.assert_equal(asdict(first.errors), asdict(second.errors))
    one, other = (Replicator(each).fit(0) for each in (first, second))
    np.testing.assert_allclose(
        one.cells.means - one.cells.means[0, 0],
        other.cells.means - other.cells.means[0, 0],
        atol=1e-9,
    )
    assert one.estimate == pytest.approx(other.estimate, abs=1e-9)


def test_variances_that_the_model_cannot_follow_are_pointed_out():
    frame = people(40, 12, 2, person=0).drop_duplicates(["g", "t"])
    noise = np.random.default_rng(0).normal(size=len(frame)) * np.exp(frame.g % 4)
    assert "typical factor" in scenario(frame.assign(y=noise), "pooled").notes[0]


def test_a_logit_is_simulated_on_outcomes_of_zero_and_one():
    frame = people(8, 4, 2).loc[lambda rows: rows.index.repeat(150)]
    random = np.random.default_rng(0)
    frame["x"] = random.normal(size=len(frame))
    frame["y"] = 1 * (random.logistic(size=len(frame)) < 1 + 0.8 * frame.x)
    each = scenario(frame, "normal", covariates=["x"], estimator="two_step_logit")
    fits = list(map(Replicator(each).fit, range(20)))
    outcomes = np.array([fit.sample.rows.values[:, -1] for fit in fits])
    assert set(np.unique(outcomes)) == {0, 1}
    assert outcomes.mean() == pytest.approx(frame.y.mean(), abs=0.01)
    assert np.mean([fit.cells.first_step["x"] for fit in fits]) == pytest.approx(0.8, abs=0.06)
