"""Each correction is named on an input of its kind, and on no other."""

import importlib
import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import yaml
from in_process import command, flowing
from small_study import panel

import didfew
from didfew.spec.document import load
from didfew.spec.model import Spec
from didfew.store import corrections
from didfew.store.manifest import digest, file_digest

pytestmark = pytest.mark.usefixtures("no_trials")

CORRECTIONS = [each for each in corrections.CORRECTIONS if not each.refuses]
REFUSALS = [each for each in corrections.CORRECTIONS if each.refuses]
ROLES = {"outcome": "y", "group": "state", "time": "year", "treatment": "law"}
ROWS = panel(groups=12)
ONE_TREATED = ROWS.assign(law=ROWS.law * (ROWS.state == "S00"))
DATES = pd.to_datetime(ROWS.year.astype(str))


def csv(rows, **options):
    return "a.csv", lambda path: rows.to_csv(path, index=False, **options)


def parquet(rows):
    return "a.parquet", rows.to_parquet


def writers(module):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "data")
        return importlib.import_module(module)


def rds(column):
    """`column` makes the outcome, given the module that writes R's files."""
    r = writers("r_files")
    return "a.rds", lambda path: r.save_rds(path, r.data_frame(ROWS, y=column(r)))


def parts(path):
    path.mkdir()
    ROWS[:36].to_parquet(path / "first.parquet")
    ROWS[36:].to_parquet(path / "@second.parquet")


def labelled_starts(path):
    rows = ROWS.assign(first=ROWS.state.map({"S00": 1, "S01": 2}))
    rows.to_stata(path, value_labels={"first": {1: "2003", 2: "2004"}})


def wide(rows, *keys, names=None):
    table = rows.pivot(index=["state", *keys], columns="year", values="y")
    return csv(table.set_axis(names or table.columns, axis=1).reset_index())


def cut_transport(path):
    pyreadstat.write_xport(ROWS, str(path), file_format_version=5)
    path.write_bytes(path.read_bytes()[:-160])


def with_periods(*labels):
    return ROWS.assign(year=np.take(labels, ROWS.year - 2000))


def merged_workbook(path):
    book = openpyxl.Workbook()
    for row in (ROWS.columns, *ROWS.itertuples(index=False)):
        book.active.append(list(row))
    book.active.merge_cells("A2:A3")
    book.save(path)


def wonder(path):
    totals = ROWS[:1].assign(Notes="Total")
    rows = pd.concat([ROWS.assign(Notes=""), totals]).assign(**{"state Code": "01"})
    text = rows[["Notes", "state", "state Code", "year", "law", "y"]].to_csv(sep="\t", index=False)
    path.write_text(text + '"---"\n"Dataset: Underlying Cause of Death"\n"---"\n')


def footnoted(**data):
    return csv(ROWS.assign(state=ROWS.state.mask(ROWS.index == 20, "S03 1/"))), {"data": data}


def with_an_empty_cell_at_the_start():
    rows = ROWS.assign(law=(ROWS.state < "S02") & (ROWS.year >= 2003))
    return rows.drop(index=3)


def with_fading_shocks():
    shocks = np.random.default_rng(0).normal(size=(14, 37))
    y = sum(shocks[:, lag : lag + 34] for lag in range(4))
    state, year = np.indices(y.shape).reshape(2, -1)
    law = (state == 0) & (year >= 30)
    return pd.DataFrame({"state": state, "year": year, "law": law, "y": y.ravel()})


def in_pieces():
    """One large treated group, whose fitted variance nears zero at distant nulls."""
    rows = panel(groups=12, seed=0)
    return rows.assign(
        law=ONE_TREATED.law, n=np.where(rows.state == "S00", 900, 20 + ROWS.index // 6 * 30)
    )


SEASONS = pd.Categorical.from_codes(ROWS.year - 2000, ["11", "12", *"1234"], ordered=True)
STARTS = ROWS.assign(year=ROWS.year - 2003, first=ROWS.state.map({"S00": 0, "S01": 1}))
IN_THE_HULL = ONE_TREATED.assign(x=ROWS.x * (ROWS.state != "S00"))
WIDE = {"data": {"wide": True}, "treatment": {"start": {"S00": 2003}}}
SEXES = pd.concat([ROWS.assign(sex=1), ROWS.assign(sex=2, y=ROWS.y + 5)])
WITH_DELETED = ("a.sas7bdat", writers("file_forms").write_sas_with_deleted_rows)
SIMULATED = {"replications": 10, "power_curve": False, "effects": []}

# A part of the correction's text: the data, the spec's further keys, what 0.1.0 had guessed, and
# what it had stored for infinity.
CORRECTED = {
    "decimal mark": (csv(ROWS), {}, {"data.decimal": ","}),
    "integer64": (rds(lambda r: r.integer64(ROWS.y * 1e4)), {}),
    "haven": (rds(lambda r: r.vector(ROWS.y, na_values=[ROWS.y[40]])), {}),
    "merged cell": (("a.xlsx", merged_workbook), {}),
    "date used as a covariate": (
        parquet(ROWS.assign(day=DATES + pd.to_timedelta(np.arange(72) % 7, "D"))),
        {"covariates": "day"},
    ),
    "transport file": (("a.xpt", lambda path: pyreadstat.write_xport(ROWS, str(path))), {}),
    "SPSS dates": (
        ("a.sav", lambda path: pyreadstat.write_sav(ROWS.assign(year=DATES), str(path))),
        {},
        {"time": "numbers"},
    ),
    "WONDER": (("a.txt", wonder), {}),
    "ordered categories": (parquet(ROWS.assign(year=SEASONS)), {}, {"time": "numbers"}),
    "west of UTC": (parquet(ROWS.assign(year=DATES + pd.Timedelta(hours=5))), {}),
    "similar_labels: merge": footnoted(similar_labels="merge"),
    "period 0": (csv(STARTS), {"treatment": {"start_column": "first"}}),
    "shocks die out": (csv(with_fading_shocks()), {"methods": "forecast"}),
    "cells shrink": (
        csv(ROWS.assign(n=400 - 300 * ROWS.law)),
        {"methods": "forecast", "cell_size": "n"},
    ),
    "first varies after": (
        csv(ROWS.assign(x=ROWS.x * (ROWS.year > 2003))),
        {"methods": "forecast", "covariates": "x"},
    ),
    "Above the 95% level": (csv(ROWS), {"methods": "forecast", "level": 0.99}),
    "leave no control": (
        csv(ROWS.assign(law=(ROWS.year >= 2002 + ROWS.index // 6 % 4) & (ROWS.state < "S10"))),
        {"methods": "forecast"},
    ),
    "copies of one series": (
        csv(ROWS.assign(y=ROWS.y.where(ROWS.state < "S04", ROWS.year % 3))),
        {"methods": "forecast"},
    ),
    "skipped as notes": (
        csv(ROWS.replace("S11", "#11")),
        {},
        {"rows below the table": "skipped '#11 2000' and 5 more"},
    ),
    "whatever its name": (("a", parts), {}),
    "early year": (
        wide(ROWS, names=[1790, *range(2001, 2006)]),
        WIDE,
        {"data.wide": "y from 2001"},
    ),
    "Its codes were read": (("a.dta", labelled_starts), {"treatment": {"start_column": "first"}}),
    "Decimals": (
        parquet(ROWS.assign(y=ROWS.y.map(lambda y: Decimal(f"{y:.1f}")))),
        {"data": {"missing": [999.9]}},
    ),
    "pandas periods": (parquet(ROWS.assign(year=DATES.dt.to_period("Q"))), {}, {"time": "numbers"}),
    "marks as deleted": (WITH_DELETED, {}),
    "C#": (csv(ROWS.replace({"S10": "C", "S11": "C#"})), {}, {"labels state": "'C#' as 'C'"}),
    "Weeks and terms": (
        csv(with_periods(201950, 201951, 201952, 202001, 202002, 202003)),
        {"effects": "event_time"},
    ),
    "53rd": (csv(with_periods("2020w51", "2020w52", "2020w53", "2021w1", "2021w2", "2021w3")), {}),
    "cell without rows": (csv(with_an_empty_cell_at_the_start()), {"methods": "ri_t"}),
    "calendar steps": (csv(ROWS.replace({"year": {2005: 2009}})), {"effects": "event_time"}),
    "only inside a class": (
        csv(ONE_TREATED.assign(region=ROWS.index // 6 % 2)),
        {"period_by": "region", "methods": "hagemann"},
    ),
    "donor weights": (
        csv(IN_THE_HULL),
        {"methods": {"name": "synthetic_control", "predictors": ["x"]}},
    ),
    "half or more": (csv(ONE_TREATED), {"methods": "conformal"}),
    "are now rescaled": (
        csv(ROWS.assign(region=ROWS.index // 6 % 4)),
        {"period_by": "region", "methods": "conley_taber"},
    ),
    "crowd a class": (
        csv(ROWS.assign(region=ROWS.index // 18)),
        {"period_by": "region", "methods": "ri_t"},
    ),
    "lack some periods": (
        csv(ROWS.drop(index=40)),
        {"methods": "residual_bootstrap", "effects": "event_time"},
    ),
    "unusual size": (
        csv(ROWS.assign(n=np.where(ROWS.state < "S02", 5, 100 + 10 * (ROWS.index // 6)))),
        {"cell_size": "n", "methods": "ferman_pinto", "effects": "event_time"},
    ),
    "narrow gaps": (csv(in_pieces()), {"cell_size": "n", "methods": "ferman_pinto", "draws": 99}),
    "p_star": (
        csv(ONE_TREATED.assign(y=(ROWS.index // 6 + 5) % 12 * (ROWS.year >= 2003) + ROWS.y / 99)),
        {"methods": "ri_beta", "tail": "equal"},
    ),
    "`fitted` errors": (csv(ROWS), {"simulate": SIMULATED}),
    "Holm's method": (
        csv(ROWS),
        {"outcome": ["y", "x"], "methods": "ri_t", "effects": "event_time"},
    ),
    "is now infinite": (
        csv(ROWS[ROWS.state < "S05"].assign(law=(ROWS.state < "S02") & (ROWS.year >= 2003))),
        {"methods": "residual_bootstrap", "effects": "event_time", "draws": 199},
        {},
        2e7,
    ),
}

REFUSED = {
    "footnote mark": footnoted(),
    "time zone": (
        parquet(ROWS.assign(year=DATES - pd.Timedelta(hours=1))),
        {"treatment": WIDE["treatment"]},
    ),
    "two orders": (csv(with_periods(97, 98, 99, 0, 1, 2)), {}),
    "several sexes": (wide(SEXES, "sex"), WIDE),
    "needs brackets": (csv(ROWS), {"define": {"d": "!law * w"}}),
    "ends inside a row": (("a.xpt", cut_transport), {}),
    "needs a pyreadstat": (WITH_DELETED, {}),
    "Jan-10": (
        wide(ROWS, names=["Jan-10", "Feb-10", "Mar-10", "Apr-10", "May-10", "Jan-11"]),
        WIDE,
    ),
    "13th month": (csv(ROWS.assign(year=(ROWS.year - 1992).map("M{:02}".format))), {}),
    "flags": (csv(ROWS.assign(x=ROWS.x.map("{} e".format))), {"covariates": "x"}),
    "settles the decimal mark": (
        csv(ROWS.assign(y=(1100 + ROWS.index).map("{:,}".format), x="1,2"), sep=";"),
        {},
    ),
}


def write_spec(folder, data, keys):
    name, write = data
    write(folder / name)
    spec = ROLES | {"methods": "cluster", "draws": 19} | keys
    spec["data"] = {"path": name} | keys.get("data", {})
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    return folder / "spec.yaml"


def as_release_0_1_0(manifest_file, **changes):
    manifest = json.loads(manifest_file.read_text())
    manifest["versions"]["didfew"] = "0.1.0"
    for key, change in changes.items():
        manifest[key] = change if key == "inputs" else manifest[key] | change
    manifest_file.write_text(json.dumps(manifest))


def named(folder, data, keys, guesses=None, infinity=np.inf):
    """The corrections that `verify` names if 0.1.0 had stored other numbers throughout."""
    compute = didfew.simulate if "simulate" in keys else didfew.run
    stored = compute(write_spec(folder, data, keys)).save(folder / "results/spec")
    hashes = {}
    for path in stored.glob("*.parquet"):
        table = pd.read_parquet(path).replace({np.inf: infinity, -np.inf: -infinity})
        numbers = set(table.select_dtypes(float)) - {"effect", "power"}
        table.assign(**{column: 2 * table[column] + 1 for column in numbers}).to_parquet(path)
        hashes[path.name] = digest(path.read_bytes())
    as_release_0_1_0(*stored.glob("*.json"), outputs=hashes, guesses=guesses or {})
    done = command(folder, "verify", "spec.yaml", "--jobs=1")
    assert done.returncode == 1 and "The spec changed" not in done.stdout
    return [each.text for each in CORRECTIONS if each.text in flowing(done.stdout)]


@pytest.mark.parametrize("words", CORRECTED)
def test_an_input_of_its_kind_names_that_correction_alone(tmp_path, words):
    assert [words in text for text in named(tmp_path, *CORRECTED[words])] == [True]


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (
            csv(ROWS),
            {"methods": ["ri_t", "sign_changes"], "effects": ["pooled", "by_group", "event_time"]},
        ),
        (csv(ROWS), {"simulate": SIMULATED | {"errors": "normal"}}),
        (csv(ROWS.replace({"year": {2005: 2009}})), {}),
        (parquet(ROWS.assign(year=DATES)), {}),
    ],
)
def test_an_ordinary_input_names_no_correction(tmp_path, data, keys):
    assert named(tmp_path, data, keys) == []


@pytest.mark.parametrize("words", REFUSED)
def test_a_refused_input_names_its_correction(tmp_path, monkeypatch, words):
    (name, write), keys = REFUSED[words]
    stored = didfew.run(write_spec(tmp_path, csv(ROWS), {})).save(tmp_path / "results/spec")
    spec = load(write_spec(tmp_path, (name, write), keys)).validate(Spec).model_dump(mode="json")
    if "pyreadstat" in words:  # one that overlooks the marks, and so finds more rows
        read = pyreadstat.read_sas7bdat

        def doubled(*arguments, **options):
            rows, about = read(*arguments, **options)
            return pd.concat([rows, rows]), about

        monkeypatch.setattr(pyreadstat, "read_sas7bdat", doubled)
    as_release_0_1_0(
        stored / "manifest.json", spec=spec, inputs={name: file_digest(tmp_path / name)}
    )
    done = command(tmp_path, "verify", "spec.yaml")
    assert done.returncode == 1, done.stderr
    assert [words in each.text for each in REFUSALS if each.text in flowing(done.stdout)] == [True]


def test_every_correction_has_an_input():
    assert len(CORRECTED) == len(CORRECTIONS)
    assert len(REFUSED) == len(REFUSALS)
