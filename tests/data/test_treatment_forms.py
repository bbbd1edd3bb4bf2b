"""Every form of `treatment`, and the labels that name groups."""

import numpy as np
import pandas as pd
import pytest
from oracles import filling as oracle
from reading_support import STATES, assert_same, dataset, panel, reading, refusal, sample

import didfew

OHIO = {"groups": ["Ohio"], "start": 2002}


def with_ids(ids):
    return panel().assign(state=np.repeat(np.array(ids, dtype=object), 8))


@pytest.mark.parametrize("never", [0, np.nan, np.inf])
def test_the_forms_agree(never):
    frame = panel().assign(first=lambda rows: np.where(rows.state == "Ohio", 2002, never))
    expected = sample(frame)
    assert expected.treatment.tolist() == [[0] * 4, [0] * 4, [0, 0, 1, 1], [0] * 4]
    for form in (OHIO, {"start": {"Ohio": 2002}}, {"start_column": "first"}):
        assert_same(sample(frame, treatment=form), expected)


def test_starts_fill_empty_cells_and_may_fall_between_periods():
    frame = panel().query("year != 2001 and not (state == 'Ohio' and year == 2003)")
    found = reading(frame, treatment={"start": {"Ohio": 2001, "Iowa": 1990}})
    assert found.sample.treatment[[0, 2]].tolist() == [[1, 1, 1], [0, 1, 1]]
    assert found.notes == (
        "Start between periods, so treated from the next: Ohio (2002).",
        "Start before the first period, so always treated: Iowa (1990).",
    )


def filled(*courses, **keys):
    """The reading of groups g0, g1, ..., each given as digits with . for a period without rows."""
    rows = [
        (f"g{g}", 2000 + t, int(dose), g * t)
        for g, course in enumerate(courses)
        for t, dose in enumerate(course)
        if dose != "."
    ]
    return reading(pd.DataFrame(rows, columns=["state", "year", "law", "y"]), **keys)


@pytest.mark.parametrize(
    ("courses", "expected", "words"),
    [
        (["1.", "10", "00"], "10", "otherwise the same: g0 in 2001 (0)"),
        (["0.111", "011.1", "00000"], "01111", "otherwise the same: g0 in 2001 (1)"),
        (["..22", "0122", "0000"], "0122", "g0 in 2000 (0), g0 in 2001 (1)"),
        (["0.11", "0111", "0011"], "0011", "next seen: g0 (2002)"),  # the matches disagree
        (["0.11", "0000"], "0011", "next seen: g0 (2002)"),
        (["001.", "00.0", "0000"], "0011", "before or after: g0 in 2003 (1)"),  # g1 is no witness
        (["00..", "0011"], "0000", ""),
    ],
)
def test_a_column_is_filled_into_empty_cells(courses, expected, words):
    found = filled(*courses, fixed_effects=["time"])
    assert found.sample.treatment[0].tolist() == list(map(int, expected))
    assert words in " ".join(found.notes)


@pytest.mark.parametrize("effects", [["time"], ["group", "time"]])
@pytest.mark.parametrize("seed", range(4))
def test_filling_equals_its_oracle(seed, effects):
    random = np.random.default_rng(seed)
    table = random.choice([0, 0, 1, 1, 2], (5, 6))[random.integers(5, size=70)].astype(float)
    table[:, 1:][random.random((70, 5)) < 0.4] = np.nan
    courses = ["".join(f"{dose:.0f}" for dose in row).replace("nan", ".") for row in table]
    found = filled(*courses, fixed_effects=effects).sample.treatment
    np.testing.assert_array_equal(found, oracle.filled(table, "group" in effects))


def test_mackinnon_and_webbs_pill_example(reference_data):
    """Their Table 1. Colorado has no rows in 1970, when the other treated state's term is 0."""
    spec = {
        "data": reference_data / "bailey_pill.csv",
        "outcome": "pill",
        "group": "state_name",
        "time": "year",
        "treatment": "rep61_1965",
        "fixed_effects": ["time"],
        "period_by": "region",
        "covariates": ["salesban", "salesban_1970", "physician", "physician_1970", "rep61_1970"],
        "methods": ["cluster", "ri_beta", "ri_t"],
    }
    table = didfew.run(spec).results.set_index("method")
    assert table.estimate["cluster"] == pytest.approx(-0.1253, abs=5e-5)
    assert table.std_error["cluster"] == pytest.approx(0.0231, abs=5e-5)
    assert table.p_value[["ri_beta", "ri_t"]].tolist() == pytest.approx([0.065, 0.056], abs=5e-4)
    stated = {"groups": ["Colorado", "Illinois"], "start": 1965, "end": 1965}
    again = didfew.run(spec | {"treatment": stated}).results
    np.testing.assert_allclose(again.p_value, table.p_value)


@pytest.mark.parametrize(
    ("form", "iowa", "ohio"),
    [
        ({"groups": ["Iowa", "Ohio"], "start": 2001, "end": 2002}, "0110", "0110"),
        ({"start": {"Iowa": 2000, "Ohio": 2002}, "end": 2002}, "1110", "0010"),
        ({"start": {"Iowa": 1990, "Ohio": 2002}, "end": {"Iowa": 2001}}, "1100", "0011"),
        ({"start_column": "first", "end": {"Ohio": 2002.5}}, "0000", "0010"),
        (OHIO | {"end": 2020}, "0000", "0011"),
    ],
)
def test_treatment_may_end(form, iowa, ohio):
    frame = panel().assign(first=np.repeat([0, 0, 2002, 0], 8))
    found = sample(frame, treatment=form).treatment[[0, 2]]
    assert found.tolist() == [list(map(int, iowa)), list(map(int, ohio))]


def test_a_year_ends_with_its_last_quarter():
    frame = panel().replace({"year": {2000: "2010Q2", 2001: "2010Q3", 2002: "2010Q4"}})
    frame = frame.replace({"year": {2003: "2011Q1"}})
    found = sample(frame, treatment={"groups": ["Ohio"], "start": "2010Q3", "end": 2010})
    assert found.treatment[2].tolist() == [0, 1, 1, 0]


def test_a_start_in_a_gap_keeps_its_place_in_time():
    found = sample(panel().query("year != 2002"), treatment=OHIO)
    np.testing.assert_array_equal(found.onsets, [np.nan, np.nan, 2002, np.nan])


def around_zero(starts, **form):
    frame = panel().assign(first=np.repeat(starts, 8), year=lambda rows: rows.year - 2001)
    return reading(frame, treatment={"start_column": "first"} | form)


@pytest.mark.parametrize("never", [np.nan, np.inf, 999])
def test_zero_is_a_start_where_never_is_written_otherwise(never):
    found = around_zero([0, never, 1, never])
    assert found.sample.treatment.sum(axis=1).tolist() == [3, 0, 2, 0]
    assert "0 in 'first' is read as a start in period 0, for 1 group (Iowa)" in found.notes[0]
    assert around_zero([0, never, 1, never], zero="never").sample.treatment.sum() == 2


def test_a_zero_that_could_be_either_gets_a_warning_until_the_spec_says():
    found = around_zero([0, 0, 1, 0])
    assert found.sample.treatment.sum() == 2
    assert "Set treatment.zero to period" in found.warnings[0]
    for zero, cells in (("period", 11), ("never", 2)):
        found = around_zero([0, 0, 1, 0], zero=zero)
        assert (found.sample.treatment.sum(), found.notes, found.warnings) == (cells, (), ())


def test_a_late_start_in_a_column_is_a_control():
    frame = panel().assign(first=np.repeat([0, 2010, 2002, 0], 8))
    found = reading(frame, treatment={"start_column": "first"})
    assert found.sample.treatment.sum() == 2
    assert found.notes == ("Start after the last period, so never treated: New York (2010).",)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (OHIO | {"groups": ["Ohoi"]}, "Did you mean 'Ohio'?"),
        (OHIO | {"groups": ["Ohio", "Ohio"]}, "listed twice"),
        (OHIO | {"start": 2004}, "after the last period, 2003"),
        (OHIO | {"start": "2oo2"}, "start '2oo2' is not a period of 'year'"),
        (OHIO | {"groups": ["Iowa"]}, "treated group Iowa has no usable row"),
        (OHIO | {"end": 2001}, "starts in 2002 and ends in 2001"),
        (OHIO | {"end": "soon"}, "end 'soon' is not a period"),
        (OHIO | {"end": {"Québec": 2003}}, "'Québec' has an end but no start"),
        ({"column": "law", "end": 2003}, "`end` needs a start"),
        (OHIO | {"zero": "never"}, "what 0 means in `start_column`"),
        ({"start_column": "law"}, "varies within group Ohio (never and 1)"),
        ("x", "'x' varies within group New York, period 2000"),
    ],
)
def test_faults_are_named(form, words):
    frame = panel()
    frame.loc[:7, "y"] = np.nan
    assert words in refusal(frame, treatment=form)


@pytest.mark.parametrize("kind", [int, float, np.float32, str, "{}.0".format, " {} ".format])
def test_ids_of_any_type_give_one_order(kind):
    found = sample(with_ids([kind(n) for n in (10, 9, 1, 100)]), treatment=OHIO | {"groups": [1]})
    assert found.groups == ("1", "9", "10", "100")
    assert found.treatment[0].tolist() == [0, 0, 1, 1]


def test_small_integer_ids_do_not_overflow():
    frame = panel(per_cell=20).assign(state=np.repeat(np.int8([127, -128, 0, 5]), 80))
    assert sample(frame).groups == ("-128", "0", "5", "127")


def test_leading_zeros_stay_and_a_bare_number_finds_them():
    found = dataset(with_ids(["01", "10", "06", "48"]), treatment=OHIO | {"groups": [6]})
    assert found.readings[0].sample.groups == ("01", "06", "10", "48")
    assert found.readings[0].sample.treatment[1].any()
    assert found.guesses["group 6"] == "the group '06'"


@pytest.mark.parametrize(
    ("one", "other"), [("06", "6"), ("Ohio", "ohio "), ("Ohio", "Ohio*"), ("Quebec", "Québec")]
)
def test_look_alikes_need_a_ruling(one, other):
    frame = with_ids([one, other, "a", "b"])
    message = refusal(frame)
    assert "row 9" in message and "data.similar_labels" in message
    form = OHIO | {"groups": [other]}
    kept = sample(frame, options={"similar_labels": "keep"}, treatment=form)
    assert kept.groups[kept.treatment.any(axis=1).argmax()] == other.strip()
    merged = sample(frame, options={"similar_labels": "merge"}, treatment=form)
    assert_same(merged, sample(with_ids([one, one, "a", "b"]), treatment=OHIO | {"groups": [one]}))


def test_namibia_and_norway_are_groups():
    frame = with_ids(["NO", "NA", "SE", "ZA"])
    found = reading(frame, treatment=OHIO | {"groups": ["NA", "NO"]})
    assert found.sample.groups == ("NA", "NO", "SE", "ZA")
    assert "NA in 'state' is read as a group" in found.notes[0]
    assert reading(frame, options={"missing": "NA"}).rows_dropped == 8


@pytest.mark.parametrize("others", [STATES[1:], ["1", "2", "3"]])
def test_na_among_names_or_numbers_is_missing(others):
    frame = with_ids(["NA", *others])
    assert reading(frame).notes == ("Dropped 8 rows: 8 missing 'state'.",)
    assert "NA" in sample(frame, options={"not_missing": "NA"}).groups


def test_a_total_among_the_groups_is_pointed_out():
    assert "'state' holds Total, which may sum up" in reading(with_ids([*"abc", "Total"])).notes[0]


def test_a_group_of_one_period_is_pointed_out_as_a_likely_misspelling():
    frame = panel()
    frame.loc[0, "state"] = "<b>Iowa</b>"
    assert reading(frame).notes == (
        "Only one period has rows in 1 group: <b>Iowa</b>. Check the spelling in 'state'.",
    )
    assert reading(frame[frame.year.isin([2000, 2003])]).notes == ()
