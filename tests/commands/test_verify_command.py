"""`didfew verify`, and the promise that stored folders keep verifying."""

import json
import os
import platform

import pandas as pd
import pytest
from studies import contents, panel, write_study

import didfew
from didfew.store.manifest import digest
from didfew.store.record import write_results
from didfew.store.verify import stored_manifest, verify


@pytest.fixture
def stored(tmp_path):
    write_results(didfew.run(write_study(tmp_path)), tmp_path / "results/study")
    return tmp_path / "results/study"


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def rewrite(folder, table, change):
    """Change a table as another release might have written it, hash and all."""
    path = folder / f"{table}.parquet"
    change(pd.read_parquet(path)).to_parquet(path)
    edit_manifest(folder, lambda it: it["outputs"].update({path.name: digest(path.read_bytes())}))


def verdict(folder):
    return verify(didfew.run(folder.parent.parent / "study.yaml"), folder, stored_manifest(folder))


@pytest.mark.parametrize("kernel", [None, "Nehalem"])
def test_the_stored_folder_of_format_1_verifies(cli, root, kernel):
    if kernel and platform.machine() != "x86_64":
        pytest.skip("another BLAS kernel is chosen by an x86 name")
    fixture = root / "tests/formats/version_1"
    before = contents(fixture)
    environment = os.environ | ({"OPENBLAS_CORETYPE": kernel} if kernel else {})
    done = cli("verify", fixture / "study.yaml", env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert contents(fixture) == before


def test_changed_data_are_named_as_the_reason(cli, tmp_path, stored):
    assert cli("verify", "study.yaml").returncode == 0
    frame = panel()
    frame.loc[4, "y"] += 0.01
    write_study(tmp_path, frame=frame)
    before = contents(tmp_path)
    done = cli("verify", "study.yaml")
    assert done.returncode == 1
    assert "y effect cluster: estimate" in done.stdout
    assert "Likely reason: The data changed: panel.csv." in done.stdout
    assert contents(tmp_path) == before


def test_reordered_rows_verify_and_the_change_is_mentioned(tmp_path, stored):
    write_study(tmp_path, frame=panel()[::-1])
    assert verdict(stored) == ([], ["The data changed: panel.csv."])


@pytest.mark.parametrize(
    ("extra", "key"), [("seed: 1", "seed"), ("level: 0.9", "level"), ("methods: all", "methods")]
)
def test_a_changed_spec_is_named_as_the_reason(tmp_path, stored, extra, key):
    write_study(tmp_path, extra)
    differences, changes = verdict(stored)
    assert differences[0].file == "results.parquet"
    assert changes == [f"The spec changed: {key}."]


def test_a_changed_version_is_named_as_the_reason(stored):
    rewrite(stored, "results", lambda rows: rows.assign(estimate=rows.estimate * (1 + 1e-5)))
    edit_manifest(stored, lambda it: it["versions"].update(numpy="1.0"))
    differences, changes = verdict(stored)
    assert [(each.where, each.places) for each in differences] == [
        ("y effect cluster: estimate", 5)
    ]
    assert changes[0].startswith("A version changed: numpy 1.0 to ")


def test_rounding_wording_and_later_additions_are_no_difference(stored):
    def earlier(rows):
        return rows.assign(estimate=rows.estimate * (1 + 1e-8), note="Other words").drop(
            columns="df"
        )

    rewrite(stored, "results", earlier)
    rewrite(stored, "diagnostics", lambda rows: rows[1:])
    edit_manifest(stored, lambda it: it["spec"].pop("trends"))
    assert verdict(stored) == ([], [])


@pytest.mark.parametrize("file", ["results.parquet", "p_curves.parquet", "manifest.json"])
def test_edited_and_missing_files_are_noticed(stored, file):
    (stored / file).write_bytes((stored / file).read_bytes()[:-9])
    assert [(each.file, each.stored) for each in verdict(stored).differences] == [(file, "edited")]
    (stored / file).unlink()
    assert [(each.file, each.stored) for each in verdict(stored).differences] == [(file, "missing")]


def test_no_folder_or_a_later_format_is_a_usage_error(cli, stored):
    assert cli("verify", "study.yaml", "--out", "elsewhere").returncode == 2
    edit_manifest(stored, lambda it: it.update(format_version=2))
    done = cli("verify", "study.yaml")
    assert (done.returncode, "by a later didfew" in done.stderr) == (2, True)
