"""Footers, annual averages, flags and missing codes, as statistical agencies write them."""

import numpy as np
import pandas as pd
import pytest
from reading_support import STATES, assert_same, panel, reading, refusal, sample

FOOTER = """"---"
"Dataset: Underlying Cause of Death, 1999-2020"
"Year/Month: 1999; 2000; 2001; 2002;"
"2018; 2019; 2020"
"---"
Caveats:
"1. Death rates are flagged as Unreliable with a numerator of 20 or less."
"""


@pytest.mark.parametrize("separator", ["\t", ","])
def test_cdc_wonder_without_its_totals_and_footer(tmp_path, separator):
    frame = panel().assign(**{"Notes": "", "state Code": "01"})
    totals = frame.groupby(["state", "year", "law"], as_index=False).y.sum().assign(Notes="Total")
    table = pd.concat([frame, totals]).sort_values(["state", "year"], kind="stable")
    text = table[["Notes", "state", "state Code", "year", "law", "y"]].to_csv(
        sep=separator, index=False
    )
    (tmp_path / "a.txt").write_bytes((text + FOOTER + '"10; 11"\n' * 300).encode())
    found = reading(tmp_path / "a.txt")
    assert_same(found.sample, sample(panel()))
    assert found.rows_read == 32


def by_period(labels, column="year"):
    cells = [(state, label) for state in STATES for label in labels]
    frame = pd.DataFrame(cells, columns=["state", column])
    frame["law"] = (frame.state == "Ohio") & (frame[column] == labels[1])
    return frame.assign(y=np.random.default_rng(0).normal(size=len(frame)))


MONTHS = range(1, 14)


@pytest.mark.parametrize(
    "labels",
    [
        [f"M{month:02}" for month in MONTHS],
        [f"2013M{month:02}" for month in MONTHS],
        [f"2013-{month:02}" for month in MONTHS],
        ["Q01", "Q02", "Q03", "Q04", "Q05"],
        ["S01", "S02", *(f"M{month:02}" for month in MONTHS)],
        ["Jan", "Feb", "Mar", "Annual"],
        ["2013Q1", "2013Q2", "2013Q3", "2013 Annual Average"],
        ["1", "2", "3", "Year"],
    ],
    ids=lambda labels: str(labels[-1]),
)
def test_an_annual_average_is_not_a_period(labels):
    frame = by_period(labels)
    message = refusal(frame)
    assert f"period '{labels[-1]}'" in message and "data.where" in message
    kept = reading(frame, options={"where": f"year != '{labels[-1]}'"})
    assert (len(kept.sample.periods), kept.warnings) == (len(labels) - 1, ())
    assert len(sample(frame, periods=labels).periods) == len(labels)


@pytest.mark.parametrize(
    ("labels", "column"),
    [
        ([201300 + month for month in MONTHS], "month"),
        ([year + month for year in (201300, 201400) for month in MONTHS], "period"),
        ([20131, 20132, 20133, 20134, 20135], "quarter"),
    ],
)
def test_a_bare_code_is_an_average_by_its_column_or_where_it_ends_each_year(labels, column):
    assert "annual average" in refusal(by_period(labels, column), time=column)


@pytest.mark.parametrize(
    ("labels", "column", "warned"),
    [
        (list(MONTHS), "month", True),
        (["Q1", "Q2", "Q3", "Q4", "Q5"], "period", True),
        (["S01", "S02", "S03"], "period", True),
        ([202000 + week for week in MONTHS], "period", True),
        ([202000 + week for week in MONTHS], "week", False),
        ([202010, 202011, 202012, 202013], "period", False),
        (list(MONTHS), "wave", False),
        (list(range(1, 25)), "month", False),
        (["2010-11", "2011-12", "2012-13"], "year", False),
    ],
)
def test_a_count_that_ends_at_13_months_gets_a_warning(labels, column, warned):
    warnings = reading(by_period(labels, column), time=column).warnings
    assert ["annual average" in warning for warning in warnings] == ([True] if warned else [])


def with_levels(*levels):
    return panel().assign(x=np.resize(levels, 32))


@pytest.mark.parametrize(
    "form", ["{} e", "{} bp", "R$ {}", "{} EUR", "{}(p)", "₹{}", "{}†", "{} zł"]
)
def test_numbers_with_flags_or_currencies_are_refused(form):
    frame = with_levels(*map(form.format, (4, 12, 8)))
    assert "a flag or a currency sign" in refusal(frame, covariates=["x"])
    assert reading(frame, covariates=["x"], categorical=["x"]).warnings == ()


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (with_levels("4 kg", "12 kg", "8 kg", "9 kg"), "4 levels such as '12 kg'"),
        (with_levels("~4", "~12", "~8", "~9"), "4 levels such as '~12'"),
        (with_levels("4 e", "12 e", "8 p", "9 e").astype({"x": "category"}), "such as '12 e'"),
        (with_levels("1980-01-05", "1981-03-01", "1990-07-09"), "such as '1980-01-05'"),
        (with_levels("México", "MÃ©xico", "Perú"), "'MÃ©xico', which looks garbled"),
        (with_levels("urban", "rural", "#REF!"), "'#REF!', which looks garbled"),
        (with_levels("urban", "r\ufffdral"), "looks garbled"),
        (with_levels("urban", "rural", "<b>rural</b>"), "looks garbled"),
        (with_levels("urban", "rural", "rural\tarea"), "'rural\\tarea', which looks garbled"),
    ],
    ids=range(9),
)
def test_doubtful_levels_get_a_warning(frame, words):
    (warning,) = reading(frame, covariates=["x"]).warnings
    assert warning.startswith("Covariate 'x'") and words in warning


@pytest.mark.parametrize(
    "levels",
    [
        ("0-17", "18-24", "25-64", "65+"),
        ("1st", "2nd", "3rd", "4th"),
        ("1 (low)", "2 (middle)", "3 (high)", "4 (top)"),
        ("region 1", "region 2", "region 3", "region 4"),
        ("Iran", "Iraq", "North", "South"),
        (*["other"] * 30, "mother", "father"),
        ("C", "C#", "C++", "F#"),
        ("1 low", "2 middle", "3 high", "4 top"),
        (*["type A"] * 31, "type B"),
        (*["BBB"] * 30, "BBB+", "BBB-"),
    ],
    ids=lambda levels: levels[0],
)
def test_ordinary_categories_get_none(levels):
    assert reading(with_levels(*levels), covariates=["x"]).warnings == ()


@pytest.mark.parametrize("as_text", [False, True])
def test_missing_codes_by_column_leave_other_columns_alone(as_text):
    frame = panel().assign(state=np.repeat([1, 9, 39, 48], 8), kind=["a", "b"] * 16)
    frame.loc[0, "y"], frame.loc[1, "x"], frame.loc[2, "x"], frame.loc[3, "kind"] = 9, 9, -1, "9"
    missing = {"Y": 9, "x": [-1, "refused"], "kind": [9]}
    keys = {"covariates": ["x", "kind"]}
    found = reading(frame.astype(str) if as_text else frame, options={"missing": missing}, **keys)
    assert_same(found.sample, sample(frame.drop([0, 2, 3]), **keys))
    assert found.warnings == ()
    assert "Did you mean 'kind'?" in refusal(frame, options={"missing": {"kinds": 9}})


def test_a_labelled_code_is_missing_by_its_label(tmp_path):
    frame = panel().assign(x=[99, *range(31)])
    frame.to_stata(tmp_path / "a.dta", value_labels={"x": {99: "Refused"}}, version=118)
    found = sample(tmp_path / "a.dta", options={"missing": {"x": "Refused"}}, covariates=["x"])
    assert_same(found, sample(frame[1:], covariates=["x"]))
