"""A column that the spec does not use never changes the result, or whether there is one."""

import datetime
import decimal
import re

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import r_files as r
from file_forms import WRITERS
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_support import assert_same, panel, sample

from didfew.errors import DidfewError

pytestmark = pytest.mark.usefixtures("no_trials")

MARK = "QQQQ"  # replaced, in the written file, by bytes that no writer would accept
TEXTS = ["1,2", "1.5", "1,234", "1.234,5", "", " ", "NA", "# 3", "Note: revised", "Total", "---"]
TEXTS += ['5" pipe', '"Big" John', "a;b|c\td", "two\nlines", "Łódź", "2011-07-01", "state", MARK]
NAMES = ["codes", "Notes", "Y", "first.treat", "y_2001", "été", "state name", "Unnamed: 0"]
VALUES = [
    st.sampled_from(TEXTS),
    st.sampled_from(TEXTS[:4]),
    st.floats(width=32),
    st.integers(-(2**31) + 200, 2**31 - 200),
    st.dates(datetime.date(1700, 1, 1), datetime.date(2200, 1, 1)).map(pd.Timestamp),
]
COLUMNS = st.sampled_from(VALUES).flatmap(lambda values: st.lists(values, min_size=1, max_size=3))
EXTRAS = st.lists(st.tuples(st.sampled_from(NAMES), COLUMNS, st.booleans()), min_size=1, max_size=2)
# Outcomes whose reading would turn on the decimal mark of another column.
OUTCOMES = [
    panel().y,
    [f"{1001 + 7 * at:,}" for at in range(32)],
    ["960", "1,260", "1,264", "7"] * 8,
]


def delimited(separator, encoding="utf-8"):
    return lambda frame, path: frame.to_csv(path, sep=separator, index=False, encoding=encoding)


def write_r(frame, path):
    def column(values):
        if values.dtype.kind == "M":
            return r.vector(values.to_numpy("datetime64[D]").astype(int), cls=["IDate", "Date"])
        return r.vector(values)

    r.save_rds(path, r.data_frame(frame, **{name: column(frame[name]) for name in frame}))


FORMATS = {
    suffix: WRITERS[suffix] for suffix in ("parquet", "feather", "dta", "xlsx", "xpt", "sav")
}
FORMATS |= {"csv": delimited(","), "ssv": delimited(";"), "tsv": delimited("\t", "utf-16")}
FORMATS |= {"rds": write_r, "frame": None}


def outcome_of(source):
    try:
        return sample(source)
    except DidfewError as problem:
        return re.sub(r"^\S+", "", str(problem))  # a field of two lines moves the line numbers


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::pandas.errors.InvalidColumnName")
@pytest.mark.parametrize("suffix", FORMATS)
@settings(derandomize=True, deadline=None, max_examples=15, database=None)
@given(extras=EXTRAS, y=st.sampled_from(OUTCOMES))
def test_unused_columns_change_nothing(tmp_path_factory, suffix, extras, y):
    def read(frame):
        if suffix == "frame":
            return outcome_of(frame)
        path = tmp_path_factory.getbasetemp() / f"unused.{suffix}"
        FORMATS[suffix](frame, path)
        if suffix in ("csv", "ssv", "dta", "xpt", "sav"):
            path.write_bytes(path.read_bytes().replace(MARK.encode(), b"\xe9\x81\xffz"))
        return outcome_of(path)

    plain = panel().drop(columns="x").assign(y=y)
    cluttered = plain.copy()
    for at, (name, values, first) in enumerate(extras):
        name = f"extra{at}" if suffix in ("xpt", "sav") or name in cluttered else name
        cluttered.insert(0 if first else len(cluttered.columns), name, (values * 32)[:32])
    expected, found = read(plain), read(cluttered)
    if isinstance(expected, str) or isinstance(found, str):
        assert found == expected
    else:
        assert_same(found, expected, tolerance=0)


@pytest.mark.parametrize(
    "cell",
    [b"caf\xe9", b"\x81", b"a\x00b", b"x" * 200_000, b'"Big" John', b'"1,2"', b"Note: revised"],
    ids=lambda cell: repr(cell[:9]),
)
@pytest.mark.parametrize("blank", [b"", b"\n"], ids=["regular", "irregular"])
def test_odd_bytes_in_a_text_table(tmp_path, cell, blank):
    frame = (
        panel().drop(columns=["x", "law"]).assign(year=lambda rows: rows.year.astype(str) + "Q1")
    )
    header, *lines = frame.to_csv(index=False).encode().splitlines()
    rows = [b"caf\xe9," + header, b"," + lines[0] + blank, *(b"," + line for line in lines[1:-1])]
    (tmp_path / "a.csv").write_bytes(b"\n".join([*rows, cell + b"," + lines[-1]]))
    treatment = {"groups": ["Ohio"], "start": 2002}
    assert_same(sample(tmp_path / "a.csv", treatment=treatment), sample(frame, treatment=treatment))


def test_odd_types_in_arrow_files_and_frames(tmp_path):
    odd = {
        "lists": [[1, 2]] * 32,
        "records": [{"y": 1}] * 32,
        "bytes": [b"\xff"] * 32,
        "money": [decimal.Decimal("1e30")] * 32,
        "nothing": [None] * 32,
    }
    table = pa.table(panel().to_dict("list") | odd)
    table = table.append_column("far", pa.array([2**55] * 32, pa.timestamp("ms", "Mars/Olympus")))
    pq.write_table(table.append_column("x", table["x"]), tmp_path / "a.parquet")
    frame = panel().assign(**odd, code=[print] * 32, roots=1j)
    frame = pd.concat([frame, frame[["x"]].set_axis([("a", 1)], axis=1), frame.x], axis=1)
    for source in (tmp_path / "a.parquet", table, frame):
        assert_same(sample(source), sample(panel()))


def test_a_long_stata_string_that_is_not_utf8(tmp_path):
    path = tmp_path / "a.dta"
    panel().assign(essay=MARK).to_stata(path, version=118, convert_strl=["essay", "state"])
    path.write_bytes(path.read_bytes().replace(MARK.encode(), b"caf\xe9"))
    assert_same(sample(path), sample(panel()))


def test_a_column_that_only_filters_has_no_say_in_the_decimal_mark(tmp_path):
    frame = panel().assign(y=["960", "1,260", "1,264", "7"] * 8, x="1,2")
    frame.to_csv(tmp_path / "a.csv")
    found = sample(tmp_path / "a.csv", options={"where": "x != 'none'"})
    assert_same(found, sample(panel().assign(y=[960, 1260, 1264, 7] * 8)))
