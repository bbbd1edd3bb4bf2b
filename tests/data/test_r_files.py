"""R's classes keep their meaning, and nothing else in a workspace stands in the way."""

import warnings

import numpy as np
import pandas as pd
import pytest
import r_files as r
import rdata
from reading_support import STATES, assert_same, dataset, panel, reading, refusal, sample

from didfew.data.formats.decoding import unpacked
from didfew.data.formats.r import r_table
from didfew.data.formats.r_objects import parse
from didfew.data.formats.table import Wanted
from didfew.spec.data import DataSpec

OHIO = {"groups": ["Ohio"], "start": 2002}
DAYS = panel().year.astype(str).to_numpy("datetime64[D]").astype(int)


@pytest.fixture
def save(tmp_path):
    return lambda **columns: r.save_rds(tmp_path / "a.rds", r.data_frame(panel(), **columns))


def test_integer64_is_a_whole_number_in_every_role(save):
    big = np.random.default_rng(0).integers(2**31, 2**40, (4, 32)) * [[1], [-1], [1], [1]]
    frame = panel().assign(y=big[0], x=big[1], w=big[2], state=np.repeat(2**60 + np.arange(4), 8))
    frame["first"] = np.repeat([0, 0, 2002, 0], 8)
    columns = {name: r.integer64(frame[name]) for name in frame}
    columns["y"] = r.integer64([-(2**63), *big[0, 1:]])  # NA
    keys = {"covariates": ["x"], "weights": "w", "treatment": {"start_column": "first"}}
    found = dataset(save(**columns), **keys)
    assert_same(found.readings[0].sample, sample(frame[1:], **keys))
    assert found.guesses["type y"] == "integer64"


@pytest.mark.parametrize("name", ["Ohio", 3])
def test_havens_labels_name_the_groups(save, name):
    labels = r.vector([1.0, 2.0, 3.0, 4.0], names=STATES)
    state = r.vector(np.repeat([1.0, 2, 3, 4], 8), labels=labels, cls=["haven_labelled"])
    assert_same(sample(save(state=state), treatment=OHIO | {"groups": [name]}), sample(panel()))


@pytest.mark.parametrize(
    "missing", [{"na_values": [-8.0, -9.0]}, {"na_range": [-np.inf, -8.0]}], ids=str
)
def test_havens_missing_codes_are_missing(save, missing):
    x = r.vector([-9.0, -8.0, *panel().x[2:]], cls=["haven_labelled_spss"], **missing)
    state = r.vector([*panel().state[:-1], "??"], na_values=["??"])
    found = sample(save(x=x, state=state), covariates=["x"])
    assert_same(found, sample(panel()[2:-1], covariates=["x"]))


@pytest.mark.parametrize(
    "year",
    [
        r.vector(DAYS, cls=["IDate", "Date"]),
        r.vector(DAYS + 0.25, cls=["Date"]),
        r.vector(DAYS * 1.0, cls=["yearquarter", "vctrs_vctr"]),
        r.vector(DAYS * 86400.0 - 9 * 3600, cls=["POSIXct", "POSIXt"], tzone=["Asia/Tokyo"]),
        r.a_list(
            [r.vector(part) for part in ([0.0], [0], [0], [1], [0], panel().year - 1900)],
            names=["sec", "min", "hour", "mday", "mon", "year"],
            cls=["POSIXlt", "POSIXt"],
        ),
    ],
    ids=["IDate", "Date", "tsibble", "POSIXct", "POSIXlt"],
)
def test_dates_are_periods(save, year):
    found = sample(save(year=year), treatment=OHIO)
    assert found.periods == tuple(f"{year}-01-01" for year in range(2000, 2004))
    assert found.treatment[2].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("never", [np.nan, np.inf, 0.0])
def test_dates_are_starts_and_covariates(save, never):
    first = r.vector(np.repeat([never, never, DAYS.max() - 365, never], 8), cls=["Date"])
    born = np.random.default_rng(0).integers(-9000, 9000, 32)
    path = save(first=first, x=r.vector([r.NA, *born[1:]], cls=["IDate", "Date"]))
    found = sample(path, treatment={"start_column": "first"}, covariates=["x"])
    assert_same(found, sample(panel().assign(x=born)[1:], covariates=["x"]))


def test_factors_logicals_and_scaled_columns(save):
    seasons = ["winter", "spring", "summer", "autumn"]
    path = save(
        year=r.vector(panel().year - 1999, levels=seasons, cls=["ordered", "factor"]),
        law=r.vector(panel().law == 1),
        y=r.vector(panel().y, dim=[32, 1]),
        x=r.vector([r.NA, *[1, 2] * 15, 2], levels=["5", "7"], cls=["factor"]),
    )
    found = reading(path, covariates=["x"])
    assert (found.sample.periods, found.sample.covariates) == (tuple(seasons), ("x=7",))
    assert (found.rows_dropped, found.sample.treatment.sum()) == (1, 2)


@pytest.mark.parametrize(
    "x", [r.a_list([r.FUNCTION] * 32), r.vector(range(64), dim=[32, 2]), r.raw(32)], ids=range(3)
)
def test_a_column_without_one_value_a_row_is_refused_only_if_used(save, x):
    assert_same(sample(save(x=x)), sample(panel()))
    assert "column 'x' does not hold one number" in refusal(save(x=x), covariates=["x"])


def test_a_workspace_may_hold_anything_else(tmp_path):
    clutter = {f"v{at}": r.vector([at]) for at in range(1500)}
    clutter |= {"f": r.FUNCTION, "stats": r.PACKAGE, "bytes": r.raw(3)}
    clutter["codes"] = r.data_frame(pd.DataFrame({"state": STATES}))
    path = r.save_workspace(tmp_path / "a.RData", **clutter, pay=r.data_frame(panel()))
    found = dataset(path)
    assert_same(found.readings[0].sample, sample(panel()))
    assert found.guesses["data.sheet"] == "pay"


def test_every_file_that_r_wrote_for_rdata_is_parsed():
    """They have compiled functions, environments and S4 objects, in all of R's three encodings."""
    files = sorted(rdata.TESTDATA_PATH.rglob("*.rd?"))
    assert len(files) > 50
    for file in files:
        with unpacked(file) as content:
            parse(content.read(), None)


def test_frames_that_r_wrote_read_as_rdata_reads_them():
    files = sorted(rdata.TESTDATA_PATH.rglob("test_dataframe*.rds"))
    assert files
    for file in files:
        with warnings.catch_warnings(action="ignore"):
            frame = rdata.read_rds(file)
        table = r_table(file, DataSpec(), Wanted())
        assert list(table.columns) == list(frame)
        for name in frame.select_dtypes(exclude="complex"):
            expected = [None if pd.isna(value) else value for value in frame[name]]
            assert next(table.batches([name])).columns[name].to_pylist() == expected, file.name


def test_a_sequence_is_expanded_only_if_it_can_be_a_column(tmp_path):
    texts = r.compact("deferred_string", r.integers(2) + r.sequence(1e12) + r.vector([0]))
    pay = r.data_frame(panel(), x=r.sequence(32))
    path = r.save_workspace(tmp_path / "a.RData", long=r.sequence(1e12), texts=texts, pay=pay)
    expected = sample(panel().assign(x=range(1, 33)), covariates=["x"])
    assert_same(sample(path, covariates=["x"]), expected)
