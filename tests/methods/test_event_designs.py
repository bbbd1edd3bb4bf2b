"""Event studies on the designs that users bring, and designs without controls."""

import numpy as np
import pandas as pd
import pytest
from designs import make, table
from oracles.least_squares import dummies
from oracles.ranking import close, row_of

import didfew
from didfew.analysis.study import prepare
from didfew.engine.event_study import why_no_event_study
from didfew.spec.document import load

pytestmark = pytest.mark.usefixtures("no_trials")

NOT_YET = {"comparison": "not_yet_treated"}
IMPUTED = NOT_YET | {"base_period": "all"}
CASTLE = {"outcome": "l_homicide", "group": "state", "treatment": {"start_column": "effyear"}}
MPDTA = {"outcome": "lemp", "group": "countyreal", "treatment": {"start_column": "first.treat"}}


def estimates(results):
    effects = results.coefficients.query("role == 'effect' and term != 'effect'")
    return dict(zip(effects.term, effects.estimate, strict=True))


def notes(results):
    return " ".join(results.summaries[0].notes)


def exposure_study(times, starts, labels=None, never=3, **keys):
    """An outcome that is one more than the time since the start, and has no noise."""
    rows = [
        (group, label, group + time**2 / 1e3 + (time - start + 1) * (time >= start))
        for group, start in enumerate([*starts, *[1e9] * never])
        for time, label in zip(times, labels or times, strict=True)
    ]
    named = dict(zip(times, labels or times, strict=True))
    given = {str(group): str(named.get(start, start)) for group, start in enumerate(starts)}
    spec = {"outcome": "y", "group": "g", "time": "t", "treatment": {"start": given}}
    spec |= {"effects": ["event_time"], "methods": ["cluster"]} | keys
    return didfew.run(spec, pd.DataFrame(rows, columns=["g", "t", "y"]))


def lags(results):
    found = {name: value for name, value in estimates(results).items() if name != "att"}
    return {int(name[11:]): round(value, 9) for name, value in found.items() if "-" not in name}


@pytest.mark.parametrize(
    ("file", "spec", "expected"),
    [
        ("castle.csv", CASTLE, [0.1103830, 0.1093550, 0.0798015]),
        ("mpdta.csv", MPDTA, [-0.0399513, -0.0397636, -0.0477099]),
    ],
)
def test_att_equals_the_published_packages(reference_data, file, spec, expected):
    spec = spec | {"time": "year", "effects": ["event_time"], "methods": ["iid"]}
    frame = pd.read_csv(reference_data / file)
    found = [estimates(didfew.run(spec | keys, frame))["att"] for keys in ({}, NOT_YET, IMPUTED)]
    assert found == pytest.approx(expected, abs=5e-8)


def test_clustered_errors_equal_the_published_packages(reference_data):
    """From diff-diff 3.13: CallawaySantAnna with a universal base, and TwoStageDiD."""
    spec = MPDTA | {"time": "year", "effects": ["event_time"], "draws": 9}
    spec["methods"] = [{"name": "cluster", "correction": "none"}]
    frame = pd.read_csv(reference_data / "mpdta.csv")
    runs = [didfew.run(spec | keys, frame) for keys in ({}, NOT_YET, IMPUTED)]
    found = [row_of(results, "cluster", "att").std_error for results in runs]
    assert found == pytest.approx([0.0120340128, 0.0120524248, 0.0134784088], abs=1e-10)
    by_time = [0.0244519, 0.0175797, 0.0144637, 0.0120446, 0.0169464, 0.0354034, 0.0343592]
    assert list(runs[1].results.std_error[:7]) == pytest.approx(by_time, abs=5e-8)


def test_a_dose_in_every_state(reference_data):
    spec = {"outcome": "frate", "group": "state", "time": "year", "treatment": "beertax"}
    spec["methods"] = [{"name": "cluster", "correction": "nested"}]
    row = row_of(didfew.run(spec, pd.read_csv(reference_data / "beer_tax.csv")), "cluster")
    assert (round(row.estimate, 5), round(row.std_error, 6)) == (-0.63998, 0.357078)


def test_without_controls_each_method_runs_or_names_one_that_does():
    case = make(groups=6, treated=6, timing="dose")
    results = case.run("all", draws=19)
    rows = results.results.set_index("label")
    assert (rows.status[["cluster", "cr2", "wild_cluster"]] != "not_applicable").all()
    assert "It needs groups whose treatment never changes" in rows.note["conley_taber"]
    close(rows.estimate["conley_taber"], rows.estimate["cluster"])
    assert np.isnan(rows.estimate["synthetic_control"])
    assert results.groups.treated.all()
    assert results.paths.group.notna().all()


def test_with_one_start_the_terms_are_the_usual_regressions():
    case = make(4, groups=9, periods=5, treated=4)
    frame = case.frame
    event_time = frame.t - frame.t[frame.d > 0].min()
    treated = frame.groupby("g").d.transform("max") > 0
    times = sorted(set(event_time) - {-1})
    leads = [treated & (event_time == time) for time in times]
    x = np.column_stack([*leads, dummies(frame.g), dummies(frame.t)[:, 1:]])
    influence = np.linalg.pinv(x)[: len(times)]
    errors = frame.y.to_numpy() - x @ np.linalg.lstsq(x, frame.y)[0]
    scores = (influence * errors) @ dummies(frame.g)
    for correction, parameters in (("cv1", x.shape[1]), ("nested", x.shape[1] - 8)):
        results = case.run({"name": "cluster", "correction": correction}, effects=["event_time"])
        rows = [row_of(results, "cluster", f"event_time:{time}") for time in times]
        factor = 9 / 8 * (len(x) - 1) / (len(x) - parameters)
        close([row.estimate for row in rows], influence @ frame.y)
        close([row.std_error for row in rows], np.sqrt(factor * np.sum(scores**2, axis=1)))


@pytest.mark.parametrize("keys", [{}, NOT_YET, IMPUTED])
def test_event_time_counts_years_across_a_gap(keys):
    results = exposure_study([2000, 2001, 2002, 2003, 2006, 2007], [2003, 2006], **keys)
    assert lags(results) == {0: 1, 1: 2, 3: 4, 4: 5}
    assert "calendar steps: 2003 to 2006 is 3" in notes(results)


def test_a_start_inside_a_gap_is_counted_from():
    results = exposure_study([2000, 2001, 2002, 2005, 2006], [2002, 2003])
    assert lags(results) == {0: 1, 2: 3, 3: 4, 4: 5}


def test_a_missing_base_period_is_named():
    results = exposure_study([2000, 2001, 2002, 2003, 2006, 2007], [2003, 2006])
    assert "(event time -1), measured from the last period before it: 1 (2003)." in notes(results)


def test_biennial_data_count_in_steps_of_two_years():
    results = exposure_study([2000, 2002, 2004, 2008], [2002, 2004])
    assert lags(results) == {0: 1, 1: 3, 2: 5, 3: 7}
    even = exposure_study([2000, 2002, 2004], [2002])
    assert "One step of event time is the time from 2000 to 2002." in notes(even)


def test_months_are_counted_across_a_gap_and_the_turn_of_the_year():
    labels = ["2010-10", "2010-11", "2010-12", "2011-03", "2011-04"]
    assert lags(exposure_study([0, 1, 2, 5, 6], [2, 5], labels)) == {0: 1, 1: 2, 3: 4, 4: 5}


def test_listed_periods_are_counted_whether_observed_or_not():
    study = [0, 1, 3], [1], ["early", "mid", "last"]
    assert list(lags(exposure_study(*study, periods=["early", "mid", "late", "last"]))) == [0, 2]
    assert list(lags(exposure_study(*study, periods=["early", "mid", "last"]))) == [0, 1]


def test_binned_ends_average_the_cells_beyond():
    results = exposure_study(range(1, 9), [4, 6], window=[-2, 2], bin_ends=True)
    assert lags(results) == {0: 1, 1: 2, 2: (3 + 4 + 5 + 3) / 4}
    assert "`event_time:-2` pools the event times from -5 to -2." in notes(results)


def test_an_earlier_base_keeps_anticipation_out_of_the_counterfactual():
    effects = np.zeros((5, 7))
    effects[0, 2:], effects[1, 4:] = [0.5, 1, 1, 1, 1], [0.5, 1, 1]
    case = table(effects + np.arange(7) ** 2, {0: 3, 1: 5})
    found = estimates(case.run(effects=["event_time"], base_period=-2, **NOT_YET))
    assert "event_time:-2" not in found
    close([found[name] for name in ("event_time:-3", "event_time:-1", "att")], [0, 0.5, 1])


@pytest.mark.parametrize("keys", [{}, {"base_period": "all"}])
def test_when_all_are_treated_in_the_end_the_periods_used_are_named(keys):
    results = exposure_study(range(2000, 2007), [2002, 2002, 2003, 2005], never=0, **keys)
    assert lags(results) == {0: 1, 1: 2, 2: 3}
    assert "compares with the not yet treated" in notes(results)
    assert "the event study uses 2000 to 2004" in notes(results)
    assert "only compared with: 3." in notes(results)


def test_more_treated_than_controls_still_have_tests():
    case = make(groups=47, treated=25, timing="staggered")
    names = ["cluster", "jackknife", "wild_cluster", "ri_beta", "ri_t"]
    results = case.run(*names, "conley_taber", effects=["event_time"], draws=199)
    for name in names:
        assert 0 < row_of(results, name, "pre_trend").p_value <= 1
        row = row_of(results, name, "event_time:0")
        assert -np.inf < row.band_lower < row.ci_lower < row.ci_upper < row.band_upper < np.inf
    untested = row_of(results, "conley_taber", "att")
    assert untested.status == "not_applicable"
    assert untested.estimate == row_of(results, "ri_t", "att").estimate


def test_two_groups_have_an_estimate_and_no_test():
    results = table([[0, 1, 3, 5], [1, 1, 2, 1]], {0: 2}).run("cluster", "conley_taber")
    close(row_of(results, "cluster").estimate, 3.0)
    assert row_of(results, "cluster").status == "not_applicable"


@pytest.mark.parametrize("name", ["wild_cluster", "ri_beta", "ri_t"])
def test_effects_at_other_event_times_do_not_move_a_terms_test(name):
    case = make(2, groups=12, periods=7, treated=5, timing="staggered")
    frame = case.frame
    since = frame.t - frame.t.where(frame.d > 0).groupby(frame.g).transform("min")
    grown = case.changed(frame.assign(y=frame.y + 9 * since.clip(lower=0).fillna(0)))
    runs = [each.run(name, effects=["event_time"], draws=99, **NOT_YET) for each in (case, grown)]
    for term in ("event_time:0", "pre_trend"):
        rows = [row_of(results, name, term) for results in runs]
        close(*([row.p_value, row.ci_lower, row.ci_upper] for row in rows))


@pytest.mark.parametrize("name", ["wild_cluster", "ri_beta"])
def test_draws_that_cannot_fit_are_refused_before_any_is_made(name):
    case = make(groups=60, treated=12, timing="staggered")
    row = row_of(case.run(name, effects=["event_time"], draws=2_000_000), name, "att")
    assert row.status == "not_applicable"
    assert "it has room for at most" in row.note


@pytest.mark.parametrize(
    ("recipe", "accepted"),
    [
        ({"timing": "staggered"}, True),
        ({"timing": "staggered", "treated": 7}, True),
        ({"timing": "reversing", "treated": 5, "periods": 20}, True),
        ({"timing": "dose"}, True),
        ({"model": "trends"}, False),
    ],
)
def test_it_is_known_in_advance_whether_there_is_an_event_study(recipe, accepted):
    case = make(**recipe)
    fit = prepare(load(case.spec), case.frame).outcomes[0].fit
    assert (why_no_event_study(fit) is None) == accepted
    if accepted:
        assert "att" in estimates(case.run(effects=["event_time"]))
    else:
        with pytest.raises(didfew.DidfewError, match="an event study"):
            case.run(effects=["event_time"])
