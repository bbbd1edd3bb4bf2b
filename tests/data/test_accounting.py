"""One panel in drawn spellings and layouts gives the clean sample or a named cause, and each line
and file is used or counted."""

import csv
import re
import subprocess
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from file_forms import CLEAN, WRITERS
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_support import assert_same, cell_means, dataset, panel, reading, refusal, sample

from didfew.errors import DidfewError

OHIO = {"treatment": {"groups": ["Ohio"], "start": 2002}}
VALUES = np.random.default_rng(0).normal(50, 9, (4, 4)).round(2)
LABELS = ["Iowa", "Virginia: Norfolk", "#12", "*star", "Notes", "Source Hill", "Note: x", "Total"]
LABELS += ["C", "C#", "Congo", "Congo (B)", "† Abbey", "---", "Ward 1/", "7", "Lee, VA", "2011"]
SPELLINGS = [
    "2000 2001 2002 2003",
    "1780 1790 1800 1810",
    "98 99 00 01",
    "2010Q3 2010Q4 2011Q1 2011Q2",
    "2010-11-01 2010-12-01 2011-01-01 2011-02-01",
    "Nov-68 Dec-68 Jan-69 Feb-69",
    "201951 201952 202001 202002",
    "202010 202011 202012 202013",
    "20193 20195 20201 20203",
    "2020w52 2020w53 2021w1 2021w2",
    "2009-10 2010-11 2011-12 2012-13",
    "t8 t9 t10 t11",
]
TITLES = [[], [["Table 1: pay"], []], [["Pay, by state\nand year"]]]
FOOTERS = [[], [["Source: a survey, 2004"]], [[], ["* provisional"], ["Note 1", "see text"]]]
CAUSES = "two orders|without its century"


def write_rows(path, rows):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        return book.save(path)
    with path.open("w", encoding="utf-8", newline="") as file:
        delimiter = {".csv": ",", ".tsv": "\t", ".ssv": ";"}[path.suffix]
        return csv.writer(file, delimiter=delimiter).writerows(rows)


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    groups=st.lists(st.sampled_from(LABELS), min_size=4, max_size=4, unique=True),
    periods=st.sampled_from(SPELLINGS).map(str.split),
    form=st.sampled_from(["csv", "tsv", "ssv", "xlsx", "parquet", "dta", "rds"]),
    layout=st.sampled_from(["long", "reversed", "time first", "wide"]),
    title=st.sampled_from(TITLES),
    footer=st.sampled_from(FOOTERS),
)
def test_the_clean_result_or_a_named_cause(
    tmp_path_factory, groups, periods, form, layout, title, footer
):
    cells = [(g, t, VALUES[i, j]) for i, g in enumerate(groups) for j, t in enumerate(periods)]
    frame = pd.DataFrame(cells[::-1] if layout == "reversed" else cells)
    frame = frame.set_axis(["state", "year", "y"], axis=1)
    wide = layout == "wide" and form != "dta"
    if wide:
        frame = pd.DataFrame(VALUES, pd.Index(groups, name="state"), periods).reset_index()
        periods = [period.removeprefix("t") for period in periods]  # which is now a stub
    elif layout == "time first":
        frame = frame[["year", "y", "state"]]
    path = tmp_path_factory.getbasetemp() / f"drawn.{form}"
    if form in ("parquet", "dta", "rds"):
        WRITERS[form](frame.astype(dict.fromkeys(frame.select_dtypes("str"), object)), path)
    else:
        write_rows(path, [*title, list(frame), *frame.to_numpy().tolist(), *footer])
    options = {"wide": wide, "date_format": "%b-%y" if "Nov-68" in periods else None}
    try:
        found = reading(path, options=options, treatment={"start": {groups[3]: periods[2]}})
    except DidfewError as problem:
        assert periods[0] in ("98", "Nov-68") and re.search(CAUSES, str(problem)), problem
        return
    order = [found.sample.groups.index(group) for group in groups]
    assert (found.rows_read, found.sample.periods) == (16, tuple(periods))
    np.testing.assert_allclose(cell_means(found.sample.moments)[order, :, 0], VALUES)
    assert found.sample.treatment[order].tolist() == [[0] * 4] * 3 + [[0, 0, 1, 1]]
    assert len(set(np.diff(found.sample.times))) == 1


def test_the_lines_of_a_file_add_up(tmp_path):
    text = "Pay\n\n" + CLEAN.replace("\nOhio", "\n\nOhio") + "\nSource: us\n* provisional\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    found = dataset(tmp_path / "a.csv")
    assert found.readings[0].notes == (
        "Skipped rows above the table: 1 ('Pay').",
        "Skipped rows below the table: 2 ('Source: us', '* provisional').",
    )
    empty = int(found.guesses["empty rows"].split()[1])
    assert 1 + 1 + found.readings[0].rows_read + 2 + empty == text.count("\n")


@pytest.mark.parametrize("name", ["$a.parquet", "README_2003", "b.json", "c.db/d.parquet"])
def test_a_parquet_part_is_data_whatever_its_name(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    panel()[:20].to_parquet(tmp_path / "a.parquet")
    panel()[20:].to_parquet(tmp_path / name)
    (tmp_path / "_SUCCESS").touch()
    found = reading(tmp_path)
    assert_same(found.sample, sample(panel()))
    assert found.notes == ("Skipped files that are hidden or are not data: 1 ('_SUCCESS').",)
    (tmp_path / name).rename(tmp_path / "_b.parquet")
    assert "not read: _b.parquet" in reading(tmp_path).warnings[0]


def test_a_line_break_on_another_sheet_does_no_harm(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Read me, first,\nplease": ["one\r\ntwo"]}).to_excel(book, index=False)
        panel().to_excel(book, sheet_name="Pay")
    assert_same(sample(tmp_path / "a.xlsx"), sample(panel()))


def test_three_decimals_are_decimals_unless_something_hints_at_thousands(tmp_path):
    frame, path = panel().drop(columns="x").assign(y=np.arange(5001, 5033) / 1000), tmp_path / "a"
    frame.to_csv(path, sep="\t", float_format="%.3f")
    assert_same(sample(path), sample(frame))
    assert "read as the decimal mark" in reading(path).notes[0]
    for hinted in (frame.assign(share="0,5"), frame.assign(y=["960", *["1.260"] * 31])):
        hinted.to_csv(path, sep="\t", float_format="%.3f")
        assert "Set data.decimal" in refusal(path)


def test_decimals_match_codes_and_bounds():
    tenths = np.arange(9983, 10015)
    frame = panel().assign(y=[Decimal(int(at)).scaleb(-1) for at in tenths])
    for at, value in enumerate(tenths / 10):
        assert reading(frame, options={"missing": {"y": [value]}}).rows_dropped == 1
        assert reading(frame, options={"where": f"y <= {value}"}).rows_filtered == 31 - at


def test_pandas_periods_keep_their_meaning_in_a_fresh_process(tmp_path):
    quarters = pd.period_range("2010Q3", periods=4, freq="Q")
    panel().assign(year=quarters[panel().year - 2000]).to_parquet(tmp_path / "a.parquet")
    spec = "{data: a.parquet, outcome: y, group: state, time: year, treatment: law}"
    (tmp_path / "a.yaml").write_text(spec)
    words = [sys.executable, "-m", "didfew", "check", tmp_path / "a.yaml"]
    assert b"2010Q3, 2010Q4" in subprocess.run(words, capture_output=True).stdout


@pytest.mark.parametrize(
    ("years", "first", "labels"),
    [
        ([1, 2, 3, 4], [None, None, 1, None], {1: "2002"}),
        ([1, 2, 3, 4], [2, 2, 1, 2], {1: "2002", 2: "Never treated"}),
        ([2000, 2001, 2002, 2003], [0, 0, 1, 0], {0: "control", 1: "2002"}),
        ([2000, 2001, 2002, 2003], [9999, 0, 2002, 0], {2002: "early", 9999: "later"}),
    ],
)
def test_value_labels_of_starts(tmp_path, years, first, labels):
    frame = panel().assign(year=np.take(years, panel().year - 2000))
    frame["first"] = np.repeat(np.array(first, float), 8)
    named = {"year": {at + 1: str(2000 + at) for at in range(4)}} if years[0] == 1 else {}
    frame.to_stata(tmp_path / "a.dta", value_labels=named | {"first": labels}, version=118)
    assert_same(sample(tmp_path / "a.dta", treatment={"start_column": "first"}), sample(panel()))


@pytest.mark.parametrize(("never", "warned"), [(-1, True), (99, True), (1990, False)])
def test_a_start_that_cannot_be_a_period_gets_a_warning(never, warned):
    frame = panel().assign(first=np.repeat([never, never, 2002, never], 8))
    keys = {"treatment": {"start_column": "first"}}
    assert [f"[{never}]" in text for text in reading(frame, **keys).warnings] == [True] * warned
    assert_same(sample(frame, options={"missing": {"first": [never]}}, **keys), sample(panel()))


def test_a_negation_before_arithmetic_needs_brackets():
    for text in ("!law * x", "~(law) + 1 > 0", "!missing(x) * law"):
        assert "needs brackets" in refusal(panel(), define={"v": text})
    for text in ("(!law) * x", "!(law * law)", "!law & x * 2 > 0", "!x > -1"):
        assert sample(panel(), define={"v": text}, covariates=["v"]).covariates == ("v",)
