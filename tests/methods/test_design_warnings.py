"""Warnings follow from the design and the untreated cells, and say what to do."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from designs import mixed, table
from oracles.ranking import row_of

import didfew
from didfew.analysis.study import prepare
from didfew.analysis.warnings.judge import Judge
from didfew.analysis.warnings.terms import TermWeights, effective
from didfew.analysis.warnings.trial import Subject
from didfew.engine.term_keys import ATT, POOLED, TermKey
from didfew.methods import registry
from didfew.methods.conditions import NOTHING
from didfew.spec.document import load


def noise(groups, periods, seed=0):
    return np.random.default_rng(seed).normal(size=(groups, periods))


def weighted(case, weights):
    return case.changed(case.frame.assign(w=np.asarray(weights)[case.frame.g]), weights="w")


def equal_sizes(outcomes, starts):
    case = table(outcomes, starts)
    return case.changed(case.frame.assign(n=50))


def subject_of(task):
    return Subject(task.name, task.method, task.options, task.tail)


@pytest.mark.parametrize("seed", range(4))
def test_no_warning_depends_on_the_treated_outcomes(seed):
    case = mixed(seed, groups=24, periods=8, timing=["common", "staggered"], first_start=4)
    events = not {"trends", "fixed_effects"} & set(case.spec)
    methods = ["iid", "robust", "cluster", "wild_cluster", "conley_taber", "ri_t", "staggered_did"]
    keys = {"methods": methods, "effects": ["pooled", "event_time"] if events else "pooled"}
    terms = [POOLED, ATT, TermKey("pre_trend")] if events else [POOLED]

    def texts(frame):
        study = prepare(load(case.spec | keys), frame)
        judge, tasks = Judge(study.outcomes[0].fit, study.spec), study.outcomes[0].tasks
        found = (judge.concern(subject_of(task), term) for task in tasks for term in terms)
        return [each and each.text for each in found]

    frame = case.frame
    shocks = noise(24, 8, seed)[frame.g, frame.t - 2000]
    moved = frame.groupby("g").d.transform("nunique") > 1
    before = texts(frame)
    assert any(before)
    assert texts(frame.assign(y=frame.y + moved * frame.d * (40 + 25 * shocks))) == before


def test_a_plain_design_leaves_the_placebo_tests_ok():
    rows = equal_sizes(noise(50, 12), {0: 8}).run("conley_taber", "ri_beta", "ri_t", "cluster")
    assert list(rows.results.status) == ["ok", "ok", "ok", "warning"]
    assert "rests on 1 treated group" in rows.results.note[3]


@pytest.mark.parametrize(("step", "status"), [(2, "warning"), (0, "ok")])
def test_forecast_warns_of_one_heavy_group_only_among_several_starts(step, status):
    case = equal_sizes(noise(40, 16), {group: 13 - step * group for group in range(6)})
    row = weighted(case, [40] + [1] * 39).run("forecast").results.iloc[0]
    assert row.status == status and ("start at different times" in str(row.note)) == bool(step)


def test_texas_is_told_how_noisy_it_was_and_what_to_use():
    spec = Path(__file__).parents[2] / "specs" / "texas.yaml"
    results = didfew.run(
        load(spec).tree
        | {
            "data": str(spec.parent / "../sample_data/texas.csv"),
            "methods": ["conley_taber", "forecast", "fgls"],
        }
    )
    note = row_of(results, "conley_taber").note
    assert "Before 1993, group Texas varied" in note and "Use the method forecast, which" in note
    assert row_of(results, "forecast").status == "ok"
    assert "further apart than a constant effect explains" in row_of(results, "fgls").note


@pytest.mark.parametrize(("first", "warned"), [(8, True), (0, False)])
def test_forecast_warns_where_unlike_groups_enter_too_late_to_show_their_noise(first, warned):
    outcomes = noise(30, 12) * np.geomspace(1, 4, 30)[:, None]
    outcomes[:2, :first] = np.nan
    note = equal_sizes(outcomes, {0: 9, 1: 10}).run("forecast").results.note[0]
    assert ("too few periods show theirs" in str(note)) == warned


@pytest.mark.parametrize(("group", "status"), [(29, "warning"), (28, "warning"), (15, "ok")])
def test_a_count_in_levels_warns_where_the_largest_group_is_treated(group, status):
    counts = np.random.default_rng(0).poisson(np.geomspace(5, 5000, 30)[:, None], (30, 10))
    row = table(1.0 * counts, {group: 7}).run("forecast").results.iloc[0]
    assert (row.status, "`scale: relative`" in str(row.note)) == (status, status == "warning")


def test_twin_treated_groups_warn_from_their_history():
    outcomes = noise(30, 12)
    outcomes[1] = outcomes[0] + 0.1 * outcomes[1]
    rows = table(outcomes, {0: 8, 1: 8}).run("ri_t", "forecast").results
    assert list(rows.status) == ["warning", "ok"] and "moved together" in rows.note[0]


def test_a_method_that_declares_nothing_is_tried_and_not_merely_warned():
    def concern(name, treated):
        case = equal_sizes(noise(40, 8), dict.fromkeys(range(treated), 4))
        study = prepare(load(case.spec), case.frame)
        method = replace(registry.lookup(name), tolerates=NOTHING)
        new = Subject("new", method, method.options(), "symmetric")
        return Judge(study.outcomes[0].fit, study.spec).concern(new, POOLED)

    assert concern("cluster", 1).rate.value > 0.5
    assert concern("cluster", 20) is None and concern("ri_beta", 1) is None


@pytest.mark.parametrize(("groups", "treated"), [(2000, 1000), (20_000, 150)])
def test_thousands_of_groups_with_a_heavy_one_are_counted_truly(groups, treated):
    weights = np.r_[100.0, np.ones(groups - 1)]
    case = weighted(table(noise(groups, 2), dict.fromkeys(range(treated), 1)), weights)
    results = case.run({"name": "cluster", "correction": "nested"})
    shares = TermWeights.of_coefficient(results.study.outcomes[0].fit).treated
    assert effective(shares) == pytest.approx((treated + 99) ** 2 / (treated + 9999))
    assert (results.results.status[0] == "ok") == (treated == 1000)
    assert not results.study.outcomes[0].advice.shown  # so no unlisted method was tried for it


def test_a_design_too_large_for_a_trial_warns_without_a_rate():
    note = table(noise(3000, 20), {0: 10}).run("cluster", draws=99).results.note[0]
    assert "rests on 1 treated group" in note and "simulations" not in note


@pytest.mark.parametrize("seed", range(6))
def test_advice_names_the_recommended_method_and_only_with_a_bounded_set(seed):
    case = mixed(seed, groups=[8, 24], periods=[3, 7])
    rows = case.run("auto", "iid", "hagemann", draws=199).results
    named = set(re.findall(r"he method (\w+)", " ".join(rows.note.dropna())))
    (answer,) = rows[rows.recommended].itertuples()
    bounded = np.isfinite([answer.ci_lower, answer.ci_upper]).all()
    assert named == ({answer.method} if bounded else set())


@pytest.mark.parametrize(("effects", "outside"), [([1, 1, 1, 4], True), (2, False)])
def test_an_estimate_outside_its_own_set_warns(effects, outside):
    outcomes = noise(20, 40, 7)
    outcomes[0, 36:] += effects
    row = table(outcomes, {0: 36}).run("conformal").results.iloc[0]
    assert (not row.ci_lower <= row.estimate <= row.ci_upper) == outside
    assert ("lies outside" in str(row.note)) == outside


@pytest.mark.parametrize(
    ("method", "groups", "starts", "end"),
    [
        ("ri_t", 6, {2: 1, 3: 1, 4: 3, 5: 3}, "band_upper"),
        ("residual_bootstrap", 5, {0: 2, 1: 2}, "ci_upper"),
    ],
)
def test_a_bound_that_rests_on_the_floor_is_infinite(method, groups, starts, end):
    results = table(noise(groups, 5), starts).run(method, effects="event_time", draws=999)
    rows = results.results.dropna(subset="event_time")
    assert (rows[end] == np.inf).all() and (rows.status == "warning").all()
    assert np.isfinite(results.null_distributions.statistic).all()


def test_groups_are_counted_by_their_weight():
    case = weighted(equal_sizes(noise(40, 6), dict.fromkeys(range(12), 3)), [30] + [1] * 39)
    results = case.run("cluster")
    term = TermWeights.of_coefficient(results.study.outcomes[0].fit)
    assert effective(term.treated) == pytest.approx(41**2 / (900 + 11))
    assert effective(term.controls) == pytest.approx(28)
    assert "Group 0 carries 73%" in results.results.note[0]
    assert (
        "12 treated groups, whose unequal weights make them count as 1.8" in results.results.note[0]
    )


def test_warnings_do_not_depend_on_the_groups_names():
    case = weighted(equal_sizes(noise(30, 8), {0: 4, 1: 4, 2: 5}), np.arange(30, 0, -1) ** 2)
    renamed = case.changed(case.frame.assign(g=99 - case.frame.g))
    notes = [each.run("cluster", "iid", "ri_t", draws=99).results.note for each in (case, renamed)]
    figures = [re.findall(r"[\d.]+%", " ".join(each.dropna())) for each in notes]
    assert figures[0] == figures[1] and any(figures[0])
