"""Warnings follow from the design and the untreated cells, and say what to do."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from designs import mixed, table
from didfew.analysis.warnings.concerns import concerns
from didfew.analysis.warnings.facts import DesignFacts
from didfew.analysis.warnings.miniature import Miniature
from oracles.ranking import row_of
from scipy import stats

import didfew
from didfew.analysis.study import prepare
from didfew.analysis.warnings import rates
from didfew.analysis.warnings.terms import TermDesigns
from didfew.engine.term_keys import ATT, POOLED, TermKey
from didfew.spec.document import load
from studies.calibration.designs import Design, features


def noise(groups, periods, seed=0):
    return np.random.default_rng(seed).normal(size=(groups, periods))


def weighted(case, weights):
    return case.changed(case.frame.assign(w=np.asarray(weights)[case.frame.g]), weights="w")


def equal_sizes(outcomes, starts):
    case = table(outcomes, starts)
    return case.changed(case.frame.assign(n=50))


def outcome_of(case, **keys):
    return prepare(load(case.spec | keys), case.frame).outcomes[0]


@pytest.mark.parametrize("seed", range(4))
def test_no_warning_depends_on_the_treated_outcomes(seed):
    case = mixed(seed, groups=24, periods=8, timing=["common", "staggered"], first_start=4)
    events = not {"trends", "fixed_effects"} & set(case.spec)
    keys = {"methods": "all", "effects": ["pooled", "event_time"] if events else "pooled"}
    terms = [POOLED, ATT, TermKey("pre_trend")] if events else [POOLED]

    def texts(frame):
        outcome = outcome_of(case.changed(frame), **keys)
        designs = TermDesigns(outcome)
        unit = {"donald_lang", "fgls"} if "unit" in case.spec else set()  # these are refused
        tasks = [task for task in outcome.tasks if task.name not in unit]
        return [concerns(designs, task, term) for task in tasks for term in terms]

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
    times, rate = map(int, re.search(r"varied (\d+) times.* about (\d+)%", note).groups())
    assert "Before 1993, Texas" in note and note.endswith("forecast allows for that.")
    assert rate == pytest.approx(200 * stats.norm.sf(1.96 / np.sqrt(times)), abs=10)
    assert row_of(results, "forecast").status == "ok"
    assert "further apart than a constant effect explains" in row_of(results, "fgls").note


@pytest.mark.parametrize(("treated", "warned"), [(2, False), (6, True)])
def test_forecast_warns_where_the_treated_outnumber_the_complete_controls(treated, warned):
    outcomes = noise(16, 12)
    outcomes[treated + 2 :, [*range(7), 11]] = np.nan
    results = equal_sizes(outcomes, dict.fromkeys(range(treated), 9)).run("forecast")
    assert ("outnumber the controls" in str(results.results.note[0])) == warned


@pytest.mark.parametrize(("late", "first", "warned"), [(2, 8, True), (1, 8, False), (2, 7, False)])
def test_forecast_warns_where_half_of_the_treated_have_one_earlier_period(late, first, warned):
    outcomes = noise(30, 12)
    outcomes[:late, :first] = np.nan
    note = equal_sizes(outcomes, dict.fromkeys(range(4), 9)).run("forecast").results.note[0]
    assert ("show the noise of 0" in str(note)) == warned


@pytest.mark.parametrize(("widest", "status"), [(3, "warning"), (7, "ok")])
def test_forecast_warns_of_one_noisy_group_of_two_only_if_groups_are_alike(widest, status):
    scales = np.geomspace(widest, 1, 60)
    scales[0] *= 4
    results = equal_sizes(noise(60, 7) * scales[:, None], {0: 4, 1: 4}).run("forecast")
    assert results.results.status[0] == status


def test_fgls_is_warned_of_an_effect_that_grows_and_not_of_a_constant_one():
    def warns(seed, effect):
        errors = noise(40, 20, seed)
        for period in range(1, 20):
            errors[:, period] += 0.8 * errors[:, period - 1]
        errors[:5, 10:] += effect
        results = equal_sizes(errors, dict.fromkeys(range(5), 10)).run("fgls")
        return "constant effect explains" in row_of(results, "fgls").note

    assert all(warns(seed, np.arange(10)) for seed in range(4))
    assert sum(warns(seed, 4.5) for seed in range(10)) <= 2


@pytest.mark.parametrize("treated", [1, 3])
def test_the_remedy_for_a_dose_is_a_method_that_runs_and_is_ok(treated):
    case = equal_sizes(noise(45, 6, 3), dict.fromkeys(range(treated), 3))
    case = case.changed(case.frame.assign(d=case.frame.eval("d * (t - 2002)")))
    (name,) = re.findall(r"(\w+) should hold", row_of(case.run("cluster"), "cluster").note)
    assert row_of(case.run(name, draws=199), name).status == "ok"


def test_the_facts_give_leverage_and_not_counts():
    case = weighted(equal_sizes(noise(40, 6), dict.fromkeys(range(12), 3)), [30] + [1] * 39)
    facts = DesignFacts(outcome_of(case).fit)
    assert (facts.treated.count, facts.treated.groups[0], facts.controls.count) == (12, 0, 28)
    assert facts.treated.shares[0] == pytest.approx(30 / 41)
    assert facts.treated.effective == pytest.approx(41**2 / (900 + 11))
    assert facts.controls.effective == pytest.approx(28) and facts.neighbours() is None


def test_warnings_do_not_depend_on_the_groups_names():
    case = weighted(equal_sizes(noise(30, 8), {0: 4, 1: 4, 2: 5}), np.arange(30, 0, -1) ** 2)
    renamed = case.changed(case.frame.assign(g=99 - case.frame.g))
    notes = [
        each.run("wild_cluster", "ri_t", "cr2", draws=99).results.note for each in (case, renamed)
    ]
    figures = [pd.Series(each).astype(str).str.findall(r"[\d.]+%").tolist() for each in notes]
    assert figures[0] == figures[1] and any(figures[0])


def two_samples(weight, treated):
    """The miniature of a plain comparison, and changes drawn for it with unequal variances."""
    weight, is_treated = np.array(weight, dtype=float), np.arange(len(weight)) < treated
    sizes = weight / np.where(is_treated, weight[:treated].sum(), weight[treated:].sum())
    mini = Miniature.of(sizes, is_treated, ~is_treated, np.zeros(len(weight), dtype=int), weight)
    variances = np.where(mini.treated, 2.0, 1.0)
    return mini, variances, noise(20_000, len(weight), 7) * np.sqrt(variances)


def t_statistics(changes, weight, treated):
    """Weighted means of two samples, over the root of the summed squared scores."""
    means, variance = [], 0.0
    for side in (treated, ~treated):
        shares = weight[side] / weight[side].sum()
        means.append(changes[..., side] @ shares)
        variance += (changes[..., side] - means[-1][..., None]) ** 2 @ shares**2
    return np.abs(means[0] - means[1]) / np.sqrt(variance)


def test_the_formula_for_a_t_test_agrees_with_plain_simulation():
    mini, variances, changes = two_samples([9, 2, 1, 1] + [1] * 16, 4)
    simulated = np.mean(t_statistics(changes, mini.weight, mini.treated) > 2.5)
    predicted = rates.t_rate(mini, variances, mini.influence**2, 2.5)
    assert predicted == pytest.approx(simulated, abs=0.01) and simulated > 0.2


def test_the_formula_for_one_placebo_agrees_with_plain_simulation():
    mini, variances, changes = two_samples([1] * 100, 1)
    gaps = np.abs(changes - changes.mean(axis=1, keepdims=True))
    simulated = np.mean(np.sum(gaps >= gaps[:, :1], axis=1) <= 5)
    assert rates.placebo_rate(mini, variances, np.ones(100)) == pytest.approx(simulated, abs=0.01)


@pytest.mark.parametrize("wild", [False, True])
def test_the_trial_of_a_resampling_test_agrees_with_plain_simulation(wild):
    mini, variances, changes = two_samples([12, 1, 1, 1, 1] + [1] * 25, 5 if wild else 2)
    changes, weight, rng = changes[:2000], mini.weight, np.random.default_rng(1)
    errors = changes - (changes @ weight / weight.sum())[:, None]
    if wild:
        flipped = (errors * rng.choice([-1, 1], errors.shape) for _ in range(400))
        draws = [t_statistics(each, weight, mini.treated) for each in flipped]
    else:
        pairs = itertools.combinations(range(30), 2)
        draws = [t_statistics(errors, weight, np.isin(range(30), pair)) for pair in pairs]
    p_values = np.mean(draws >= t_statistics(changes, weight, mini.treated) - 1e-9, axis=0)
    shuffle = None if wild else rates.Shuffle(np.zeros(30, dtype=int), np.zeros(30, dtype=int), 1.0)
    predicted = rates.resampling_rate(mini, variances, shuffle=shuffle, signs=wild)
    assert predicted == pytest.approx(np.mean(p_values <= 0.05), rel=0.25) and predicted > 0.08


@pytest.mark.parametrize(
    ("seed", "method", "evidence"),
    [(7036, "ri_t", "4.3 times smaller"), (7005, "conley_taber", "regions hold only")],
    ids=["the smallest of 20, two periods", "the smallest, in regions of two"],
)
def test_small_treated_groups_with_few_placebos_warn(seed, method, evidence):
    """`make calibrate` measures 21% and 13% on these designs."""
    design = Design(seed, features(seed))
    rows = design.rows.assign(y=np.random.default_rng(0).normal(size=len(design.rows)))
    row = didfew.run(design.spec | {"outcome": "y", "methods": method}, rows).results.iloc[0]
    assert row.status == "warning"
    assert evidence in row.note
