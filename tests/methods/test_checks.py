"""Each check equals a run of the changed spec, and the test flips at each breakdown value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import didfew

pytestmark = pytest.mark.usefixtures("no_trials")

SPEC = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "draws": 99, "level": 0.9}
NUMBERS = ["estimate", "p_value", "ci_lower", "ci_upper"]
OWN = ["surprise", "without_last_period", "backdated", "without_control", "without_treated"]
OWN += ["history"]
EVENTS = {"effects": "event_time", "window": [-2, 0]}


def panel(starts=(8, 8), groups=14, periods=10, people=1, effect=4.0):
    random = np.random.default_rng(5)
    g, t = np.indices((groups, periods)).reshape(2, -1).repeat(people, axis=1)
    start = np.r_[starts, np.full(groups - len(starts), 99)][g]
    walks = random.normal(size=(groups, periods)).cumsum(axis=1) * 0.4
    x = random.normal(size=len(g))
    y = 20 + walks[g, t] + (1 + 0.2 * t) * x * (people > 1) + random.normal(size=len(g)) * 0.5
    d = 1.0 * (t >= start)
    columns = {"g": g, "t": t, "start": start, "x": x, "w": 1.0 + g % 3}
    return pd.DataFrame(columns | {"y": y + effect * d, "d": d})


def headline(results):
    (row,) = results.results.query("headline").itertuples()
    return row


def diagnostics(results):
    rows = results.diagnostics.merge(results.results.query("headline")[["term", "label"]])
    return dict(zip(rows.name, rows.value, strict=True))


def changed(check, frame, sign):
    """The data and the keys that a user would write for this check."""
    first, horizon = frame.start.min(), (frame.t - frame.start).max()
    if check.check in ("surprise", "backdated"):
        shift = first - int(check.variant) if check.variant else 1
        frame = frame[frame.t < frame.start.clip(upper=frame.start[frame.start < 99].max())]
        frame = frame.assign(d=frame.d + sign * (frame.t >= frame.start - shift))
        return frame, {"horizon": [0, int(horizon)]} if shift > horizon + 1 else {}
    if check.check == "without_last_period":
        return frame, {"anticipation": 1}
    if check.check == "history":
        return frame[frame.t >= first - int(check.variant)], {}
    if check.check == "counterfactual":
        return frame, {"methods": check.variant}
    return frame[frame.g != int(check.variant)], {}


def repeal(frame):
    return frame.assign(d=1 - frame.d)


CASES = {
    "one treated": (panel([8]), {"methods": "auto"}, "forecast"),
    "people": (panel(people=3), {"methods": "auto", "covariates": "x"}, "forecast"),
    "relative": (panel(), {"methods": "auto", "scale": "relative"}, "forecast"),
    "repeal": (repeal(panel()), {"methods": "auto"}, "forecast"),
    "all start": (panel([6, 7, 8, 9] * 2, groups=8), {"methods": "auto"}, "staggered_did"),
    "slopes": (panel([7, 8], people=3), {"methods": "staggered_did", "covariates": "x"}, None),
    "first listed": (panel([7, 8]), {"methods": ["conformal", "ri_t"], "weights": "w"}, "ri_t"),
    "balanced only": (panel([8], groups=4), {"methods": "conformal"}, None),
    "att": (panel([7, 8]), {"methods": "wild_cluster", **EVENTS}, None),
    "group mean": (panel(), {"methods": "cluster", "effects": "by_group"}, None),
}


@pytest.mark.parametrize("case", CASES)
def test_each_check_equals_a_run_of_the_changed_spec(case):
    frame, keys, method = CASES[case]
    asked = "all" if case in ("one treated", "att") else OWN
    results = didfew.run(SPEC | keys | {"checks": asked}, frame)
    answer, checks = headline(results), results.checks
    assert answer.method == (method or keys["methods"])
    plain = didfew.run(SPEC | keys | {"checks": "none"}, frame).results
    pd.testing.assert_frame_equal(results.results[NUMBERS], plain[NUMBERS])

    assert checks.check.nunique() == (7 if asked == "all" else 6)
    assert checks[checks.estimate.isna()].note.str.contains("needs|No other").all()
    ran = checks.dropna(subset="estimate")
    assert ran.check.nunique() >= checks.check.nunique() - 1
    for check in ran.groupby("check").tail(1).itertuples():
        data, more = changed(check, frame, -1 if case == "repeal" else 1)
        rows = didfew.run(SPEC | keys | {"methods": answer.method} | more, data).results
        row = rows.set_index("term").loc[answer.term, NUMBERS]
        assert [getattr(check, name) for name in NUMBERS] == pytest.approx(list(row)), check


def test_the_controls_shown_move_the_estimate_most():
    frame, spec = panel([8]), SPEC | {"methods": "forecast"}
    results = didfew.run(spec | {"checks": "without_control"}, frame)
    without = {g: didfew.run(spec, frame[frame.g != g]).results.estimate[0] for g in range(1, 14)}
    order = sorted(without, key=lambda g: -abs(without[g] - headline(results).estimate))
    assert list(results.checks.variant) == list(map(str, order[:10]))


def test_the_backtest_error_is_that_of_every_group_at_a_false_start():
    frame = panel([8])
    checks = didfew.run(SPEC | {"methods": "auto", "checks": "counterfactual"}, frame).checks
    table = frame[frame.t < 8].pivot(index="g", columns="t", values="y").to_numpy()
    changes = table[:, 6:].mean(axis=1) - table[:, 5]
    errors = [changes[g] - np.delete(changes, g).mean() for g in range(len(changes))]
    found = checks.set_index("variant").backtest_error
    assert found["staggered_did"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert found.index[0] == "forecast" and found.notna().all()


def test_a_check_that_cannot_run_says_why():
    frame = panel([1, 1], periods=3)
    results = didfew.run(SPEC | {"methods": "ri_t", "checks": "all"}, frame)
    idle = results.checks[results.checks.estimate.isna()].set_index("check").note
    assert list(idle.index) == ["surprise", "without_last_period", "backdated", "history"]
    assert idle["backdated"] == "It needs more periods before the start."
    assert "`history`. It needs more periods before the first start." in " ".join(
        repr(results).split()
    )


def test_none_stands_alone():
    with pytest.raises(didfew.DidfewError, match="`none` turns every check off"):
        didfew.run(SPEC | {"checks": ["none", "history"]}, panel())


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (panel([7]), {"methods": "auto"}),
        (panel([7, 7]), {"methods": "auto", "weights": "w", "null_value": 9, "horizon": [1, 2]}),
        (repeal(panel()), {"methods": "auto", "tail": "lower"}),
        (panel().eval("d = d * 2.5"), {"methods": "auto"}),
        (panel([5, 8]), {"methods": "synthetic_did"}),
    ],
)
def test_the_test_flips_at_the_breakdown_drift(frame, keys):
    results = didfew.run(SPEC | keys | {"checks": "surprise"}, frame)
    answer, drift = headline(results), diagnostics(results)["breakdown_drift"]
    side = np.sign(answer.estimate - answer.null_value) * (-1 if frame.d.iloc[-1] else 1)
    path = side * drift * np.maximum(frame.t - frame.start + 1, 0)
    spec = SPEC | keys | {"checks": "none"}
    less, more = (
        didfew.run(spec, frame.assign(y=frame.y - share * path)).results.p_value[0]
        for share in (0.999, 1.001)
    )
    assert less <= 0.1 < more


@pytest.mark.parametrize("method", ["cluster", "forecast", "staggered_did"])
def test_with_several_starts_the_breakdown_drift_moves_the_set_to_the_null(method):
    frame, spec = panel([5, 8, 8]), SPEC | {"methods": method, "weights": "w"}
    results = didfew.run(spec | {"checks": "surprise"}, frame)
    answer, drift = headline(results), diagnostics(results)["breakdown_drift"]
    frame["y"] -= drift * np.maximum(frame.t - frame.start + 1, 0)
    moved = answer.estimate - didfew.run(spec, frame).results.estimate[0]
    assert moved == pytest.approx(answer.ci_lower)


def test_the_test_flips_at_the_breakdown_noise_and_gamma():
    frame, spec = panel([8], groups=30), SPEC | {"methods": "forecast"}
    results = didfew.run(spec, frame)
    answer, values = headline(results), diagnostics(results)
    draws = np.abs(results.null_distributions.query("label == 'forecast'").statistic.to_numpy())
    extreme = draws >= abs(answer.statistic) * (1 - 1e-9)
    for share in (0.999, 1.001):
        excess = answer.estimate * (1 - 1 / (share * values["breakdown_noise"]))
        calmer = didfew.run(spec, frame.assign(y=frame.y - excess * frame.d))
        assert (headline(calmer).p_value > 0.1) == (share > 1)
        odds = np.where(extreme, share * values["breakdown_gamma"], 1.0)
        assert (np.average(extreme, weights=odds) > 0.1) == (share > 1)


def test_only_a_rejection_has_breakdown_values_and_only_a_rank_has_gamma():
    def names(frame, method):
        found = diagnostics(didfew.run(SPEC | {"methods": method, "checks": "backdated"}, frame))
        return {name for name in found if name.startswith(("breakdown", "earlier"))}

    assert names(panel(effect=0.0), "forecast") == set()
    many = panel([8] * 7)
    usual = {"breakdown_drift", "breakdown_noise", "earlier_drift"}
    assert names(many, "wild_cluster") == names(many, "cluster") == usual
    assert names(many, "staggered_did") == usual
    assert names(panel(), "staggered_did") == usual | {"breakdown_gamma"}


def test_there_is_no_breakdown_drift_where_a_drift_has_no_meaning():
    frame = panel().assign(
        dose=lambda f: f.t * (1 + f.g % 5), name=lambda f: f.t.map("abcdefghij".__getitem__)
    )
    shared = frame.assign(y=frame.y + frame.dose), {"treatment": "dose"}
    for data, keys in (shared, (frame, {"time": "name"})):
        values = diagnostics(didfew.run(SPEC | keys | {"methods": "auto"}, data))
        assert "breakdown_noise" in values and "breakdown_drift" not in values


def test_false_starts_give_the_earlier_drift_and_one_verdict():
    frame = panel(effect=9.0)
    frame["y"] += 2.0 * np.maximum(frame.t - frame.start + 4, 0)
    results = didfew.run(SPEC | {"methods": "auto", "checks": "backdated"}, frame)
    values, checks = diagnostics(results), results.checks
    assert list(checks.variant) == ["6", "5", "4"]
    assert values["earlier_drift"] == pytest.approx(checks.estimate.abs().max() / 1.5)
    assert values["backdated_p_value"] == pytest.approx(
        stats.false_discovery_control(checks.p_value).min()
    )
    assert "4, 5 and 6 together show an effect" in " ".join(repr(results).split())


@pytest.mark.parametrize(
    ("file", "keys", "gamma"),
    [
        ("texas", {}, 49 / 38),
        ("california_prop99.csv", {"outcome": "PacksPerCapita", "group": "State"}, 2),
    ],
)
def test_published_gammas(file, keys, gamma, root, request):
    spec = root / "specs/prisons.yaml"
    if keys:
        data = request.getfixturevalue("reference_data") / file
        spec = keys | {"data": data, "time": "Year", "treatment": "treated", "methods": "forecast"}
    assert diagnostics(didfew.run(spec))["breakdown_gamma"] == pytest.approx(gamma)


@pytest.mark.parametrize("method", ["cluster", "jackknife"])
def test_term_covariance_is_that_of_a_dense_regression(method):
    frame, entry = panel([4] * 5, periods=6), {"name": method}
    entry |= {"correction": "none"} if method == "cluster" else {}
    results = didfew.run(SPEC | {"methods": [entry], "effects": "event_time"}, frame)
    times = [-4, -3, -2, 0, 1]
    columns = [frame.t - frame.start == time for time in times]
    x = np.column_stack([*columns, pd.get_dummies(frame.g), pd.get_dummies(frame.t)]).astype(float)
    y, members = frame.y.to_numpy(), [(frame.g == g).to_numpy() for g in range(14)]
    inverse = np.linalg.pinv(x)
    if method == "cluster":
        residuals = y - x @ inverse @ y
        scores = np.array([inverse[:5, own] @ residuals[own] for own in members])
    else:
        without = np.array([np.linalg.pinv(x[~own])[:5] @ y[~own] for own in members])
        scores = (without - inverse[:5] @ y) * np.sqrt(13 / 14)
    names = [f"event_time:{time}" for time in times]
    found = results.term_covariance.pivot(index="term", columns="other_term", values="covariance")
    np.testing.assert_allclose(found.loc[names, names], scores.T @ scores, atol=1e-12)
    errors = results.results.set_index("term").std_error[names]
    np.testing.assert_allclose(np.diag(found.loc[names, names]), errors**2)
