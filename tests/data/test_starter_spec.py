"""The spec that `didfew init` writes."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import r_files
from reading_support import SAMPLE_DATA, assert_same, panel, sample

from didfew.commands.init import init
from didfew.data.dataset import Needs
from didfew.data.read import read_dataset
from didfew.data.starter.draft import starter_spec
from didfew.errors import DidfewError
from didfew.spec.document import load
from didfew.spec.model import Spec


def started(data, folder):
    (folder / "spec.yaml").write_text(starter_spec(data, folder), encoding="utf-8")
    return load(folder / "spec.yaml")


def read(document):
    return read_dataset(document, document.validate(Spec), Needs()).readings[0].sample


def test_evident_columns_run_as_they_stand(tmp_path):
    document = started(SAMPLE_DATA / "training.csv", tmp_path)
    roles = [document.tree[key] for key in ("outcome", "group", "time", "treatment")]
    assert roles == ["earnings", "region", "year", "program"]
    assert document.tree["data"].startswith("..")
    assert document.path.read_text().count("# GUESS") == 4
    assert read(document).treatment.sum() == 12


@pytest.mark.parametrize("name", ["my data.csv", "a.xlsx"])
def test_odd_names_are_found_by_their_values_and_quoted(tmp_path, name):
    frame = panel().set_axis(["null", "when: t", "pay #1", "x", "[on]"], axis=1)
    write = frame.to_csv if name.endswith("csv") else frame.to_excel
    write(tmp_path / name)
    assert_same(read(started(tmp_path / name, tmp_path)), sample(panel()))


def test_a_start_column_is_recognised(tmp_path):
    frame = panel().drop(columns="law").assign(first_treat=np.repeat([0, 0, 2002, 0], 8))
    frame.to_parquet(tmp_path / "a.parquet")
    assert_same(read(started(tmp_path / "a.parquet", tmp_path)), sample(panel()))


def test_a_treatment_is_never_invented(tmp_path):
    document = started(SAMPLE_DATA / "texas.csv", tmp_path)
    assert "treatment:  # FILL IN" in document.path.read_text()
    with pytest.raises(DidfewError, match="treatment"):
        document.validate(Spec)


def test_periods_are_offered_in_time_order(tmp_path):
    text = starter_spec(SAMPLE_DATA / "organ_donations.csv", tmp_path)
    assert "Periods: Q42010, Q12011, Q22011" in text


def test_an_absent_file_is_an_error(tmp_path):
    with pytest.raises(DidfewError, match="no such file"):
        starter_spec(tmp_path / "a.csv", tmp_path)


def states():
    """Six states by twelve years, with an outcome that is 0 or 1 at random."""
    state, year = np.divmod(np.arange(72), 12)
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"state": np.array([*"ABCDEF"])[state], "year": year + 2000})
    return frame.assign(won=random.integers(0, 2, 72), y=random.normal(size=72))


STARTS = np.repeat([0, 0, 0, 2004, 2004, 2008], 12)
SINCE = np.where(STARTS > 0, states().year - STARTS, -1)


@pytest.mark.parametrize(
    ("columns", "treatment"),
    [
        ({"v": SINCE >= 0}, "v"),
        ({"v": np.clip(0.4 * (SINCE + 1), 0, 0.8)}, "v"),
        ({"treated": STARTS > 0, "v": STARTS}, {"start_column": "v"}),
        (
            {"founded": np.repeat(range(1850, 1856), 12), "v": np.where(STARTS, STARTS, np.nan)},
            {"start_column": "v"},
        ),
        ({"treated": STARTS > 0, "v": states().year > 2005}, "treated_and_after"),
    ],
    ids=["switch", "dose", "start", "blank start", "product"],
)
def test_a_treatment_is_found_from_its_values(tmp_path, columns, treatment):
    states().assign(**columns).to_csv(tmp_path / "a.csv", index=False)
    document = started(tmp_path / "a.csv", tmp_path)
    assert (document.tree["treatment"], document.tree["methods"]) == (treatment, "auto")
    assert read(document).treatment.any(axis=1).tolist() == [False] * 3 + [True] * 3


def test_a_flag_alone_gives_the_groups_but_no_start(tmp_path):
    states().assign(treated=STARTS > 0).to_csv(tmp_path / "a.csv", index=False)
    assert "FILL IN: a column, or {groups: [D, E, F], start" in starter_spec(
        tmp_path / "a.csv", tmp_path
    )


@pytest.mark.parametrize(
    ("name", "treatment"),
    [
        ("california_prop99.csv", "treated"),
        ("mpdta.csv", {"start_column": "first.treat"}),
        ("youth_mortality.csv", "legal"),
        ("castle.csv", {"start_column": "effyear"}),
        ("quota.csv", "quota"),
        ("beer_tax.csv", None),
        ("basque.csv", None),
    ],
)
def test_the_treatments_of_the_reference_files(reference_data, tmp_path, name, treatment):
    assert started(reference_data / name, tmp_path).tree.get("treatment") == treatment


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_missing_header_is_noticed(tmp_path, name):
    write = panel().to_csv if name.endswith("csv") else panel().to_excel
    write(tmp_path / name, header=False, index=False)
    document = started(tmp_path / name, tmp_path)
    assert "the file has no header" in document.path.read_text()
    assert_same(read(document), sample(panel()))


def test_a_wide_file_is_made_long(tmp_path):
    long = states().assign(law=1 * (SINCE >= 0))
    wide = long.pivot(index="state", columns="year", values=["y", "law"])
    wide.set_axis([f"{stub}{year}" for stub, year in wide], axis=1).to_csv(tmp_path / "a.csv")
    assert_same(read(started(tmp_path / "a.csv", tmp_path)), sample(long))


def test_one_series_of_a_eurostat_file_is_chosen(tmp_path):
    rows = [
        f"{unit},{geo}\t1 p\t: \t{at}" for unit in ("EUR", "PC") for at, geo in enumerate("ABC")
    ]
    (tmp_path / "a.tsv").write_text("\n".join(["unit,geo\\time\t2001 \t2002 \t2003 ", *rows]))
    tree = started(tmp_path / "a.tsv", tmp_path).tree
    assert tree["data"] == {"path": "a.tsv", "wide": "true", "where": "unit == 'EUR'"}
    assert (tree["group"], tree["time"], tree["outcome"]) == ("geo", "year", "value")


def test_coordinates_and_withheld_numbers_are_noticed(tmp_path):
    frame = panel().assign(
        Lat=np.repeat([42, 43, 40, 53], 8), lng=np.repeat([-93, -75, -82, -71], 8)
    )
    frame.assign(y=["Suppressed", *frame.y[1:]]).to_csv(tmp_path / "a.csv")
    found = read(started(tmp_path / "a.csv", tmp_path))
    assert_same(found, sample(panel()[1:]))
    assert found.coordinates[2].tolist() == [40, -82]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_the_printed_spec_is_right_in_any_encoding(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    panel().rename(columns={"y": "płaca é 💶"}).to_csv("Łódź.csv", index=False)
    for out in (None, Path("-")):
        monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding))
        assert init(Path("Łódź.csv"), out) == 0
        sys.stdout.flush()
        Path("printed.yaml").write_bytes(sys.stdout.buffer.getvalue())
        assert load("printed.yaml").tree == load("Łódź.yaml").tree
    assert read(load("printed.yaml")).outcome == "płaca é 💶"


@pytest.mark.parametrize(
    "columns",
    [{"serial": np.arange(72) * 7 % 1000}, {"v": np.arange(72)}, {"v": np.arange(72)[::-1] + 500}],
)
def test_an_id_is_not_the_outcome(tmp_path, columns):
    rows = states().drop(columns="won").rename(columns={"y": "pay"})
    pd.concat([pd.DataFrame(columns), rows], axis=1).to_csv(tmp_path / "a.csv", index=False)
    assert started(tmp_path / "a.csv", tmp_path).tree["outcome"] == "pay"


@pytest.mark.parametrize("ages", [[18.4, 31.2, 25.9, 25.4, 27.1, 29], [18, 31, 25, 19, 27, 46]])
def test_an_age_is_not_a_start(tmp_path, ages):
    rows = states().assign(year=states().year - 1979, v=np.repeat(ages, 12))
    rows.to_csv(tmp_path / "a.csv", index=False)
    assert "treatment:  # FILL IN" in starter_spec(tmp_path / "a.csv", tmp_path)


def test_a_workspaces_other_tables_are_looked_at_and_named(tmp_path):
    codes = r_files.data_frame(pd.DataFrame({"draw": np.linspace(0, 1, 99)}))
    path = r_files.save_workspace(
        tmp_path / "a.RData", codes=codes, pay=r_files.data_frame(panel())
    )
    assert "sheet: pay  # GUESS: or codes" in starter_spec(path, tmp_path)
