"""Dates and instants keep their meaning in every format and role."""

import datetime
import time

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import r_files as r
from reading_support import assert_same, dataset, panel, reading, refusal, sample

OHIO = {"groups": ["Ohio"], "start": 2002}
NEW_YEARS = tuple(f"{year}-01-01" for year in range(2000, 2004))


def since(epoch, unit):
    days = panel().year.astype(str).to_numpy("datetime64[s]")
    return (days - np.datetime64(epoch)) / np.timedelta64(1, unit)


def assert_new_years(found):
    assert (found.periods, found.treatment[2].tolist()) == (NEW_YEARS, [0, 0, 1, 1])


SAS_DAYS = "DATE9. YYMMDD10. MMDDYYS10. DDMMYYP10. MONYY7. YYQ6. YEAR4. WORDDATE18. E8601DA10."
SAS_DAYS += " NLDATE20. JULIAN7. WEEKDATX29. YYMMN6. EURDFDD10."
SAS_SECONDS = "DATETIME20. E8601DT19. DTDATE9. DATEAMPM22.2 NLDATM30. B8601DN8."
SPSS = "DATE11 ADATE10 EDATE10 SDATE10 JDATE7 QYR8 MOYR8 WKYR10 DATETIME20 YMDHMS19"


@pytest.mark.parametrize("shown", [*SAS_DAYS.split(), *SAS_SECONDS.split()])
def test_sas_dates_of_every_format(tmp_path, shown):
    frame = panel().assign(year=since("1960", "D" if shown in SAS_DAYS.split() else "s"))
    formats = {"year": shown, "y": "DOLLAR12.2", "x": "TIME8."}
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format=formats)
    assert_new_years(sample(tmp_path / "a.xpt", treatment=OHIO, covariates=["x"]))


@pytest.mark.parametrize("shown", SPSS.split())
def test_spss_dates_of_every_format(tmp_path, shown):
    frame = panel().assign(year=since("1582-10-14", "s"))
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_format={"year": shown})
    assert_new_years(sample(tmp_path / "a.sav", treatment=OHIO))


def stata(path, frame, **formats):
    pyreadstat.write_dta(frame, str(path / "a.dta"), variable_format=formats)
    return path / "a.dta"


def test_stata_counts_leap_seconds_under_a_capital_c(tmp_path):
    frame = panel().assign(year=since("1960", "ms") + 22_000)
    assert_new_years(sample(stata(tmp_path, frame, year="%tC"), treatment=OHIO))


@pytest.mark.parametrize("shown", ["%td", "%tm", "%tc", "%tdCCYY-NN-DD"])
def test_a_stata_date_is_its_code_as_a_number(tmp_path, shown):
    frame = panel().assign(x=np.random.default_rng(0).integers(1, 5, 32) * 100.0)
    keys = {"covariates": ["x"], "weights": "x"}
    found = dataset(stata(tmp_path, frame, x=shown), **keys)
    assert_same(found.readings[0].sample, sample(frame, **keys))
    assert "since 1960-01-01" in found.guesses["dates x"]


@pytest.mark.parametrize("shown", ["%9.0g", "%tq"])
@pytest.mark.parametrize("never", [0, np.nan, 999])
def test_a_stata_start_is_a_code_with_or_without_a_format(tmp_path, shown, never):
    frame = panel().assign(year=lambda rows: rows.year - 1796.0)
    frame["gvar"] = np.repeat([never, never, 206.0, never], 8)
    path = stata(tmp_path, frame, year="%tq", gvar=shown)
    for treatment in ({"start_column": "gvar"}, OHIO | {"start": 206}, OHIO | {"start": "2011q3"}):
        found = sample(path, treatment=treatment)
        assert (found.periods[2], found.treatment.sum(axis=0).tolist()) == ("2011q3", [0, 0, 1, 1])
    assert sample(path, options={"where": "year >= 205"}).periods[0] == "2011q2"
    found = sample(stata(tmp_path, frame, gvar=shown), treatment={"start_column": "gvar"})
    assert (found.periods[2], found.treatment.sum(axis=0).tolist()) == ("206", [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("first", "start", "label"), [(2011, 2013, "1998w38"), (2754, 2013, "2013w1")]
)
def test_a_number_that_could_be_a_year_or_a_code_is_the_one_in_the_data(
    tmp_path, first, start, label
):
    frame = panel().assign(year=lambda rows: rows.year - 2000.0 + first)
    found = sample(stata(tmp_path, frame, year="%tw"), treatment=OHIO | {"start": start})
    assert found.periods[found.treatment[2].argmax()] == label


def test_dates_are_numbers_as_covariates_in_frames_and_workbooks(tmp_path):
    days = np.random.default_rng(0).integers(0, 4, 32) ** 2
    dated = panel().assign(x=[datetime.date(1970, 1, 1 + day) for day in days])
    dated.to_parquet(tmp_path / "a.parquet")
    dated.to_excel(tmp_path / "a.xlsx", index=False)
    for source in (dated, tmp_path / "a.parquet", tmp_path / "a.xlsx"):
        assert_same(
            sample(source, covariates=["x"]), sample(panel().assign(x=days), covariates=["x"])
        )
    for x in (days.astype("datetime64[s]"), days.astype("timedelta64[s]")):
        found = sample(panel().assign(x=x), covariates=["x"])
        assert_same(found, sample(panel().assign(x=days), covariates=["x"]))


def midnights(zone, days=NEW_YEARS):
    """The panel, with its periods at midnight in `zone` but stored in UTC."""
    instants = pd.DatetimeIndex(days).tz_localize(zone).tz_convert("UTC")
    return panel().assign(year=instants[panel().year - 2000])


def saved(frame, folder, form):
    if form == "parquet":
        frame.to_parquet(folder / "a.parquet")
    elif form == "spark.parquet":
        table = pa.Table.from_pandas(frame).replace_schema_metadata()
        pq.write_table(table, folder / f"a.{form}", flavor="spark", store_schema=False)
    elif form == "csv":
        frame.to_csv(folder / "a.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    else:
        seconds = [at.timestamp() for at in frame.year]
        year = r.vector(seconds, cls=["POSIXct", "POSIXt"], tzone=[""])
        r.save_rds(folder / "a.rds", r.data_frame(frame.drop(columns="year"), year=year))
    return folder / f"a.{form}"


@pytest.mark.parametrize("form", ["parquet", "spark.parquet", "csv", "rds"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kathmandu", "Pacific/Auckland"])
def test_midnights_east_of_utc_need_their_zone(tmp_path, form, zone):
    path = saved(midnights(zone), tmp_path, form)
    assert "Set data.timezone" in refusal(path, treatment=OHIO)
    assert_new_years(sample(path, treatment=OHIO, options={"timezone": zone}))


@pytest.mark.parametrize(
    "days",
    [
        ["2002-03-29", "2002-03-30", "2002-03-31", "2002-04-01"],
        ["2002-01-31", "2002-02-28", "2002-03-31", "2002-04-30"],
    ],
)
@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Tokyo", "America/Chicago"])
def test_days_and_month_ends_across_summer_time(zone, days):
    frame, treatment = midnights(zone, days), OHIO | {"start": days[2]}
    options = {"where": f"year <= '{days[3]}'"}
    if zone != "America/Chicago":  # in the west the dates are right as they stand
        assert "Set data.timezone" in refusal(frame, treatment=treatment)
        options["timezone"] = zone
    found = sample(frame, treatment=treatment, options=options)
    assert (found.treatment[2].tolist(), np.diff(found.times).tolist()) == ([0, 0, 1, 1], [1, 1, 1])


def test_starts_at_western_midnights_do_not_begin_a_period_late():
    start = pd.Timestamp("2002-01-01 05:00", tz="UTC")
    frame = panel().assign(first=lambda rows: rows.state.map({"Ohio": start}))
    treatment = {"start_column": "first"}
    assert "in column 'first' looks like midnight" in refusal(frame, treatment=treatment)
    assert_same(sample(frame, treatment=treatment, options={"timezone": "-05:00"}), sample(panel()))


def test_dates_and_clock_times_are_not_taken_for_instants():
    dates = midnights("UTC")
    assert_new_years(sample(dates, treatment=OHIO, options={"timezone": "America/Chicago"}))
    closing = dates.assign(year=dates.year.dt.tz_localize(None) + pd.Timedelta(hours=16))
    assert sample(closing, treatment=OHIO).periods[0] == "2000-01-01 16:00:00"


def test_midnights_of_several_zones_are_refused():
    frame = pd.concat([midnights("Europe/Berlin")[:16], midnights("America/Chicago")[16:]])
    assert "one midnight in two time zones" in refusal(frame)


def test_a_zone_that_leaves_the_periods_short_of_midnight_gets_a_warning():
    found = reading(midnights("Asia/Tokyo"), treatment=OHIO, options={"timezone": "Europe/Berlin"})
    assert "midnight further east" in found.warnings[0]


@pytest.mark.parametrize("zone", ["localtime", "Berlin", "Europe", "../x", "+25:00"])
def test_an_unknown_zone_is_an_error(zone):
    assert "such as Europe/Berlin" in refusal(panel(), options={"timezone": zone})


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be changed here")
def test_the_machines_zone_does_not_matter(tmp_path):
    path = saved(midnights("Europe/Berlin"), tmp_path, "rds")
    try:
        with pytest.MonkeyPatch.context() as patch:
            for zone in ("Europe/Berlin", "America/Los_Angeles"):
                patch.setenv("TZ", zone)
                time.tzset()
                assert "'1999-12-31 23:00:00'" in refusal(path, treatment=OHIO)
                assert_new_years(sample(path, options={"timezone": "Europe/Berlin"}))
    finally:
        time.tzset()


def test_an_hour_is_questioned_only_where_the_next_day_would_change_the_result():
    def stamped(days, zone):
        hours = pd.DatetimeIndex(days, tz=zone) + pd.Timedelta(hours=18)
        return panel().assign(year=hours[panel().year - 2000])

    fridays = stamped(pd.date_range("2002-03-01", periods=4, freq="7D").date, "UTC")
    for treatment in ("law", OHIO | {"start": "2002-03-15"}):
        found = reading(fridays, treatment=treatment)
        assert (found.sample.treatment[2].tolist(), found.warnings) == ([0, 0, 1, 1], ())
    assert "Set data.timezone" in refusal(fridays, treatment=OHIO | {"start": "2002-03-16"})
    closing = reading(stamped([f"{y}-12-31" for y in range(2000, 2004)], None), treatment=OHIO)
    assert closing.sample.treatment[2].tolist() == [0, 0, 1, 1]
    assert "midnight further east" in closing.warnings[0]


def test_an_offset_of_hours_alone_is_recognised():
    frame = panel().assign(year=lambda rows: (rows.year - 1).astype(str) + "-12-31 23:00:00+00")
    assert "Set data.timezone" in refusal(frame, treatment=OHIO)
    assert_new_years(sample(frame, treatment=OHIO, options={"timezone": "Europe/Berlin"}))
