"""The answer is the mean effect on the treated cells, whatever the treatment does."""

import itertools

import numpy as np
import pandas as pd
import pytest
from designs import make, without_trials
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import mean_effect as oracle
from oracles.ranking import close, draws_of, row_of

import didfew

ROLES = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "weights": "w", "draws": 99}
EVERY_TERM = ["pooled", "by_group", "event_time"]


def run(y, d, w=None, **keys):
    g, t = np.indices(y.shape).reshape(2, -1)
    columns = {"g": g, "t": t, "y": y.ravel(), "d": d.ravel(), "w": 1.0 if w is None else w.ravel()}
    return didfew.run(ROLES | {"methods": "auto"} | keys, pd.DataFrame(columns))


def words(results):
    return " ".join(repr(results).split())


def wandering(seed, groups=12, periods=7, treated=5, baselines=2):
    """Treatments that rise, fall, end, come back and cross, with effects that grow and differ."""
    random = np.random.default_rng(seed)
    d = np.tile(1.0 * (np.arange(groups) % baselines)[:, None], periods)
    for path in d[:treated]:
        first = random.integers(1, periods)
        steps = random.choice([0, 0, 0, 0.5, 1, -1], periods - first)
        steps[0] = random.choice([1, 1, 0.5, -1])
        path[first:] += steps.cumsum()
    effects = random.uniform(1, 2, (groups, 1)) * np.arange(1, periods + 1)
    y = random.normal(size=(groups, 1)) + random.normal(size=periods) + effects * (d - d[:, :1])
    w = random.uniform(0.5, 2, (groups, 1)) * np.ones(periods)
    return y, d, w, random.normal(size=d.shape).cumsum(axis=1)


@without_trials()
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**30),
    treated=st.sampled_from([1, 2, 5, 9, 16]),
    baselines=st.integers(1, 2),
    keys=st.sampled_from([{}, {}, {"anticipation": 1}, {"horizon": (0, 1)}, {"horizon": (1, 3)}]),
    uneven=st.booleans(),
)
def test_with_little_noise_the_answer_is_the_literal_mean_effect(
    seed, treated, baselines, keys, uneven
):
    y, d, w, noise = wandering(seed, 16, treated=treated, baselines=baselines)
    w = w * 3.0 ** (uneven * np.arange(7))
    truth = oracle.mean_effect(y, d, w, **keys)
    assume(np.isfinite(truth) and (treated > 2 or not keys or d[0, 1] == d[0, 0]))
    rows = run(y + 1e-6 * noise, d, w, checks="none", **keys).results
    (answer,) = rows[rows.headline].itertuples()
    assert rows.recommended.sum() == 1
    assert answer.estimate == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("base", [-1, "all"])
@pytest.mark.parametrize("seed", range(2))
def test_the_event_study_and_its_standard_errors_equal_literal_ones(seed, base):
    y, d, w, noise = wandering(seed, treated=8)
    y, imputed = y + noise, base == "all"
    keys = {"effects": "event_time", "comparison": "not_yet_treated", "base_period": base}
    results = run(y, d, w, methods=[{"name": "cluster", "correction": "none"}, "jackknife"], **keys)
    literal = {
        "att": lambda w: oracle.mean_effect(y, d, w, imputed=imputed),
        "event_time:1": lambda w: oracle.event_time(y, d, w, 1, imputed=imputed),
    }
    for term, of in literal.items():
        bumps = np.eye(len(w))[..., None]
        scores = [(of(w * (1 + 1e-5 * each)) - of(w * (1 - 1e-5 * each))) / 2e-5 for each in bumps]
        shifts = [of(w * (1 - each)) - of(w) for each in bumps]
        close(row_of(results, "cluster", term).estimate, of(w))
        errors = [row_of(results, name, term).std_error for name in ("cluster", "jackknife")]
        expected = np.linalg.norm(scores), np.linalg.norm(shifts) * np.sqrt(11 / 12)
        assert errors == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("base", [-1, "all"])
def test_randomization_gives_each_course_to_a_group_of_the_same_baseline(base):
    y, d, w, noise = wandering(3, groups=8, treated=3)
    y, imputed, null = y + noise, base == "all", 1.5
    keys = {"effects": ["pooled", "event_time"], "base_period": base, "null_value": null}
    method = {"name": "staggered_did", "inference": "ri_beta"}
    results = run(y, d, w, methods=method, **keys)
    counted = np.array([[t in oracle.followed(path) for t in range(7)] for path in d])
    assert (counted | (d == d[:, :1])).all()
    # A cell that is back at the baseline loses its event time's effect, which the null leaves open.
    untreated, draws = y - null * (d - d[:, :1]), []
    for g, t in np.argwhere(counted & (d == d[:, :1])):
        first = oracle.start(d[g])
        effect = oracle.event_time(y, d, w, t - first, imputed=imputed)
        untreated[g, t] -= effect * np.sign(d[g, first] - d[g, 0])
    for even, odd in itertools.product(itertools.permutations(range(0, 8, 2), 2), range(1, 8, 2)):
        placebo = np.tile(d[:, :1], 7)
        placebo[[even[0], odd, even[1]]] = d[:3]
        draws.append(oracle.mean_effect(untreated, placebo, w, imputed=imputed))
    close(np.sort(draws_of(results, "staggered_did", "effect")), np.sort(draws))


def test_each_groups_own_effect_and_their_mean():
    y, d, w, noise = wandering(1, groups=30, treated=3, baselines=1)
    rows = run(y + noise, d, w, methods="staggered_did", effects="by_group").results
    gaps, own = oracle.gaps(y + noise, d, w), []
    for group in range(3):
        cells = [cell for cell in gaps if cell[0] == group]
        own.append(
            sum(np.sign(d[cell]) * gaps[cell] for cell in cells) / sum(abs(d[c]) for c in cells)
        )
    close(rows.estimate[:4], [*own, np.mean(own)])
    assert np.isfinite(rows.band_upper[:3]).all() and rows.p_value.notna().all()


@pytest.mark.parametrize("method", ["forecast", "staggered_did"])
def test_adding_an_effect_of_each_unit_moves_every_mean_and_set_by_it(method):
    _, d, w, noise = wandering(5, groups=24, treated=3)
    d[:3] = d[:3, :1] + np.abs(d[:3] - d[:3, :1]) * [[1], [-1], [1]]
    plain, moved = (
        run(noise + a * d, d, w, methods=method, effects=["pooled", "by_group"]).results[:-1]
        for a in (0, 3)
    )
    columns = ["estimate", "ci_lower", "ci_upper"]
    kept = plain.term.isin(["effect", "group_mean"] if method == "staggered_did" else plain.term)
    close(moved.estimate, plain.estimate + 3)
    close(moved[kept][columns], plain[kept][columns] + 3)


def test_a_repeal_mirrors_an_adoption():
    y, d = np.random.default_rng(0).normal(size=(25, 9)), np.zeros((25, 9))
    d[:2, 5:] = 1
    adopted, repealed = (run(y, each, effects=EVERY_TERM) for each in (d, 1 - d))
    first, second = (each.results.query("method == 'forecast'") for each in (adopted, repealed))
    close(second[["estimate", "ci_lower"]].fillna(0), -first[["estimate", "ci_upper"]].fillna(0))
    close(second.p_value, first.p_value)
    assert "Treated: 0 and 1, whose treatment ends in 5;" in words(repealed).replace(
        "0, 1", "0 and 1"
    )
    assert words(repealed).startswith("The mean effect of having the treatment on y")


@pytest.mark.parametrize("course", [[0, 0, 0, 0, 1, 1, 0], [0, 0, 0, 0.5, 2, 0, 1]])
def test_forecast_gives_each_group_in_turn_each_p_value_once(course):
    y, found = np.random.default_rng(1).normal(size=(8, 7)).cumsum(axis=1), []
    for d in np.eye(8)[..., None] * course:
        method = {"name": "forecast", "reference": "placebos"}
        found.append(run(y + 2 * d, d, methods=method, null_value=2).results.p_value[0])
    close(np.sort(found), np.arange(1, 9) / 8)


def test_the_first_sentence_says_what_it_averages_and_leaves_out():
    d = 1.0 * (np.arange(6) >= np.repeat([2, 3, 4], 8)[:, None])
    y = np.random.default_rng(0).normal(size=d.shape)
    results = run(y, d, effects=["pooled", "event_time"])
    assert "over 24 treated cells in 16 groups, leaving out 48 with no comparison." in words(
        results
    )
    rows = results.results
    assert rows[rows.headline][["term", "method"]].values.tolist() == [["effect", "staggered_did"]]
    assert set(rows[rows.recommended].method) == {"staggered_did"}
    two_way = rows.query("term == 'effect' and method != 'staggered_did'")
    assert (
        two_way.note.str.contains("negative weights").all() and (two_way.status == "warning").all()
    )
    assert "and 24 outside the horizon" not in words(results)
    assert "8 with no comparison and 48 outside the horizon" in words(run(y, d, horizon=(0, 0)))


def test_doses_that_change_at_once_everywhere_have_only_the_regression():
    d, y = np.random.default_rng(0).normal(size=(2, 20, 5))
    said = words(run(y, d))
    assert said.startswith("The regression's estimate of the effect of one unit")
    assert "one constant effect" in said and "there is no mean effect" in said


def test_unlike_baselines_are_compared_with_the_assumption_stated():
    y, d, _, noise = wandering(0, groups=20, treated=2, baselines=1)
    results = run(y + 1e-6 * noise, d + np.arange(20)[:, None] / 7)
    assert results.results.estimate[0] == pytest.approx(
        oracle.mean_effect(y, d, np.ones(d.shape)), abs=1e-4
    )
    assert "all unchanged groups are compared" in words(results)


def test_a_mid_year_law_is_warned_of_and_anticipation_mends_it():
    y, d = 0.1 * np.random.default_rng(0).normal(size=(30, 10)).cumsum(axis=1), np.zeros((30, 10))
    d[:3, 7:], y[:3, 7:], y[:3, 6] = 1, y[:3, 7:] + 2, y[:3, 6] + 1
    unheeded, heeded = run(y, d), run(y, d, anticipation=1)
    assert (
        unheeded.results.status[0] == "warning" and "set `anticipation: 1`" in words(unheeded)[:600]
    )
    assert heeded.results.estimate[0] == pytest.approx(2, abs=0.3)
    by_base = run(y, d, effects=["pooled", "event_time"], base_period=-2).results
    without = unheeded.checks.set_index("check").loc["without_last_period"]
    for row in (by_base[by_base.headline].iloc[0], without):
        close(
            [row.estimate, row.ci_lower], heeded.results.loc[0, ["estimate", "ci_lower"]].tolist()
        )
    early = run(y[:, :7], 1.0 * np.outer(np.arange(30) < 3, np.arange(7) == 6), methods="forecast")
    surprise = unheeded.checks.set_index("check").loc["surprise"]
    close(
        [surprise.estimate, surprise.p_value],
        early.results.loc[0, ["estimate", "p_value"]].tolist(),
    )


@pytest.mark.parametrize("people", [False, True])
def test_a_regression_does_without_the_cells_that_are_set_aside(people):
    case = make(2, 12, 8, timing="staggered", first_start=4, people=people, covariates=("x",))
    frame, methods = case.frame, ["cluster", "cr2", "conley_taber", "synthetic_did"]
    times = frame.t - frame.g.map(frame[frame.d > 0].groupby("g").t.min())
    found = case.run(*methods, anticipation=1, horizon=(0, 1)).results
    expected = case.changed(frame[~((times == -1) | (times > 1))]).run(*methods).results
    close(found[["estimate", "p_value"]], expected[["estimate", "p_value"]])
    assert "cannot take `anticipation`" in case.run("fgls", anticipation=1).results.note[0]


def test_conformal_needs_one_control_only():
    y, d = np.random.default_rng(0).normal(size=(2, 40)), np.outer([1.0, 0], np.arange(40) >= 35)
    row = run(y + 4 * d, d).results.iloc[0]
    gaps = (y + 4 * d)[0] - y[1]
    sizes = [np.abs(np.roll(gaps - gaps.mean(), at))[35:].mean() for at in range(40)]
    assert (row.method, row.headline) == ("conformal", True)
    close(
        [row.estimate, row.p_value],
        [gaps[35:].mean() - gaps[:35].mean(), np.mean(sizes >= sizes[0])],
    )


@pytest.mark.parametrize("treated", [3, 24])
def test_a_simulation_holds_the_answer_to_the_mean_of_its_own_cells(treated):
    _, d, _, noise = wandering(2, groups=24, treated=treated, baselines=1)
    g, t = np.indices(d.shape).reshape(2, -1)
    frame = pd.DataFrame({"g": g, "t": t, "y": noise.ravel(), "d": d.ravel(), "w": 1.0})
    block = {
        "replications": 20,
        "effects": [500],
        "effect_shape": "growing",
        "power_curve": False,
        "errors": "normal",
    }
    spec = ROLES | {"methods": "auto", "horizon": (0, 2), "simulate": block}
    row = didfew.simulate(spec, frame).rejections.query("effect == 500").iloc[0]
    assert abs(row.mean_estimate - 500) < 1 and row.coverage >= 0.85


def test_newspapers(reference_data):
    spec = {"outcome": "prestout", "group": "cnty90", "time": "year", "treatment": "numdailies"}
    spec |= {
        "methods": "cluster",
        "effects": "event_time",
        "window": (0, 1),
        "comparison": "not_yet_treated",
    }
    results = didfew.run(spec, pd.read_csv(reference_data / "newspapers.csv"))
    assert results.results.estimate[:2].tolist() == pytest.approx([0.017582, 0.028608], abs=5e-7)
    assert [term.treated_count for term in results.study.outcomes[0].events.terms[:2]] == [711, 674]
