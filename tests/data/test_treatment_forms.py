"""Every form of `treatment`, and the labels that name groups."""

import numpy as np
import pytest
from reading_support import STATES, assert_same, dataset, panel, reading, refusal, sample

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


def test_a_column_is_carried_into_empty_cells():
    frame = panel().assign(law=lambda rows: (rows.year - 1999) / 2)
    gaps = "(state == 'Iowa' and year in (2000, 2003)) or (state == 'Ohio' and year == 2001)"
    found = reading(frame.query(f"not ({gaps})"))
    assert found.sample.treatment[[0, 2]].tolist() == [[1, 1, 1.5, 1.5], [0.5, 0.5, 1.5, 2]]
    assert found.notes[0].endswith("next seen: Ohio (2002).")


def test_a_start_of_zero_beside_a_period_zero_is_pointed_out():
    frame = panel().assign(first=np.repeat([0, 0, 1, 0], 8), year=lambda rows: rows.year - 2001)
    found = reading(frame, treatment={"start_column": "first"})
    assert found.sample.treatment.sum() == 2
    assert found.notes == ("0 in 'first' means never treated, although there is a period 0.",)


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
    assert "'Total' in 'state' is read as a group" in reading(with_ids([*"abc", "Total"])).notes[0]


def test_a_group_of_one_period_is_pointed_out_as_a_likely_misspelling():
    frame = panel()
    frame.loc[0, "state"] = "<b>Iowa</b>"
    assert reading(frame).notes == (
        "Only one period has rows in 1 group: <b>Iowa</b>. Check the spelling in 'state'.",
    )
    assert reading(frame[frame.year.isin([2000, 2003])]).notes == ()
