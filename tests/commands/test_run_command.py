"""`didfew run`, `check`, `init`, `methods` and `schema`, as a shell sees them."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
import yaml
from in_process import command, flowing
from small_study import contents, panel, write_study

import didfew
from didfew.methods import registry

TABLES = "results confidence_sets p_curves null_distributions coefficients groups diagnostics paths"


@pytest.fixture
def here(tmp_path):
    """Like `cli`, but inside this process."""
    return partial(command, tmp_path)


def test_run_writes_what_python_returns(cli, tmp_path):
    spec = write_study(tmp_path)
    done = cli("run", "study.yaml")
    folder = tmp_path / "results/study"
    assert (done.returncode, done.stderr) == (0, f"Wrote {Path('results/study')}\n")
    assert set(contents(folder)) == {
        "manifest.json",
        *(f"{name}.parquet" for name in TABLES.split()),
    }
    mapping = yaml.safe_load(spec.read_text())
    for results in (didfew.run(spec), didfew.run(mapping, pd.read_csv(tmp_path / "panel.csv"))):
        for name in TABLES.split():
            stored = pd.read_parquet(folder / f"{name}.parquet")
            pd.testing.assert_frame_equal(getattr(results, name), stored)
    assert list(results.results.method) == [
        "cluster",
        "conley_taber",
        "ri_beta",
        "ri_t",
        "wild_cluster",
    ]


def test_the_same_input_gives_the_same_bytes_anywhere(cli, tmp_path):
    for place in ("here", "there"):
        (tmp_path / place).mkdir()
        keys = "methods: [auto, ferman_pinto, wild_cluster, synthetic_did, factor_model]"
        spec = write_study(tmp_path / place, f"{keys}\neffects: [pooled, by_group, event_time]")
        assert cli("run", spec, "--set", f"data={spec.parent / 'panel.csv'}").returncode == 0
    files = contents(tmp_path / "here/results")
    assert files == contents(tmp_path / "there/results")
    assert str(tmp_path) not in files["study/manifest.json"].decode()
    manifest = json.loads(files["study/manifest.json"])
    assert (manifest["format_version"], manifest["seed"], list(manifest["inputs"])) == (
        1,
        0,
        ["panel.csv"],
    )


def test_terminal_output_fits_80_columns_and_explains_itself(here, root):
    done = here(
        "run", root / "specs/training.yaml", "--out", "out", "--set=methods=all", "--set=draws=199"
    )
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert "\x1b" not in done.stdout + done.stderr
    text = " ".join(done.stdout.split())
    assert "earnings: 6,424 rows, 30 groups, 8 periods" in text
    assert re.search(r"Not applicable: [\w, ]*hagemann", text)
    unbounded = next(line for line in done.stdout.splitlines() if line.startswith("sign_changes"))
    assert "(-inf, inf)" in unbounded
    assert "◀" in unbounded and unbounded.endswith("▶")

    few = "--set=methods=[cluster, sign_changes, hagemann]"
    text = flowing(here("run", root / "specs/training.yaml", "--out", "out", few).stdout)
    assert re.search("! cluster: .*3 treated groups", text)
    assert "It needs a single treated group" in text
    assert "smallest possible p is 0.25, so the set is unbounded. Lower `level` to 0.75" in text


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_names_stay_text_on_a_terminal(tmp_path):
    import pty

    frame = panel().replace({"state": {"S00": "[red]A[/red]", "S01": "B\x1b]0;x\x07"}})
    write_study(tmp_path, frame=frame)
    ours, theirs = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
    words = [sys.executable, "-m", "didfew", "run", "study.yaml"]
    subprocess.run(
        words, cwd=tmp_path, stdout=theirs, check=True, env=environment | {"TERM": "xterm"}
    )
    shown = os.read(ours, 1 << 16).decode(errors="replace")
    assert "\x1b[1m" in shown
    assert "[red]A[/red]" in shown
    assert r"B\x1b]0;x\x07" in shown


def test_an_ascii_locale_gets_ascii(cli, tmp_path):
    write_study(tmp_path, frame=panel().replace({"state": {"S00": "Köln"}}))
    done = cli("run", "study.yaml", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert r"K\xf6ln" in done.stdout and "=o=" in done.stdout


def test_strict_fails_on_a_warning_and_still_writes(here, tmp_path):
    write_study(tmp_path)
    done = here("run", "study.yaml", "--strict", "--quiet")
    assert (done.returncode, done.stdout) == (1, "")
    assert "cluster (warning)" in done.stderr
    assert (tmp_path / "results/study/results.parquet").exists()
    assert here("run", "study.yaml", "--strict", "--set", "methods=ri_t").returncode == 0


def test_what_is_dropped_is_shown_even_when_quiet(here, tmp_path):
    frame = panel().assign(twice=lambda rows: 2 * rows.x)
    frame.loc[[40, 50, 60], "y"] = None
    write_study(tmp_path, "covariates: [x, twice]", frame)
    for shown in (here("run", "study.yaml").stdout, here("run", "study.yaml", "--quiet").stderr):
        assert "3 rows" in shown
        assert "Dropped 1 collinear covariate: twice." in shown
    counts = pd.read_parquet(tmp_path / "results/study/diagnostics.parquet").set_index("name").value
    assert (counts["rows_dropped"], counts["covariates_dropped"]) == (3, 1)


def test_several_specs_each_get_a_folder_and_a_bad_one_stops_no_other(here, tmp_path):
    write_study(tmp_path, name="first")
    write_study(tmp_path, "time: yaer", name="bad")
    write_study(tmp_path, "outcome: [y, w]\ncovariates: []", name="last")
    done = here("run", "first.yaml", "bad.yaml", "last.yaml", "--out", "all")
    assert done.returncode == 2
    assert sorted(path.name for path in (tmp_path / "all").iterdir()) == ["first", "last"]
    last = pd.read_parquet(tmp_path / "all/last/results.parquet")
    assert set(last.query("outcome == 'w'").status) == {"not_applicable"}
    assert last.query("outcome == 'w'").note.str.contains("zero up to rounding").all()
    assert last.query("outcome == 'y'").p_value.notna().all()


def test_bad_input_is_one_line_and_leaves_no_folder(here, tmp_path):
    write_study(tmp_path, "time: yaer")
    for verb in ("run", "check", "verify", "simulate"):
        done = here(verb, "study.yaml")
        assert (done.returncode, done.stdout) == (2, "")
        assert (
            done.stderr
            == "study.yaml:7: time column 'yaer' is not in panel.csv. Did you mean 'year'?\n"
        )
    assert not (tmp_path / "results").exists()
    assert here("run").returncode == here("methods", "nothing").returncode == 2


def test_check_describes_and_writes_nothing(here, tmp_path):
    write_study(tmp_path)
    done = here("check", "study.yaml")
    assert done.returncode == 0
    assert "Treated: S00, S01, starting 2003 to 2004; 22 controls" in done.stdout
    assert "Detected data.delimiter" in done.stdout
    assert set(contents(tmp_path)) == {"panel.csv", "study.yaml"}


def test_init_writes_a_spec_that_runs_and_never_overwrites(here, tmp_path):
    panel().rename(columns={"law": "treated", "y": "outcome"}).to_csv(
        tmp_path / "laws.csv", index=False
    )
    done = here("init", "laws.csv")
    assert (
        done.stdout
        == (tmp_path / "laws.yaml").read_text()
        == here("init", "laws.csv", "--out", "-").stdout
    )
    assert here("run", "laws.yaml").returncode == 0
    (tmp_path / "laws.yaml").write_text("mine")
    assert here("init", "laws.csv").returncode == 2
    assert (tmp_path / "laws.yaml").read_text() == "mine"


def test_methods_and_version(here):
    listed = here("methods").stdout
    assert all(f"\n{name} " in listed for name in registry.NAMES)
    assert max(map(len, listed.splitlines())) <= 80
    assert (
        "multiplier (rademacher | webb | mammen | normal; default rademacher)"
        in here("methods", "wild").stdout
    )
    assert "\nauto " in listed and "recommended" in here("methods", "auto").stdout
    assert here("--version").stdout == f"didfew {didfew.__version__}\n"


def test_the_schema_accepts_every_shipped_spec_and_knows_options(here, root):
    schema = json.loads(here("schema").stdout)
    validator = jsonschema.validators.validator_for(schema)(schema)
    validator.check_schema(schema)
    for path in (root / "specs").rglob("*.yaml"):
        if "results" not in path.parts:
            validator.validate(yaml.safe_load(path.read_text()))
    spec = yaml.safe_load((root / "specs/texas.yaml").read_text())
    validator.validate(spec | {"methods": "all", "effects": "event_time"})
    for methods in ("auto", ["auto", "cr2"], {"name": "auto", "draws": 99}):
        validator.validate(spec | {"methods": methods})
    for wrong in ({"sed": 1}, {"methods": [{"name": "cluster", "variant": "gamma"}]}):
        with pytest.raises(jsonschema.ValidationError):
            validator.validate(spec | wrong)
