"""Every form of file gives the dense regression's estimate, from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
import rdata
from file_forms import BODY, VARIANTS, WRITERS, written
from reading_support import ROLES, panel
from typer.testing import CliRunner

from didfew.cli import app


def dense(frame, outcome, group, time, treated):
    """The coefficient of `treated` beside group and period dummies."""
    dummies = [pd.get_dummies(frame[column].astype(str), dtype=float) for column in (group, time)]
    regressors = np.column_stack([np.asarray(treated, float), *dummies])
    return np.linalg.lstsq(regressors, frame[outcome].to_numpy(float), rcond=1e-10)[0][0]


EXPECTED = pytest.approx(dense(panel(), "y", "state", "year", panel().law), rel=1e-9)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run a command in this process, on a spec with these keys. Returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def invoke(name, **keys):
        (tmp_path / "a.yaml").write_text(json.dumps(ROLES | {"methods": "cluster"} | keys))
        done = CliRunner().invoke(app, [name, "a.yaml"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return invoke


@pytest.fixture
def estimate(command):
    def run(**keys):
        command("run", **keys)
        return pd.read_parquet("results/a/results.parquet").estimate.item()

    return run


@pytest.mark.parametrize("name", VARIANTS)
def test_text_tables(tmp_path, estimate, name):
    content = VARIANTS[name]
    (tmp_path / "a.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert estimate(data="a.txt") == EXPECTED


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(tmp_path, estimate, suffix):
    WRITERS[suffix](panel(), tmp_path / f"a.{suffix}")
    assert estimate(data=f"a.{suffix}") == EXPECTED


def test_a_folder_and_a_table_without_a_header(tmp_path, estimate):
    panel().to_parquet(tmp_path / "parts", partition_cols=["year"])
    assert estimate(data="parts") == EXPECTED
    (tmp_path / "a.csv").write_bytes(BODY.encode())
    assert estimate(data={"path": "a.csv", "columns": list(panel())}) == EXPECTED


@pytest.mark.parametrize(
    ("labels", "listed"),
    [
        (["8", "9", "10", "11"], False),
        (["2010.5", "2010.75", "2011.0", "2011.25"], False),
        (["Q32010", "Q42010", "Q12011", "Q22011"], False),
        (["2011m8", "2011m9", "2011m10", "2011m11"], False),
        (["Jun 2011", "Jul 2011", "Aug 2011", "Sep 2011"], False),
        (["30/12/2010", "31/12/2010", "01/01/2011", "02/01/2011"], False),
        (["pre", "pre", "post", "post"], False),
        (["winter", "spring", "summer", "autumn"], True),
    ],
)
def test_a_start_finds_the_later_periods(tmp_path, estimate, labels, listed):
    frame = panel().assign(year=lambda rows: np.take(labels, rows.year - 2000))
    (tmp_path / "a.csv").write_bytes(written(frame[::-1]).encode())
    keys = {"treatment": {"groups": ["Ohio"], "start": labels[2]}}
    assert estimate(data="a.csv", **keys | ({"periods": labels} if listed else {})) == EXPECTED


def test_guesses_are_shown_and_recorded(tmp_path, command):
    (tmp_path / "a.csv").write_bytes(written(sep=";", decimal=",").encode("cp1252"))
    shown = command("check", data="a.csv")
    command("run", data="a.csv")
    recorded = json.loads((tmp_path / "results/a/manifest.json").read_text())["guesses"]
    for key, guess in {"delimiter": ";", "decimal": ",", "encoding": "windows-1252"}.items():
        assert f"data.{key}: {guess}" in shown
        assert recorded[f"data.{key}"] == guess


def peer_reading(path):
    if path.suffix == ".rda":
        return rdata.read_rda(path)["divorce"].rename(columns=str)
    return pd.read_stata(path) if path.suffix == ".dta" else pd.read_csv(path, sep=None)


@pytest.mark.filterwarnings("ignore::pandas.errors.ParserWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "outcome", "group", "time", "treatment"),
    [
        ("merit.csv", "coll", "state", "year", "merit"),
        ("merit.dta", "coll", "state", "year", "merit"),
        ("cps_state_year.csv", "hours", "state", "year", "min_wage"),
        ("california_prop99.csv", "PacksPerCapita", "State", "Year", "treated"),
        ("smoking.dta", "cigsale", "state", "year", ("California", 1989)),
        ("basque.csv", "gdpcap", "regionno", "year", (17, 1970)),
        ("divorce.rda", "suicrt", "st", "year", "unilateral"),
    ],
)
def test_reference_files(reference_data, estimate, name, outcome, group, time, treatment):
    frame = peer_reading(reference_data / name).dropna(subset=outcome)
    if isinstance(treatment, str):
        treated = frame[treatment]
    else:
        treated = (frame[group] == treatment[0]) & (frame[time] >= treatment[1])
        treatment = {"groups": [treatment[0]], "start": treatment[1]}
    roles = {"outcome": outcome, "group": group, "time": time}
    found = estimate(data=str(reference_data / name), treatment=treatment, **roles)
    assert found == pytest.approx(dense(frame, **roles, treated=treated), rel=1e-8)
