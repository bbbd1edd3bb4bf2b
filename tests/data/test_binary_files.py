"""Parquet, Feather, Stata, Excel, SAS, SPSS and R files."""

import gzip
import struct
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from file_forms import WRITERS, write_sas_with_deleted_rows
from reading_support import STATES, assert_same, dataset, panel, reading, refusal, sample

CODES = {1: "Québec", 2: "Ohio", 3: "New York", 4: "Iowa"}


def coded():
    return panel().assign(state=np.repeat([4, 3, 2, 1], 8))


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_reads_as_the_frame(tmp_path, monkeypatch, suffix):
    for module in ("arrow", "stata"):
        monkeypatch.setattr(f"didfew.data.formats.{module}.BATCH_ROWS", 12)
    frame, path = panel(), tmp_path / f"pay.{suffix}"
    frame.loc[3, "x"] = np.nan
    WRITERS[suffix](frame, path)
    found = reading(path, covariates=["x"])
    assert_same(found.sample, sample(frame, covariates=["x"]))
    assert (found.rows_read, found.rows_dropped) == (32, 1)
    path.write_bytes(path.read_bytes()[:150])
    assert refusal(path).startswith(f"pay.{suffix}: cannot read it as")


def test_a_partitioned_folder(tmp_path):
    folder = tmp_path / "pay"
    panel().to_parquet(folder, partition_cols=["state", "year"])
    (folder / "_SUCCESS").touch()
    found = dataset(folder)
    assert_same(found.readings[0].sample, sample(panel()))
    assert len(found.files) == 16
    assert min(found.files).startswith("pay/state=Iowa/year=2000/")
    panel().drop(columns="y").to_parquet(folder / "extra.parquet")
    assert "pay/extra.parquet: column 'y' is not in this file" in refusal(folder)
    (folder / "_delta_log").mkdir()
    assert "Export it as plain Parquet" in refusal(folder)


def test_pandas_periods_and_categories_survive_parquet(tmp_path):
    frame = panel().assign(kind=pd.Categorical([1, 2] * 16))
    frame["year"] = pd.PeriodIndex([f"{year}Q1" for year in frame.year], freq="Q")
    frame.to_parquet(tmp_path / "a.parquet")
    found = sample(tmp_path / "a.parquet", covariates=["kind"])
    assert (found.periods[0], found.covariates) == ("2000Q1", ("kind=2",))


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize("name", ["Ohio", 2])
def test_a_group_is_named_by_label_or_code(tmp_path, suffix, name):
    path = tmp_path / f"a.{suffix}"
    write = pyreadstat.write_dta if suffix == "dta" else pyreadstat.write_sav
    write(coded(), str(path), variable_value_labels={"state": CODES})
    assert_same(sample(path, treatment={"groups": [name], "start": 2002}), sample(panel()))
    assert sample(path, options={"where": f"state != {name!r}"}).groups == (*STATES[:2], STATES[3])


def test_codes_that_share_a_label_stay_apart(tmp_path):
    coded().to_stata(tmp_path / "a.dta", value_labels={"state": {1: "Other", 2: "Other", 3: "B"}})
    assert sample(tmp_path / "a.dta").groups == ("4", "B", "Other (1)", "Other (2)")


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        (["Q12011", "Q22011", "Q32010", "Q42010"], ("Q32010", "Q42010", "Q12011", "Q22011")),
        (["spring", "summer", "autumn", "winter"], ("1", "2", "3", "4")),
    ],
)
def test_labelled_periods_follow_the_calendar_or_else_their_codes(tmp_path, labels, periods):
    frame, path = panel().assign(year=lambda rows: rows.year - 1999), tmp_path / "a.dta"
    frame.to_stata(path, value_labels={"year": dict(enumerate(labels, 1))}, version=118)
    for start in (2, labels[1]):
        found = sample(path, treatment={"start": {"Ohio": start}})
        assert found.periods == periods
        assert found.periods[found.treatment[2].argmax()] in ("2", labels[1])


@pytest.mark.parametrize(
    ("unit", "first"),
    [
        ("td", "2000-01-01"),
        ("tc", "2000-01-01"),
        ("tw", "2000w1"),
        ("tm", "2000m1"),
        ("tq", "2000q1"),
        ("th", "2000h1"),
        ("ty", "2000"),
    ],
)
def test_stata_dates(tmp_path, unit, first):
    frame = panel().assign(year=lambda rows: pd.to_datetime(rows.year.astype(str), format="%Y"))
    frame.to_stata(tmp_path / "a.dta", convert_dates={"year": unit}, version=118)
    found = sample(tmp_path / "a.dta", treatment={"start": {"Ohio": "2002-01-01"}})
    assert (found.periods[0], found.treatment[2].tolist()) == (first, [0, 0, 1, 1])


def test_stata_extended_missing_values(tmp_path):
    frame, path = panel(), tmp_path / "a.dta"
    frame.loc[5, "y"] = 12345.678
    frame.to_stata(path, version=118)
    dot_a = struct.pack("<Q", 0x7FE0010000000000)
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 12345.678), dot_a))
    assert_same(sample(path), sample(frame.drop(5)))


def test_a_workbook_with_a_title_notes_dates_and_other_sheets(tmp_path):
    frame, path = panel().astype({"y": object}), tmp_path / "a.xlsx"
    frame["year"] = pd.to_datetime(frame.year.astype(str), format="%Y")
    frame.loc[[0, 1], "y"] = 1.234, "NA"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["this file"]}).to_excel(book, sheet_name="Read me")
        frame.to_excel(book, sheet_name="Pay", startrow=3, startcol=1, index=False)
        book.sheets["Pay"]["A1"], book.sheets["Pay"]["B40"] = "Table 1", "Source: a survey"
    found = dataset(path)
    assert_same(found.readings[0].sample, sample(frame.drop(1).astype({"y": float})))
    assert (found.guesses["data.sheet"], found.readings[0].rows_read) == ("Pay", 32)
    frame.loc[4, "y"] = "n/k"
    with pd.ExcelWriter(path, mode="a") as book:
        frame.to_excel(book, sheet_name="Copy", index=False)
    assert "any of the sheets Pay, Copy. Set data.sheet" in refusal(path)
    assert "a.xlsx, sheet 'Copy', row 6: 'n/k'" in refusal(path, options={"sheet": "Copy"})
    assert "Did you mean 'Pay'?" in refusal(path, options={"sheet": "pay"})


@pytest.mark.parametrize(("kind", "unit"), [("Date", "D"), ("POSIXct", "s")])
def test_r_dates(tmp_path, kind, unit):
    dates = panel().year.astype(str).to_numpy(f"datetime64[{unit}]")
    content = rdata.conversion.convert_python_to_r_data(coded().assign(year=dates.astype(float)))
    converter = rdata.conversion.to_r.ConverterFromPythonToR()
    year = content.object.value[1]
    year.attributes = converter.convert_to_r_attributes({"class": kind})
    year.info.attributes = year.info.object = True
    rdata.unparser.unparse_file(tmp_path / "a.rds", content, file_type="rds")
    assert sample(tmp_path / "a.rds").periods[:2] == ("2000-01-01", "2001-01-01")


def test_an_r_file_with_two_frames_needs_a_choice(tmp_path):
    rdata.write_rda(tmp_path / "a.rda", {"all": coded(), "few": coded()[:24]})
    assert "Name one in data.sheet" in refusal(tmp_path / "a.rda")
    assert reading(tmp_path / "a.rda", options={"sheet": "few"}).rows_read == 24


def test_an_absent_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "a.sav").touch()
    assert "pip install 'didfew[formats]'" in refusal(tmp_path / "a.sav")


def test_an_option_of_another_format_is_an_error(tmp_path):
    panel().to_parquet(tmp_path / "a.parquet")
    assert "data.sheet does not apply" in refusal(tmp_path / "a.parquet", options={"sheet": "a"})


@pytest.fixture(params=["pyreadstat", "pandas"])
def sas_reader(request, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setitem(sys.modules, "pyreadstat", None)
    return request.param


@pytest.mark.parametrize("rows", range(28, 33))
def test_a_transport_file_keeps_its_last_row(tmp_path, sas_reader, rows):
    frame = panel().assign(remark=["a long remark in one row", *[""] * 31])[:rows]
    frame["year"] = frame.year.astype(str).to_numpy("datetime64[D]").astype(float) + 3653
    options = {"file_format_version": 5, "variable_format": {"year": "YYMMDD10."}}
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), **options)
    found = reading(tmp_path / "a.xpt")
    assert (found.rows_read, found.sample.periods[0]) == (rows, "2000-01-01")
    assert found.sample.groups == tuple(STATES)


def test_a_transport_file_of_version_8(tmp_path, sas_reader):
    frame, path = panel().rename(columns={"y": "weekly_earnings"}), tmp_path / "a.xpt"
    pyreadstat.write_xport(frame, str(path), file_format_version=8)
    if sas_reader == "pandas":
        assert "version 8" in refusal(path) and "didfew[formats]" in refusal(path)
    else:
        assert_same(sample(path, outcome="weekly_earnings"), sample(panel()))


def test_a_sas_data_set_written_by_haven(tmp_path, sas_reader):
    """Python cannot write these. The file is `panel()`, with dates, from `haven::write_sas`."""
    path = tmp_path / "a.sas7bdat"
    path.write_bytes(gzip.decompress(Path(__file__).with_name("haven.sas7bdat.gz").read_bytes()))
    if sas_reader == "pandas":
        assert "didfew[formats]" in refusal(path)
    else:
        dated = panel().assign(year=lambda rows: rows.year.astype(str) + "-01-01")
        assert_same(sample(path, covariates=["x"]), sample(dated, covariates=["x"]))


def test_a_transport_file_with_two_data_sets_is_refused(tmp_path):
    path = tmp_path / "a.xpt"
    WRITERS["xpt"](panel(), path)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    assert "several data sets" in refusal(path)


@pytest.mark.parametrize("encoding", [None, "windows-1252"])
def test_sas_text_in_a_legacy_encoding(tmp_path, sas_reader, encoding):
    path = tmp_path / "a.xpt"
    WRITERS["xpt"](panel(), path)
    path.write_bytes(path.read_bytes().replace("Québec".encode(), "Québec ".encode("cp1252")))
    assert_same(sample(path, options={"encoding": encoding}), sample(panel()))


def test_spss_user_missing_values(tmp_path):
    frame = panel()
    frame.loc[[0, 1], "y"] = -99999, 99999
    ranges = {"y": [-99999, {"lo": 90000, "hi": 100000}]}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), missing_ranges=ranges)
    assert_same(sample(tmp_path / "a.sav"), sample(frame[2:]))


def test_rows_that_sas_marks_as_deleted_are_never_data(tmp_path, monkeypatch):
    write_sas_with_deleted_rows(path := tmp_path / "a.sas7bdat")
    found = reading(path)
    assert (found.sample.groups, found.rows_read) == (tuple(STATES[:3]), 24)
    assert found.notes == ("Skipped rows marked as deleted: 8.",)
    whole = tmp_path / "b.sas7bdat"
    whole.write_bytes(gzip.decompress(Path(__file__).with_name("haven.sas7bdat.gz").read_bytes()))
    read = pyreadstat.read_sas7bdat  # as a release that overlooks the marks
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda _, **keys: read(str(whole), **keys))
    assert "8 of its rows are marked deleted" in refusal(path)


def test_a_transport_file_that_is_cut_short(tmp_path, sas_reader):
    WRITERS["xpt"](panel().assign(z=1.0, zz=2.0), path := tmp_path / "a.xpt")
    whole = path.read_bytes()
    assert reading(path).warnings == ()
    path.write_bytes(whole[:-80])
    assert "it is cut short" in refusal(path)
    WRITERS["xpt"](panel().replace("Québec", "Utah"), path)  # 40 bytes a row, so 2 to a card
    path.write_bytes(path.read_bytes()[:-160])
    assert "may be cut short" in reading(path).warnings[0]
