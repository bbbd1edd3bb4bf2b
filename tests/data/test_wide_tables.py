"""Tables with a column for each period."""

import csv

import numpy as np
import pandas as pd
import pytest
from reading_support import assert_same, dataset, panel, reading, refusal, sample

LONG = panel(per_cell=1)
OHIO = {"treatment": {"groups": ["Ohio"], "start": 2002}}
WIDE = {"wide": True}


def spread(column="y", name="{}", frame=LONG):
    return frame.pivot(index="state", columns="year", values=column).rename(columns=name.format)


def indicators(**names):
    """One row for each state and indicator. `names` are the columns that describe y and x."""
    parts = [
        spread(column).reset_index().assign(**{key: pair[at] for key, pair in names.items()})
        for at, column in enumerate("yx")
    ]
    return pd.concat(parts)[["state", *names, *spread()]]


def world_bank(folder, frame):
    text = frame.to_csv(index=False, quoting=csv.QUOTE_ALL, lineterminator=",\r\n")
    title = '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
    (folder / "a.csv").write_bytes((title + text).encode("utf-8-sig"))
    return folder / "a.csv"


WDI = {"Indicator Name": ("Pay (current US$)", "Growth (%)"), "Indicator Code": ("SL.PAY", "NY.GR")}


@pytest.mark.parametrize(
    "name", ["{}", "y{}", "y_{}", "X{}", "YR{}", "{}_y", "{0} [YR{0}]", "X{0}..YR{0}.", "{} (p)"]
)
def test_the_usual_headings(tmp_path, name):
    spread(name=name).to_csv(tmp_path / "a.csv")
    assert "set `wide: true` under `data`" in refusal(tmp_path / "a.csv", **OHIO)
    assert_same(sample(tmp_path / "a.csv", options=WIDE, **OHIO), sample(LONG))


@pytest.mark.parametrize("name", ["{}Q1", "{}-01", "y{}m1", "Jan {}", "1/1/{}", "{}-S1"])
def test_headings_that_are_dates(name):
    found = sample(spread(name=name), options=WIDE, **OHIO)
    assert found.treatment[2].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta"])
def test_stubs_in_any_role_and_format(tmp_path, suffix):
    frame = pd.concat([spread(column, column + "{}") for column in ("y", "x", "law")], axis=1)
    frame = frame.drop(columns="x2001").assign(size=[1, 2, 3, 4]).astype({"law2000": float})
    path = tmp_path / f"a.{suffix}"
    {"xlsx": frame.to_excel, "parquet": frame.to_parquet, "dta": frame.to_stata}[suffix](path)
    keys = {"covariates": ["x"], "weights": "size"}
    expected = LONG.assign(size=np.repeat([1, 2, 3, 4], 4)).query("year != 2001")
    assert_same(sample(path, options=WIDE, **keys), sample(expected, **keys))


def test_a_table_of_many_batches(tmp_path, monkeypatch):
    for module in ("table", "wide"):
        monkeypatch.setattr(f"didfew.data.formats.{module}.BATCH_ROWS", 5)
    keys = {"outcome": "SL.PAY", "covariates": ["NY.GR"]}
    found = sample(indicators(**WDI), options=WIDE, **keys, **OHIO)
    assert_same(found, sample(LONG.rename(columns={"y": "SL.PAY", "x": "NY.GR"}), **keys))


def test_counted_stubs_and_several_units_in_a_group():
    rows = panel().assign(year=lambda rows: rows.year - 1999, person=[1, 2] * 16)
    frame = rows.pivot(index=["state", "person"], columns="year", values="y").add_prefix("y")
    treatment = {"groups": ["Ohio"], "start": 3}
    assert_same(sample(frame, options=WIDE, treatment=treatment), sample(rows))


@pytest.mark.parametrize(("y", "x"), [("SL.PAY", "NY.GR"), ("Pay (current US$)", "ny.gr")])
def test_indicators_in_rows_are_named_by_name_or_code(tmp_path, y, x):
    path = world_bank(tmp_path, indicators(**WDI)[::-1][1:])
    found = sample(path, options=WIDE, outcome=y, covariates=[x], **OHIO)
    expected = LONG.rename(columns={"y": y, "x": x})[:-4]
    assert_same(found, sample(expected, outcome=y, covariates=[x]))
    defined = {"define": {"twice": "2 * SL.PAY"}, "outcome": "twice"}
    assert_same(sample(path, options=WIDE, **defined, **OHIO), sample(LONG.assign(y=2 * LONG.y)))
    assert "Did you mean 'SL.PAY'?" in refusal(path, options=WIDE, outcome=[x, "SL.PAI"], **OHIO)


@pytest.mark.parametrize(
    "names",
    [WDI, {"what": ("pay", "growth")}, {"Description": ("Pay", "Growth"), "LineCode": (1, 2)}],
    ids=["World Bank", "unusual", "BEA"],
)
def test_indicators_are_never_averaged_together(names):
    frame, (column, (first, _)) = indicators(**names), next(iter(names.items()))
    assert "would be averaged together" in refusal(frame, options=WIDE, **OHIO)
    options = WIDE | {"where": f"`{column}` == '{first}'"}
    assert_same(sample(frame, options=options, **OHIO), sample(LONG))


def test_a_code_for_each_groups_series_is_no_mixture():
    frame = spread().assign(Series=["IAUR", "NYUR", "OHUR", "QCUR"])
    assert_same(sample(frame, options=WIDE, **OHIO), sample(LONG))


def test_repeated_rows_of_an_indicator_cannot_be_paired():
    frame = pd.concat([indicators(**WDI)] * 2)
    keys = {"outcome": "SL.PAY", "covariates": ["NY.GR"]}
    assert "cannot be paired" in refusal(frame, options=WIDE, **keys, **OHIO)


def test_databank_with_its_dots_and_footer(tmp_path):
    frame = indicators(**{"Series Name": ("Pay", "Growth")}).astype(object)
    frame.iloc[0, 2] = ".."
    frame.columns = [f"{name} [YR{name}]" if name.isdigit() else name for name in frame]
    footer = ",,,,,\n,,,,,\nData from database: World Development Indicators,,,,,\n"
    footer += "Last Updated: 06/28/2024,,,,,\n"
    (tmp_path / "a.csv").write_bytes((frame.to_csv(index=False) + footer).encode())
    assert_same(sample(tmp_path / "a.csv", options=WIDE, outcome="Pay", **OHIO), sample(LONG[1:]))


def eurostat(folder, heading="freq,unit,geo\\TIME_PERIOD"):
    lines = ["\t".join([heading, *(f"{year} " for year in range(2003, 1999, -1))])]
    for unit, column in (("EUR", "y"), ("PC", "x")):
        for state, values in spread(column).iterrows():
            flagged = [f"{v} {flag}" for v, flag in zip(values, ["", "p", "be", "m"], strict=True)]
            if state == "Iowa":
                flagged[:2] = ": ", ": c"
            lines.append("\t".join([f"A,{unit},{state}", *flagged[::-1]]))
    (folder / "a.tsv").write_bytes("\n".join(lines).encode())
    return folder / "a.tsv"


def test_eurostat_with_its_compound_column_colons_and_flags(tmp_path):
    path, keys = eurostat(tmp_path), OHIO | {"group": "geo"}
    assert "The first column becomes freq, unit, geo" in refusal(path, **keys)
    assert "data.where: unit == 'EUR'" in refusal(path, options=WIDE, **keys)
    found = dataset(path, options=WIDE | {"where": "unit == 'EUR'"}, **keys)
    assert_same(found.readings[0].sample, sample(LONG[2:]))
    assert "flags" in found.guesses
    assert_same(sample(path, options=WIDE, outcome="PC", **keys), sample(LONG[2:], outcome="x"))


def test_period_columns_and_the_indicator_can_be_named():
    seasons = ["winter", "spring", "summer", "autumn"]
    frame = indicators(line=(10, 20)).set_axis(["state", "line", *seasons], axis=1)
    assert "List the periods' columns under data.wide.columns" in refusal(frame, options=WIDE)
    options = {"wide": {"columns": seasons, "indicator": "line"}}
    keys = {"outcome": "20", "periods": seasons, "treatment": {"start": {"Ohio": "summer"}}}
    found = sample(frame, options=options, **keys)
    assert found.periods == tuple(seasons)
    assert found.moments.means[..., 0] + found.moments.origin == pytest.approx(spread("x").values)


def test_what_may_be_lost_or_counted_twice_gets_a_warning():
    frame = spread().rename(columns={"2003": "2003 est"}, index={"Iowa": "World"})
    frame["2004 est"] = 1
    lost, aggregate = reading(frame, options=WIDE, **OHIO).warnings
    assert "'2003 est' is not read as a period" in lost
    assert "holds World" in aggregate


def test_faults_are_named(tmp_path):
    assert "already has a column 'year'" in refusal(LONG, options=WIDE)
    assert "give true" in refusal(LONG, options={"wide": "years"})
    assert_same(sample(LONG, options={"wide": "false"}), sample(LONG))
    twice = pd.concat([spread(), spread()["2001"]], axis=1)
    assert "2 columns stand for the period 2001" in refusal(twice, options=WIDE, **OHIO)
    frame = spread().astype(object)
    frame.loc["Ohio", "2001"] = "3 bn"
    frame.to_csv(tmp_path / "a.csv")
    assert "a.csv:4: '3 bn' in column 'y'" in refusal(tmp_path / "a.csv", options=WIDE, **OHIO)


@pytest.mark.parametrize(
    "names", ["1780 1790 1800 1810", "y1780 y1790 y1800 y1810", "y1780 Y1790 y1800 Y1810"]
)
def test_no_column_is_lost_for_its_year_or_its_case(names):
    frame = spread().set_axis(names.split(), axis=1)
    found = reading(frame, options=WIDE, treatment={"start": {"Ohio": 1800}})
    assert_same(found.sample, sample(LONG.assign(year=1780 + 10 * (LONG.year - 2000))))
    assert (found.notes, found.warnings) == ((), ())


def test_stubs_that_differ_in_case_alone_are_two_variables():
    frame = pd.concat([spread("x", "Y{}"), spread("y", "y{}"), spread("law", "YY{}")], axis=1)
    assert_same(sample(frame, options=WIDE, **OHIO), sample(LONG))


def test_every_other_column_is_counted_and_a_possible_period_gets_a_warning():
    frame = spread().assign(**{"code": 1, "Est. 2004": 1, "Est. 2005": 2, "pop1950": 3})
    found = reading(frame, options=WIDE, **OHIO)
    assert found.notes[0].startswith("Skipped columns that the spec does not use: 4 ('Est. 2004'")
    (warning,) = found.warnings
    assert "'Est. 2004'" in warning and "'Est. 2005'" in warning and "pop" not in warning


@pytest.mark.parametrize(
    ("names", "words"),
    [("y98 y99 y00 y01", "two orders"), ("Nov-10 Dec-10 Jan-11 Nov-11", "without its century")],
)
def test_years_of_two_digits_in_headings_are_questioned(names, words):
    assert words in refusal(spread().set_axis(names.split(), axis=1), options=WIDE, **OHIO)
