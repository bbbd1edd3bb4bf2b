"""Periods in time order, in every notation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_support import panel, refusal, sample

from didfew.data.values.periods import PeriodError, timeline


def with_periods(labels):
    frame = panel()
    return frame.assign(year=pd.Series(labels).take(frame.year - 2000).set_axis(frame.index))[::-1]


def from_third(labels, start, **keys):
    found = sample(with_periods(labels), treatment={"groups": ["Ohio"], "start": start}, **keys)
    assert found.treatment[2].tolist() == [0, 0, 1, 1]
    assert found.moments.means[..., 0] + found.moments.origin == pytest.approx(
        panel().groupby(["state", "year"]).y.mean().unstack().to_numpy()
    )
    return found


@pytest.mark.parametrize(
    ("labels", "start"),
    [
        (["8", "9", "10", "11"], 10),
        ([-2, -1, 0, 1], 0),
        ([2010.5, 2010.75, 2011.0, 2011.25], "2011Q1"),
        (np.float32(2011 + np.arange(-1, 3) / 12), 2011.083),
        (["2010Q3", "2010Q4", "2011Q1", "2011Q2"], "Q12011"),
        (["Q32010", "Q42010", "Q12011", "Q22011"], "2011-01-01"),
        (["Q3 2010", "2010-q4", "1Q2011", "2011 Q2"], 2011),
        (["2011m8", "2011m9", "2011m10", "2011m11"], "2011-10"),
        (["Nov 2010", "December 2010", "Jan-2011", "Feb., 2011"], "2011m1"),
        (["2010-11", "2010-12", "2011-01", "2011-02"], "Jan 2011"),
        (["2010-11", "2011-12", "2012-13", "2013-14"], "2012/13"),
        (["2010h2", "2011h1", "2011h2", "2012h1"], "2011h2"),
        (["2015-W52", "2015-W53", "2016-W01", "2016-W02"], "2016-W01"),
        (["2015w51", "2015w52", "2016w1", "2016w2"], "2016w1"),
        (["2020w52", "2020w53", "2021w1", "2021w2"], "2021w1"),
        ([201951, 201952, 202001, 202002], 202001),
        ([202052, 202053, 202101, 202102], 202101),
        ([202052, 202100, 202101, 202102], 202101),
        ([20193, 20195, 20201, 20203], 20201),
        ([20191, 20192, 20201, 20202], 20201),
        ([201920, 201930, 202010, 202020], 202010),
        (pd.Categorical([11, 12, 1, 2], [11, 12, 1, 2], ordered=True), 1),
        ([201011, 201012, 201101, 201102], 201101),
        ([20101230, 20101231, 20110101, 20110102], "2011-01-01"),
        ([20103, 20104, 20111, 20112], "2011q1"),
        ([2010.3, 2010.4, 2011.1, 2011.2], 2011.1),
        (["2010.11", "2010.12", "2011.01", "2011.02"], "2011.01"),
        (["11.2010", "12.2010", "01.2011", "02.2011"], "01.2011"),
        (["30/12/2010", "31/12/2010", "01/01/2011", "02/01/2011"], "01/01/2011"),
        (["12/30/2010", "12/31/2010", "1/1/2011", "1/2/2011"], "2011-01-01"),
        (["01.11.2010", "01.12.2010", "01.01.2011", "01.02.2011"], "2011m1"),
        (["01/01/2009", "01/01/2010", "01/01/2011", "01/01/2012"], 2011),
        (["30dec2010", "31 Dec 2010", "Jan 1, 2011", "2011-01-02T00:00:00"], "01jan2011"),
        (["wave 8", "wave 9", "wave 10", "wave 11"], "Wave 10"),
        (pd.date_range("2010-09-30", periods=4, freq="QE"), "2011Q1"),
        (pd.date_range("2009", periods=4, freq="YS", tz="Asia/Tokyo"), 2011),
        (pd.date_range("2010-11", periods=4, freq="MS").date, "2011-01"),
        (pd.period_range("2010Q3", periods=4, freq="Q"), "2011Q1"),
        (pd.period_range("2010-12-20", periods=4, freq="W"), "2011-01-03/2011-01-09"),
        (pd.period_range("2010-12-19", periods=4, freq="W-SAT"), "2011-01-02"),
        (pd.Categorical([*"zyxw"], [*"zyxw"], ordered=True), "x"),
    ],
    ids=lambda value: str(np.ravel(value)[0]),
)
def test_regular_periods_are_ordered_and_evenly_spaced(labels, start):
    assert np.diff(from_third(labels, start).times).tolist() == [1, 1, 1]


def test_gaps_keep_their_length():
    assert np.diff(from_third([1990, 1995, 1996, 2000], 1996).times).tolist() == [5, 1, 4]
    weeks = pd.date_range("2011-01-20", periods=4, freq="7D")
    assert np.diff(from_third(weeks, "2011-02-01").times).tolist() == [7, 7, 7]


@pytest.mark.parametrize(
    ("labels", "gaps"),
    [
        ([201950, 201952, 202001, 202014], [2, 1, 13]),
        ([201906, 201907, 202006, 202007], [1, 11, 1]),
        ([19358, 19359, 19360, 19363], [1, 1, 3]),
        ([0, 7, 30, 90], [7, 23, 60]),
    ],
)
def test_real_gaps_between_codes_stay(labels, gaps):
    assert np.diff(from_third(labels, labels[2]).times).tolist() == gaps


def backwards(labels):
    return pd.Categorical(labels, labels[::-1], ordered=True)


@pytest.mark.parametrize(
    ("labels", "date_format"),
    [
        (backwards(["2010", "2011", "2012", "2013"]), None),
        (backwards(["Fall 2010", "Spring 2011", "Fall 2011", "Spring 2012"]), None),
        (backwards(["wave 1", "wave 2", "wave 3", "wave 4"]), None),
        ([98, 99, 0, 1], None),
        (["80", "90", "00", "10"], None),
        (["FY98", "FY99", "FY00", "FY01"], None),
        (["9911", "9912", "0001", "0002"], None),
        (["Jan-67", "Jan-68", "Jan-69", "Jan-70"], "%b-%y"),
        ([202052, 202153, 202101, 202102], None),
    ],
    ids=lambda value: str(np.ravel(value)[0]),
)
def test_labels_with_two_orders_are_refused_until_they_are_listed(labels, date_format):
    message = refusal(with_periods(labels), options={"date_format": date_format})
    assert "two orders" in message and "`periods`" in message
    from_third(labels, labels[2], periods=list(labels))


def test_pre_comes_before_post():
    frame = panel().assign(year=lambda rows: np.where(rows.year < 2002, "Pre", "Post"))
    found = sample(frame, treatment={"groups": ["Ohio"], "start": "post"})
    assert (found.periods, found.treatment[2].tolist()) == (("Pre", "Post"), [0, 1])


def test_labels_without_an_order_need_a_list_only_for_a_start():
    seasons = ["winter", "spring", "summer", "autumn"]
    frame = with_periods(seasons)
    assert sample(frame).times is None
    assert "no known order" in refusal(frame, treatment={"start": {"Ohio": "summer"}})
    listed = [*seasons[:2], "june", *seasons[2:]]
    assert from_third(seasons, "june", periods=listed).times.tolist() == [0, 1, 3, 4]
    assert "'autumn' is not listed under `periods`" in refusal(frame, periods=seasons[:3])


@pytest.mark.parametrize(
    ("labels", "date_format"),
    [
        (["01/11/2010", "01/12/2010", "01/01/2011", "01/02/2011"], "%d/%m/%Y"),
        (["11/1/10", "12/1/10", "1/1/11", "2/1/11"], "%m/%d/%y"),
        (["Nov-10", "Dec-10", "Jan-11", "Feb-11"], "%b-%y"),
    ],
)
def test_ambiguous_dates_need_a_format(labels, date_format):
    assert "data.date_format" in refusal(with_periods(labels))
    found = from_third(labels, "2011-01", options={"date_format": date_format})
    assert found.periods == tuple(labels)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["2000", "2001", "2oo2", "2003"], "row 3: in column 'year', period '2oo2' cannot be"),
        (["2011Q1", "2011Q2", "2011Q5", "2011Q4"], "'2011Q5' cannot be placed"),
        (["2011Q1", "Q12011", "2011Q2", "2011Q3"], "is the same time as"),
        ([2011.1, 2011.2, 2011.11, 2011.12], "October (.10) and January (.1)"),
    ],
)
def test_faulty_periods_are_errors(labels, words):
    assert words in refusal(with_periods(labels))


def test_a_period_is_found_in_any_notation():
    found = sample(with_periods(pd.date_range("2010-09-30", periods=4, freq="QE")))
    texts = ["2010-12-31", "2011Q1", "Jun 2011", "2011", "2012Q1", "soon"]
    places = [timeline(found.periods).find(text) for text in texts]
    assert places == [*found.periods[1:], None, None, None]


PIECES = ["2011", "1999", "0", "1", "07", "12", "13", "31", "53", "Q", "m", "w", "W", "h", "Jul"]
PIECES += ["-", "/", ".", " ", ":", "T", "e", "pm", "pre", "post", "²", "٣", "9" * 30]
LABELS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=7).map("".join) | st.text(
    min_size=1
)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.sets(LABELS, max_size=3), LABELS, st.sampled_from([None, None, "%Y%m", "%", "%d%d"]))
def test_any_labels_give_an_order_or_a_clear_error(labels, text, date_format):
    try:
        line = timeline(labels, None, date_format)
    except PeriodError as problem:
        assert problem.label in labels
        return
    assert sorted(line.labels) == sorted(labels)
    assert line.find(text) in {None, *labels}
    if line.times:
        times = [line.times[label] for label in line.labels]
        assert np.isfinite(times).all() and times == sorted(times)
