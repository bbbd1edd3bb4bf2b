"""Each t-test equals its textbook formula."""

import itertools

import numpy as np
import pytest
from designs import TAILS, for_designs, make, table, without_trials
from oracles import standard_errors
from oracles.catalogue import check_tails, expect
from oracles.panel import panel
from oracles.ranking import check, close, row_of

NAMES = ["iid", "robust", "cr2", "young", "effective_clusters", "jackknife", "jackknife_adjusted"]
ENTRIES = [{"name": name} for name in NAMES] + [
    {"name": "cluster", "label": "_".join(values)}
    | dict(zip(("by", "correction", "reference"), values, strict=True))
    for values in itertools.product(("group", "cell"), ("cv1", "nested", "none"), ("t", "normal"))
]
ENTRIES.append({"name": "cr2", "label": "cr2_identity", "working_model": "identity"})
IMBENS_KOLESAR = {"name": "cr2", "label": "cr2_ik", "df": "imbens_kolesar"}
ENTRIES.append(IMBENS_KOLESAR)


@without_trials()
@for_designs(20)
def test_standard_errors_and_degrees_of_freedom(case):
    dense, tail = panel(case), TAILS[case.spec["seed"] % 4]
    results = case.run(*ENTRIES, tail=tail, null_value=0.4, level=0.9)
    for entry in ENTRIES:
        check(expect(dense, entry, 0.4), results, entry.get("label", entry["name"]))


@for_designs(6, model=["plain", "trends", "period_by", "time_only"])
def test_donald_lang_is_the_classical_test_on_two_step_cells(case):
    expected = standard_errors.iid(panel(case, estimator="two_step"))
    check_tails(case, {"name": "donald_lang"}, expected, -0.3)


@for_designs(10, model="time_only", groups=[8, 70], periods=4)
def test_imbens_and_kolesars_degrees_of_freedom_without_group_effects(case):
    check(expect(panel(case), IMBENS_KOLESAR, 0.0), case.run(IMBENS_KOLESAR), "cr2_ik")


def test_a_random_group_effect_needs_the_working_model_of_the_weights():
    case = make(1, model="time_only", weighted=True, people=True)
    row = row_of(case.run(IMBENS_KOLESAR | {"working_model": "identity"}), "cr2_ik")
    assert row.status == "not_applicable" and "inverse_weights" in row.note


@pytest.mark.parametrize("name", ["cr2", "young"])
def test_satterthwaite_with_hundreds_of_groups(name):
    case = make(1, groups=270, periods=3, treated=4, weighted=True, covariates=("x",))
    expect(panel(case), {"name": name}, 0.0).check(case.run(name), name)


@pytest.mark.parametrize("name", ["cr2", "jackknife", "jackknife_adjusted"])
def test_a_covariate_that_one_group_alone_identifies(name):
    case = make(4, treated=3, people=True, weighted=True, covariates=("x", "level"))
    case = case.changed(case.frame.assign(x=np.where(case.frame.g == 2, case.frame.x, 0.0)))
    expect(panel(case), {"name": name}, 0.0).check(case.run(name), name)


def test_cr2_with_many_periods_and_one_group_of_most_weight():
    case = make(2, groups=5, periods=60, treated=1, weighted=True, unbalanced=True)
    case = case.changed(case.frame.assign(w=case.frame.w * np.where(case.frame.g == 1, 300, 1)))
    for model in ("inverse_weights", "identity"):
        entry = {"name": "cr2", "working_model": model}
        expect(panel(case), entry, 0.0).check(case.run(entry), "cr2")


def test_with_two_periods_the_note_gives_the_nested_error():
    outcomes = np.random.default_rng(0).normal(size=(60, 2))
    results = table(outcomes, dict.fromkeys(range(30), 1)).run(
        "cluster", {"name": "cluster", "label": "nested", "correction": "nested"}
    )
    usual, nested = row_of(results, "cluster"), row_of(results, "nested")
    changes = np.diff(outcomes).reshape(2, 30)
    close(nested.std_error**2, changes.var(axis=1).sum() / 30 * 60 / 59 * 119 / 117)
    assert f"42% above fixest's and reghdfe's ({nested.std_error:.4g})" in usual.note
    assert (usual.status, nested.status) == ("warning", "ok")


@pytest.mark.parametrize(
    "entry", [{"name": "wild_cluster", "impose_null": False}, {"name": "pairs"}]
)
def test_a_full_list_that_can_give_a_p_of_zero_says_so(entry):
    row = row_of(make(groups=5).run(entry, null_value=1e9), entry["name"])
    assert row.status == "warning" and "p can be 0" in row.note
